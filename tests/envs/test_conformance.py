"""What every registered environment must do. A new id is picked up here by itself."""

import copy
import gc
import pickle
import runpy
import types
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    ASSORTMENT,
    BID_PRICE,
    CANCELLING,
    CHOICE_MIXTURE,
    DEMANDS,
    EXPONENTIAL,
    LEG,
    LINEAR,
    LOG,
    MENU,
    NETWORK,
    NEWSVENDOR,
    OVERBOOKING,
    OWN_FARES,
    PRICE_RANGE,
    PRICING,
    PROTECTION,
    SHOP,
    SINGLE_LEG,
    SMALL_SET,
    STAGES,
    TESTS,
    TRIANGLE,
    UNCERTAIN,
    crowded_shop,
    logit,
    mixture,
    play,
    sequence,
    table,
)
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from markets import ONLINE, TRADING

import rmgym
from rmgym.core.actions import checked_actions
from rmgym.core.agent import View
from rmgym.core.game import Game

DATA = TESTS / "data"
IDS = [env_id for env_id, spec in gym.registry.items() if spec.namespace == "rmgym"]

UNEVEN = {"kind": "fixed", "rankings": [[1, 0, 2], [1], [], [2, 1]], "utilities": [0.7, 0.3, 0]}

#: Arguments to try besides the defaults.
VARIANTS = {
    SINGLE_LEG: {name: LEG | {"demand": demand} for name, demand in DEMANDS.items()}
    | {
        "no-seats": {"capacity": 0},
        "no-demand": {"demand": {"kind": "poisson", "horizon": 3, "rates": [0, 0]}},
        "free": {"fares": [0, 0]},
        "fair": LEG | {"fair": True, "demand": DEMANDS["markov"]},
        "divisible": LEG | {"divisible": True, "demand": DEMANDS["normal"], "capacity": 4.5},
        "divisible-shuffled": LEG | {"divisible": True, "demand": DEMANDS["beta"]},
        "misled": LEG
        | {"demand": DEMANDS["markov"], "forecast": UNCERTAIN["mixture"], "scale": 0.7},
        "guarantee": LEG | {"demand": UNCERTAIN["poisson-mixture"], "guarantee": "best"},
        "guarantee-divisible": LEG
        | {"divisible": True, "demand": UNCERTAIN["staged-mixture"], "guarantee": 0.4},
        "guarantee-of-nothing": {"capacity": 0, "fares": [0, 0], "guarantee": "best"},
        "shuffled-mixture": LEG | {"demand": UNCERTAIN["shuffled-mixture"]},
        "request": LEG | {"demand": UNCERTAIN["staged-mixture"], "observation": "request"},
        "hidden": LEG | {"demand": DEMANDS["markov"] | {"hidden": True}, "observation": "graph"},
        "volume": LEG | {"demand": UNCERTAIN["volume"] | {"volume_cv": 2}},
    },
    BID_PRICE: {
        "rising": {"capacity": 3, "demand": {"kind": "rising", "horizon": 9, "scale": "log"}},
        "divisible": {"capacity": 2.5, "divisible": True},
        "sequence": {"capacity": 2, "demand": {"kind": "sequence", "fares": [20, 99.5, 30, 100]}},
        "one-fare": {"min_fare": 7, "max_fare": 7},
        "mixture": {"demand": OWN_FARES, "scale": 0.9},
    },
    PROTECTION: {
        "beta": LEG | {"demand": {k: v for k, v in DEMANDS["beta"].items() if k != "order"}},
        "samples": LEG | {"demand": {"kind": "samples", "rows": [[1, 2, 3], [0, 0, 0], [9, 1, 1]]}},
        "no-seats": {"capacity": 0},
        "mixture": {"demand": STAGES, "scale": [1, 2, 0.5, 1]},
    },
    NEWSVENDOR: {
        "adversary": {"underage": 3, "overage": 2, "horizon": 9, "demand": {"kind": "adversary"}},
        "trap": {"horizon": 1, "experts": 1, "demand": {"kind": "greedy-trap"}},
        "free": {"underage": 0, "overage": 0, "horizon": 4},
        "noisy": {"experts": 5, "horizon": 9, "demand": {"kind": "switching", "flaw": "noisy"}},
        "series": {
            "horizon": 4,
            "demand": {
                "kind": "series",
                "range": [-3, 9],
                "demand": [9, -3, 4] * 12,
                "part": "test",
            },
        },
    },
    OVERBOOKING: {
        "network": TRIANGLE
        | {"demand": UNCERTAIN["both"], "cancel_rate": [0.3, 0, 0.1], "denial_cost": [50, 200, 90]},
        "totals": {"capacities": [3], "demand": DEMANDS["normal"], "cancel_rate": 0.4},
        "no-one-shows": {"capacities": [0], "demand": DEMANDS["markov"], "no_show": 1},
        "no-demand": {"demand": {"kind": "poisson", "horizon": 3, "rates": [0, 0, 0]}},
    },
    ASSORTMENT: {
        "network": SHOP,
        "misled": SHOP | {"forecast": CHOICE_MIXTURE, "scale": [0.5, 1.5]},
        "no-one-buys": SHOP | {"demand": logit((0.5, [0, 0, 0], 0)), "capacities": [0, 1, 0]},
        "many-types": crowded_shop(20, 1, 20, 5, horizon=2) | {"scale": 0.1},
    },
    PRICING: {
        "misled": MENU | {"forecast": mixture(table(0, 1, 1), LINEAR), "scale": 0.8},
        "range": PRICE_RANGE | {"demand": mixture(LINEAR, EXPONENTIAL)},
        "no-stock": MENU | {"capacity": 0},
    },
    LOG: {
        "no-rooms": {"capacity": 0, "days": 2},
        "request": {"days": 2, "first": "2024-02-05", "observation": "request"},
        "graph": {"days": 2, "first": "2024-02-05", "observation": "graph"},
        "cancelling": CANCELLING | {"file": str(TESTS / "stored" / "cancelled-stays.csv")},
    },
    ONLINE: {
        "fixed": {"preferences": UNEVEN},
        "crowded": {"preferences": {"kind": "uniform", "agents": 5, "objects": 1}},
    },
    TRADING: {
        "fixed": {"preferences": UNEVEN, "tenants": {"0": [0, 2]}, "groups": [[3], [1, 2]]},
        "all-tenants": {"tenants": {str(k): k for k in range(8)}},
        "wide": {"preferences": {"kind": "uniform", "agents": 3, "objects": 900, "length": 2}},
    },
    NETWORK: {name: TRIANGLE | {"demand": demand} for name, demand in DEMANDS.items()}
    | {"request": TRIANGLE | {"demand": UNCERTAIN["both"], "observation": "request"}}
    | {"instances": SMALL_SET, "graphs": SMALL_SET | {"observation": "graph", "volume_cv": 0.3}}
    | {"lp": TRIANGLE | {"demand": DEMANDS["periods"], "hindsight": "lp"}}
    | {name: TRIANGLE | {"demand": UNCERTAIN[name]} for name in ("by-period-mixture", "both")},
}

