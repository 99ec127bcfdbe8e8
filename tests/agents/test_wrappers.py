"""`evaluate` equals a plain loop in the wrapped environment, episode by episode, or refuses."""

import copy
import zlib

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import LOG, NEWSVENDOR, PROTECTION, SINGLE_LEG
from gymnasium import spaces, wrappers
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector
from stable_baselines3.common import atari_wrappers, vec_env
from stable_baselines3.common.monitor import Monitor

import rmgym
from rmgym.envs import SingleLegEnv
from rmgym.training import SB3VecEnv

EPISODES, SEED = 7, 3
WIDE = spaces.Box(-9, 9, (5,))
SMALL = {"capacity": 3, "demand": {"kind": "periods", "horizon": 12, "probabilities": [0.3, 0.4]}}


def leg(**arguments):
    return gym.make(SINGLE_LEG, **SMALL, **arguments)


def levels():
    return gym.make(PROTECTION)


def as_dict(env):
    space = spaces.Dict(a=env.observation_space, b=env.observation_space)
    return wrappers.TransformObservation(env, lambda o: {"a": o, "b": 1 - abs(o)}, space)


def as_image(env):
    def draw(observation):
        return np.resize((127 * (observation + 1)).astype(np.uint8), (40, 40, 3))

    return wrappers.TransformObservation(env, draw, spaces.Box(0, 255, (40, 40, 3), np.uint8))


def hashing(space, tensors=False):
    """An agent whose action turns on every bit of the observation."""

    def decide(observation):
        parts = observation.values() if isinstance(observation, dict) else [observation]
        bits = zlib.crc32(b"".join(np.asarray(part).tobytes() for part in parts)) >> 8
        if isinstance(space, spaces.Discrete):
            action = np.int64(bits % space.n)
        else:
            low, high = space.low.clip(-2), space.high.clip(max=200)
            action = (low + (high - low) * (bits % 100) / 100).astype(np.float32)
        return torch.as_tensor(action) if tensors else action

    return decide


def loop_single(env, decide):
    values = []
    for episode in range(EPISODES):
        (observation, _), ended = env.reset(seed=SEED, options={"episode": episode}), False
        while not ended:
            observation, _, ended, _, info = env.step(decide(observation))
        values.append(float(info["value"]))
    return values


def row_of(observations, row):
    if isinstance(observations, dict):
        return {key: part[row] for key, part in observations.items()}
    return observations[row]


def loop_vector(envs, decide):
    """Only the first environment counts, since it has the seed."""
    values, is_sb3, size = [], isinstance(envs, vec_env.VecEnv), envs.num_envs
    for episode in range(EPISODES):
        if is_sb3:
            envs.seed(SEED)
            envs.set_options({"episode": episode})
            observations = envs.reset()
        else:
            observations, _ = envs.reset(seed=SEED, options={"episode": episode})
        ended = [False]
        while not ended[0]:
            actions = [decide(row_of(observations, row)) for row in range(size)]
            stack = torch.stack if torch.is_tensor(actions[0]) else np.array
            observations, _, ended, *_, info = envs.step(stack(actions))
        values.append(float(info[0]["value"] if not isinstance(info, dict) else info["value"][0]))
    return values


def evaluated(env, decide):
    report = rmgym.evaluate(env, {"it": decide, "fcfs": "fcfs"}, EPISODES, SEED)
    bare = rmgym.evaluate(report.scenario, "fcfs", EPISODES, SEED)
    assert report.hindsight.tolist() == bare.hindsight.tolist()
    assert report["fcfs"].value.tolist() == bare["fcfs"].value.tolist()
    assert sum(report["it"].regret_from.values()) == pytest.approx(report["it"].regret)
    assert not report.warnings
    return report["it"].value.tolist()


def warmed(env):
    """Gives running statistics something to remember."""
    env.action_space.seed(0)
    is_sb3 = isinstance(env, vec_env.VecEnv)
    env.reset() if is_sb3 else env.reset(seed=99)
    for _ in range(3):
        env.step(np.ones(env.num_envs, int) if is_sb3 else env.action_space.sample())
    return env


