"""Pricing against its demand curves and brute force."""

from itertools import combinations

import numpy as np
import pytest
from cases import (
    EXPONENTIAL,
    LINEAR,
    MENU,
    PRICE_RANGE,
    PRICING,
    mixture,
    table,
    within_sampling_error,
)

import rmgym
from rmgym.scenarios import load_scenario


def started(size, market):
    game = load_scenario({"env": PRICING, **market}).task.game(size)
    game.start_all()
    return game


@pytest.mark.parametrize(
    ("market", "action", "price", "probability"),
    [
        (MENU, 0, 0, 0),
        (MENU, 1, 7.7, 0.2),
        (MENU | {"scale": 1.2}, 3, 5.3, 0.6),
        (MENU | {"demand": LINEAR}, 2, 3.1, 0.59),
        (PRICE_RANGE, -1.0, 2, 0.7),
        (PRICE_RANGE, 0.0, 6, 0.3),
        (PRICE_RANGE, 1.0, 10, 0),
        (PRICE_RANGE | {"demand": EXPONENTIAL}, 1.0, 10, 1.2 * np.exp(-2.5)),
        (PRICE_RANGE | {"demand": mixture(LINEAR, EXPONENTIAL)}, -0.5, 4, 0.25 + 0.6 / np.e),
    ],
)
def test_a_price_sells_as_its_curve_says(market, action, price, probability):
    rewards = started(20_000, market).step(np.full(20_000, action))
    assert set(rewards) <= {0, price}
    assert within_sampling_error(rewards > 0, probability)


@pytest.mark.parametrize("market", [MENU, PRICE_RANGE, PRICE_RANGE | {"demand": EXPONENTIAL}])
@pytest.mark.parametrize("capacity", [0, 1, 3, 20])
def test_hindsight_and_the_regret_reward_equal_brute_force(market, capacity):
    def best(willing, stock):
        return max(sum(some) for n in range(stock + 1) for some in combinations(willing, n))

    env = rmgym.make(PRICING, reward="regret", **market | {"capacity": capacity}).unwrapped
    env.action_space.seed(0)
    view = env.game.view()
    for seed in range(25):
        env.reset(seed=seed)
        willing = env.game._customers[0].tolist()
        assert env.game.hindsight[0] == pytest.approx(best(willing, capacity))
        for period in range(8):
            before = env.game.value[0] + best(willing[period:], view.remaining[0])
            reward = env.step(env.action_space.sample())[1]
            after = env.game.value[0] + best(willing[period + 1 :], view.remaining[0])
            assert reward == pytest.approx(after - before, abs=1e-9)
        assert view.remaining[0] >= 0


def test_tries_sales_and_the_posterior_record_what_the_seller_saw():
    tables = np.array([[0.2, 0.8, 0.5], [0.1, 0.3, 0.2]])
    game = started(5000, MENU | {"demand": mixture(*(table(*row) for row in tables))})
    view, rng = game.view(), np.random.default_rng(0)
    tries, sales = np.zeros((2, game.size, 4))
    for _ in range(8):
        actions = rng.integers(4, size=game.size)
        posted = (actions[:, None] == np.arange(4)) & (view.remaining > 0)[:, None]
        tries, sales = tries + posted, sales + posted * (game.step(actions) > 0)[:, None]
    assert (view.tries == tries[:, 1:]).all()
    assert (view.sales == sales[:, 1:]).all()
    likely = np.exp(view.sales @ np.log(tables.T) + (view.tries - view.sales) @ np.log1p(-tables.T))
    assert view.posterior == pytest.approx(likely / likely.sum(axis=1, keepdims=True))
    assert within_sampling_error(view.posterior, [0.5, 0.5])


@pytest.mark.parametrize(("scale", "sign"), [(0.75, -1), (1, 0), (1.25, 1)])
def test_the_observation_shows_that_a_forecast_is_wrong(scale, sign):
    game = started(2000, MENU | {"capacity": 99, "scale": scale})
    for _ in range(8):
        game.step(np.full(game.size, 3))
    assert within_sampling_error(game.observe()[:, -1], sign * 8 * 0.125 / 18)


def test_a_branch_draws_its_customers_from_the_posterior():
    demand = mixture(table(0.1, 0.1, 0.1), table(0.9, 0.9, 0.9))
    env = rmgym.make(PRICING, **MENU | {"demand": demand}).unwrapped
    env.reset(seed=0)
    expected = 0.82 if env.step(1)[1] else 0.18
    assert within_sampling_error([env.branch(k).step(1)[1] > 0 for k in range(400)], expected)


def test_the_report_leads_with_the_optimal_policy_and_plots_prices():
    scenario = {"env": PRICING, **MENU}
    report = rmgym.Report.from_json(rmgym.evaluate(scenario, "dp,fcfs", 300).to_json())
    assert "below optimal" in report.to_text()
    assert "fluid bound" in str(rmgym.evaluate(scenario, "fcfs", 300))
    optimal, lowest = (line.get_ydata() for line in report.plot("prices").axes[0].lines)
    assert np.nanmax(lowest) == pytest.approx(3.1)
    assert optimal[0] > 3.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (MENU | {"demand": table(0.6, 0.8, 0.5)}, "goes from 0.5 at 5.3 to 0.6 at 7.7"),
        (MENU | {"demand": table(0.6, 0.8)}, "probabilities has length 2"),
        (MENU | {"demand": LINEAR | {"slope": -0.1}}, "would rise with the price"),
        (MENU | {"demand": LINEAR | {"intercept": 2}}, "a sale at 3.1 is 1.69"),
        (MENU | {"scale": 2}, "scale: the probability of a sale"),
        (MENU | {"prices": [1, 2, 2]}, "the same price twice"),
        (MENU | {"min_price": 1}, "not both"),
        ({"prices": list(range(101))}, "the limit is 100"),
        ({"min_price": 1}, "both min_price and max_price"),
        ({"min_price": 1, "max_price": 2}, "a table needs a menu"),
        (PRICE_RANGE | {"min_price": 11}, "min_price is above max_price"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(PRICING, **arguments)