FORECAST = {"kind": "normal", "mean": [20] * 4, "std": [5] * 4}

#: For each id, two scenarios that agree for some steps and then part. Every id needs an entry,
#: but for TradingCycles, in which all is known from the start, and those of `MINDS`.
TWINS = {
    LOG: (
        3,
        *(
            {
                "capacity": 1,
                "file": DATA / f"future-{end}.csv",
                "first": "2024-01-15",
                "part": "all",
            }
            for end in "ab"
        ),
    ),
    ONLINE: (
        3,
        *(
            {
                "preferences": UNEVEN
                | {"rankings": [[0, 2], [1], [1], end], "arrivals": [0, 1, 2, 3]}
            }
            for end in ([0], [2])
        ),
    ),
    NEWSVENDOR: (
        3,
        *(
            {"demand": {"kind": "sequence", "demand": [0, 1, end], "advice": [[0.2, 0.7]] * 3}}
            for end in (0, 1)
        ),
    ),
    BID_PRICE: (
        3,
        *({"demand": {"kind": "sequence", "fares": [30, 50, 40, end]}} for end in (20, 90)),
    ),
    PROTECTION: (
        3,
        *(
            {"demand": {"kind": "samples", "rows": [[9, 9, *end]], "forecast": FORECAST}}
            for end in ([1, 2], [30, 40])
        ),
    ),
    SINGLE_LEG: (3, *(LEG | {"demand": sequence(2, 1, 2, *end)} for end in ([0] * 4, [2] * 4))),
    OVERBOOKING: (3, *({"demand": sequence(2, 1, 2, *end)} for end in ([0] * 4, [1] * 4))),
    NETWORK: (3, *(TRIANGLE | {"demand": sequence(2, 1, 2, *end)} for end in ([0] * 4, [1] * 4))),
}

