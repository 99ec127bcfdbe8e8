"""Verdicts, and the intervals that they rest on: over seeds, over time, and among many agents."""

from functools import partial

import numpy as np
import pytest
from scipy import signal, stats

import rmgym
from rmgym.core import Estimate, estimate_over_time, verdict_on


class Coin(rmgym.Agent):
    """Accepts with a fixed probability, by a stream of its own."""

    def __init__(self, problem, stream=1, probability=0.5):
        super().__init__(problem)
        self.stream = stream
        self.probability = probability

    def act(self, view):
        return view.fits & (view.random(self.stream) < self.probability)


@pytest.mark.parametrize(
    ("behind", "verdict"),
    [
        ((0.0001, 0.0), "level"),
        ((-0.5, 0.5), "level"),
        ((0.0, 1.1), "undecided"),
        ((501.0, 600.0), "undecided"),
        ((5.0, None), "undecided"),
        ((0.9, 0.2), "loses"),
        ((-3.0, 2.0), "wins"),
    ],
)
def test_level_is_within_one_percent_of_the_rivals_regret_and_comes_first(behind, verdict):
    assert verdict_on(Estimate(*behind), 100.0) == verdict


def test_a_wide_interval_is_undecided_and_not_level():
    inn = rmgym.make("BookingLog", first="2024-03-04", last="2024-03-31", part="all")
    report = rmgym.evaluate(inn, {"mine": lambda observation: 1, "dlp": "dlp"})
    assert report.verdict("mine", "dlp") == "undecided"
    assert "mine is undecided against the best baseline" in report.to_text()


def test_the_best_of_ten_equals_seldom_wins():
    agents = {str(k): partial(Coin, stream=k) for k in range(1, 11)} | {"random": "random"}
    reports = (rmgym.evaluate("single-leg", agents, 40, seed, exact=False) for seed in range(60))
    assert sum(" wins: " in " ".join(report.to_text().split()) for report in reports) <= 4


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8, 0.9])
def test_an_interval_over_a_year_of_alike_weeks_covers_nine_times_in_ten(correlation):
    noise = np.random.default_rng(0).normal(size=(2000, 152))
    years = signal.lfilter([1], [1, -correlation], noise)[:, 100:]
    covered = np.mean([not estimate_over_time(year).excludes_zero for year in years])
    assert 0.9 <= covered <= 0.97


def test_a_list_under_one_label_is_one_row_whose_interval_covers_its_seeds():
    seeds = [partial(Coin, probability=p) for p in (0.4, 0.5, 0.7)]
    apart = rmgym.evaluate("single-leg", dict(zip("abc", seeds, strict=True)), 500)
    report = rmgym.evaluate("single-leg", {"method": seeds, "dp": "dp"}, 500)
    means = [apart.summary(label).value.mean for label in "abc"]
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    value = report.summary("method").value
    assert list(report) == ["method", "dp"]
    assert report["method"].seed_values == pytest.approx(means)
    assert value.mean == pytest.approx(np.mean(means))
    assert (high - low) / 2 < value.margin < 1.05 * (high - low) / 2
    assert report.difference("dp", "method").margin == pytest.approx(value.margin)
    assert rmgym.Report.from_json(report.to_json()).to_text() == report.to_text()
    assert "method is the mean of 3 seeds" in report.to_html()


def test_an_empty_list_of_seeds_is_refused():
    with pytest.raises(rmgym.InputError, match="method is an empty list"):
        rmgym.evaluate("single-leg", {"method": []})
