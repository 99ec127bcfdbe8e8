"""`branch`: the same past, and a future with the right distribution given that past."""

import copy
import itertools

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    ASSORTMENT,
    BID_PRICE,
    CHOICE_MIXTURE,
    DEMANDS,
    LEG,
    LOG,
    MENU,
    NETWORK,
    NEWSVENDOR,
    PRICE_RANGE,
    PRICING,
    PROTECTION,
    SHOP,
    SINGLE_LEG,
    TRIANGLE,
    Bursts,
    play,
    sequence,
    within_sampling_error,
)
from gymnasium.utils.env_checker import data_equivalence
from markets import ONLINE, TRADING

import rmgym


class Continued(Bursts):
    def sample(self, rng):
        return [(time, rng.integers(3)) for time in range(10)]

    def sample_rest(self, rng, history):
        return self.sample(rng)[len(history) :]


ROWS = [[50, 20, 30, 10], [50, 40, 10, 30], [50, 20, 5, 5], [9, 20, 90, 90]]
FIXED = {"kind": "fixed", "rankings": [[1, 0, 2], [1], [0], [2, 1], [0, 1]]}
LONG = {"kind": "poisson", "horizon": 2000, "rates": [1, 1, 1]}

CASES = {
    **{
        name: (SINGLE_LEG, LEG | {"demand": demand})
        for name, demand in DEMANDS.items()
        if name != "sequence"
    },
    "network": (NETWORK, TRIANGLE | {"demand": DEMANDS["markov"]}),
    "long": (SINGLE_LEG, LEG | {"demand": LONG}),
    "fair": (SINGLE_LEG, {"fair": True}),
    "divisible": (SINGLE_LEG, LEG | {"divisible": True, "demand": DEMANDS["beta"]}),
    "forecast": (
        SINGLE_LEG,
        LEG | {"demand": sequence(2, 1, 2) | {"forecast": DEMANDS["periods"]}},
    ),
    "object": (SINGLE_LEG, LEG | {"demand": Continued()}),
    "fares": (BID_PRICE, {"demand": {"kind": "rising"}}),
    "stages": (PROTECTION, {}),
    "rows": (
        PROTECTION,
        {"demand": {"kind": "samples", "part": "all", "rows": ROWS[:1] + ROWS[2:3]}},
    ),
    "offers": (ASSORTMENT, SHOP | {"demand": CHOICE_MIXTURE}),
    "menu": (PRICING, MENU),
    "range": (PRICING, PRICE_RANGE),
    "adversary": (NEWSVENDOR, {"demand": {"kind": "adversary"}}),
    "arrivals": (ONLINE, {}),
    "order": (ONLINE, {"preferences": FIXED}),
    "trading": (TRADING, {}),
}


def under_way(env_id, arguments, steps=2, seed=1):
    env = gym.make(env_id, **arguments).unwrapped
    env.action_space.seed(0)
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def to_the_end(env):
    env.action_space.seed(1)
    steps = [env.step(env.action_space.sample())]
    while not steps[-1][2]:
        steps.append(env.step(env.action_space.sample()))
    return tuple(steps)


def same(first, second):
    return data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("name", CASES)
def test_a_branch_has_the_same_past_and_its_own_future(name):
    env_id, arguments = CASES[name]
    steps, count = (600, 3) if name == "long" else (2, 12)
    env, untouched = (under_way(env_id, arguments | {"render_mode": "ansi"}, steps) for _ in "ab")
    twins = [env.branch(seed) for seed in range(count)]
    for twin in [*twins, twins[0].branch()]:
        assert same(twin.game.observe(), env.game.observe())
        assert twin.render() == env.render()
    endings = [to_the_end(twin) for twin in twins]
    assert same(endings[1], to_the_end(env.branch(1)))
    assert any(not same(ending, endings[0]) for ending in endings) == (name != "trading")
    assert same(to_the_end(env), to_the_end(untouched))
    twins[0].reset(seed=4)
    assert same(to_the_end(twins[0]), to_the_end(under_way(env_id, arguments, 0, seed=4)))


@pytest.mark.parametrize(
    "name", ["markov", "network", "fair", "fares", "stages", "arrivals", "offers", "range"]
)
def test_regret_rewards_after_a_branch_add_up_to_what_is_then_given_up(name):
    env_id, arguments = CASES[name]
    at_start = under_way(env_id, arguments | {"reward": "regret"}, 0).branch(0)
    steps = to_the_end(at_start)
    assert sum(step[1] for step in steps) == pytest.approx(-steps[-1][4]["regret"])
    later = under_way(env_id, arguments | {"reward": "regret"}).branch(0)
    lost_before, steps = later.game.losses.sum(), to_the_end(later)
    assert sum(step[1] for step in steps) == pytest.approx(lost_before - steps[-1][4]["regret"])


def test_a_branch_tells_nothing_of_the_real_future():
    told = {"forecast": DEMANDS["periods"]}
    worlds = [LEG | {"demand": sequence(2, 1, 2, *end) | told} for end in ([0] * 9, [2])]
    assert same(*(to_the_end(under_way(SINGLE_LEG, world).branch(5)) for world in worlds))
    env = under_way(SINGLE_LEG, {}, 0, seed=0)
    twin = env.branch(seed=0)
    assert not same(to_the_end(twin), to_the_end(env))
    assert not same(twin.reset(), env.reset()) or not same(to_the_end(twin), to_the_end(env))


