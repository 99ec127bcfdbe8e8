"""Optimal overbooking on a network, pricing under a mixture, and a hidden scale: by brute force."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import scipy
from cases import (
    DEMANDS,
    EXPONENTIAL,
    LINEAR,
    OVERBOOKING,
    PRICE_RANGE,
    PRICING,
    SINGLE_LEG,
    TRIANGLE,
    agent_on,
    mixture,
    table,
    within_sampling_error,
)

import rmgym
from baselines.overbooking.optimal import OptimalByProduct
from rmgym.scenarios import load_scenario
from rmgym.scenarios.suite import load_suite

TERMS = {"cancel_rate": [0.2, 0, 0.1], "no_show": [0.1, 0.5, 0], "refund": [1, 0.5, 0.3]}


def best_net_revenue(problem, rows):
    """Every decision and every fate, with refunds paid as they happen, and no limit on bookings."""
    terms, binomial = problem.terms, scipy.stats.binom.pmf

    def survivors(held, chances):
        for kept in product(*(range(count + 1) for count in held)):
            yield kept, binomial(kept, held, chances).prod()

    @cache
    def denials(shows):
        seatings = np.array(list(product(*(range(count + 1) for count in shows))))
        fitting = seatings[(seatings @ problem.usage.T <= problem.capacities).all(axis=1)]
        return ((shows - fitting) @ terms.denial_cost).min()

    @cache
    def after(period, held):
        refunds = terms.refund * problem.fares
        return sum(
            chance * (before(period + 1, kept) - np.subtract(held, kept) @ refunds)
            for kept, chance in survivors(held, np.exp(-terms.cancel_rate))
        )

    @cache
    def before(period, held):
        if period == len(rows):
            return -sum(p * denials(shows) for shows, p in survivors(held, 1 - terms.no_show))
        more = [tuple((held + one).tolist()) for one in np.eye(3, dtype=int)]
        gains = problem.fares + [after(period, each) - after(period, held) for each in more]
        return after(period, held) + rows[period] @ gains.clip(0)

    return before(0, (0, 0, 0))


@pytest.mark.parametrize("seed", range(6))
def test_overbooking_dp_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    rows, usage = rng.dirichlet(np.ones(4), 6)[:, :3], rng.integers(0, 3, (2, 3))
    market = {"capacities": rng.integers(0, 3, 2), "usage": usage, "fares": [100, 60, 30]}
    scenario = {"env": OVERBOOKING, **market, **TERMS, "denial_cost": rng.uniform(40, 200, 3)}
    scenario["demand"] = {"kind": "periods", "probabilities": rows}
    best = best_net_revenue(load_scenario(scenario).task.problem, rows)
    report = rmgym.evaluate(scenario, "dp", 20_000)
    assert report.bounds["optimal policy"] == pytest.approx(best, rel=1e-9)
    assert within_sampling_error(report["dp"].value, best)


@pytest.mark.parametrize("overbook", [True, False])
@pytest.mark.parametrize("demand", ["periods", "markov", "poisson"])
def test_on_one_pool_it_equals_the_recursion_on_the_number_held(demand, overbook):
    scenario = {"env": OVERBOOKING, "capacities": [3], "no_show": 0.3, "cancel_rate": 0.1}
    pooled = agent_on(scenario | {"demand": DEMANDS[demand]}, f"dp:overbook={overbook}")
    by_product = OptimalByProduct(pooled.problem, overbook)
    assert by_product.expected_value == pytest.approx(pooled.expected_value, rel=1e-6)


def test_it_earns_its_value_in_poisson_time_and_refuses_a_large_network():
    scenario = {"env": OVERBOOKING, **TRIANGLE, **TERMS, "demand": DEMANDS["poisson"]}
    report = rmgym.evaluate(scenario, ["dp", "decomposition"], 20_000)
    assert within_sampling_error(report["dp"].value, report.bounds["optimal policy"])
    assert (report.best, report.optimal_label) == ("dp", "dp")
    large = {"capacities": [300] * 3, "demand": DEMANDS["poisson"] | {"horizon": 400}}
    with pytest.raises(rmgym.NotApplicableError, match=r"too large.*decomposition takes any"):
        agent_on(scenario | large, "dp")


@pytest.mark.slow
def test_the_optimum_of_the_suites_triangle():
    triangle = load_suite("suite-v3").content["scenarios"]["overbooked-triangle"]
    assert agent_on(triangle, "dp").expected_value == pytest.approx(1359.435158, abs=5e-7)


def best_learning_revenue(prior, curves, prices, stock, periods):
    """Over every history of prices and sales. `prior` and the value are not normalised."""
    if not (stock and periods):
        return 0.0
    return max(
        price * prior @ sells
        + best_learning_revenue(prior * sells, curves, prices, stock - 1, periods - 1)
        + best_learning_revenue(prior * (1 - sells), curves, prices, stock, periods - 1)
        for price, sells in zip(prices, curves.T, strict=True)
    )


@pytest.mark.parametrize("components", [2, 3, 4])
def test_the_grid_of_beliefs_bounds_the_true_optimum_closely_and_earns_it(components):
    rng = np.random.default_rng(components)
    curves, prior = -np.sort(-rng.random((components, 3))), rng.dirichlet(np.ones(components))
    demand = mixture(*(table(*row) for row in curves.tolist()), weights=prior.tolist())
    scenario = {
        "env": PRICING,
        "capacity": 3,
        "horizon": 6,
        "prices": [10, 16, 25],
        "demand": demand,
    }
    best = best_learning_revenue(prior, curves, [10, 16, 25], 3, 6)
    bounds = [agent_on(scenario, f"dp:grid={grid}").upper_bound[1] for grid in (1, 4, 40)]
    assert bounds[0] >= bounds[1] >= bounds[2] >= best - 1e-9
    assert bounds[2] < 1.001 * best
    report = rmgym.evaluate(scenario, ["dp:grid=40", "qmdp"], 10_000)
    assert within_sampling_error(report["dp:grid=40"].value, best)
    assert report.bounds["known curve"] >= best
    assert report["qmdp"].value.mean() > 0.97 * best


def test_the_figures_of_price_mixture():
    report = rmgym.evaluate("price-mixture", ["dp", "qmdp"], 4000, seed=5)
    assert report.bounds["Bayes"] == pytest.approx(960.6695, abs=5e-5)
    assert within_sampling_error(report["dp"].regret, 47.81)
    assert within_sampling_error(report["qmdp"].regret - report["dp"].regret, 0.54)


def test_on_a_range_they_learn_but_give_no_bound_and_many_components_are_for_qmdp():
    scenario = {
        "env": PRICING,
        **PRICE_RANGE,
        "demand": mixture(LINEAR | {"slope": 0.2}, EXPONENTIAL),
    }
    report = rmgym.evaluate(scenario, ["dp", "qmdp", "dp:update=false"], 2000)
    assert set(report.bounds) == {"fluid"}
    gain = report.difference("dp", "dp:update=false")
    assert gain.mean > gain.margin
    many = {"env": PRICING, "demand": mixture(*(table(0.9, 0.6, 0.3, 0.01 * k) for k in range(12)))}
    report = rmgym.evaluate(many, None, 2)
    assert "qmdp can" in report.left_out["dp"]
    assert "qmdp" in report


@pytest.mark.parametrize(("scale", "regret"), [(0.7, 42.6213), (1, 20.5933), (1.3, 2.4023)])
def test_exact_regret_under_a_hidden_scale(scale, regret):
    agent, value = agent_on("single-leg", "dp:scale=[0.5,1.5]"), 0.0
    mass = np.zeros((52, 16))  # [requests, seats]
    mass[0, 15] = 1
    for (bid_prices,) in agent._bid_prices:
        asked, mass = 0.3 * scale * np.roll(mass, 1, axis=0), (1 - 0.6 * scale) * mass
        for fare in (100, 50):
            sold = asked * (fare >= bid_prices) * (np.arange(16) > 0)
            value, mass = value + fare * sold.sum(), mass + asked - sold + np.roll(sold, -1, axis=1)
    report = rmgym.evaluate(rmgym.make("single-leg", scale=scale), [agent, "dp"], 5000)
    assert report.exact_hindsight - value == pytest.approx(regret, abs=5e-5)
    assert within_sampling_error(report["OptimalUnderScale"].regret, regret)


@pytest.mark.parametrize("demand", ["periods", "poisson"])
def test_a_prior_on_the_scale_is_a_mixture_of_scaled_demands(demand):
    known = DEMANDS[demand]
    key, (nodes, weights) = (
        "rates" if demand == "poisson" else "probabilities",
        np.polynomial.legendre.leggauss(8),
    )
    parts = [known | {key: (np.array(known[key]) * (0.8 + 0.4 * x)).tolist()} for x in nodes]
    leg = {"env": SINGLE_LEG, "capacity": 4, "fares": [100, 60, 30]}
    mixed = agent_on(leg | {"demand": mixture(*parts, weights=(weights / 2).tolist())}, "dp")
    scaled = agent_on(leg | {"demand": known}, "dp:scale=[0.4,1.2]")
    assert scaled.expected_value == pytest.approx(mixed.expected_value, rel=1e-5)
    assert scaled.upper_bound is None


@pytest.mark.parametrize(
    ("scenario", "scale", "message"),
    [
        ("single-leg", "[1,2]", "more than one request a period"),
        ("single-leg", "[1.5,0.5]", "the least and then the greatest"),
        ("single-leg", "0.7", "scale should be"),
        ("triangle", "[0.5,1]", "needs a leg"),
        ("uncertain-leg", "[0.5,1]", "needs a forecast of the kind"),
    ],
)
def test_a_scale_that_cannot_be_is_named(scenario, scale, message):
    with pytest.raises(rmgym.InputError, match=message):
        agent_on(scenario, f"dp:scale={scale}")