def frozen(env):
    env.update_running_mean = env.training = False
    return env


SINGLE = {
    "AddRenderObservation": lambda: wrappers.AddRenderObservation(Painted(leg())),
    "Autoreset": lambda: wrappers.Autoreset(leg()),
    "ClipAction": lambda: wrappers.ClipAction(levels()),
    "ClipReward": lambda: wrappers.ClipReward(leg(), 0, 1),
    "DelayObservation": lambda: wrappers.DelayObservation(leg(), 2),
    "DiscretizeAction": lambda: wrappers.DiscretizeAction(levels(), 5),
    "DiscretizeObservation": lambda: wrappers.DiscretizeObservation(leg(), 4),
    "DtypeObservation": lambda: wrappers.DtypeObservation(leg(), np.float64),
    "FilterObservation": lambda: wrappers.FilterObservation(as_dict(leg()), ["b"]),
    "FlattenObservation": lambda: wrappers.FlattenObservation(as_dict(leg())),
    "FrameStackObservation": lambda: wrappers.FrameStackObservation(leg(), 3),
    "GrayscaleObservation": lambda: wrappers.GrayscaleObservation(as_image(leg())),
    "MaxAndSkipObservation": lambda: wrappers.MaxAndSkipObservation(leg(), 2),
    "NormalizeObservation": lambda: warmed(wrappers.NormalizeObservation(leg())),
    "NormalizeReward": lambda: wrappers.NormalizeReward(leg()),
    "NumpyToTorch": lambda: wrappers.NumpyToTorch(leg()),
    "OrderEnforcing": lambda: wrappers.OrderEnforcing(leg()),
    "PassiveEnvChecker": lambda: wrappers.PassiveEnvChecker(leg()),
    "RecordEpisodeStatistics": lambda: wrappers.RecordEpisodeStatistics(leg()),
    "RenderCollection": lambda: wrappers.RenderCollection(leg(render_mode="ansi")),
    "RepeatAction": lambda: wrappers.RepeatAction(leg(), 3),
    "RescaleAction": lambda: wrappers.RescaleAction(levels(), np.float32(0), np.float32(100)),
    "RescaleObservation": lambda: wrappers.RescaleObservation(leg(), np.float32(2), np.float32(5)),
    "ReshapeObservation": lambda: wrappers.ReshapeObservation(leg(), (5, 1)),
    "ResizeObservation": lambda: wrappers.ResizeObservation(as_image(leg()), (8, 8)),
    "StickyAction": lambda: wrappers.StickyAction(leg(), 0.5),
    "TimeAwareObservation": lambda: wrappers.TimeAwareObservation(leg(max_episode_steps=99)),
    "TimeLimit": lambda: wrappers.TimeLimit(leg(), 12),
    "TransformAction": lambda: wrappers.TransformAction(leg(), lambda a: 1 - a, None),
    "TransformObservation": lambda: as_dict(leg()),
    "TransformReward": lambda: wrappers.TransformReward(leg(), abs),
    "AddWhiteNoise": lambda: wrappers.AddWhiteNoise(Painted(leg()), 0.5),
    "ObstructView": lambda: wrappers.ObstructView(Painted(leg()), 0.5, 1),
    "ArrayConversion": lambda: wrappers.ArrayConversion(leg(), np, np),
    "RecordVideo": lambda: wrappers.RecordVideo(Painted(leg()), "videos", lambda _: False),
    "Monitor": lambda: Monitor(leg()),
    "ClipRewardEnv": lambda: atari_wrappers.ClipRewardEnv(leg()),
    "MaxAndSkipEnv": lambda: atari_wrappers.MaxAndSkipEnv(leg(), 2),
}


class Painted(gym.Wrapper):
    """Renders at once, where a real picture takes a tenth of a second."""

    render_mode = "rgb_array"

    def render(self):
        return np.full((4, 4, 3), self.unwrapped.game.view().step[0], np.uint8)


