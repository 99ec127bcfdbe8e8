"""One trained policy, in every form in which it can be given, to every call that takes agents."""

import shutil
import sys
import types

import gymnasium as gym
import numpy as np
import pytest
from cases import SINGLE_LEG, play
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import rmgym
from rmgym.agents.objects import looks_raw
from rmgym.core.streams import EVALUATION_SEED
from rmgym.envs import TASKS
from rmgym.training import SB3VecEnv

EPISODES = 12
QUIET = {"evaluate": False, "progress": False}
FAIR = {"env": SINGLE_LEG, "fair": True}
# As wide as FAIR, but its last two inputs are the state of demand.
MARKOV = {
    "env": SINGLE_LEG,
    "demand": {
        "kind": "markov",
        "horizon": 50,
        "probabilities": [[0.3, 0.3], [0.1, 0.4]],
        "transition": [[0.9, 0.1], [0.1, 0.9]],
    },
}
RUN_FORMS = ["run", "folder", "zip", "copied zip", "live", "fit"]
OWN_FORMS = ["zip", "loaded", "live", "fit"]


def wrapped(scenario=FAIR):
    return gym.wrappers.TransformObservation(rmgym.make(scenario), lambda x: 4 * x - 2, None)


def trained(env, algorithm=PPO):
    model = algorithm("MlpPolicy", env, n_steps=64, n_epochs=1, seed=1000).learn(64)
    model.policy.action_net.reset_parameters()  # so that its choices turn on what it sees
    model.policy.action_net.bias.data[:] = 0
    return model


def in_a_loop(env, model):
    def decide(observation):
        return model.predict(observation, deterministic=True)[0]

    return [
        play(env, decide, EVALUATION_SEED, {"episode": k})[1]["regret"] for k in range(EPISODES)
    ]


@pytest.fixture(scope="module")
def by_rmgym(tmp_path_factory):
    """The forms of a policy that `train` made, and its regrets in a plain loop."""
    folder = tmp_path_factory.mktemp("by_rmgym")
    run = rmgym.train(FAIR, "ppo:envs=16", 4096, out=folder / "run", **QUIET)
    archive, live = run.folder / "model.zip", PPO.load(run.folder / "model.zip")
    forms = [run, str(run.folder), archive, shutil.copy(archive, folder), live, live]
    return dict(zip(RUN_FORMS, forms, strict=True)), in_a_loop(rmgym.make(FAIR), live)


@pytest.fixture(scope="module", params=["bare", "wrapped"])
def own(request, tmp_path_factory):
    """The same for a model of the user's own, and whether it was trained in a wrapper."""
    env = wrapped() if request.param == "wrapped" else rmgym.make(FAIR)
    live, archive = trained(env), tmp_path_factory.mktemp("own") / "own.zip"
    live.save(archive)
    forms = dict(zip(OWN_FORMS, [archive, PPO.load(archive), live, live], strict=True))
    return forms, in_a_loop(env, live), request.param == "wrapped"


@pytest.fixture
def judge(tmp_path, monkeypatch):
    """Gives the regrets by `evaluate` or `sweep`, or the worst by `audit`; or else the refusal."""

    def sweep(scenario, form, agent):
        module = types.ModuleType("given")
        module.agent, module.fit = agent, lambda scenario, seed: agent
        monkeypatch.setitem(sys.modules, "given", module)
        is_path = form.endswith(("folder", "zip"))
        spec = str(agent) if is_path else "fit:given:fit" if form == "fit" else "given:agent"
        plan = {"scenarios": {"it": scenario}, "agents": [spec], "episodes": EPISODES}
        results = rmgym.sweep(plan, tmp_path / "sweep")
        if report := results.report("it", spec, 0):
            return report[spec].regret.tolist()
        (why,) = (results.failures | results.not_applicable).values()
        return why

    def call(taker, scenario, form, agent):
        if taker == "sweep":
            return sweep(scenario, form, agent)
        try:
            if taker == "audit":
                return rmgym.audit(scenario, agent, episodes=40).worst_regret
            return rmgym.evaluate(scenario, {"it": agent}, EPISODES, exact=False)[
                "it"
            ].regret.tolist()
        except rmgym.InputError as refusal:
            return str(refusal)

    return call


