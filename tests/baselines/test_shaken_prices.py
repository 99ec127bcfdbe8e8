"""`rlp` under choice, against HiGHS and the optimal policy."""

from itertools import product

import numpy as np
import pytest
import scipy
from cases import ASSORTMENT, SHOP, agent_on, crowded_shop

import rmgym
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

SCENARIO = {"env": ASSORTMENT, **SHOP}


def test_its_prices_are_the_mean_duals_of_the_lp_over_all_sets():
    agent = agent_on(SCENARIO, "rlp:solves=1,samples=5")
    play(load_scenario(SCENARIO).task, {"": agent}, 0, 1)
    problem, duals = agent.problem, []
    sales = problem.forecast.sale_probabilities(np.array(list(product([False, True], repeat=3))))
    rows, units = np.vstack([problem.usage @ sales.T, np.ones(8)]), problem.usage.max(axis=1)
    for shocks in agent.shocks:
        shaken = problem.capacities - units / 2 + np.sqrt(problem.capacities * units) * shocks
        limits = np.append(shaken.clip(1e-3 * units), problem.horizon)
        duals.append(
            -scipy.optimize.linprog(-sales @ problem.fares, rows, limits).ineqlin.marginals
        )
    assert agent.costs[0] == pytest.approx(np.mean(duals, axis=0)[:-1] @ problem.usage)


def test_with_room_for_everyone_it_is_optimal():
    report = rmgym.evaluate(SCENARIO | {"capacities": [200] * 3}, ["dp", "rlp"], 50)
    assert (report["rlp"].value == report["dp"].value).all()


def test_it_gives_the_same_bits_in_any_batch():
    task, agents = load_scenario(SCENARIO).task, {"": agent_on(SCENARIO, "rlp:solves=5")}
    assert (play(task, agents, 1, 20).value == play(task, agents, 1, 20, batch_size=3).value).all()


def test_it_refuses_what_is_too_large():
    with pytest.raises(rmgym.NotApplicableError, match="share segments"):
        agent_on({"env": ASSORTMENT, **crowded_shop(12, 6, 6, 3, 20)}, "rlp")
    with pytest.raises(rmgym.NotApplicableError, match="too large"):
        agent_on("small-network", "rlp:solves=1000,samples=1000")