# A family may keep its entries beside its own tests.
for path in sorted(TESTS.glob("tasks/*/conformance.py")):
    own = runpy.run_path(path)
    TWINS |= own["TWINS"]
    VARIANTS |= own.get("VARIANTS", {})

#: Where customers are hidden: the Game's array of them, and a scenario.
MINDS = {
    ASSORTMENT: ("_customers", SHOP | {"demand": CHOICE_MIXTURE}),
    PRICING: ("_customers", PRICE_RANGE | {"demand": mixture(LINEAR, EXPONENTIAL)}),
}

every_case = pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        pytest.param(env_id, arguments, id=f"{env_id[6:]}-{name}")
        for env_id in IDS
        for name, arguments in {"default": {}, **VARIANTS.get(env_id, {})}.items()
    ],
)
every_id = pytest.mark.parametrize("env_id", IDS)
both_rewards = pytest.mark.parametrize("reward", ["value", "regret"])


def trace(env, steps, seed=None):
    """Everything that an environment returns under a fixed stream of random actions."""
    actions = copy.deepcopy(env.action_space)
    actions.seed(1)
    record = [] if seed is None else [env.reset(seed=seed)]
    for _ in range(steps):
        record.append(env.step(actions.sample()))
        if isinstance(env, gym.Env) and record[-1][2]:
            record.append(env.reset())
    return record


def same(first, second):
    return data_equivalence(tuple(first), tuple(second), exact=True)


def plain(observations):
    """DummyVecEnv gives an OrderedDict."""
    return dict(observations) if isinstance(observations, dict) else observations


def steps_for_two_episodes(env_id, arguments):
    env = gym.make(env_id, **arguments)
    return 2 * len(play(env, lambda _: env.action_space.sample(), seed=0)[0]) + 30


@every_case
def test_the_checkers_pass_with_no_warning(env_id, arguments):
    env = gym.make(env_id, **arguments).unwrapped
    check_env(env)
    assert gym.spaces.flatten_space(env.observation_space).dtype == np.float32
    from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

    with warnings.catch_warnings():
        if env.task.problem.observation != "flat":  # SB3 advises against any table
            warnings.filterwarnings("ignore", "Your observation .*has an unconventional shape")
        check_env_for_sb3(env)


@every_case
@both_rewards
def test_native_vector_equals_copies_of_the_single_form(env_id, arguments, reward):
    steps = steps_for_two_episodes(env_id, arguments)
    native, copies = (
        gym.make_vec(env_id, 3, vectorization_mode=mode, reward=reward, **arguments)
        for mode in (None, "sync")
    )
    assert not isinstance(native, gym.vector.SyncVectorEnv)
    record = trace(native, steps, seed=5)
    assert same(record, trace(copies, steps, seed=5))
    assert all(step[0] in native.observation_space for step in record)
    assert sum(step[2].sum() for step in record[1:]) >= 3


@every_case
def test_sb3_form_equals_copies_of_the_single_form(env_id, arguments):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from rmgym.training import SB3VecEnv

    native = SB3VecEnv(env_id, 3, **arguments)
    copies = DummyVecEnv([lambda: gym.make(env_id, **arguments)] * 3)
    for envs in (native, copies):
        envs.seed(7)
    assert same([plain(native.reset())], [plain(copies.reset())])
    native.action_space.seed(0)
    for _ in range(steps_for_two_episodes(env_id, arguments)):
        actions = np.array([native.action_space.sample() for _ in range(3)])
        ours, theirs = native.step(actions), copies.step(actions)
        assert same([plain(ours[0]), *ours[1:3]], [plain(theirs[0]), *theirs[1:3]])
        assert same(ours[3], theirs[3])
        assert same(native.reset_infos, copies.reset_infos)
        assert same(native.env_method("action_masks"), copies.env_method("action_masks"))


@every_case
def test_an_episode_depends_only_on_its_seed_and_number(env_id, arguments):
    env, other = gym.make(env_id, **arguments), gym.make(env_id, **arguments)
    assert same(trace(env, 50, seed=3), trace(other, 50, seed=3))
    env.reset(seed=3)
    env.reset()
    assert same(env.reset(), other.reset(seed=3, options={"episode": 2}))
    assert same(trace(env, 50), trace(other, 50))


@every_id
def test_other_seeds_give_other_episodes(env_id):
    env = gym.make(env_id, **({"part": "train"} if env_id == LOG else {}))
    assert not same(trace(env, 200, seed=0), trace(env, 200, seed=1))


@every_case
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_copy_plays_on_alike_and_apart(env_id, arguments, clone, make):
    env = make(env_id, reward="regret", **arguments)
    trace(env, 3, seed=0)
    twin = clone(env)
    assert same(trace(twin, 60), trace(env, 60))


