"""The pricing policies against published values, HiGHS and their definitions."""

import numpy as np
import pytest
import scipy
from cases import (
    EXPONENTIAL,
    LINEAR,
    MENU,
    PRICE_RANGE,
    PRICING,
    agent_on,
    exact,
    mixture,
    table,
    within_sampling_error,
)

import rmgym
from baselines.pricing import heuristics
from rmgym.scenarios import load_scenario


@pytest.mark.parametrize(
    ("horizon", "capacity", "optimal", "hindsight"),
    [
        (100, 25, 1001.543, 1046.003),
        (100, 50, 1784.410, 1944.804),
        (1000, 250, 10093.504, 10474.996),
    ],
)
def test_the_menu_of_four_prices(horizon, capacity, optimal, hindsight):
    report = rmgym.evaluate({"env": PRICING, "horizon": horizon, "capacity": capacity}, "dp", 1000)
    assert report.bounds["optimal policy"] == pytest.approx(optimal, abs=5e-4)
    assert report["dp"].exact_value == pytest.approx(optimal, abs=5e-4)
    assert report.exact_hindsight == pytest.approx(hindsight, abs=5e-4)
    assert within_sampling_error(report["dp"].value, optimal)
    assert within_sampling_error(report.hindsight, hindsight)


@pytest.mark.parametrize(
    ("horizon", "capacity", "optimal", "gaps"),
    [
        (64, 20, 16.5961, [0.38, 0.11]),
        pytest.param(1024, 320, 278.0927, [3.27, 0.23], marks=pytest.mark.slow),
    ],
)
def test_the_range_with_linear_demand(horizon, capacity, optimal, gaps):
    scenario = load_scenario("price-range", {"horizon": horizon, "capacity": capacity})
    report = rmgym.evaluate(scenario, ["dp", "fluid:resolve=false", "fluid"], 4000)
    values = np.array([report[label].exact_value for label in report])
    assert report.bounds["optimal policy"] == pytest.approx(optimal, abs=5e-5)
    assert optimal - values == pytest.approx([0, *gaps], abs=5e-3)
    assert within_sampling_error(report["dp"].value, optimal)


def test_exponential_demand_nears_gallego_and_van_ryzins_formula():
    demand = {"kind": "exponential", "rate": 0.002, "mean": 1}
    scenario = PRICE_RANGE | {"env": PRICING, "horizon": 5000, "min_price": 0, "demand": demand}
    formula = np.log(sum((10 / np.e) ** k / scipy.special.factorial(k) for k in range(4)))
    assert agent_on(scenario, "dp").expected_value == pytest.approx(formula, rel=1e-3)


def test_the_best_mix_of_prices_equals_the_linear_program():
    rng = np.random.default_rng(0)
    prices, probabilities, paces = rng.uniform(1, 9, 5), rng.random((60, 5)), rng.random(60)
    revenues = heuristics.best_mixes(prices, probabilities, paces)[3]
    for row, pace, revenue in zip(probabilities, paces, revenues, strict=True):
        best = scipy.optimize.linprog(-prices * row, [row, np.ones(5)], [pace, 1])
        assert revenue == pytest.approx(-best.fun)


def test_the_fixed_price_is_the_best_of_the_menu():
    scenario = {"env": PRICING, **MENU}
    sales = np.arange(9)[:, None]
    values = sales.clip(max=3).T @ scipy.stats.binom.pmf(sales, 8, [0.2, 0.8, 0.5]) * MENU["prices"]
    assert exact(scenario, "fixed-price").exact_value == pytest.approx(values.max())
    assert exact(scenario, "fcfs").exact_value == pytest.approx(values[0, 1])


def test_thompson_draws_from_the_beta_posterior():
    successes, failures = (np.tile(row, (5000, 1)) for row in ([1.0, 4, 30], [1.0, 9, 1]))
    draws = heuristics._beta_draws(np.random.default_rng(0).random(5000), successes, failures)
    for column, a, b in zip(draws.T, successes[0], failures[0], strict=True):
        assert scipy.stats.kstest(column, "beta", (a, b)).pvalue > 0.001
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.05


def test_thompson_needs_no_forecast_and_so_beats_a_misled_dp():
    told = {"env": PRICING, "horizon": 1000, "capacity": 500}
    misled = rmgym.evaluate(told | {"forecast": table(1, 1, 1, 1)}, "dp,thompson", 50)
    report = rmgym.evaluate(told, "thompson", 50)
    assert misled["thompson"].value.tolist() == report["thompson"].value.tolist()
    assert report["thompson"].value.mean() > 0.95 * report.bounds["fluid"]
    assert misled.best == "thompson"
    assert not misled.bounds


@pytest.mark.parametrize(
    "market",
    [
        MENU,
        MENU | {"demand": mixture(MENU["demand"], LINEAR)},
        MENU | {"capacity": 0},
        MENU | {"demand": table(0, 0, 0)},
        PRICE_RANGE | {"demand": EXPONENTIAL, "capacity": 30},
        PRICE_RANGE | {"demand": LINEAR | {"slope": 0}},
        PRICE_RANGE | {"demand": mixture(LINEAR, EXPONENTIAL)},
        PRICE_RANGE | {"demand": EXPONENTIAL | {"rate": 0}},
        PRICE_RANGE | {"max_price": 2},
    ],
)
def test_no_policy_passes_a_bound_and_exact_values_agree_with_play(market):
    report = rmgym.evaluate({"env": PRICING, **market}, episodes=3000)
    assert report.bounds.get("optimal policy", 0) <= report.bounds["fluid"] + 1e-9
    assert report["fixed-price"].exact_value is not None
    for label in report:
        value, known = report[label].value, report[label].exact_value
        if known is None:
            assert value.mean() <= report.bounds["fluid"] + value.std() / 10 + 1e-9
        else:
            assert known <= min(report.bounds.values()) + 1e-9
            # A sample may miss an event that is rarer than one in its size.
            assert value.mean() == pytest.approx(known, abs=value.std() / 13 + 1e-3)
