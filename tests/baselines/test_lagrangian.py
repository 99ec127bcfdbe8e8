"""The Lagrangian bound and policy, and the bounds in a report."""

from itertools import product

import numpy as np
import pytest
from cases import DEMANDS, LEG, NETWORK, TRIANGLE, agent_on, exact, leg, sequence
from scipy.optimize import linprog

import rmgym


def best_bound_by_lp(capacities, fares, usage, rows):
    """The least bound over all splits, as one LP over the shares, values and gains."""
    names, constraints = {}, []

    def variable(*key):
        return names.setdefault(key, len(names))

    for t, (i, capacity) in product(range(len(rows)), enumerate(capacities)):
        for x in range(capacity + 1):
            later = variable("v", t + 1, i, x)
            value = {variable("v", t, i, x): -1, later: 1}
            for j in (j for j in range(len(fares)) if 0 < usage[i][j] <= x):
                gain, after = variable("gain", t, i, x, j), variable("v", t + 1, i, x - usage[i][j])
                value[gain] = rows[t][j]
                constraints.append(
                    ({gain: -1, variable("share", t, i, j): 1, after: 1, later: -1}, 0)
                )
            constraints.append((value, 0))
    for t, j in product(range(len(rows)), range(len(fares))):
        shares = {variable("share", t, i, j): -1 for i in range(len(usage)) if usage[i][j]}
        constraints.append((shares, -fares[j]))
    cost, matrix = np.zeros(len(names)), np.zeros((len(constraints), len(names)))
    cost[[variable("v", 0, i, capacity) for i, capacity in enumerate(capacities)]] = 1
    for row, (terms, _) in zip(matrix, constraints, strict=True):
        row[list(terms)] = list(terms.values())
    return linprog(cost, matrix, [bound for _, bound in constraints]).fun


def random_network(rng):
    usage = rng.integers(0, 3, (3, 4))
    usage[rng.integers(3, size=4), range(4)] = 1
    fares = rng.uniform(10, 100, 4).round()
    return {
        "capacities": rng.integers(0, 5, 3).tolist(),
        "fares": fares.tolist(),
        "usage": usage.tolist(),
    }


def test_the_bound_lies_just_above_the_best_that_any_split_gives():
    rng = np.random.default_rng(0)
    for _ in range(12):
        network, rows = random_network(rng), rng.dirichlet(np.ones(5), 8)[:, :4]
        scenario = {"env": NETWORK, **network, "demand": {"kind": "periods", "probabilities": rows}}
        best = best_bound_by_lp(**network, rows=rows)
        assert best - 1e-6 <= agent_on(scenario, "lagrangian").upper_bound[1] <= 1.005 * best + 0.1


@pytest.mark.parametrize("name", ["periods", "markov", "poisson"])
def test_no_bound_is_below_the_optimal_policy(name):
    rng = np.random.default_rng(1)
    for _ in range(8):
        network = random_network(rng)
        network |= {"fares": network["fares"][:3], "usage": rng.integers(0, 3, (3, 3))}
        report = rmgym.evaluate({"env": NETWORK, **network, "demand": DEMANDS[name]}, "dp", 1)
        assert min(report.bounds.values()) >= report.bounds["optimal policy"] * (1 - 1e-6)
        assert set(report.bounds) == {"DLP", "Lagrangian", "optimal policy"}


@pytest.mark.parametrize("usage", [[[1, 1, 1]], [[3, 1, 2]]])
def test_on_one_resource_it_is_the_optimal_policy(usage):
    scenario = {"env": NETWORK, "capacities": [7], "fares": LEG["fares"], "usage": usage}
    scenario["demand"] = DEMANDS["markov"]
    best = agent_on(scenario, "dp").expected_value
    assert agent_on(scenario, "lagrangian").upper_bound[1] == pytest.approx(best)
    assert exact(scenario, "lagrangian").exact_value == pytest.approx(best)


@pytest.mark.slow
def test_solving_the_split_again_earns_more_and_is_the_same_in_any_batch():
    report = rmgym.evaluate("triangle", ["lagrangian", "lagrangian:solves=10"], 1500)
    gain = report.difference("lagrangian:solves=10", "lagrangian")
    assert gain.mean > gain.margin
    again = rmgym.evaluate("triangle", "lagrangian:solves=10", 30, workers=2)
    assert (again["lagrangian:solves=10"].value == report["lagrangian:solves=10"].value[:30]).all()


def test_a_report_gives_each_agents_gap_to_the_tightest_bound():
    report = rmgym.evaluate("hub-4", "dlp", 200)
    assert report.tightest_bound == report.bounds["Lagrangian"] < report.bounds["DLP"]
    gap = report.summary("dlp").below_bound.mean
    assert gap == pytest.approx(report.tightest_bound - report["dlp"].value_less_luck.mean())
    assert "tightest first: Lagrangian" in report.to_text(details=True)

    wide = rmgym.evaluate(NETWORK, "fcfs", 20)
    assert (wide.bounds["DLP"], wide.tightest_bound) == (pytest.approx(6000), None)
    assert wide.summary("fcfs").below_bound == wide.summary("fcfs").regret
    assert rmgym.evaluate("single-leg", "dp", 9).summary("dp").below_bound == pytest.approx(
        (0, 0), abs=1e-9
    )


def test_a_forecast_bounds_nothing_when_the_episodes_are_not_drawn_from_it():
    replay = sequence(0, 0, 0) | {"forecast": DEMANDS["periods"]}
    assert rmgym.evaluate({"env": NETWORK, **TRIANGLE, "demand": replay}, "dp", 1).bounds == {}


def test_too_large_a_problem_is_refused():
    demand = {"kind": "poisson", "horizon": 50_000, "rates": [1, 1]}
    with pytest.raises(rmgym.NotApplicableError, match="too large"):
        agent_on(leg(50_000, [2, 1], demand), "lagrangian")
