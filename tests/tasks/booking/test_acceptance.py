"""Divisible and fair requests, own fares and stages: rules and hindsight against brute force."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    BID_PRICE,
    DEMANDS,
    LEG,
    PROTECTION,
    leg,
    play,
    scripted,
    sequence,
    within_sampling_error,
)
from scipy import stats
from scipy.optimize import linprog

import rmgym


def is_fair(fares, answers, seats):
    """Definition 1 of Zhang et al., with a rejection for want of seats always allowed."""
    accepted, rejected = [], []
    for fare, answer in zip(fares, answers, strict=True):
        is_full = len(accepted) == seats
        if answer and (is_full or any(other > fare for other in rejected)):
            return False
        if not answer and not is_full and any(other < fare for other in accepted):
            return False
        (accepted if answer else rejected).append(fare)
    return True


def test_fair_masks_and_regret_rewards_equal_brute_force():
    rng, forced = np.random.default_rng(0), 0
    for _ in range(400):
        fares, seats = rng.choice([1, 3, 4, 9, 9], 4).tolist(), int(rng.integers(5))
        requests = rng.integers(4, size=rng.integers(1, 9))
        asked = np.array(fares)[requests]
        plays = [each for each in product([0, 1], repeat=len(asked)) if is_fair(asked, each, seats)]
        env = rmgym.make(leg(seats, fares, sequence(*requests), fair=True, reward="regret"))
        _, info = env.reset()
        for step in range(len(asked)):
            allowed = [any(each[step] == answer for each in plays) for answer in (0, 1)]
            assert info["action_mask"].tolist() == allowed
            action, before = int(rng.integers(2)), max(asked @ each for each in plays)
            if step == 0:
                assert before == np.sort(asked)[::-1][:seats].sum()
            forced += not allowed[0]
            plays = [
                each for each in plays if each[step] == (action if allowed[action] else 1 - action)
            ]
            _, reward, _, _, info = env.step(action)
            assert reward == max(asked @ each for each in plays) - before
        assert info["value"] == asked @ plays[0]
    assert forced > 50


def best_split(seats, fares, units):
    if not len(fares):
        return 0.0
    return -linprog(-fares, [np.ones(len(fares))], [seats], bounds=[(0, u) for u in units]).fun


def divisible_case(rng, kind):
    """Returns an environment, its seats, fares and units, and what each action would sell."""
    count, divisible = int(rng.integers(1, 9)), kind != "whole bids"
    seats = rng.uniform(0, 5) if divisible else int(rng.integers(6))
    units = np.where(rng.random(count) < 0.5 * divisible, rng.uniform(0.1, 1, count), 1.0)
    requests, fares = rng.integers(3, size=count), np.array([30.3, 99.1, 30.3])
    if kind == "classes":
        demand = sequence(*requests) | {"units": units}
        return leg(seats, fares, demand, divisible=True), seats, fares[requests], units
    fares = rng.choice([20.0, 20.0, 33.3, 50.5, 71.1, 100.0], count)
    if kind == "stages":
        demand = {"kind": "samples", "rows": [3 * units]}
        return (
            {"env": PROTECTION, "capacity": seats, "fares": fares, "demand": demand},
            seats,
            fares,
            3 * units,
        )
    demand = {"kind": "sequence", "fares": fares, "units": units}
    return (
        {"env": BID_PRICE, "capacity": seats, "divisible": divisible, "demand": demand},
        seats,
        fares,
        units,
    )


@pytest.mark.parametrize("kind", ["classes", "bids", "whole bids", "stages"])
def test_each_regret_reward_is_the_fall_in_the_lp_optimum(kind):
    rng = np.random.default_rng(1)
    for _ in range(80):
        scenario, seats, fares, units = divisible_case(rng, kind)
        shares = rng.choice([0, 1] if kind == "whole bids" else [0, 1, 0.3, 0.85], len(fares))
        actions = shares if kind == "whole bids" else 2 * shares[:, None] - 1
        rewards, info = play(rmgym.make(scenario, reward="regret"), scripted(actions))
        left, before = seats, best_split(seats, fares, units)
        assert info["hindsight"] == pytest.approx(before, abs=1e-9)
        for step, share in enumerate(shares):
            offer = max(left - share * seats, 0) if kind == "stages" else share * units[step]
            sold = min(offer, units[step], left)
            left -= sold
            after = best_split(left, fares[step + 1 :], units[step + 1 :])
            assert rewards[step] == pytest.approx(sold * fares[step] + after - before, abs=1e-8)
            before = after


def test_a_continuous_action_is_clipped_and_nan_raises():
    env = rmgym.make(leg(5, [10], sequence(0, 0, 0), divisible=True))
    env.reset()
    with pytest.raises(rmgym.InputError, match="NaN"):
        env.step(np.array([np.nan]))
    assert [env.step(np.array([action]))[1] for action in (7.0, -7.0, 0.0)] == [10, 0, 5]


def test_divisible_classes_in_order_are_stages():
    distribution = {key: value for key, value in DEMANDS["beta"].items() if key != "order"}
    market = {"capacity": 7, "fares": LEG["fares"][::-1], "demand": distribution}
    agents = ["fcfs", "arm", "ball-queyranne", "partitioned", "emsr-a", "emsr-b", "robinson", "dp"]
    by_request = rmgym.evaluate({"env": "SingleLeg", "divisible": True, **market}, agents, 100)
    by_stage = rmgym.evaluate({"env": PROTECTION, **market}, agents, 100)
    assert by_request.hindsight == pytest.approx(by_stage.hindsight)
    for agent in agents:
        assert by_request[agent].value == pytest.approx(by_stage[agent].value)


@pytest.mark.parametrize("kind", ["random", "rising"])
@pytest.mark.parametrize(
    ("scale", "distribution"),
    [("linear", stats.uniform(20, 80)), ("log", stats.loguniform(20, 100))],
)
def test_fare_streams(kind, scale, distribution):
    envs = gym.make_vec(BID_PRICE, 2000, demand={"kind": kind, "scale": scale, "horizon": 10})
    envs.reset(seed=0)
    view, fares = envs.game.view(), []
    while not view.done.all():
        fares.append(np.where(view.product == 0, view.fare, np.nan))
        envs.game.step(np.zeros(2000, int))
    fares = np.array(fares)
    assert within_sampling_error((fares > 0).sum(axis=0), 6)
    assert stats.kstest(fares[fares > 0], distribution.cdf).pvalue > 1e-3
    assert (np.diff(fares, axis=0) < 0).any() == (kind == "random")
    mean, _ = envs.game.problem.forecast.moments_to_come(np.ones((1, 1)))
    assert within_sampling_error((fares > distribution.median()).sum(axis=0), mean[0, 0, 0])


@pytest.mark.parametrize(("independent", "expected"), [(False, {11, 22}), (True, {11, 12, 21, 22})])
def test_samples_are_drawn_by_row_or_by_stage(independent, expected):
    demand = {
        "kind": "samples",
        "part": "all",
        "rows": [[1, 1], [2, 2]],
        "independent": independent,
    }
    report = rmgym.evaluate({"env": PROTECTION, "fares": [10, 1], "demand": demand}, "dp", 100)
    assert set(report.hindsight) == expected
    assert ("may be correlated" in " ".join(report.notes)) != independent


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"env": "SingleLeg", "fair": True, "divisible": True}, "cannot both be true"),
        ({"env": "SingleLeg", "fair": "yes"}, "fair should be a boolean"),
        (leg(1, [1], sequence(0) | {"units": [0.5]}), "not divisible"),
        ({"env": BID_PRICE, "min_fare": 200}, "min_fare, 200, is above max_fare, 100"),
        ({"env": BID_PRICE, "min_fare": 0}, "min_fare should be greater than 0"),
        (
            {"env": BID_PRICE, "demand": {"kind": "sequence", "fares": [50, 5]}},
            "request 1 has fare 5",
        ),
        ({"env": BID_PRICE, "demand": {"kind": "periods"}}, "random, rising, mixture, sequence"),
        ({"env": PROTECTION, "fares": [1, 2]}, "mean has length 4, but the number of fares is 2"),
        (
            {"env": PROTECTION, "demand": {"kind": "samples", "rows": [[1]]}},
            r"rows\[0\] has length 1",
        ),
        ({"env": PROTECTION, "demand": {"kind": "samples"}}, "rows is missing"),
    ],
)
def test_bad_arguments(scenario, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(scenario)
