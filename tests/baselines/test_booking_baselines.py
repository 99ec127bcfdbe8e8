"""fcfs, random, dp and dlp against independent calculations."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    DEMANDS,
    DISTRIBUTIONS,
    LEG,
    NETWORK,
    SINGLE_LEG,
    TRIANGLE,
    play,
    sequence,
    within_sampling_error,
)
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

import rmgym

SEVERAL_UNITS = {"capacities": [5, 90], "fares": [9, 5, 4], "usage": [[3, 1, 0], [1, 2, 2]]}


def optimal(env_id, **arguments):
    return rmgym.policy("dp", gym.make(env_id, **arguments)).agent


def plain_recursion(capacities, fares, usage, demand):
    rows, moves = demand["probabilities"], demand.get("transition", [[1]])
    horizon = demand.get("horizon", len(rows))

    @cache
    def value(period, state, left):
        if period == horizon:
            return 0.0

        def onward(left):
            return sum(p * value(period + 1, s, left) for s, p in enumerate(moves[state]))

        row = rows if np.ndim(rows) == 1 else rows[state if "transition" in demand else period]
        total = (1 - sum(row)) * onward(left)
        for chance, fare, units in zip(row, fares, np.transpose(usage), strict=True):
            after = tuple(left - units)
            total += chance * max(onward(left), fare + onward(after) if min(after) >= 0 else 0)
        return total

    return value(0, demand.get("start", 0), tuple(capacities))


def test_optimal_value_of_the_default_leg():
    """1421.1873 was computed apart from this project."""
    assert optimal(SINGLE_LEG).expected_value == pytest.approx(1421.1873, abs=5e-5)


@pytest.mark.parametrize("name", ["periods", "by-period", "markov"])
@pytest.mark.parametrize(
    "network",
    [TRIANGLE, SEVERAL_UNITS, {"capacities": [4], "fares": [3, 9, 5], "usage": [[1] * 3]}],
)
def test_dp_has_the_value_of_a_plain_recursion(name, network):
    agent = optimal(NETWORK, demand=DEMANDS[name], **network)
    assert agent.expected_value == pytest.approx(plain_recursion(**network, demand=DEMANDS[name]))


def test_dp_solves_the_poisson_equation():
    fares, rates = np.array(LEG["fares"]), np.array([0.5, 0.7, 1.0])

    def growth(_, values):
        return rates @ (fares[:, None] - np.diff(values, prepend=0)).clip(0)

    reference = solve_ivp(growth, (0, 4.5), np.zeros(4), rtol=1e-11, atol=1e-11).y[-1, -1]
    agent = optimal(SINGLE_LEG, demand=DEMANDS["poisson"], **LEG)
    assert agent.expected_value == pytest.approx(reference, rel=1e-6)


@pytest.mark.parametrize("order", ["low-before-high", "high-before-low"])
def test_dp_on_totals_has_the_value_of_a_seller_who_sees_each_total(order):
    agent = optimal(SINGLE_LEG, demand=DEMANDS["normal"] | {"order": order}, **LEG)
    values = np.zeros(5)
    for stage in reversed(agent.problem.forecast.stages):
        fare, masses = LEG["fares"][stage], agent.problem.forecast.distribution.masses[stage]
        values = [
            sum(
                mass * max(fare * k + values[seats - k] for k in range(min(total, seats) + 1))
                for total, mass in enumerate(masses)
            )
            for seats in range(5)
        ]
    assert agent.expected_value == pytest.approx(values[4])


@pytest.mark.parametrize(
    ("env_id", "arguments", "name"),
    [(SINGLE_LEG, LEG, name) for name in DISTRIBUTIONS if name != "beta"]
    + [(NETWORK, net, name) for net in (TRIANGLE, SEVERAL_UNITS) for name in ("markov", "poisson")],
)
def test_dp_earns_its_own_value_and_no_baseline_beats_it(env_id, arguments, name):
    env = gym.make(env_id, demand=DEMANDS[name], **arguments)
    report = rmgym.evaluate(env, ["dp", "dlp", "fcfs"], 20_000)
    assert within_sampling_error(report["dp"].value, rmgym.policy("dp", env).agent.expected_value)
    assert not report.summary("dp").behind_best.excludes_zero


def test_dp_takes_far_more_seats_than_demand():
    assert optimal(SINGLE_LEG, capacity=10**9).expected_value == pytest.approx(50 * 0.3 * 150)


@pytest.mark.parametrize(
    ("scenario", "agent", "message"),
    [
        (NETWORK, "dp", "dp: the problem is too large"),
        ({"env": "SingleLeg", "demand": DEMANDS["beta"], **LEG}, "dp", "fixed order"),
        ({"env": "SingleLeg", "demand": sequence(0)}, "dp", "needs the distribution"),
        ({"env": "SingleLeg", "demand": sequence(0)}, "dlp", "needs the distribution"),
    ],
)
def test_a_baseline_that_does_not_apply_says_why(scenario, agent, message):
    with pytest.raises(rmgym.NotApplicableError, match=message):
        rmgym.evaluate(scenario, agent)


@pytest.mark.parametrize("solves", [1, 3, 12])
def test_dlp_decides_by_the_prices_of_highs(solves):
    rows = np.random.default_rng(0).dirichlet(np.ones(4), 12)[:, :3]
    network = {"capacities": [4, 5], "fares": [9.1, 5.3, 3.7], "usage": [[1, 1, 0], [1, 0, 2]]}
    fares, usage = np.array(network["fares"]), np.array(network["usage"])
    env = gym.make(NETWORK, demand={"kind": "periods", "probabilities": rows}, **network)
    decide, view = rmgym.policy(f"dlp:solves={solves}", env), env.unwrapped.game.view()
    prices, decisions = {}, set()

    def checked(observation):
        since = int(view.time[0]) // (12 // solves) * (12 // solves)
        key = view.episode[0], since
        if key not in prices:
            bounds = rows[since:].sum(axis=0)
            lp = linprog(-fares, usage, view.remaining[0], bounds=[(0, bound) for bound in bounds])
            inside = ((lp.x > 1e-9) & (lp.x < bounds - 1e-9)).sum() + (lp.slack > 1e-9).sum()
            prices[key] = -lp.ineqlin.marginals if inside == len(usage) else None  # else not unique
        action = decide(observation)
        if view.fits[0] and prices[key] is not None:
            assert action == (view.fare[0] >= prices[key] @ usage[:, view.product[0]] - 1e-9)
            decisions.add(action)
        return action

    for seed in [0] + [None] * 25:
        play(env, checked, seed)
    assert decisions == {0, 1}


def test_fcfs_and_random_on_a_sequence():
    report = rmgym.evaluate(
        {"env": "SingleLeg", "capacity": 1, "demand": sequence(1, 0)}, episodes=9999
    )
    assert "dp" in report.left_out
    assert set(report["fcfs"].value) == {50}
    outcomes = report["random"].value[:, None] == [50, 100, 0]
    assert within_sampling_error(outcomes, [1 / 2, 1 / 4, 1 / 4])


@pytest.mark.parametrize("agent", ["fcfs", "random", "dp", "dlp"])
def test_a_plain_loop_single_or_vector_gives_the_evaluators_result(agent):
    expected = [rmgym.evaluate("triangle", agent, 3, seed)[agent].value.tolist() for seed in (0, 1)]
    env = rmgym.make("triangle")
    decide = rmgym.policy(agent, env)
    assert [play(env, decide, seed)[1]["value"] for seed in (0, None, None)] == expected[0]

    envs = gym.make_vec(env.spec.id, 2, **env.spec.kwargs)
    decide, values = rmgym.policy(agent, envs), [[], []]
    observations, _ = envs.reset(seed=0)
    while min(map(len, values)) < 3:
        observations, _, ended, _, info = envs.step(decide(observations))
        for slot in np.flatnonzero(ended):
            values[slot].append(info["value"][slot])
    assert [row[:3] for row in values] == expected