@pytest.mark.parametrize("taker", ["evaluate", "audit", "sweep"])
@pytest.mark.parametrize("form", RUN_FORMS)
def test_every_form_of_a_run_gives_one_regret_and_one_refusal(by_rmgym, judge, form, taker):
    forms, regrets = by_rmgym
    if taker == "audit":
        regrets = judge(taker, FAIR, form, forms["live"].policy)
    assert judge(taker, FAIR, form, forms[form]) == regrets
    assert "2 × fair_range" in judge(taker, MARKOV, form, forms[form])
    if taker == "evaluate":
        assert judge(taker, wrapped(), form, forms[form]) == regrets
    elif taker == "audit":
        assert "TransformObservation wrapper" in judge(taker, wrapped(), form, forms[form])


@pytest.mark.parametrize("taker", ["evaluate", "audit", "sweep"])
@pytest.mark.parametrize("form", OWN_FORMS)
def test_every_form_of_a_model_keeps_its_wrapper_or_is_refused(own, judge, form, taker):
    forms, regrets, has_wrapper = own
    result = judge(taker, FAIR, form, forms[form])
    if not has_wrapper:
        worst = judge("audit", FAIR, form, forms["live"].policy) if taker == "audit" else None
        assert result == (worst or regrets)
    elif form in ("zip", "loaded"):
        assert "in the wrappers that it was trained in" in result
    elif taker == "audit":
        assert "TransformObservation wrapper changes what an agent sees" in result
    else:
        assert result == regrets
    if has_wrapper and taker == "evaluate":
        assert judge(taker, wrapped(), form, forms[form]) == regrets
    assert "2 × fair_range" in judge(taker, MARKOV, form, forms[form])


def test_a_runs_model_says_that_it_plays_bare_until_it_learns_again(by_rmgym):
    forms, regrets = by_rmgym
    report = rmgym.evaluate(wrapped(), {"it": forms["zip"]}, EPISODES)
    assert report["it"].regret.tolist() == regrets
    assert "No agent played through TransformObservation" in report.notes[0]
    tuned = PPO.load(forms["zip"], env=wrapped(), n_steps=64, batch_size=64).learn(64)
    played = rmgym.evaluate(FAIR, {"it": tuned}, EPISODES)["it"].regret.tolist()
    assert played == in_a_loop(wrapped(), tuned) != regrets


def test_a_folder_whose_model_was_replaced_is_refused(by_rmgym, tmp_path):
    folder = shutil.copytree(by_rmgym[0]["folder"], tmp_path / "run")
    tuned = PPO.load(folder / "model.zip", env=rmgym.make(FAIR), n_steps=64, batch_size=64)
    tuned.learn(64).save(folder / "model.zip")
    with pytest.raises(rmgym.InputError, match=r"not the one which its run\.json describes"):
        rmgym.evaluate(FAIR, folder, 1)


@pytest.mark.parametrize("scenario", ["triangle", "TradingCycles"])
@pytest.mark.slow
def test_the_archive_of_a_shared_network_plays_as_its_run(scenario, tmp_path):
    run = rmgym.train(scenario, steps=512, out=tmp_path / "run", **QUIET)
    forms = [run, run.folder / "model.zip", shutil.copy(run.folder / "model.zip", tmp_path)]
    report = rmgym.evaluate(scenario, forms, 10, exact=False)
    assert len({report[label].regret.tobytes() for label in report}) == 1


def test_a_fit_keeps_its_stacked_frames_and_statistics(judge, tmp_path):
    model = trained(VecFrameStack(VecNormalize(SB3VecEnv(FAIR, 4)), 3))
    expected = judge("evaluate", model.get_env(), "live", model)
    assert len(expected) == EPISODES
    assert judge("sweep", FAIR, "fit", model) == judge("sweep", FAIR, "live", model) == expected

    model.save(tmp_path / "stacked.zip")
    assert "wrappers" in judge("sweep", FAIR, "fit", PPO.load(tmp_path / "stacked.zip"))
    assert list(rmgym.Sweep(tmp_path / "sweep").failures) == [("it", "fit:given:fit", 0)]


