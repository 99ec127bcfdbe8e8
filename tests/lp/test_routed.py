"""Packing problems with products of their own, against HiGHS as SciPy calls it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from rmgym.lp import RoutedProducts, RoutedSolver, routed

SIZE, WIDTH = 5, 9


def random_products(rng, routes, size):
    shape = size, WIDTH
    fares = rng.integers(0, 9, shape) * rng.choice([5.0, 1.37])
    units = rng.integers(1, rng.choice([2, 4]), shape) * 1.0
    counts = rng.integers(1, WIDTH + 1, size)
    return RoutedProducts(fares, units, rng.integers(len(routes), size=shape), counts)


def check(solver, routes, env_index, capacities, bounds):
    count = solver.products.counts[env_index]
    fares, units, taken = (each[env_index, :count] for each in solver.products[:3])
    usage, plan = routes[taken].T * units, solver.plan[env_index, :count]
    fits = LinearConstraint(usage, ub=capacities[env_index])
    options = {"mip_rel_gap": 0}
    best = milp(
        -fares,
        integrality=1,
        bounds=(0, bounds[env_index, :count]),
        constraints=fits,
        options=options,
    )
    assert (plan == plan.round()).all()
    assert (plan <= bounds[env_index, :count]).all()
    assert (usage @ plan <= capacities[env_index]).all()
    assert not solver.plan[env_index, count:].any()
    assert fares @ plan == pytest.approx(-best.fun)


def test_envs_that_are_loaded_and_solved_in_any_order_reach_the_optimum(monkeypatch):
    monkeypatch.delattr(routed, "solve_sparse")
    rng = np.random.default_rng(0)
    for resources in (1, 1, 2, 3, 6, 12):
        routes = rng.integers(0, rng.choice([2, 3]), (4, resources)) * 1.0
        routes[np.arange(4), rng.integers(resources, size=4)] = 1
        solver = RoutedSolver(routes, SIZE, WIDTH)
        solver.load(np.arange(SIZE), random_products(rng, routes, SIZE))
        for _ in range(6):
            solver.load(rng.permutation(SIZE)[:2], random_products(rng, routes, 2))
            capacities = rng.integers(0, 12, (SIZE, resources)) * 1.0
            bounds = rng.integers(0, 5, (SIZE, WIDTH)) * 1.0
            solver.solve(env_indices := rng.permutation(SIZE)[:3], capacities, bounds)
            for env_index in env_indices:
                check(solver, routes, env_index, capacities, bounds)


def test_hundreds_of_resources_need_no_other_solver(monkeypatch):
    rng, resources = np.random.default_rng(1), 220
    routes = np.vstack([np.ones(resources), np.eye(resources)[-2:]])
    solver = RoutedSolver(routes, 2, WIDTH)
    products = random_products(rng, routes, 2)._replace(counts=np.full(2, WIDTH))
    products.routes[0], products.routes[1, 0] = rng.integers(1, 3, WIDTH), 0
    monkeypatch.delattr(routed, "solve_sparse")
    capacities, bounds = np.full((2, resources), 7.0), np.full((2, WIDTH), 2.0)
    solver.load(np.arange(2), products)
    solver.solve(np.arange(2), capacities, bounds)
    for env_index in range(2):
        check(solver, routes, env_index, capacities, bounds)
