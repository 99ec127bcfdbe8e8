"""Hindsight and the regret reward against brute force."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from cases import NETWORK, SINGLE_LEG, TRIANGLE, play, scripted, sequence, within_sampling_error
from scipy.optimize import linprog
from scipy.stats import multinomial

import rmgym


def brute_force(capacities, fares, usage, requests):
    choices = np.array(list(product([0, 1], repeat=len(requests)))).reshape(2 ** len(requests), -1)
    fits = (choices @ usage[:, requests].T <= capacities).all(axis=1)
    return (choices @ fares[requests])[fits].max()


def relaxation(capacities, fares, usage, requests):
    counts = np.bincount(requests, minlength=len(fares))
    return -linprog(-fares, usage, capacities, bounds=[(0, count) for count in counts]).fun


def random_case(rng, is_leg):
    products = rng.integers(1, 6)
    usage = (
        np.ones((1, products), int)
        if is_leg
        else rng.integers(0, 3, (rng.integers(1, 4), products))
    )
    fares = rng.choice([0.0, 0.1, 3.3, 5.0, 7.0, 12.9], products)
    return (
        rng.integers(0, 7, len(usage)),
        fares,
        usage,
        rng.integers(products, size=rng.integers(1, 10)),
    )


@pytest.mark.parametrize(
    ("env_id", "hindsight", "best"),
    [(SINGLE_LEG, None, brute_force), (NETWORK, "exact", brute_force), (NETWORK, "lp", relaxation)],
)
def test_each_regret_reward_is_the_hindsight_value_given_up(env_id, hindsight, best):
    rng, fractional = np.random.default_rng(0), 0
    for _ in range(200):
        case = left, fares, usage, requests = random_case(rng, env_id == SINGLE_LEG)
        fractional += relaxation(*case) > brute_force(*case) + 1e-6
        arguments = {"capacities": left, "usage": usage, "hindsight": hindsight}
        arguments = arguments if env_id == NETWORK else {"capacity": left[0]}
        env = gym.make(
            env_id, fares=fares, demand=sequence(*requests), reward="regret", **arguments
        )
        actions = rng.integers(2, size=len(requests))
        rewards, info = play(env, scripted(actions))
        before = best(*case)
        assert info["hindsight"] == pytest.approx(before, abs=1e-9)
        for step, (asked, action) in enumerate(zip(requests, actions, strict=True)):
            sold = action and (usage[:, asked] <= left).all()
            left = left - sold * usage[:, asked]
            after = best(left, fares, usage, requests[step + 1 :])
            assert rewards[step] == pytest.approx(sold * fares[asked] + after - before, abs=1e-9)
            before = after
    assert env_id == SINGLE_LEG or fractional > 20


def test_the_triangle_has_a_fractional_relaxation():
    arguments = TRIANGLE | {
        "capacities": [1, 1, 1],
        "fares": [2, 2, 2],
        "demand": sequence(0, 1, 2),
    }
    values = [
        play(gym.make(NETWORK, hindsight=kind, **arguments), lambda _: 1)[1]["hindsight"]
        for kind in ("exact", "lp")
    ]
    assert values == [2, 3]


def test_perfect_play_has_a_regret_of_exactly_zero():
    env = gym.make(SINGLE_LEG, capacity=100, fares=[0.1, 0.7])
    assert {play(env, lambda _: 1, seed)[1]["regret"] for seed in range(50)} == {0.0}


def test_expected_hindsight_of_the_default_leg():
    """1435.7676 was computed apart from this project."""
    expected = 0.0
    for high in range(51):
        for low in range(51 - high):
            env = gym.make(SINGLE_LEG, demand=sequence(*[0] * high, *[1] * low)).unwrapped
            env.reset()
            chance = multinomial.pmf([high, low, 50 - high - low], 50, [0.3, 0.3, 0.4])
            expected += chance * env.game.hindsight[0]
    assert expected == pytest.approx(1435.7676, abs=5e-5)
    assert within_sampling_error(rmgym.evaluate(SINGLE_LEG, "fcfs", 50_000).hindsight, expected)