def native(env_id=SINGLE_LEG, **arguments):
    return gym.make_vec(env_id, 3, **(SMALL if env_id == SINGLE_LEG else {}), **arguments)


def sync(wrap):
    return gym.vector.SyncVectorEnv([lambda: wrap(leg())] * 3)


VECTOR = {
    "ArrayConversion": lambda: vector.ArrayConversion(native(), np, np),
    "ClipAction": lambda: vector.ClipAction(native(PROTECTION)),
    "ClipReward": lambda: vector.ClipReward(native(), 0, 1),
    "DictInfoToList": lambda: vector.DictInfoToList(native()),
    "DtypeObservation": lambda: vector.DtypeObservation(native(), np.float64),
    "FilterObservation": lambda: vector.FilterObservation(sync(as_dict), ["b"]),
    "FlattenObservation": lambda: vector.FlattenObservation(sync(as_dict)),
    "GrayscaleObservation": lambda: vector.GrayscaleObservation(sync(as_image)),
    "NormalizeObservation": lambda: warmed(vector.NormalizeObservation(native())),
    "NormalizeReward": lambda: vector.NormalizeReward(native()),
    "NumpyToTorch": lambda: vector.NumpyToTorch(native()),
    "RecordEpisodeStatistics": lambda: vector.RecordEpisodeStatistics(native()),
    "RecordVideo": lambda: vector.RecordVideo(sync(Painted), "v", episode_trigger=lambda _: False),
    "RescaleAction": lambda: vector.RescaleAction(native(PROTECTION), np.float32(0), np.float32(9)),
    "RescaleObservation": lambda: vector.RescaleObservation(native(), np.float32(2), np.float32(5)),
    "ReshapeObservation": lambda: vector.ReshapeObservation(native(), (5, 1)),
    "ResizeObservation": lambda: vector.ResizeObservation(sync(as_image), (8, 8)),
    "TransformAction": lambda: vector.TransformAction(native(), lambda a: 1 - a),
    "TransformObservation": lambda: vector.TransformObservation(native(), lambda o: o / 2),
    "TransformReward": lambda: vector.TransformReward(native(), abs),
    "VectorizeTransformAction": lambda: vector.VectorizeTransformAction(
        native(), wrappers.TransformAction, func=lambda a: 1 - a, action_space=None
    ),
    "VectorizeTransformObservation": lambda: vector.VectorizeTransformObservation(
        native(), wrappers.TransformObservation, func=abs, observation_space=WIDE
    ),
    "VectorizeTransformReward": lambda: vector.VectorizeTransformReward(
        native(), wrappers.TransformReward, func=abs
    ),
    "sync of sticky stacks": lambda: sync(
        lambda env: wrappers.FrameStackObservation(wrappers.StickyAction(env, 0.3), 2)
    ),
    "async": lambda: vector.TransformObservation(
        gym.vector.AsyncVectorEnv([leg] * 2), lambda o: o / 2
    ),
}


def sb3():
    return SB3VecEnv(SINGLE_LEG, 3, **SMALL)


def dummy(wrap=Monitor):
    return vec_env.DummyVecEnv([lambda: wrap(leg())] * 3)


SB3 = {
    "DummyVecEnv": lambda: dummy(lambda env: wrappers.DelayObservation(env, 1)),
    "SubprocVecEnv": lambda: vec_env.VecFrameStack(
        vec_env.SubprocVecEnv([lambda: Monitor(leg())] * 2, "fork"), 2
    ),
    "VecCheckNan": lambda: vec_env.VecCheckNan(sb3()),
    "VecExtractDictObs": lambda: vec_env.VecExtractDictObs(dummy(as_dict), "b"),
    "VecFrameStack": lambda: vec_env.VecFrameStack(sb3(), 3),
    "VecMonitor": lambda: vec_env.VecMonitor(sb3()),
    "VecNormalize": lambda: warmed(vec_env.VecNormalize(sb3())),
    "VecNormalize of Monitors": lambda: warmed(vec_env.VecNormalize(dummy())),
    "VecTransposeImage": lambda: vec_env.VecTransposeImage(dummy(as_image)),
    "VecVideoRecorder": lambda: vec_env.VecVideoRecorder(dummy(Painted), "v", lambda _: False),
}

