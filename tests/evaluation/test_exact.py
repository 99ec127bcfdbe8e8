"""Exact evaluation against playing every episode that can happen."""

from itertools import product

import numpy as np
import pytest
from cases import DEMANDS, LEG, NETWORK, PROTECTION, TRIANGLE, exact, leg, within_sampling_error

import rmgym

ROWS = np.array([[0.1, 0.5, 0.3], [0.2, 0.3, 0.4], [0.3, 0.3, 0.1], [0.6, 0.0, 0.4]])
DEMAND = {"kind": "periods", "probabilities": ROWS}


def by_the_clock(observation):
    return observation[1] + 0.5 * observation[3] > observation[0] + 0.2


@pytest.mark.parametrize(
    ("scenario", "agents"),
    [
        (leg(2, LEG["fares"], DEMAND), ["dp", "ball-queyranne", "partitioned", by_the_clock]),
        (leg(2, LEG["fares"], DEMAND, fair=True), ["emsr-b", by_the_clock]),
        (leg(2.5, LEG["fares"], DEMAND, divisible=True), ["arm", lambda o: 2 * o[1] - o[0]]),
        (
            {"env": NETWORK, **TRIANGLE, "capacities": [1, 2, 2], "demand": DEMAND},
            ["dp", by_the_clock],
        ),
    ],
)
@pytest.mark.slow
def test_exact_values_are_the_mean_over_all_episodes(scenario, agents):
    totals = np.zeros(1 + len(agents))
    for outcome in product(range(4), repeat=4):
        chance = np.append(ROWS, 1 - ROWS.sum(axis=1, keepdims=True), axis=1)[
            range(4), outcome
        ].prod()
        if chance > 1e-12:
            times = [time for time in range(4) if outcome[time] < 3]
            episode = {"kind": "sequence", "requests": [outcome[t] for t in times], "times": times}
            report = rmgym.evaluate(
                scenario | {"demand": episode | {"forecast": DEMAND}}, agents, 1, exact=False
            )
            totals += chance * np.array(
                [report.hindsight[0], *(report[k].value[0] for k in report)]
            )
    report = rmgym.evaluate(scenario, agents, 1, exact=True)
    assert [report[label].exact_value for label in report] == pytest.approx(totals[1:])
    assert report.exact_hindsight == (
        None if scenario["env"] == NETWORK else pytest.approx(totals[0])
    )


@pytest.mark.parametrize("fair", [False, True])
def test_exact_values_of_randomised_agents_on_markov_demand_agree_with_sampling(fair):
    scenario = leg(4, [100, 45, 45 + 20 * fair], DEMANDS["markov"], fair=fair)
    report = rmgym.evaluate(scenario, ["random", "regret-parity", "fcfs"], 30_000)
    assert within_sampling_error(report.hindsight, report.exact_hindsight)
    for label in report:
        assert within_sampling_error(report[label].regret, report[label].exact_regret)


def test_every_row_of_samples_is_played_once():
    demand = {"kind": "samples", "part": "all", "rows": [[9, 1], [9, 5], [1, 1]]}
    result = exact({"env": PROTECTION, "capacity": 5, "fares": [1, 10], "demand": demand}, "fcfs")
    assert (result.exact_value, result.exact_regret) == pytest.approx((21 / 3, (9 + 45) / 3))


def test_the_report_says_which_figures_are_exact_and_why_others_are_not():
    rng = np.random.default_rng(0)
    agents = {"dp": "dp", "dlp": "dlp", "rule": by_the_clock, "coin": lambda o: rng.integers(2)}
    quick, thorough, none = (
        rmgym.evaluate("single-leg", agents, 30, exact=e) for e in (None, True, False)
    )
    for report, expected in [(quick, ["dp"]), (thorough, ["dp", "rule"]), (none, [])]:
        assert [label for label in report if report[label].exact_value is not None] == expected
        assert ("exact, with no sampling" in report.to_text(details=True)) == bool(expected)
    assert [note.split(":")[0] for note in thorough.notes] == [
        f"No exact figure for {k}" for k in ("dlp", "coin")
    ]
    assert "not of the kind" in rmgym.evaluate(NETWORK, "fcfs", 1, exact=True).notes[0]


def test_too_many_states_are_given_up():
    demand = {"kind": "periods", "horizon": 100_000, "probabilities": [0.001, 0.001]}
    assert (
        "too many states" in rmgym.evaluate(leg(99, [2, 1], demand), "fcfs", 1, exact=True).notes[0]
    )
