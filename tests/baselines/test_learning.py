"""Policies that learn demand within an episode, or plan again as it goes."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import scipy
from cases import (
    DEMANDS,
    LEG,
    NETWORK,
    PROTECTION,
    SINGLE_LEG,
    TRIANGLE,
    UNCERTAIN,
    agent_on,
    exact,
    leg,
    mixture,
    play,
    random_fares,
    sequence,
    within_sampling_error,
)

import rmgym
from rmgym.core.game import play_out
from rmgym.scenarios import load_scenario


def test_the_mixture_on_the_default_leg():
    report = rmgym.evaluate("uncertain-leg", ["dp", "dp:update=false"], 3000, exact=True)
    assert report.exact_hindsight == pytest.approx(1310.153, abs=5e-4)
    for label, regret in {"dp": 19.745, "dp:update=false": 45.654}.items():
        assert report[label].exact_regret == pytest.approx(regret, abs=5e-4)
        assert within_sampling_error(report[label].regret, regret)
    assert report.bounds["optimal policy"] == pytest.approx(report["dp"].exact_value)


def test_a_plan_for_the_mean_demand_is_no_bound():
    report = rmgym.evaluate("uncertain-leg", ["dp:update=false", "lagrangian"], 10)
    assert list(report.bounds) == ["DLP"]


@pytest.mark.parametrize("market", [LEG, TRIANGLE, LEG | {"guarantee": 0.4}])
def test_dp_equals_a_recursion_over_whole_histories(market):
    rows, weights, periods = np.array([[0.1, 0.2, 0.6], [0.6, 0.3, 0.0]]), [0.7, 0.3], 6
    tables = ({"kind": "periods", "horizon": periods, "probabilities": row} for row in rows)
    env = NETWORK if "usage" in market else SINGLE_LEG
    scenario = {"env": env, **market, "demand": mixture(*tables, weights=weights)}
    problem = load_scenario(scenario).task.problem
    outcomes, one = np.column_stack([rows, 1 - rows.sum(axis=1)]), np.eye(4, dtype=int)[:, :3]

    @cache
    def value(history, sold):
        """The revenue to come, times the probability of this history."""
        if len(history) == periods:
            return 0.0
        total = value((*history, 3), sold)
        for k in range(3):
            later, more = (*history, k), tuple(sold + one[k])
            mask = [True, (problem.usage @ more <= problem.capacities).all()]
            if problem.guarantee:
                seen = one[list(later)].sum(axis=0, keepdims=True)
                mask = problem.guarantee.safe_decisions(np.array([sold]), seen, k)[0]
            fare = problem.fares[k] * (weights @ outcomes[:, later].prod(axis=1))
            total += max(
                value(later, sold) if mask[0] else 0, fare + value(later, more) if mask[1] else 0
            )
        return total

    assert exact(scenario, "dp").exact_value == pytest.approx(value((), (0, 0, 0)))


TWO_RATES = {"kind": "poisson", "horizon": 3, "rates": [[0.2, 1.5], [1, 0.5]]}


@pytest.mark.parametrize(
    "demand",
    [
        TWO_RATES,
        TWO_RATES | {"volume_cv": 0.5},
        TWO_RATES | {"volume_cv": 0.3, "product_cv": 0.5},
        mixture(TWO_RATES | {"rates": [0.1, 1]}, TWO_RATES | {"rates": [1.5, 1]}),
    ],
)
def test_dp_on_poisson_demand_earns_what_it_says_and_no_less_than_others(demand):
    scenario = leg(3, [100, 45], demand)
    report = rmgym.evaluate(scenario, ["dp", "dp:update=false", "bayes", "lagrangian"], 10_000)
    assert within_sampling_error(report["dp"].value, agent_on(scenario, "dp").expected_value)
    assert all(sum(report.difference("dp", other)) >= 0 for other in report)


@pytest.mark.parametrize("name", ["markov", "by-period", "poisson"])
def test_dp_under_a_guarantee_earns_what_it_says_and_no_less_than_an_overruled_one(name):
    scenario = {"env": SINGLE_LEG, **LEG, "demand": DEMANDS[name], "guarantee": "best"}
    report = rmgym.evaluate(scenario, ["dp", "lagrangian"], 20_000)
    assert within_sampling_error(report["dp"].value, report.bounds["optimal policy"])
    assert sum(report.difference("dp", "lagrangian")) >= 0


def test_dp_goes_on_in_a_past_that_its_forecast_rules_out():
    crowded = sequence(*[0] * 17) | {"times": [0] * 17}
    scenario = {"env": SINGLE_LEG, **LEG, "demand": crowded, "forecast": UNCERTAIN["mixture"]}
    assert exact(scenario | {"capacity": 15}, "dp").exact_value == pytest.approx(15 * 100.1)


@pytest.mark.parametrize(
    "scenario",
    [
        "hub-4-uncertain",
        "lan-uncertain",
        {"env": SINGLE_LEG, **LEG, "demand": UNCERTAIN["by-period-mixture"]},
        {"env": SINGLE_LEG, **LEG, "demand": UNCERTAIN["mixture"], "fair": True},
        {"env": PROTECTION, "fares": LEG["fares"], "demand": UNCERTAIN["staged-mixture"]},
    ],
)
def test_dp_says_where_it_cannot_learn(scenario):
    with pytest.raises(rmgym.NotApplicableError, match=r"cannot learn demand here.*update=false"):
        agent_on(scenario, "dp")


def test_dual_descent_follows_its_rule():
    scenario = {"env": NETWORK, **TRIANGLE, "demand": DEMANDS["poisson"] | {"horizon": 9}}
    env = rmgym.make(scenario)
    problem, view = env.unwrapped.task.problem, env.unwrapped.game.view()
    step, values = 2 * (100.1 / 2) / 3, []
    for seed in (0, *[None] * 19):
        env.reset(seed=seed)
        prices, used, before = np.zeros(3), np.zeros(3), 0.0
        while not view.done[0]:
            prices += step * (used - (view.time[0] - before) * 3 / 9)
            prices = prices.clip(0, [100.1, 100.1, 90.7])
            units, before = problem.usage[:, view.product[0]], view.time[0]
            sells = view.fits[0] and view.fare[0] >= units @ prices
            used, info = units * sells, env.step(int(sells))[4]
        values.append(info["value"])
    report = rmgym.evaluate(scenario, ["dual-descent", "fcfs"], 20, 0)
    assert report["dual-descent"].value.tolist() == values != report["fcfs"].value.tolist()


def test_the_empirical_lp_protects_for_the_rate_that_it_has_seen():
    """At time 1, one high fare in two periods means 4.5 to come; at time 5, 5 / 6 of one."""
    requests = sequence(0, 1, 1) | {"times": [0, 1, 5], "horizon": 10}
    env = rmgym.make(leg(3, [100, 50], requests))
    assert play(env, rmgym.policy("empirical-lp", env), 0)[0] == [100, 0, 50]


@pytest.mark.parametrize("agent", ["dual-descent", "empirical-lp"])
def test_the_share_of_regret_falls_with_size_and_owes_nothing_to_the_forecast(agent):
    def report(size, **more):
        demand = {"kind": "poisson", "horizon": size, "rates": [0.15, 0.6]}
        return rmgym.evaluate(leg(0.3 * size, [100, 50], demand, **more), agent, 100)

    small, large = (1 - report(size).summary(agent).share_of_hindsight for size in (100, 1600))
    assert large < small / 2
    misled = report(100, forecast={"kind": "poisson", "horizon": 100, "rates": [9, 0]})
    assert misled[agent].value.tolist() == report(100)[agent].value.tolist()


@pytest.mark.parametrize("agent", ["emsr-a", "emsr-b"])
def test_emsr_that_updates_is_littlewood_on_the_demand_to_come(agent):
    env = rmgym.make(SINGLE_LEG, fares=[100, 30])
    decide, view = rmgym.policy(f"{agent}:update=true", env), env.unwrapped.game.view()
    for seed in range(10):
        observation, _ = env.reset(seed=seed)
        while not view.done[0]:
            left = max(49 - view.time[0], 1e-9)
            level = scipy.stats.norm(0.3 * left, (0.21 * left) ** 0.5).ppf(0.7) * view.product[0]
            action = decide(observation)
            assert action == (view.remaining[0, 0] > round(level))
            observation = env.step(action)[0]


def test_updating_gains_where_demand_is_uncertain():
    for name in ("uncertain-leg", "lan-uncertain"):
        report = rmgym.evaluate(name, ["emsr-b", "emsr-b:update=true"], 500)
        gain = report.difference("emsr-b:update=true", "emsr-b")
        assert gain.mean > gain.margin


@pytest.mark.slow
def test_recalibration_plays_the_minimax_game_from_every_past():
    """So it keeps the first guarantee, and after any opening no policy has a better one."""
    rng = np.random.default_rng(0)
    for _ in range(25):
        fares, seats = np.array(random_fares(rng, 3)), int(rng.integers(1, 6))
        upper, beta = rng.integers(1, 4, 3), rng.choice([0.5, 1, 1.6])
        lower = rng.integers(0, 2, 3)
        options = f"arm:beta={beta},lower={lower.tolist()},upper={upper.tolist()}"
        task, agent = load_scenario(leg(seats, fares)).task, f"{options},update=true"
        adversary, player = task.adversary(lower, upper), agent_on(leg(seats, fares), agent)
        scripts = adversary.everything(player, 10**5)
        game = adversary.game(scripts)
        game.start_all()
        play_out(game, player)
        regrets = beta * game.hindsight - game.value
        assert regrets.max() == pytest.approx(player.limits()["regret_guarantee"])
        for first, second in product(range(3), repeat=2):
            opens_so = [each["product"][:2].tolist() == [first, second] for each in scripts]
            if any(opens_so):
                env = rmgym.make(leg(seats, fares, sequence(first, second)))
                earned = np.array(play(env, rmgym.policy(agent, env), 0)[0])
                seen = tuple(np.bincount([first, second], minlength=3))
                rest = minimax(seats, fares, lower, upper, beta)(seen, seats - (earned > 0).sum())
                assert regrets[opens_so].max() == pytest.approx(rest - earned.sum())


def minimax(seats, fares, lower, upper, beta):
    @cache
    def value(seen, left):
        best = np.sort(fares.repeat(seen))[::-1][:seats].sum()
        options = [beta * best] if (seen >= lower).all() else []
        for k in np.flatnonzero(seen < upper):
            more = tuple(seen + np.eye(3, dtype=int)[k])
            sold = value(more, left - 1) - fares[k] if left else np.inf
            options.append(min(value(more, left), sold))
        return max(options)

    return value


def test_recalibration_keeps_the_guarantee_on_divisible_requests():
    scenario = load_scenario("lan-medium", {"demand.order": "random"})
    report = rmgym.evaluate(scenario, ["arm", "arm:update=true"], 200)
    assert report["arm:update=true"].regret.max() <= report["arm"].limits["regret_guarantee"]
    assert report.difference("arm:update=true", "arm").excludes_zero


def test_emsr_that_updates_protects_nothing_for_demand_that_cannot_come():
    last_period = leg(1, [100, 50], {"kind": "periods", "horizon": 1, "probabilities": [0.6, 0.4]})
    assert exact(last_period, "emsr-b:update=true").exact_value == 80
    known = {"kind": "normal", "mean": [10, 40], "std": [0, 0], "order": "random"}
    report = rmgym.evaluate(leg(15, [100, 10], known), "emsr-b:update=true", 50)
    assert not report["emsr-b:update=true"].regret.any()
