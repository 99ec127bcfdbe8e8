"""The assortment policies against published values, full enumeration and HiGHS."""

from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
import scipy
from cases import (
    ASSORTMENT,
    CHOICE_MIXTURE,
    SHOP,
    agent_on,
    crowded_shop,
    exact,
    logit,
    within_sampling_error,
)

import rmgym
from baselines.assortment import choice_lp
from baselines.assortment.best_offer import OfferChooser, search
from rmgym.scenarios import load_scenario


def problem_of(market):
    return load_scenario({"env": ASSORTMENT, **market}).task.problem


def all_sets(products):
    return np.array(list(product([False, True], repeat=products)))


@pytest.mark.parametrize(
    ("scenario", "hindsight", "cdlp", "optimal"),
    [
        ("parallel-flights", (56_020, 130), 53_819.91, 52_725.71),
        pytest.param(
            "parallel-flights-keen", (58_760, 20), 56_884.13, 56_542.80, marks=pytest.mark.slow
        ),
        pytest.param(
            "parallel-flights-roomy", (87_030, 290), 79_155.65, 78_330.78, marks=pytest.mark.slow
        ),
    ],
)
def test_the_parallel_flights(scenario, hindsight, cdlp, optimal):
    report = rmgym.evaluate(scenario, "dp", 1000)
    assert report.bounds == pytest.approx({"CDLP": cdlp, "optimal policy": optimal}, abs=0.005)
    assert within_sampling_error(report["dp"].value, optimal)
    error = report.hindsight.std() / 1000**0.5
    assert report.hindsight.mean() == pytest.approx(hindsight[0], abs=hindsight[1] + 3 * error)


@pytest.mark.slow
def test_decomposition_on_the_parallel_flights():
    assert exact("parallel-flights", "decomposition").exact_value == pytest.approx(51_626, abs=0.5)


@pytest.mark.parametrize(("alpha", "value"), [(0.6, 215_792.82), (1, 281_966.68)])
def test_the_small_networks_cdlp(alpha, value):
    seats = [round(alpha * each) for each in (100, 150, 150, 150, 150, 80, 80)]
    problem = load_scenario("small-network", {"capacities": seats}).task.problem
    assert choice_lp.cdlp_bound(problem)[1] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("segments", "considered"), [(1, 11), (3, 3), (4, 7), (9, 5)])
def test_the_cdlp_and_the_best_set_equal_full_enumeration(segments, considered, seed):
    problem = problem_of(crowded_shop(11, segments, considered, 3, 60, seed))
    sales = problem.forecast.sale_probabilities(all_sets(11))
    rows = np.vstack([problem.usage @ sales.T, np.ones(len(sales))])
    full = scipy.optimize.linprog(-sales @ problem.fares, rows, [*problem.capacities, 60])
    assert choice_lp.cdlp_bound(problem)[1] == pytest.approx(-full.fun, rel=1e-8)

    margins = np.random.default_rng(seed).integers(-3, 12, (20, 11)).astype(float)
    offers, gains = OfferChooser(problem.forecast).best(margins)
    assert gains == pytest.approx((margins @ sales.T).max(axis=1))
    assert gains == pytest.approx((problem.forecast.sale_probabilities(offers) * margins).sum(1))


def test_a_search_that_is_cut_short_says_so_and_still_has_a_set():
    problem = problem_of(crowded_shop(60, 30, 20, 3, 60))
    (group,) = OfferChooser(problem.forecast).groups
    chosen, gain, left = search(problem.fares[group.products], group.segments, 0.0, 1)
    assert left == 0
    assert chosen.any()
    assert gain > 0


def test_a_cdlp_past_its_budget_is_refused_and_gives_no_bound(monkeypatch):
    monkeypatch.setattr(choice_lp, "_MOST_WORK", 1000)
    report = rmgym.evaluate({"env": ASSORTMENT, **crowded_shop(40, 8, 12, 4, 10)}, episodes=2)
    assert "could not be solved" in report.left_out["cdlp"]
    assert not report.bounds
    assert {"fcfs", "dlp", "inventory-balancing"} <= set(report)


