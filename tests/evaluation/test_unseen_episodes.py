"""By default, no agent is judged on an episode that it could have learned from."""

import numpy as np
import pytest
from cases import LOG, NEWSVENDOR, PROTECTION
from gymnasium import spaces

import rmgym
from rmgym.core.streams import EVALUATION_SEED
from rmgym.envs import TASKS

SERIES = {
    "kind": "series",
    "range": [0, 99],
    "demand": np.random.default_rng(0).uniform(0, 99, 200).tolist(),
}
TABLE = {"kind": "samples", "rows": np.random.default_rng(0).uniform(0, 60, (12, 4)).tolist()}
ON_DATA = {
    "log": {"env": LOG},
    "series": {"env": NEWSVENDOR, "horizon": 10, "demand": SERIES},
    "table": {"env": PROTECTION, "demand": TABLE},
}
SCENARIOS = {
    **{env_id: env_id for env_id in TASKS},
    "series": ON_DATA["series"],
    "table": ON_DATA["table"],
}


def fixed_action(space):
    return np.ones(space.shape) if not isinstance(space, spaces.Discrete) else space.n - 1


def fingerprints(scenario, seed, count):
    """Names each episode by its hindsight, and by what its first steps show and pay."""
    envs = rmgym.make_vec(scenario, count, reward="regret")
    envs.reset(seed=[seed] * count, options={"episode": list(range(count))})
    game, rng = envs.unwrapped.game, np.random.default_rng(0)
    hindsight, total = game.hindsight.copy(), np.zeros(count)
    actions = np.array([fixed_action(envs.single_action_space)] * count)
    for _ in range(60):
        is_playing = ~game.done
        observations, rewards, *_ = envs.step(actions)
        weights = rng.random(observations.shape[1] + 1)
        total += is_playing * (np.c_[observations, rewards] * weights).sum(axis=1)
        game.done[~is_playing] = True  # so that the next episode does not count
    return hindsight, set(zip(hindsight.tolist(), total.tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_evaluate_plays_no_episode_of_collect_or_of_the_seeds_that_people_type(name):
    scenario, action = SCENARIOS[name], fixed_action(rmgym.make(SCENARIOS[name]).action_space)
    report = rmgym.evaluate(scenario, lambda observation: action)
    hindsight, judged = fingerprints(report.scenario, report.seed, len(report.hindsight))
    assert hindsight.tolist() == report.hindsight.tolist()
    data = rmgym.collect(scenario, "random")
    assert fingerprints(scenario, data.seed, 1000)[0].tolist() == data.hindsight.tolist()
    assert 0 <= data.seed <= 100
    for seed in range(101):
        assert not judged & fingerprints(scenario, seed, 1000)[1]


@pytest.mark.parametrize("name", ON_DATA)
def test_on_data_an_environment_plays_what_comes_before_the_judged_episodes(name):
    env = rmgym.make(ON_DATA[name])
    report = rmgym.evaluate(env, lambda observation: fixed_action(env.action_space))
    judged = rmgym.make(report.scenario).unwrapped.task
    assert env.unwrapped.task.data_span[1] <= judged.data_span[0]
    assert report.episode_names == judged.episode_names


def test_baselines_alone_play_all_of_a_log():
    assert len(rmgym.evaluate(LOG, "fcfs").hindsight) > len(
        rmgym.evaluate(LOG, lambda _: 1).hindsight
    )


def test_on_a_table_agents_are_fitted_to_the_first_rows_and_play_each_later_one_once():
    report = rmgym.evaluate(ON_DATA["table"], ["fcfs", "dp"])
    rows, fares = np.array(TABLE["rows"]), [400, 700, 550, 1000]
    sold = np.diff(np.minimum(rows[6:].cumsum(axis=1), 100), prepend=0)
    assert report["fcfs"].value == pytest.approx(sold @ fares)
    assert report["fcfs"].exact_value is None
    early = {"env": PROTECTION, "demand": TABLE | {"rows": rows[:6], "part": "all"}}
    assert report["dp"].limits == rmgym.evaluate(early, "dp", 1)["dp"].limits


def test_a_forecast_of_rows_is_trained_on_whole():
    task = rmgym.make(PROTECTION, forecast=TABLE).unwrapped.task
    assert len(task.on_forecast().source.rows) == len(task.problem.forecast.rows) == 12


@pytest.mark.parametrize(
    "scenario",
    [{"env": LOG, "train_share": 0}, {"env": NEWSVENDOR, "demand": SERIES | {"train_share": 0}}],
)
def test_data_with_no_training_part_is_judged_on_but_not_played_unasked(scenario):
    env = rmgym.make(scenario)
    assert rmgym.evaluate(env, lambda observation: 1).episode_names
    with pytest.raises(rmgym.InputError, match="to train on"):
        env.reset()


@pytest.mark.parametrize(
    ("name", "key"),
    [("log", "train_share"), ("series", "demand.train_share"), ("table", "demand.train_share")],
)
def test_a_run_is_judged_only_after_its_training_data(name, key, tmp_path):
    scenario, late = ON_DATA[name], {key: 0.8}
    run = rmgym.train(scenario, "ppo:envs=2", 32, out=tmp_path / "run", agents="random", **late)
    report = rmgym.evaluate(scenario, run)
    assert report.episode_names == run.report.episode_names
    assert rmgym.evaluate(report.scenario, "random").episode_names == report.episode_names
    assert not report.warnings
    asked = rmgym.make(scenario, **{key.replace("train_share", "part"): "test"})
    assert "too good" in rmgym.evaluate(asked, run).warnings[0]
    results = rmgym.sweep({"scenarios": {"it": scenario}, "agents": [run]}, tmp_path / "sweep")
    assert "runs into" in results.not_applicable["it", "ppo", 0]


def test_train_and_a_sweep_judge_on_evaluates_default_episodes(tmp_path):
    plan = {"scenarios": ["single-leg"], "agents": ["fcfs"], "seeds": [0, 1], "episodes": 2}
    results = rmgym.sweep(plan, tmp_path / "sweep")
    assert rmgym.evaluate("single-leg", "fcfs", 1).seed == EVALUATION_SEED > 2**32
    assert results.report("single-leg", "fcfs", 1).seed == EVALUATION_SEED + 1
    run = rmgym.train(
        "single-leg", "ppo:envs=2", 32, 1, tmp_path / "run", agents="fcfs", episodes=1
    )
    assert run.report.seed == EVALUATION_SEED + 1
