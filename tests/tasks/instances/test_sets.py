"""Playing, judging and training on many instances."""

import dataclasses
import gc
import json
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from cases import LEG, SMALL_SET, play

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play as play_batches
from rmgym.scenarios import load_scenario

FEW = SMALL_SET | {"instances": 6}
BASELINES = ["mean-field", "bayes", "random"]


def test_each_reset_has_another_instance_and_so_has_each_nearby_seed():
    env = rmgym.make(SMALL_SET)
    numbers = [env.reset(seed=0)[1]["instance"], *(env.reset()[1]["instance"] for _ in range(99))]
    assert numbers == list(range(100))
    assert env.reset(seed=0, options={"episode": 1000})[1]["instance"] == 100
    assert len({env.reset(seed=seed)[1]["instance"] for seed in range(32)}) == 32


def test_a_vector_with_no_seed_shares_as_many_instances_as_one_with_seed_0():
    for _ in range(3):
        envs = rmgym.make_vec("legs", 1024)
        envs.reset()
        assert len(set(envs.unwrapped.game.instances)) == 32


def test_an_instance_saved_and_run_alone_gives_the_same_values(tmp_path):
    report = rmgym.evaluate(FEW, BASELINES, 18, seed=5)
    for turn, instance in enumerate(rmgym.instances(FEW, seed=5)):
        instance.save(tmp_path / "one.json")
        alone = rmgym.evaluate(tmp_path / "one.json", BASELINES, 18, seed=5, exact=False)
        assert instance.name == f"instances-{report.instances[turn]}"
        assert alone.hindsight[turn::6].tolist() == report.hindsight[turn::6].tolist()
        for label in BASELINES:
            assert alone[label].value[turn::6].tolist() == report[label].value[turn::6].tolist()


@pytest.mark.parametrize(
    "split", [{"batch_size": 1}, pytest.param({"workers": 2}, marks=pytest.mark.slow)]
)
def test_episodes_are_the_same_for_any_batch_size_and_worker_count(split):
    task = load_scenario(FEW).task
    agents = AgentSet(task.problem, BASELINES).agents
    whole, parts = (play_batches(task, agents, 2, 20, **how) for how in ({}, split))
    assert whole.value.tolist() == parts.value.tolist()
    for label, own in whole.agents.items():
        assert own.losses.tolist() == parts.agents[label].losses.tolist()


@pytest.mark.slow
def test_a_baseline_drives_a_vector_whose_slots_share_games_and_drift_apart():
    scenario = SMALL_SET | {"volume_cv": 0.5, "instances": 5}
    envs, values = rmgym.make_vec(scenario, 40), [[] for _ in range(40)]
    envs.reset(seed=0)
    decide = rmgym.policy("mean-field", envs)
    for _ in range(130):
        *_, ended, _, info = envs.step(decide())
        for slot in np.flatnonzero(ended):
            values[slot].append(info["value"][slot])
    for slot in (0, 1, 32, 39):
        report = rmgym.evaluate(scenario, "mean-field", len(values[slot]), seed=slot)
        assert report["mean-field"].value.tolist() == values[slot]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_instances_met():
    env, used = rmgym.make(SMALL_SET), []
    tracemalloc.start()
    for first in (0, 1000, 2000):
        for episode in range(first, first + 40):
            env.reset(seed=0, options={"episode": episode})
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[2] - used[1] < 50_000


def test_rewards_for_training_are_in_each_instances_mean_fare():
    env = rmgym.make(SMALL_SET, part="train")
    for seed, instance in zip((0, None, None), rmgym.instances(env, 3), strict=True):
        rewards, info = play(env, lambda _: 1, seed)
        problem = rmgym.make(instance).unwrapped.task.problem
        mean_fare = np.average(problem.fares, weights=problem.forecast.expected_at_start()[0])
        assert sum(rewards) * mean_fare == pytest.approx(info["value"])


def test_a_registered_set_a_branch_and_a_picture():
    rmgym.register("test/Few-v0", FEW, render_mode="ansi")
    try:
        env = gym.make("test/Few-v0")
        assert gym.make_vec("test/Few-v0", 2).reset(seed=0)[1]["instance"].tolist() == [0, 3]
    finally:
        del gym.registry["test/Few-v0"]
    env.reset(seed=1)
    env.step(1)
    twin = env.unwrapped.branch(0)
    assert twin.render() == env.render()
    assert env.render().startswith("instance 3, time")
    assert twin.game.hindsight != env.unwrapped.game.hindsight