def units_to_come(env):
    """Refuses every request, and returns the units of each product that came after this one."""
    view, totals = env.game.view(), np.zeros(3)
    while not env.step(0 if view.mask is not None else -1)[2]:
        totals[view.product[0]] += view.units[0]
    return totals


def test_branches_have_the_conditional_mean_of_periods_markov_and_poisson_demand():
    def markov_mean(time, state):
        chances, moves = (
            np.array(DEMANDS["markov"][key]) for key in ("probabilities", "transition")
        )
        ahead = range(1, 12 - int(time))
        return sum(np.linalg.matrix_power(moves, k)[state] @ chances for k in ahead)

    means = {
        "periods": lambda time, _: (11 - time) * np.array([0.2, 0.3, 0.3]),
        "by-period": lambda t, _: np.sum(
            DEMANDS["by-period"]["probabilities"][int(t) + 1 :], axis=0
        ),
        "markov": markov_mean,
        "poisson": lambda time, _: (4.5 - time) * np.array([0.5, 0.7, 1.0]),
    }
    states = set()
    for (name, mean), seed in itertools.product(means.items(), (1, 2, 3)):
        env = under_way(*CASES[name], steps=3, seed=seed)
        view = env.game.view()
        sample = [units_to_come(env.branch(each)) for each in range(400)]
        assert within_sampling_error(sample, mean(view.time[0], view.state[0]))
        states.add(view.state[0])
    assert states == {0, 1}


@pytest.mark.parametrize("divisible", [False, True])
@pytest.mark.parametrize("order", ["low-before-high", "random"])
@pytest.mark.slow
def test_branches_of_totals_are_like_the_real_futures_of_the_same_pasts(order, divisible):
    """The real future is one more draw given the past, whatever is multiplied in of that past."""
    arguments = LEG | {"divisible": divisible, "demand": DEMANDS["beta"] | {"order": order}}
    env, gaps = gym.make(SINGLE_LEG, **arguments).unwrapped, []
    for episode in range(700):
        env.reset(seed=episode)
        if not any(env.step(-divisible)[2] for _ in range(3)):
            time, seen = env.game.view().time[0], env.game.view().seen[0].copy()
            drawn, real = units_to_come(env.branch(episode)), units_to_come(env)
            gaps.append(
                [drawn - real, (drawn - real) * seen, (drawn - real) * time, drawn**2 - real**2]
            )
    assert within_sampling_error(gaps, 0)


def test_rows_are_drawn_among_those_that_agree_with_the_sales_and_no_more():
    def hindsights(first_action):
        env = gym.make(
            PROTECTION, capacity=999, demand={"kind": "samples", "part": "all", "rows": ROWS}
        ).unwrapped
        env.reset(seed=0)
        while env.game.hindsight[0] == totals[3]:
            env.reset()
        env.step(first_action)
        return {env.branch(seed).game.hindsight[0] for seed in range(40)}

    totals = np.array(ROWS) @ [400, 700, 550, 1000]
    assert hindsights(-1) == set(totals[:3])
    assert hindsights(1) == set(totals)  # all was held back, so nothing was learned


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE_LEG, {"demand": sequence(0, 1)}),
        (SINGLE_LEG, LEG | {"demand": Bursts()}),
        (NEWSVENDOR, {}),
        (NEWSVENDOR, {"demand": {"kind": "greedy-trap"}}),
        (ONLINE, {"preferences": FIXED | {"arrivals": [0, 1, 2, 3, 4]}}),
        (LOG, {}),
    ],
)
def test_a_future_with_no_known_distribution_is_refused(env_id, arguments):
    with pytest.raises(rmgym.NotApplicableError, match="cannot be drawn afresh"):
        under_way(env_id, arguments, 0).branch()


def test_a_branch_needs_an_episode_under_way():
    env = gym.make(SINGLE_LEG)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.branch()
    play(env, lambda _: 0)
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.branch()


@pytest.mark.slow
def test_a_rollout_planner_trails_dp_and_one_that_copies_the_real_future_is_refused():
    demand = {"kind": "periods", "horizon": 8, "probabilities": [0.25, 0.5]}
    env = gym.make(SINGLE_LEG, capacity=2, demand=demand)
    seeds = itertools.count()

    def revenue(twin, action):
        observation, _, ended, _, info = twin.step(action)
        while not ended:
            observation, _, ended, _, info = twin.step(observation[1] == 1 or observation[0] < 0.3)
        return info["value"]

    def planner(observation):
        futures = list(itertools.islice(seeds, 8 * int(observation[2])))
        totals = [
            sum(revenue(env.unwrapped.branch(k), action) for k in futures) for action in (0, 1)
        ]
        return np.argmax(totals)

    def clairvoyant(observation):
        return np.argmax([revenue(copy.deepcopy(env.unwrapped), action) for action in (0, 1)])

    report = rmgym.evaluate(env, [planner, "dp", "fcfs"], 600, seed=0)
    assert report.difference("planner", "dp").mean < 0
    with pytest.raises(rmgym.InputError, match="copies"):
        rmgym.evaluate(env, clairvoyant, 600)
    assert report.difference("planner", "fcfs").mean > 0
