"""Assortment against the logit formula and brute force."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from cases import (
    ASSORTMENT,
    CHOICE_MIXTURE,
    CHOICES,
    SHOP,
    logit,
    mixture,
    within_sampling_error,
)

import rmgym
from rmgym.scenarios import load_scenario
from rmgym.tasks.assortment import task as assortment_task

UNEVEN = SHOP | {"capacities": [2, 1, 3], "usage": [[1, 0, 1], [1, 1, 0], [0, 2, 1]]}
ONE_LEG = SHOP | {"capacities": [3], "usage": None}
TWO_ROUTES = SHOP | {"capacities": [2, 1], "usage": [[1, 1, 0], [0, 0, 1]], "fares": [5, 5, 0]}


def sale_probabilities(demand, offer):
    """The definition."""
    return sum(
        segment["probability"]
        * np.multiply(segment["weights"], offer)
        / (segment["no_purchase"] + np.dot(segment["weights"], offer) or 1)
        for segment in demand["segments"]
    )


def started(size, **arguments):
    game = load_scenario({"env": ASSORTMENT, **SHOP, **arguments}).task.game(size)
    game.start_all()
    return game


@pytest.mark.parametrize("demand", [CHOICES, logit((1, [1e-3, 2e-3, 0], 0), (0, [1, 1, 1], 1))])
def test_sales_follow_the_logit_probabilities_of_every_set(demand):
    game = started(20_000, demand=demand, capacities=[99] * 3)
    for offer in product([False, True], repeat=3):
        game.step(np.tile(offer, (game.size, 1)))
        sold, expected = game.view().last_sale, sale_probabilities(demand, offer)
        assert within_sampling_error(sold[:, None] == np.arange(3), expected)
        assert game.problem.forecast.sale_probabilities(offer)[0] == pytest.approx(expected)


def test_a_product_that_does_not_fit_is_not_shown_so_others_gain_its_customers():
    game = started(20_000, capacities=[0, 9, 9])
    game.step(np.ones((game.size, 3), bool))
    sold = game.view().last_sale[:, None] == np.arange(3)
    assert within_sampling_error(sold, sale_probabilities(CHOICES, [0, 1, 0]))


def test_scale_multiplies_each_segment_and_agents_are_not_told():
    game = started(20_000, scale=[0.5, 2])
    game.step(np.ones((game.size, 3), bool))
    truth = logit((0.25, [1, 2, 4], 2), (0.6, [3, 0, 1], 0.5))
    sold = game.view().last_sale[:, None] == np.arange(3)
    assert within_sampling_error(sold, sale_probabilities(truth, [1, 1, 1]))
    assert game.problem.forecast.mean_arrivals.tolist() == [0.5, 0.3]
    assert not rmgym.evaluate({"env": ASSORTMENT, **SHOP, "scale": 0.5}, "dp", 2).bounds


@pytest.mark.parametrize("market", [SHOP, UNEVEN, ONE_LEG, TWO_ROUTES])
@pytest.mark.parametrize("has_own_programs", [False, True])
def test_hindsight_and_the_regret_reward_equal_brute_force(market, has_own_programs, monkeypatch):
    if has_own_programs:
        monkeypatch.setattr(assortment_task, "list_types", lambda *_: None)
    env = rmgym.make(ASSORTMENT, reward="regret", **market).unwrapped
    problem, view, rng = env.task.problem, env.game.view(), np.random.default_rng(0)
    assert (env.game.loss_kinds == ("offers",)) == has_own_programs
    for seed in range(4 if has_own_programs else 25):
        env.reset(seed=seed)
        rankings = [[j for j in ranking if j >= 0] for ranking in env.game._customers[0]]

        @cache
        def best(period, left, rankings=rankings):
            if min(left) < 0 or period == len(rankings):
                return -np.inf if min(left) < 0 else 0
            sales = [
                problem.fares[j] + best(period + 1, tuple(left - problem.usage[:, j]))
                for j in rankings[period]
            ]
            return max([best(period + 1, left), *sales])

        assert env.game.hindsight[0] == pytest.approx(best(0, tuple(problem.capacities)))
        for period, ranking in enumerate(rankings):
            offer, left = rng.random(3) < 0.5, view.remaining[0].copy()
            shown = [j for j in ranking if offer[j] and (problem.usage[:, j] <= left).all()]
            reward, fare = env.step(offer)[1], problem.fares[shown[:1]].sum()
            assert view.last_sale[0] == [*shown, -1][0]
            later = best(period + 1, tuple(view.remaining[0]))
            assert reward == pytest.approx(fare + later - best(period, tuple(left)), abs=1e-9)


def test_the_posterior_follows_bayes_rule_and_is_right_on_average():
    game = started(5000, demand=CHOICE_MIXTURE)
    view, rng = game.view(), np.random.default_rng(0)
    belief = np.array([0.6, 0.4])
    for _ in range(12):
        offers = rng.random((game.size, 3)) < 0.7
        shown = offers[0] & view.fits[0]
        game.step(offers)
        for number, component in enumerate(CHOICE_MIXTURE["components"]):
            sales = sale_probabilities(component, shown)
            belief[number] *= np.append(sales, 1 - sales.sum())[view.last_sale[0]]
        assert view.posterior[0] == pytest.approx(belief / belief.sum())
    assert within_sampling_error(view.posterior, [0.6, 0.4])
    assert game.observe()[:, -2:] == pytest.approx(view.posterior)


def test_a_branch_draws_its_customers_from_the_posterior():
    rare, busy = logit((0.1, [1, 1, 1], 1)), logit((0.9, [1, 1, 1], 1))
    market = SHOP | {"demand": mixture(rare, busy), "capacities": [99] * 3}
    env = rmgym.make(ASSORTMENT, **market).unwrapped
    env.reset(seed=0)
    env.step([1, 1, 1])
    expected = env.game.view().posterior[0] @ [0.075, 0.675]
    sales = [env.branch(seed).step([1, 1, 1])[1] > 0 for seed in range(500)]
    assert within_sampling_error(sales, expected)
    assert not within_sampling_error(sales, 0.375)


def test_the_report_leads_with_the_optimal_policy_and_plots_what_was_open():
    def two_dearest(observation):
        return [1, 1, 0]

    scenario = {"env": ASSORTMENT, **SHOP}
    report = rmgym.Report.from_json(rmgym.evaluate(scenario, ["dp", two_dearest], 300).to_json())
    assert "below optimal" in report.to_text()
    assert "CDLP bound" in str(rmgym.evaluate(ASSORTMENT, "fcfs", 20))
    share_open = np.array(report["two_dearest"].profile.share_open)
    assert share_open[0].tolist() == [1, 1, 0]
    assert share_open[-1, 0] < 1
    assert "offers" in report.plots
    assert report.to_html().count("<img") == len(report.plots)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": logit((0.5, [1, -2, 1], 1))}, r"weights\[1\] should be greater than or equal"),
        ({"demand": logit(*[(0.6, [1, 1, 1], 1)] * 2)}, "probabilities add up to 1.2"),
        ({"demand": logit((0.5, [1, 1], 1))}, "weights has length 2"),
        ({"scale": 2}, "scale: the segments' probabilities add up to 1.6"),
        ({"usage": None}, "usage is missing"),
        ({"fares": [1] * 1001}, "the limit is 1,000"),
        ({"horizon": 400_000}, "the limit is 1,000,000"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(ASSORTMENT, **SHOP | arguments)


@pytest.mark.parametrize(
    ("action", "message"),
    [(1, "3 zeros or ones"), ([1, 0.5, 0], "not 0.5"), ([1, np.nan, 0], "not nan")],
)
def test_a_bad_action_is_named(action, message):
    env = rmgym.make(ASSORTMENT, **SHOP).unwrapped
    env.reset(seed=0)
    with pytest.raises(rmgym.InputError, match=message):
        env.step(action)