def test_intervals_and_shares_are_over_instances():
    report = rmgym.evaluate(FEW, ["fcfs", "bayes"], 62, raw=True)
    frame = report.to_frame().query("agent == 'fcfs'").groupby("instance").mean(numeric_only=True)
    margin = 2.570582 * frame.regret.sem()  # Student's t, with 5 degrees of freedom
    assert report.summary("fcfs").regret == pytest.approx((frame.regret.mean(), margin))
    shares = frame.regret / frame.hindsight
    assert report.regret_shares("fcfs") == pytest.approx(shares.tolist())
    (line,) = [x for x in str(report).split("regret, %")[1].splitlines() if x.startswith("fcfs")]
    assert line.split()[-2:] == [f"{100 * shares.max():.2f}", shares.idxmax()]
    assert "62 episodes on 6 instances" in str(report)
    assert str(rmgym.Report.from_json(report.to_json())) == str(report)
    assert "Regret by instance" in report.to_html()
    assert (
        rmgym.evaluate(FEW, "fcfs", 9, seed=0, vary={"instances": [1]}).regret("fcfs")[0].margin
        is None
    )


@pytest.mark.slow
def test_the_interval_over_instances_covers_the_mean_of_all_instances():
    """Each trial takes 100 of 3,000 instances, with ten episodes each."""
    whole = rmgym.evaluate("legs", "fcfs", 30_000, raw=True)
    order = np.argsort(whole.instances, kind="stable")
    regret, hindsight = (x[order].reshape(-1, 10) for x in (whole["fcfs"].regret, whole.hindsight))
    shares = regret / hindsight.mean(axis=1, keepdims=True)
    by_instance = dataclasses.replace(whole, instances=list(map(str, np.arange(100).repeat(10))))
    by_episode = dataclasses.replace(whole, instances=None)
    cases, covered = [(by_instance, shares), (by_instance, regret), (by_episode, regret)], []
    for trial in np.random.default_rng(0).integers(3000, size=(4000, 100)):
        found = [(report.estimate(x[trial].ravel()), x.mean()) for report, x in cases]
        covered.append([abs(mean - truth) <= margin for (mean, margin), truth in found])
    of_shares, in_money, over_episodes = np.mean(covered, axis=0)
    print(of_shares, in_money, over_episodes)
    assert of_shares == pytest.approx(0.95, abs=0.012)
    assert 0.92 < in_money < 0.97  # money is skewed, as a few instances are large
    assert over_episodes < 0.6


@pytest.mark.slow
def test_a_default_baseline_that_refuses_one_instance_is_left_out_and_a_named_one_fails():
    both = [{"env": "SingleLeg"}, {"generator": "line", "periods": 60, "legs": 12, "longest": 1}]
    report = rmgym.evaluate(both, episodes=2)
    assert "instance instances[1]: the problem is too large" in report.left_out["dp"]
    assert "mean-field" in report.results
    with pytest.raises(rmgym.NotApplicableError, match=r"dp: instance instances\[1\]"):
        rmgym.evaluate(both, "dp", 2)


def test_an_agent_of_one_instance_is_refused_and_its_class_is_set_up_for_each():
    class TopHalf(rmgym.Agent):
        def act(self, view):
            return view.fare > self.problem.fares.mean()

    report = rmgym.evaluate(FEW, TopHalf, 6)
    last = rmgym.instances(FEW)[5]
    assert report["TopHalf"].value[5] == rmgym.evaluate(last, TopHalf, 6)["TopHalf"].value[5]
    with pytest.raises(rmgym.InputError, match="pass its class"):
        rmgym.evaluate(FEW, TopHalf(rmgym.make(last).unwrapped.task.problem))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return rmgym.train(FEW, steps=8192, out=out, agents="fcfs", episodes=12)


def test_a_run_plays_any_network_in_any_form_and_the_report_says_what_it_trained_on(run):
    from stable_baselines3 import PPO

    assert "ppo was trained on other instances of instances" in run.report.notes
    forms = {
        "run": run,
        "zip": run.folder / "model.zip",
        "model": PPO.load(run.folder / "model.zip"),
    }
    long_trips = {"generator": "line", "legs": 7, "longest": 7, "periods": 60}
    for scenario in (
        "single-leg",
        "triangle",
        long_trips,
        rmgym.make("hub-4", observation="graph"),
    ):
        report = rmgym.evaluate(scenario, forms | {"fcfs": "fcfs"}, 20, exact=False)
        assert len({report[label].value.tobytes() for label in forms}) == 1
        assert report["run"].regret.mean() < report["fcfs"].regret.mean()
        assert "model was trained on instances" in report.notes
    env = rmgym.make("triangle")
    value = rmgym.evaluate("triangle", run, 1, 0, exact=False)["ppo"].value[0]
    assert play(env, rmgym.policy(run, env), 0)[1]["value"] == value