def test_a_model_keeps_its_own_masks():
    model = trained(ActionMasker(rmgym.make(FAIR), lambda env: [True, False]), MaskablePPO)
    result = rmgym.evaluate(FAIR, {"it": model}, EPISODES)["it"]
    assert (result.value.max(), result.exact_value) == (0, None)


def test_a_wrapper_that_cannot_be_played_through_is_left_behind_only_if_asked():
    class NewFlights(gym.Wrapper):
        def reset(self, **options):
            self.env = gym.make(SINGLE_LEG, capacity=12)
            return self.env.reset(**options)

    model = trained(NewFlights(gym.make(SINGLE_LEG)))
    with pytest.raises(rmgym.InputError, match="NewFlights wrapper does not reset"):
        rmgym.evaluate(SINGLE_LEG, model)
    report = rmgym.evaluate(SINGLE_LEG, {"it": model.policy}, EPISODES)
    assert report["it"].regret.tolist() == in_a_loop(gym.make(SINGLE_LEG), model)


@pytest.mark.slow
def test_a_live_model_is_not_judged_on_its_training_data():
    seen, unseen = (trained(rmgym.make("BookingLog", **part)) for part in ({"part": "all"}, {}))
    assert not rmgym.evaluate("BookingLog", unseen, 1).warnings
    with pytest.raises(rmgym.InputError, match="no whole episode lies after"):
        rmgym.evaluate("BookingLog", seen, 1)


@pytest.mark.parametrize("env_id", TASKS)
def test_bare_observations_are_never_taken_for_a_wrappers(env_id):
    envs = gym.make_vec(env_id, 16)
    envs.action_space.seed(0)
    seen = [envs.reset(seed=0)[0], *(envs.step(envs.action_space.sample())[0] for _ in range(120))]
    is_flagged = looks_raw(np.concatenate(seen), envs.single_observation_space)
    assert is_flagged or not envs.task.problem.always_shows_a_flag


def test_a_bare_model_of_prices_raises_no_alarm():
    model = PPO("MlpPolicy", SB3VecEnv("price-menu", 8), n_steps=64, n_epochs=1, seed=0).learn(512)
    assert not rmgym.evaluate("price-menu", model, 1, exact=False).warnings


class Shaped(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward / 100, *rest


def test_a_model_brings_its_own_wrapper_to_another_scenario():
    model, smaller = trained(wrapped()), FAIR | {"capacity": 5}
    report = rmgym.evaluate(smaller, {"it": model}, EPISODES)
    env = wrapped()
    env.env = rmgym.make(smaller)
    assert report["it"].regret.tolist() == in_a_loop(env, model)
    assert "it played through TransformObservation" in report.notes[0]


def test_the_scenarios_wrappers_come_before_a_models_own(judge):
    model = trained(Shaped(rmgym.make(FAIR)))
    assert judge("evaluate", wrapped(), "live", model) == in_a_loop(wrapped(), model)


def test_a_model_that_trained_on_cut_episodes_plays_whole_ones(judge):
    model = trained(gym.wrappers.TimeLimit(Shaped(rmgym.make(FAIR)), 10))
    assert "TimeLimit or Shaped wrapper cut an episode" in judge("evaluate", FAIR, "live", model)
    assert judge("evaluate", FAIR, "live", model.policy) == in_a_loop(rmgym.make(FAIR), model)


def test_a_run_that_learned_on_under_a_normaliser_is_refused_without_it(by_rmgym, judge, tmp_path):
    folder = shutil.copytree(by_rmgym[0]["folder"], tmp_path / "run")
    model = PPO.load(folder / "model.zip", env=VecNormalize(SB3VecEnv(FAIR, 16)))
    model.batch_size = model.n_steps * 16
    model.n_epochs = 1
    model.learn(model.num_timesteps).save(tmp_path / "model.zip")
    assert "under VecNormalize" in judge("evaluate", FAIR, "zip", tmp_path / "model.zip")


def test_a_model_that_writes_logs_can_enter_a_sweep(judge, tmp_path):
    envs = Monitor(wrapped(), str(tmp_path / "log"))
    model = PPO("MlpPolicy", envs, n_steps=64, tensorboard_log=str(tmp_path), seed=0).learn(64)
    assert judge("sweep", FAIR, "live", model) == in_a_loop(wrapped(), model)
    model.logger.close()
    envs.close()