@every_case
def test_the_spec_survives_json(env_id, arguments):
    env = gym.make(env_id, **arguments)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert same(trace(env, 40, seed=2), trace(again, 40, seed=2))


@every_case
def test_rewards_sum_to_the_value_or_to_minus_the_regret(env_id, arguments):
    by_value, by_regret = (gym.make(env_id, reward=r, **arguments) for r in ("value", "regret"))
    for seed in range(8 if arguments else 2):
        results = []
        for env in (by_value, by_regret):
            env.action_space.seed(seed)
            results.append(play(env, lambda _, env=env: env.action_space.sample(), seed))
        (values, info), (regrets, same_info) = results
        assert same([info], [same_info])
        assert info["regret"] == info["hindsight"] - info["value"]
        assert sum(values) == pytest.approx(info["value"], abs=1e-9)
        assert sum(regrets) == pytest.approx(-info["regret"], abs=1e-9)


@every_case
def test_the_evaluator_plays_the_same_episodes_as_a_loop(env_id, arguments):
    env = gym.make(env_id, **arguments)
    report = rmgym.evaluate(env, "random", episodes=3, seed=4)
    if report.episode_names:
        env = rmgym.make(report.scenario)
    decide = rmgym.policy("random", env)
    infos = [play(env, decide, seed)[1] for seed in (4, None, None)[: len(report.hindsight)]]
    assert report.hindsight.tolist() == [info["hindsight"] for info in infos]
    assert report["random"].value.tolist() == [info["value"] for info in infos]
    assert sum(report["random"].regret_from.values()) == pytest.approx(report["random"].regret)


@every_id
def test_a_fork_shows_agents_its_own_present(env_id):
    env = gym.make(env_id)
    env.action_space.seed(0)
    env.reset(seed=0)
    fork, action = env.unwrapped.game.fork(), action_that_goes_on(env)
    observation = env.step(action)[0]
    fork.step(checked_actions(action, env.action_space, 1))
    assert same(fork.view().observation()[0], observation), "does the View store a slice?"
    assert same(fork.view().observation_in(fork.problem)[0], observation), "as a run is shown it"


def action_that_goes_on(env):
    """Returns a random action that does not end the episode."""
    actions = (env.action_space.sample() for _ in range(100))
    return next(action for action in actions if not copy.deepcopy(env).step(action)[2])


@pytest.mark.parametrize(
    ("env_id", "shown"),
    [(env_id, {}) for env_id in sorted(set(IDS) - {TRADING, *MINDS})]
    + [
        (env_id, {"observation": kind})
        for env_id in (SINGLE_LEG, NETWORK, LOG)
        for kind in ("request", "graph")
    ],
)
def test_nothing_that_an_agent_sees_holds_the_future(env_id, shown):
    steps_in_common, *twins = TWINS[env_id]
    sights, endings = [], []
    for arguments in twins:
        env = gym.make(env_id, render_mode="ansi", **arguments, **shown)
        env.action_space.seed(0)
        game = env.unwrapped.game
        seen = [env.reset(seed=0)]
        for _ in range(steps_in_common - 1):
            seen += [env.step(action_that_goes_on(env)), env.render()]
            seen.append(tuple(arrays_reachable_from(game.view(), game.problem)))
        sights.append(seen)
        endings.append(game.hindsight[0])
    assert same(*sights)
    assert endings[0] != endings[1]


@pytest.mark.parametrize("env_id", MINDS)
@pytest.mark.parametrize("scale", [1, 0.63])
def test_of_a_customer_only_her_purchase_is_shown(env_id, scale):
    """Agents reach the same arrays if every customer wants only what she bought."""
    name, arguments = MINDS[env_id]

    def sights(env, minds=None):
        env.action_space.seed(0)
        game, seen = env.unwrapped.game, [env.reset(seed=0)]
        if minds is not None:
            assert not same([getattr(game, name)], [minds])
            getattr(game, name)[:] = minds
        while not game.done[0]:
            seen += [tuple(arrays_reachable_from(game.view(), game.problem)), env.render()]
            seen += [env.step(env.action_space.sample())[:4]]
        return seen

    env = gym.make(env_id, render_mode="ansi", scale=scale, **arguments)
    real, game = sights(env), env.unwrapped.game
    bought = np.full_like(getattr(game, name), -1)
    bought.reshape(game.problem.horizon, -1)[:, :1] = (
        game._paid if env_id == PRICING else game._sales
    )
    assert game.value[0] > 0
    assert same(real, sights(gym.make(env_id, render_mode="ansi", **arguments), bought))