def test_dp_equals_a_recursion_over_all_sets_and_earns_what_it_says():
    market = SHOP | {"usage": [[1, 0, 1], [1, 1, 0], [0, 2, 1]]}
    problem = problem_of(market)

    @cache
    def best(periods, left):
        if not periods:
            return 0
        fits, later = np.less_equal(problem.usage.T, left).all(axis=1), best(periods - 1, left)
        gains = [
            fare + best(periods - 1, tuple(left - units)) - later if does_fit else 0
            for fare, units, does_fit in zip(problem.fares, problem.usage.T, fits, strict=True)
        ]
        return later + max(problem.forecast.sale_probabilities(all_sets(3) & fits) @ gains)

    report = rmgym.evaluate({"env": ASSORTMENT, **market}, episodes=5000)
    optimal = best(12, (3, 3, 3))
    assert report.bounds["optimal policy"] == pytest.approx(optimal)
    assert report["dp"].exact_value == pytest.approx(optimal)
    assert optimal < report.bounds["CDLP"]
    for label in ("dp", "fcfs", "decomposition", "inventory-balancing"):
        assert within_sampling_error(report[label].value, report[label].exact_value)
        assert report[label].exact_value <= optimal + 1e-9


def test_on_one_leg_decomposition_is_optimal():
    scenario = {"env": ASSORTMENT, **SHOP, "capacities": [3], "usage": [[1, 2, 1]]}
    report = rmgym.evaluate(scenario, "dp,decomposition", 200)
    assert report["decomposition"].value.tolist() == report["dp"].value.tolist()


def test_cdlp_opens_each_set_in_its_share_of_periods():
    # All open sells 0.75 a period and the top fare alone 0.5, so 600 seats want 40% all open.
    market = {"capacities": [600], "fares": [10, 9], "horizon": 1000}
    env = rmgym.make(ASSORTMENT, demand=logit((1, [1, 2], 1)), **market)
    decide, _ = rmgym.policy("cdlp:solves=1", env), env.reset(seed=0)
    offers = []
    for _ in range(1000):
        offers.append(decide())
        env.step([0, 0])
    assert np.mean(offers, axis=0) == pytest.approx([1, 0.4], abs=0.005)


def test_ignoring_choice_costs_revenue_and_solving_again_pays():
    order = ["decomposition", "cdlp:solves=1", "dlp", "fcfs"]
    report = rmgym.evaluate("parallel-flights", [*order, "cdlp"], 500)
    for better, worse in [*pairwise(order), ("cdlp", "cdlp:solves=1")]:
        mean, margin = report.difference(better, worse)
        assert mean > margin


def test_inventory_balancing_closes_a_resource_as_it_runs_out():
    market = {"capacities": [4, 99], "fares": [10, 10], "usage": [[1, 0], [0, 1]]}
    env = rmgym.make(ASSORTMENT, demand=logit((1, [1, 1], 1)), **market)
    decide, view = rmgym.policy("inventory-balancing", env), env.unwrapped.game.view()
    env.reset(seed=0)
    while (share := view.remaining[0, 0] / 4) > 0:
        # The other product alone earns 5, so this one is worth showing while it counts for more.
        assert decide().tolist() == [10 * (1 - np.exp(-share)) / (1 - 1 / np.e) > 5, 1]
        env.step([1, 0])


def test_on_a_mixture_dp_is_refused_and_the_cdlp_still_bounds():
    scenario = {"env": ASSORTMENT, **SHOP, "demand": CHOICE_MIXTURE}
    report = rmgym.evaluate(scenario, episodes=2000)
    assert "dp:update=false" in report.left_out["dp"]
    assert all(report[label].value.mean() < report.bounds["CDLP"] for label in report)
    assert "mean demand" in agent_on(scenario, "dp:update=false").caveat


@pytest.mark.parametrize(
    "changes",
    [
        {"capacities": [0] * 3},
        {"fares": [0] * 3},
        {"demand": logit((0, [0] * 3, 0))},
        {"horizon": 1},
    ],
)
def test_every_policy_plays_a_degenerate_market(changes):
    report = rmgym.evaluate({"env": ASSORTMENT, **SHOP, **changes}, episodes=5)
    assert {"dp", "dlp", "inventory-balancing"} <= set(report)
    assert all((report[label].regret >= 0).all() for label in report)
