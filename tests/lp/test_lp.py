"""The compiled packing solver against HiGHS, as SciPy calls it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, milp

from rmgym.lp import PackingSolver, packing, simplex

ONLY = np.array([0])


def random_problem(rng):
    """Ties, repeated columns, unused resources and fares far apart all come up."""
    resources, products = rng.integers(1, 8), rng.integers(1, 14)
    usage = rng.integers(0, rng.choice([2, 4]), (resources, products)).astype(float)
    usage[:, -1] = usage[:, 0]
    spread = np.round(10 ** rng.uniform(-2, 6, products), 2)
    fares = [rng.integers(0, 4, products) * 5.0, rng.uniform(1, 9, products), spread]
    return usage, fares[rng.integers(3)]


def random_bounds(rng, usage):
    resources, products = usage.shape
    return rng.integers(0, 12, (1, resources)) * 1.0, rng.integers(0, 6, (1, products)) * 1.0


@pytest.fixture(params=["compiled", "blands-rule", "highs"])
def engine(request, monkeypatch):
    if request.param == "highs":
        monkeypatch.setattr(packing, "_solve_each", lambda env_indices, *_: env_indices)
    else:
        monkeypatch.delattr(packing, "solve_sparse")
    if request.param == "blands-rule":
        monkeypatch.setattr(simplex, "_PIVOTS_A_RESOURCE", 0)


@pytest.mark.usefixtures("engine")
def test_warm_solves_reach_the_optimum_with_prices_that_prove_it():
    rng = np.random.default_rng(0)
    for _ in range(150):
        usage, fares = random_problem(rng)
        solver = PackingSolver(usage, fares, 1)
        for _ in range(4):
            capacities, bounds = random_bounds(rng, usage)
            bounds *= rng.choice([1, 0.37])
            solver.solve(ONLY, capacities, bounds)
            plan, bid_prices = solver.plan[0], solver.bid_prices[0]
            ranges = [(0, bound) for bound in bounds[0]]
            best = -linprog(-fares, usage, capacities[0], bounds=ranges).fun
            dual = bid_prices @ capacities[0] + (fares - bid_prices @ usage).clip(0) @ bounds[0]
            assert (usage @ plan <= capacities[0] + 1e-8).all()
            assert ((plan >= 0) & (plan <= bounds[0])).all()
            assert (bid_prices >= 0).all()
            assert [fares @ plan, dual] == pytest.approx([best, best], rel=1e-10, abs=1e-7)


@pytest.mark.usefixtures("engine")
def test_whole_solves_reach_the_milp_optimum():
    rng = np.random.default_rng(1)
    for _ in range(100):
        usage, fares = random_problem(rng)
        solver = PackingSolver(usage, fares, 1, integer=True)
        for _ in range(2):
            capacities, bounds = random_bounds(rng, usage)
            solver.solve(ONLY, capacities, bounds)
            plan = solver.plan[0]
            reference = milp(
                -fares,
                integrality=1,
                bounds=(0, bounds[0]),
                constraints=LinearConstraint(usage, ub=capacities[0]),
                options={"mip_rel_gap": 0},
            )
            assert (plan == plan.round()).all()
            assert (usage @ plan <= capacities[0]).all()
            assert (plan <= bounds[0]).all()
            assert fares @ plan == pytest.approx(fares @ reference.x.round(), rel=1e-12)


def test_a_search_that_runs_too_long_is_finished_by_highs(monkeypatch):
    # All weights are even and the capacity is odd, which branching alone cannot see.
    weights = 2.0 * np.random.default_rng(2).integers(20, 60, 40)
    calls, highs = [], packing.solve_sparse
    monkeypatch.setattr(packing, "solve_sparse", lambda *a: calls.append(a) or highs(*a))
    solver = PackingSolver(weights[None], weights * 1.1, 1, integer=True)
    solver.solve(ONLY, np.array([[1001.0]]), np.ones((1, 40)))
    assert len(calls) == 1
    assert solver.plan[0] @ weights == 1000


def test_prices_equal_those_of_highs_where_they_are_unique():
    rng = np.random.default_rng(3)
    for _ in range(60):
        usage = (rng.random((12, 60)) < 0.2) * rng.integers(1, 4, (12, 60)) * 1.0
        fares = 10 ** rng.uniform(-2, 6, 60)
        capacities, bounds = rng.uniform(1, 30, (1, 12)), rng.uniform(0, 4, (1, 60))
        solver = PackingSolver(usage, fares, 1)
        solver.solve(ONLY, capacities, bounds)
        reference = linprog(-fares, usage, capacities[0], bounds=[(0, most) for most in bounds[0]])
        assert solver.bid_prices[0] == pytest.approx(
            -reference.ineqlin.marginals, rel=1e-8, abs=1e-6
        )
        assert solver.plan[0] == pytest.approx(reference.x, abs=1e-6)


def test_an_envs_answers_do_not_depend_on_its_neighbours():
    rng = np.random.default_rng(4)
    usage, fares = rng.integers(0, 2, (5, 14)) * 1.0, rng.integers(1, 3, 14) * 1.0  # full of ties
    together, alone = PackingSolver(usage, fares, 6), PackingSolver(usage, fares, 1)
    for _ in range(50):
        capacities, bounds = rng.integers(0, 5, (6, 5)) * 1.0, rng.integers(0, 3, (6, 14)) * 1.0
        together.solve(np.arange(6), capacities, bounds)
        alone.solve(ONLY, capacities[4:5], bounds[4:5])
        assert together.plan[4].tobytes() == alone.plan[0].tobytes()
        assert together.bid_prices[4].tobytes() == alone.bid_prices[0].tobytes()


def test_a_damaged_basis_is_not_trusted():
    rng = np.random.default_rng(5)
    usage, fares = rng.integers(0, 3, (5, 14)) * 1.0, rng.uniform(1, 9, 14)
    damaged, sound = PackingSolver(usage, fares, 1), PackingSolver(usage, fares, 1)
    for _ in range(50):
        capacities, bounds = rng.uniform(1, 9, (1, 5)), rng.uniform(0, 3, (1, 14))
        damaged._bases.inverse[:] += rng.normal(0, 0.01, (1, 5, 5))
        for solver in (damaged, sound):
            solver.solve(ONLY, capacities, bounds)
        assert damaged.plan[0] @ fares == pytest.approx(sound.plan[0] @ fares, rel=1e-9)