#: Scenarios whose episodes have a hidden part, which nothing but the requests may give away.
HIDDEN = [
    (SINGLE_LEG, LEG | {"demand": UNCERTAIN["mixture"], "guarantee": 0.4}),
    (SINGLE_LEG, LEG | {"demand": UNCERTAIN["staged-mixture"]}),
    (SINGLE_LEG, LEG | {"demand": DEMANDS["markov"], "forecast": DEMANDS["periods"]}),
    (NETWORK, TRIANGLE | {"demand": UNCERTAIN["by-period-mixture"]}),
    (NETWORK, TRIANGLE | {"demand": UNCERTAIN["both"]}),
    (NETWORK, TRIANGLE | {"demand": UNCERTAIN["both"], "observation": "request"}),
    (NETWORK, TRIANGLE | {"demand": UNCERTAIN["by-period-mixture"], "observation": "graph"}),
    (OVERBOOKING, TRIANGLE | {"demand": UNCERTAIN["both"], "cancel_rate": 0.2}),
    (BID_PRICE, {"demand": OWN_FARES}),
    (PROTECTION, {"demand": STAGES}),
]


@pytest.mark.parametrize(("env_id", "arguments"), HIDDEN)
@pytest.mark.parametrize("scale", [1, 0.63])
def test_neither_the_drawn_component_nor_the_scale_is_shown(env_id, arguments, scale):
    """All that agents can reach equals what they reach in a script of the same requests."""

    def sights(env, seed):
        env.action_space.seed(seed)
        game, seen = env.unwrapped.game, [env.reset(seed=seed)[0]]
        while not game.done[0]:
            seen += [tuple(arrays_reachable_from(game.view()))]
            seen += [env.step(env.action_space.sample())[0], env.render()]
        return seen

    told = arguments.get("forecast", arguments["demand"])
    for seed in range(3):
        env = gym.make(env_id, render_mode="ansi", scale=scale, **arguments)
        real, game = sights(env, seed), env.unwrapped.game
        if env_id == PROTECTION:
            script = {"kind": "samples", "rows": game._demand}
        else:
            requests = game._buffer.opening(0, game.view().step[0])
            asked = "fares" if env_id == BID_PRICE else "requests"
            column = requests["fare" if env_id == BID_PRICE else "product"]
            script = {"kind": "sequence", asked: column, "times": requests["time"]}
        replay = arguments | {"demand": script, "forecast": told}
        assert same(real, sights(gym.make(env_id, render_mode="ansi", **replay), seed))


@every_case
def test_the_view_is_read_only_and_info_keeps_the_outcome_to_the_end(env_id, arguments):
    env = gym.make(env_id, **arguments)
    for step in trace(env, 30, seed=0):
        is_last = len(step) == 5 and step[2]
        assert set(step[-1]) - {"action_mask", "instance"} == (
            {"value", "hindsight", "regret"} if is_last else set()
        )
    view = env.unwrapped.game.view()
    shown = [getattr(view, name) for name in dir(view) if not name.startswith("_")]
    arrays = [array for array in shown if isinstance(array, np.ndarray)]
    assert arrays
    assert not any(array.flags.writeable for array in arrays)
    assert isinstance(view, View)
    assert same([view.observation()], [env.unwrapped.game.observe()])


@every_id
def test_both_render_modes(env_id):
    words, picture = (gym.make(env_id, render_mode=mode) for mode in ("ansi", "rgb_array"))
    frames = []
    for env in (words, picture):
        env.reset(seed=0)
        first = env.render()
        trace(env, 3)
        frames.append((first, env.render()))
    (text, later_text), (image, later_image) = frames
    assert isinstance(text, str)
    assert text != later_text
    assert image.dtype == np.uint8
    assert image.shape == later_image.shape == (*image.shape[:2], 3)
    assert (image != later_image).any()


def arrays_reachable_from(*roots):
    """Copies of all arrays that can be reached from `roots`, private attributes included."""
    found, waiting, met = [], list(roots), set()
    while waiting:
        thing = waiting.pop()
        if id(thing) in met or isinstance(thing, type | types.ModuleType | types.FunctionType):
            continue
        met.add(id(thing))
        assert not isinstance(thing, Game)
        if isinstance(thing, np.ndarray):
            found.append(str(thing.tolist()))
            waiting.append(thing.base)
        else:
            waiting += gc.get_referents(thing)
    return found