@pytest.mark.parametrize(
    "changes",
    [
        {"guarantee": "best"},
        {"fair": True},
        {"divisible": True},
        {"demand": {"kind": "sequence", "requests": [0, 0]}},
    ],
)
def test_a_run_plays_a_leg_of_any_kind(run, changes):
    report = rmgym.evaluate({"env": "SingleLeg"} | changes, [run, "fcfs"], 30, exact=False)
    assert report["ppo"].regret.mean() <= report["fcfs"].regret.mean()


def test_renumbering_leaves_a_runs_decisions(run):
    network = rmgym.instances({"generator": "random-network", "instances": 1, "periods": 60})[0]
    rng, usage = np.random.default_rng(0), np.array(network["usage"])
    rows, columns = map(rng.permutation, usage.shape)
    requests = rng.integers(usage.shape[1], size=60)

    def sales(rows, columns):
        told = network["demand"] | {
            "probabilities": np.array(network["demand"]["probabilities"])[:, columns]
        }
        env = rmgym.make(
            "Network",
            capacities=np.array(network["capacities"])[rows],
            fares=np.array(network["fares"])[columns],
            usage=usage[rows][:, columns],
            demand={
                "kind": "sequence",
                "requests": np.argsort(columns)[requests],
                "forecast": told,
            },
        )
        return play(env, rmgym.policy(run, env), 0)[0]

    assert 0 < np.count_nonzero(sales(rows, columns)) < 50
    assert sales(rows, columns) == sales(np.sort(rows), np.sort(columns))


def test_a_run_on_one_scenario_is_named_on_another_and_not_on_its_own(tmp_path):
    run = rmgym.train("single-leg", "ppo", 2048, out=tmp_path, agents="fcfs", episodes=2)

    def said(**changes):
        report = rmgym.evaluate(load_scenario("single-leg", changes), run, 2, exact=False)
        return [note for note in report.notes if "trained on" in note]

    assert said() == said(scale=0.8) == said(observation="request") == []
    assert said(capacity=9) == ["ppo was trained on single-leg, with other arguments"]
    with pytest.raises(rmgym.NotApplicableError, match='trained on the "flat" observation'):
        rmgym.evaluate(FEW, run)


@pytest.mark.parametrize(("part", "warns"), [(None, True), ("train", False)])
@pytest.mark.parametrize(
    ("kind", "policy"), [("request", "MlpPolicy"), ("graph", "MultiInputPolicy")]
)
@pytest.mark.slow
def test_a_model_of_your_own_is_warned_of_if_it_met_these_instances(
    tmp_path, part, warns, kind, policy
):
    from stable_baselines3 import PPO

    scenario = FEW | {"observation": kind}
    model = PPO(policy, rmgym.make(scenario, part=part), n_steps=16, batch_size=16, n_epochs=1)
    model.learn(16).save(tmp_path / "model.zip")
    report = rmgym.evaluate(scenario, {"live": model, "saved": tmp_path / "model.zip"}, 2)
    assert ["may have been trained on some" in each for each in report.warnings] == 2 * warns * [
        True
    ]


def test_a_run_on_instances_that_were_taken_from_a_set_is_warned_of_on_that_set(tmp_path):
    run = rmgym.train(rmgym.instances(FEW, 2), steps=256, out=tmp_path, evaluate=False)
    assert "may have been trained on some" in rmgym.evaluate(FEW, run, 6).warnings[0]
    assert not rmgym.evaluate(FEW | {"seed": 1}, run, 6).warnings


def test_a_function_plays_a_set_through_a_wrapper():
    env = gym.wrappers.FlattenObservation(rmgym.make(FEW, observation="graph"))
    report = rmgym.evaluate(env, {"all": lambda flat: int(flat.ndim == 1), "fcfs": "fcfs"}, 8)
    assert report["all"].value.tolist() == report["fcfs"].value.tolist()


@pytest.mark.slow
def test_a_sweep_adds_the_spread_of_instances_that_its_seeds_share(tmp_path):
    (tmp_path / "legs").mkdir()
    for seats in range(1, 5):
        leg = {"env": "SingleLeg", "fares": LEG["fares"][:2], "capacity": 6 * seats}
        (tmp_path / "legs" / f"{seats}.json").write_text(json.dumps(leg))
    plan = {"scenarios": {"few": FEW, "files": str(tmp_path / "legs")}, "agents": ["fcfs"]}
    sweep = rmgym.sweep(plan | {"seeds": [0, 1, 2], "episodes": 240}, tmp_path / "out")
    for row in (row for row in sweep.rows if row.agent == "fcfs"):
        alone = rmgym.evaluate(plan["scenarios"][row.scenario], "fcfs", 720).summary("fcfs").regret
        assert row.regret == pytest.approx(alone, rel=0.25)