# These need a screen, an Atari game or an environment written in JAX, and so cannot wrap ours.
OUT_OF_REACH = {"AtariPreprocessing", "HumanRendering", "JaxToNumpy", "JaxToTorch"}
# The oldest Gymnasium that rmgym allows lacks these.
NEWER = {
    "AddWhiteNoise",
    "ObstructView",
    "ArrayConversion",
    "DiscretizeAction",
    "DiscretizeObservation",
    "RecordVideo",
    "RepeatAction",
}


def test_each_wrapper_of_both_libraries_has_a_case():
    assert set(wrappers.__all__) - OUT_OF_REACH - {"vector"} <= SINGLE.keys()
    assert set(vector.__all__) - OUT_OF_REACH <= VECTOR.keys()
    ours = {name for name in vec_env.__all__ if "Vec" in name} - {"VecEnv", "VecEnvWrapper"}
    assert ours <= SB3.keys()


@pytest.mark.filterwarnings("ignore")  # Gymnasium's own, of spaces and of forking
@pytest.mark.parametrize(
    ("name", "make"),
    [
        pytest.param(name, make, id=f"{form}-{name}")
        for form, cases in {"single": SINGLE, "vector": VECTOR, "sb3": SB3}.items()
        for name, make in cases.items()
        if name not in NEWER or name in {"single": wrappers, "vector": vector}[form].__all__
    ],
)
def test_evaluate_equals_a_plain_loop(name, make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = make()
    decide = hashing(
        getattr(env, "single_action_space", env.action_space), tensors=name == "NumpyToTorch"
    )
    try:
        ours = evaluated(env, decide)
        loop = loop_single if isinstance(env, gym.Env) else loop_vector
        assert ours == pytest.approx(loop(frozen(env), decide), rel=1e-6)
    finally:
        env.close()


class ShowsTheLastReward(gym.Wrapper):
    """A user's own, which passes on neither the seed nor the options."""

    def reset(self, **ignored):
        observation, info = self.env.reset()
        return np.append(observation, 0), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation, reward), reward, *rest


class SkipsCheapRequests(gym.Wrapper):
    def step(self, action):
        observation, reward, ended, *rest = self.env.step(action)
        while not ended and observation[1] < 1:
            observation, _, ended, *rest = self.env.step(0)
        return observation, reward, ended, *rest


def test_a_wrapper_gets_its_own_reward_and_need_not_pass_on_the_seed():
    def until_it_has_earned(observation):
        return observation[-1] == 0

    class Alternates(rmgym.Agent):
        def start(self, fresh):
            self.has_just_sold = ~fresh

        def act(self, view):
            self.has_just_sold = view.fits & ~self.has_just_sold
            return self.has_just_sold

    report = rmgym.evaluate(ShowsTheLastReward(leg()), [until_it_has_earned, Alternates], 50)
    assert report["until_it_has_earned"].value.tolist() == report["Alternates"].value.tolist()
    assert "until_it_has_earned played through ShowsTheLastReward" in report.notes[0]


def test_a_wrapper_may_make_decisions_itself():
    env, decide = SkipsCheapRequests(leg()), hashing(spaces.Discrete(2))
    assert evaluated(env, decide) == loop_single(env, decide)


