"""Large scenarios are made and played, and memory follows the largest instance."""

import numpy as np
import pytest
import scipy

import rmgym
from rmgym.core import limits
from rmgym.system import terminal

SMALL = {"generator": "hub-and-spoke", "spokes": 2, "periods": 20}


def test_a_years_hotel_has_the_hindsight_that_highs_finds():
    hotel = {"generator": "line", "legs": 365, "longest": 7, "periods": 12_000, "load": 1.3}
    env = rmgym.make(hotel).unwrapped
    problem = env.task.problem
    env.reset(seed=0, options={"episode": 0})
    while not env.step(0)[2]:
        pass
    bounds = [(0, count) for count in env.game.view().seen[0]]
    usage = scipy.sparse.csr_array(problem.usage)
    best = -scipy.optimize.linprog(-problem.fares, usage, problem.capacities, bounds=bounds).fun
    report = rmgym.evaluate(env, "fcfs", 1, seed=0)
    assert report.hindsight[0] == pytest.approx(best, rel=1e-12)
    assert not report["fcfs"].regret_from
    assert "fcfs" in str(report)


def test_rows_that_repeat_are_the_demand_that_has_a_row_for_each_period():
    rows = np.random.default_rng(0).dirichlet(np.ones(3), 4)[:, :2]
    few, all_of_them = (
        rmgym.make("SingleLeg", demand={"kind": "periods", **keys}).unwrapped
        for keys in ({"probabilities": rows, "repeat": 7}, {"probabilities": rows.repeat(7, 0)})
    )
    times = np.linspace(0, 28, 57)
    to_come = [env.task.problem.forecast.expected(times, 0, 0) for env in (few, all_of_them)]
    assert np.allclose(*to_come, rtol=0, atol=1e-13)
    reports = [rmgym.evaluate(env, "dp", 40) for env in (few, all_of_them)]
    assert np.array_equal(*(report["dp"].value_less_luck for report in reports))


def test_an_agent_on_a_set_is_sized_by_the_largest_instance():
    large = {"generator": "hub-and-spoke", "spokes": 16, "periods": 1200}
    agents = [
        rmgym.policy("mean-field", rmgym.make(scenario)).agent
        for scenario in ({"instances": [SMALL, large]}, large)
    ]
    assert agents[0].is_slow
    assert agents[0].bytes_per_episode == agents[1].bytes_per_episode


def test_one_long_instance_may_take_most_of_a_collections_limit(monkeypatch):
    instances = [SMALL | {"periods": 2000}, *(SMALL | {"seed": k} for k in range(1, 10))]
    monkeypatch.setattr(limits, "BATCH_BYTES", 2**20)
    assert len(rmgym.collect({"instances": instances}, "fcfs", 10).rewards) == 2180


def test_pricings_optimum_is_left_out_where_its_work_arrays_would_be_too_large():
    shares = np.linspace(0.3, 1, 12)[:, None] * [0.8, 0.6, 0.3, 0.1]
    curves = [{"kind": "table", "probabilities": row} for row in shares]
    demand = {"kind": "mixture", "components": curves}
    with pytest.raises(rmgym.InputError, match="too large"):
        rmgym.evaluate({"env": "Pricing", "capacity": 2, "horizon": 3, "demand": demand}, "dp", 2)


def test_work_of_minutes_says_so_once(monkeypatch, capsys):
    monkeypatch.setattr(terminal.time, "monotonic", iter([30, 30, 31, 36, 39]).__next__)
    with terminal.progress("evaluating", shown=False) as update:
        for share in (0, 0.01, 0.011, 0.02, 0.03):
            update(share, "")
    assert capsys.readouterr().err == "evaluating will take about 10 minutes\n"
