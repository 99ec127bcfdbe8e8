"""Overbooking against brute force, its own definition, and Network."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import scipy
from cases import (
    DEMANDS,
    NETWORK,
    OVERBOOKING,
    TRIANGLE,
    UNCERTAIN,
    exact,
    sequence,
    within_sampling_error,
)

import rmgym
from rmgym.scenarios import load_scenario
from rmgym.tasks.overbooking import rules

TERMS = {"cancel_rate": [0.05, 0, 0.1], "no_show": [0.1, 0.3, 0], "refund": [1, 0.5, 0.3]}
UNEVEN = TRIANGLE | {"capacities": [2, 1, 3], "usage": [[1, 0, 1], [1, 1, 0], [0, 2, 1]]}


@pytest.mark.parametrize(
    ("agent", "value"), [("dp", 4240.150), ("dp:overbook=false", 4128.139), ("fcfs", 3294.798)]
)
def test_the_default_leg(agent, value):
    report = rmgym.evaluate(OVERBOOKING, agent, 10_000)
    assert report.exact_hindsight == pytest.approx(4668.808, abs=5e-4)
    assert report[agent].exact_value == pytest.approx(value, abs=5e-4)
    assert within_sampling_error(report.hindsight, 4668.808)
    assert within_sampling_error(report[agent].regret, 4668.808 - value)
    assert report[agent].outcomes["denied"].any() == (agent == "dp")


def net_revenue(problem, requests, fates, answers):
    """The definition: fares, less refunds, less the cheapest set of denials."""
    taken = np.flatnonzero(answers)
    products, fates = requests["product"][taken], fates[taken]
    kept = 1 - problem.terms.refund[products] * (fates < problem.horizon)
    showing = np.bincount(products[np.isinf(fates)], minlength=3)
    seatings = np.array(list(product(*map(range, showing + 1))))
    fitting = seatings[(seatings @ problem.usage.T <= problem.capacities).all(axis=1)]
    return problem.fares[products] @ kept - ((showing - fitting) @ problem.terms.denial_cost).min()


@pytest.mark.parametrize("market", [UNEVEN, {"capacities": [2], "fares": [100.1, 60.7, 30.3]}])
@pytest.mark.parametrize("denial_cost", [150, [120, 40, 75], 0, 10**7])
def test_hindsight_and_both_rewards_equal_brute_force(market, denial_cost):
    rng = np.random.default_rng(0)
    for seed in range(6):
        demand = sequence(*rng.integers(3, size=7)) | {"horizon": 9}
        arguments = market | TERMS | {"denial_cost": denial_cost, "demand": demand}
        env = rmgym.make(OVERBOOKING, reward="regret", **arguments).unwrapped
        env.reset(seed=seed)
        episode = env.task.problem, env.game._buffer.requests[0], env.game._fates[0]

        @cache
        def best(answers, episode=episode):
            if len(answers) == 7:
                return net_revenue(*episode, answers)
            return max(best((*answers, 0)), best((*answers, 1)))

        answers = tuple((rng.random(7) < 0.7).astype(int).tolist())
        assert env.game.hindsight[0] == pytest.approx(best(()))
        for step, answer in enumerate(answers):
            given_up = best(answers[: step + 1]) - best(answers[:step])
            assert env.step(answer)[1] == pytest.approx(given_up, abs=1e-6)
        assert env.game.value[0] == pytest.approx(best(answers))


def test_bookings_cancel_and_show_as_the_rates_say():
    script = sequence(0, 1, 2, 0) | {"times": [0, 2, 3, 7], "horizon": 12}
    task = load_scenario({"env": OVERBOOKING, "capacities": [0], "demand": script, **TERMS}).task
    game = task.game(40_000)
    game.start_all()
    for _ in range(3):
        game.step(np.ones(game.size, int))
    view, rates = game.view(), np.array(TERMS["cancel_rate"])
    assert within_sampling_error(view.held, np.exp(-rates * [7, 5, 4]))
    assert (view.held + view.cancelled == 1).all()
    assert (view.remaining[:, 0] == -view.held.sum(axis=1)).all()
    game.step(np.zeros(game.size, int))
    still_held, outcomes = np.exp(-rates * [12, 10, 9]), game.outcomes()
    assert within_sampling_error(outcomes["denied"], still_held @ (1 - np.array(TERMS["no_show"])))
    assert within_sampling_error(outcomes["refunds"], (1 - still_held) @ [300, 100, 30])
    assert game.value == pytest.approx(600 - outcomes["refunds"] - 450 * outcomes["denied"])


@pytest.mark.parametrize("name", ["periods", "markov", "poisson"])
@pytest.mark.parametrize("market", [TRIANGLE, {"capacities": [4], "usage": [[1, 1, 1]]}])
def test_with_no_cancellations_and_a_prohibitive_cost_it_is_network(name, market):
    shared = TRIANGLE | market | {"demand": DEMANDS[name]}
    never = {"cancel_rate": 0, "no_show": 0, "denial_cost": 10**9}
    ours = rmgym.evaluate({"env": OVERBOOKING, **shared, **never}, "dp,fcfs", 200)
    theirs = rmgym.evaluate({"env": NETWORK, **shared}, "dp,fcfs", 200)
    assert ours.hindsight == pytest.approx(theirs.hindsight)
    assert ours.bounds["optimal policy"] == theirs.bounds["optimal policy"]
    for label in ours:
        assert ours[label].value == pytest.approx(theirs[label].value)


@pytest.mark.parametrize("name", ["markov", "by-period", "poisson"])
def test_dp_earns_what_it_says_and_the_fluid_bound_is_above(name):
    terms = {"cancel_rate": 0.08, "refund": [1, 0.5, 0], "no_show": 0.2}
    scenario = {"env": OVERBOOKING, "capacities": [3], "demand": DEMANDS[name], **terms}
    report = rmgym.evaluate(scenario, episodes=10_000)
    optimal = report.bounds["optimal policy"]
    assert within_sampling_error(report["dp"].value, optimal)
    assert report["dp"].exact_value in (None, pytest.approx(optimal))
    assert report["decomposition"].value.tolist() == report["dp"].value.tolist()
    assert optimal < report.bounds["fluid"]
    assert all(sum(report.difference("dp", other)) >= 0 for other in report)
    assert within_sampling_error(
        report.hindsight, report.exact_hindsight or report.hindsight.mean()
    )


@pytest.mark.parametrize("demand", [DEMANDS["periods"], UNCERTAIN["both"], DEMANDS["normal"]])
def test_on_a_network_the_policies_that_overbook_beat_fcfs(demand):
    terms = {"cancel_rate": [0.05, 0.02, 0.1], "no_show": 0.3, "denial_cost": 150}
    report = rmgym.evaluate({"env": OVERBOOKING, **TRIANGLE, **terms, "demand": demand, "scale": 1})
    assert ("optimal policy" in report.bounds) == (demand is DEMANDS["periods"])
    for label in set(report) - {"fcfs", "random"}:
        assert report.difference(label, "fcfs").mean > 0
        assert report[label].value.mean() < report.bounds["fluid"]
    assert not report["fcfs"].outcomes["denied"].any()


def test_the_classic_limit_by_cost_and_by_service():
    def limit(option):
        scenario = {"env": OVERBOOKING, "capacities": [100], "cancel_rate": 0, "fares": [200] * 3}
        return set(exact(scenario, f"overbooking-limit{option}").limits["resource_0"])

    held, shows = np.arange(100, 140), np.arange(140)[:, None]
    denied = (scipy.stats.binom.pmf(shows, held, 0.9) * (shows - 100).clip(0)).sum(axis=0)
    assert limit("") == {held[np.argmax(200 * held - 450 * denied)]}
    assert limit(":service=0.99") == {held[scipy.stats.binom.cdf(100, held, 0.9) >= 0.99].max()}


@pytest.mark.parametrize("agent", ["dp", "dlp", "bayes", "decomposition", "emsr-b"])
def test_later_fates_change_no_earlier_observation_or_decision(agent, monkeypatch):
    def sights():
        env, seen = rmgym.make(OVERBOOKING, cancel_rate=0.02), []
        decide, view = rmgym.policy(agent, env), env.unwrapped.game.view()
        observation, info = env.reset(seed=0)
        while "value" not in info:
            seen.append((view.time[0], observation.tolist(), view.held.tolist(), int(decide())))
            observation, _, _, _, info = env.step(decide())
        return seen

    def altered(*arguments, draw=rules.draw_fates):
        draw(*arguments)
        fates = arguments[-1]
        fates[fates > 40] = np.where(np.isinf(fates[fates > 40]), 80, np.inf)

    before = sights()
    monkeypatch.setattr(rules, "draw_fates", altered)
    after, early = sights(), sum(time <= 40 for time, *_ in before)
    assert before[:early] == after[:early]
    assert before != after


def test_a_branch_keeps_the_cancellations_seen_and_draws_the_others():
    env = rmgym.make(OVERBOOKING, cancel_rate=0.03, capacities=[0], refund=0).unwrapped
    observation, _ = env.reset(seed=1)
    for _ in range(25):
        observation = env.step(1)[0]
    view, denied = env.game.view(), []
    assert view.cancelled.any()
    for seed in range(300):
        twin = env.branch(seed)
        assert twin.game.observe()[0].tolist() == observation.tolist()
        while not twin.step(0)[2]:
            pass
        denied.append(twin.game.outcomes()["denied"][0])
    assert within_sampling_error(denied, view.held.sum() * 0.9 * np.exp(0.03 * (view.time[0] - 80)))


def test_the_report_stands_beside_the_optimal_policy_and_plots_what_is_held():
    report = rmgym.Report.from_json(rmgym.evaluate(OVERBOOKING, "dp,fcfs", 300).to_json())
    assert "optimal policy 4,240" in report.to_text().splitlines()[0]
    assert "denied  empty seats  refunds" in report.to_text()
    optimal, greedy, capacity = (line.get_ydata() for line in report.plot("held").axes[0].lines)
    assert max(greedy) <= capacity[0] < max(optimal)
    assert "fluid bound" in str(rmgym.evaluate(OVERBOOKING, "fcfs", 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cancel_rate": -0.1}, "cancel_rate should be greater than or equal to 0"),
        ({"no_show": 1.5}, "no_show should be less than or equal to 1"),
        ({"refund": [1, 1]}, "refund has length 2"),
        ({"capacities": [5, 5]}, "usage has 1 rows"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(OVERBOOKING, **arguments)


def test_what_is_held_follows_the_fates_at_every_step():
    env = rmgym.make(OVERBOOKING, cancel_rate=0.03, **{"demand.horizon": 300}).unwrapped
    env.reset(seed=0)
    view, fates = env.game.view(), env.game._fates[0]
    while not env.step(1)[2]:
        assert view.held.sum() == (fates[: view.step[0]] > view.time[0]).sum()