def test_an_agent_may_read_what_wrappers_and_recorders_hold():
    class Remembers(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.fares, self.returns = [], []

        def step(self, action):
            observation, *rest, info = self.env.step(action)
            self.fares[:] = [observation[1]]
            if "episode" in info:
                self.returns.append(info["episode"]["r"])
            return observation, *rest, info

        def reset(self, **given):
            observation, info = self.env.reset(**given)
            self.fares[:] = [observation[1]]
            return observation, info

    env, counted = Remembers(Monitor(leg())), wrappers.RecordEpisodeStatistics(leg())
    fares = env.fares
    for each, decide in [
        (env, lambda _: fares[0] == 1),
        (counted, lambda _: counted.episode_lengths > 3),
    ]:
        assert evaluated(each, decide) == loop_single(each, decide)
    assert (len(env.returns), env.fares is fares) == (EPISODES, True)


def test_a_subclass_counts_as_a_wrapper():
    class Flipped(SingleLegEnv):
        def step(self, action):
            return super().step(1 - action)

    env, decide = Flipped(**SMALL), hashing(spaces.Discrete(2))
    assert evaluated(env, decide) == loop_single(env, decide)
    with pytest.raises(rmgym.InputError, match="Flipped wrapper changes actions"):
        loop_single(env, rmgym.policy("dp", env))


def test_a_vector_that_never_resets_by_itself_plays_uneven_episodes():
    wrapped = [lambda: wrappers.DelayObservation(leg(), 1)] * 3
    envs, decide = (
        gym.vector.SyncVectorEnv(wrapped, autoreset_mode="Disabled"),
        hashing(spaces.Discrete(2)),
    )
    assert evaluated(envs, decide) == loop_single(wrapped[0](), decide)


def test_a_wrapper_may_refer_to_its_environment_and_to_a_policy():
    inner = leg()
    advice = rmgym.policy("dp", inner)
    env = wrappers.TransformObservation(inner, lambda o: np.append(o, advice(o)), None)
    report = rmgym.evaluate(env, {"follower": lambda o: o[-1], "dp": "dp"}, 50)
    assert report["follower"].value.tolist() == report["dp"].value.tolist()


def test_the_environment_is_left_as_it_was_even_in_mid_episode(tmp_path):
    def make(log):
        singles = vec_env.DummyVecEnv([lambda: Monitor(leg(), str(tmp_path / log))])
        envs = vec_env.VecFrameStack(vec_env.VecNormalize(singles), 2)
        envs.seed(5)
        return warmed(envs)

    used, untouched = make("a"), make("b")
    rmgym.evaluate(used, lambda o: o[-4] > 0, 20)
    with pytest.raises(ZeroDivisionError):
        rmgym.evaluate(used, lambda o: 1 / 0, 20)
    assert used.venv.training
    for _ in range(30):
        ours, theirs = (envs.step(np.ones(1, int)) for envs in (used, untouched))
        assert data_equivalence(ours[:3], theirs[:3], exact=True)
    for envs in (used, untouched):
        envs.close()
    logs = [(tmp_path / f"{log}.monitor.csv").read_text().count("\n") for log in "ab"]
    assert logs[0] == logs[1] > 2


class Centres(gym.ObservationWrapper):
    def __init__(self, env, **switch):
        super().__init__(env)
        self.mean = np.full(5, 0.5)
        vars(self).update(switch)

    def observation(self, observation):
        if vars(self).get("training", True):
            self.mean += 0.1 * (observation - self.mean)
        return observation - self.mean


@pytest.mark.parametrize("switch", [{"training": True}, {}])
def test_a_users_statistics_are_frozen_by_a_switch_or_else_run_as_in_a_loop(switch):
    env, decide = Centres(leg(), **switch), hashing(spaces.Discrete(2))
    twin = copy.deepcopy(env)
    assert evaluated(env, decide) == loop_single(frozen(twin) if switch else twin, decide)
    assert env.mean.tolist() == [0.5] * 5


def test_random_wrappers_draw_afresh_in_each_episode():
    fixed = gym.make(SINGLE_LEG, demand={"kind": "sequence", "requests": [0, 1] * 10})
    report = rmgym.evaluate(wrappers.StickyAction(fixed, 0.5), {"it": lambda o: o[1] == 1}, 30)
    assert len(set(report["it"].value)) > 5


def test_an_agent_that_plays_in_an_environment_gets_no_exact_figure():
    env = wrappers.TransformObservation(leg(), np.square, None)
    report = rmgym.evaluate(env, {"it": lambda o: o[1] == 1, "dp": "dp"}, 30, exact=True)
    assert (report["it"].exact_value, report["dp"].exact_value > 0) == (None, True)
    assert "No exact figure for it: it plays in an environment" in report.notes[-1]


@pytest.mark.parametrize("env_id", [LOG, NEWSVENDOR, "rmgym/TradingCycles-v0", "rmgym/BidPrice-v0"])
def test_every_family_plays_through_wrappers_as_it_does_bare(env_id):
    env = gym.make(env_id)

    class Model:
        def predict(self, observations):
            return np.array(list(map(hashing(env.action_space), observations)))

    bare, wrapped = (rmgym.evaluate(e, Model(), 2, exact=False) for e in (env, gym.Wrapper(env)))
    assert wrapped.episode_names == bare.episode_names
    assert wrapped["Model"].value.tolist() == bare["Model"].value.tolist()


class EndsWhenSoldOut(gym.Wrapper):
    def step(self, action):
        observation, reward, ended, *rest = self.env.step(action)
        return observation, reward, ended or observation[3] == 0, *rest


class StartsAgain(gym.Wrapper):
    def step(self, action):
        self.env.reset()
        return self.env.step(action)


class MakesAnother(gym.Wrapper):
    def reset(self, **given):
        self.env = leg()
        return self.env.reset(**given)


class AddsSeats(gym.Wrapper):
    def reset(self, **given):
        opening = self.env.reset(**given)
        self.unwrapped.game._state.remaining[:] += 5
        return opening


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: leg(max_episode_steps=3), "TimeLimit wrapper cut an episode short after 3 steps"),
        (lambda: dummy(lambda env: wrappers.TimeLimit(env, 3)), "TimeLimit wrapper cut an episode"),
        (lambda: sync(EndsWhenSoldOut), "EndsWhenSoldOut wrapper cut an episode"),
        (lambda: StartsAgain(leg()), "StartsAgain wrapper cut an episode short"),
        (lambda: MakesAnother(leg()), "MakesAnother wrapper does not reset"),
        (lambda: AddsSeats(leg()), "AddsSeats or it changes the episodes themselves"),
        (lambda: vec_env.DummyVecEnv([leg, lambda: gym.make(SINGLE_LEG)]), "different arguments"),
        (lambda: gym.make("CartPole-v1"), "expected an rmgym environment"),
    ],
)
def test_what_cannot_be_judged_is_refused_by_name(make, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.evaluate(make(), {"it": lambda o: 1}, EPISODES)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_other_processes_are_refused_and_the_workers_live_on():
    envs = vec_env.SubprocVecEnv([lambda: wrappers.DelayObservation(leg(), 1)], "fork")
    with pytest.raises(rmgym.InputError, match=r"DelayObservation .* in a DummyVecEnv"):
        rmgym.evaluate(envs, lambda o: 1)
    assert envs.reset().shape == (1, 5)
    envs.close()


def test_baselines_alone_play_bare_unless_that_ignores_a_change_of_rules():
    report = rmgym.evaluate(wrappers.NormalizeObservation(leg()), "dp", 30)
    assert report["dp"].value.tolist() == rmgym.evaluate(leg(), "dp", 30)["dp"].value.tolist()
    assert report.notes == [
        "No agent played through NormalizeObservation: only your own models and functions do"
    ]
    for env in (wrappers.MaxAndSkipObservation(leg()), wrappers.TimeLimit(leg(), 3)):
        with pytest.raises(rmgym.InputError, match=type(env).__name__):
            rmgym.evaluate(env, "fcfs", 2)


def test_an_audit_refuses_a_wrapper_that_may_change_play():
    assert rmgym.audit(Monitor(leg()), lambda o: 1, episodes=50).worst_ratio == 0.5
    for env in (ShowsTheLastReward(leg()), wrappers.DelayObservation(leg(), 1)):
        with pytest.raises(rmgym.InputError, match=f"{type(env).__name__} wrapper changes"):
            rmgym.audit(env, lambda o: 1, episodes=50)
