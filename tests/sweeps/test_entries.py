"""A sweep takes objects and labels, keeps what it fits, and can train once for all scenarios."""

from functools import partial
from pathlib import Path

import cloudpickle
import pytest
from stable_baselines3 import PPO

import rmgym
from rmgym.sweeps.plan import load_plan

LEGS = {"usual": "single-leg", "tight": {"scenario": "single-leg", "capacity": 8}}
PLAN = {"scenarios": LEGS, "episodes": 20}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Protect(rmgym.Agent):
    def __init__(self, problem, seats=5):
        super().__init__(problem)
        self.seats = seats

    def act(self, view):
        return (view.product == 0) | (view.remaining[:, 0] > self.seats)


def at_least(fare):
    return lambda observation: observation[1] >= fare


def fit(scenario, seed):
    with Path("fits").open("a") as file:
        print(scenario.task.capacity, file=file)
    return partial(Protect, seats=scenario.task.capacity // 2)


def values(results, scenario, label):
    return results.report(scenario, label, 0)[label].value.tolist()


def alone(agent, capacity):
    env = rmgym.make("single-leg", capacity=capacity)
    return rmgym.evaluate(env, {"it": agent}, 20)["it"].value.tolist()


def test_objects_play_under_their_labels_and_again_once_they_differ():
    for fare in (1, 0):
        agents = {"50% picky": at_least(fare), "class": Protect, "optimal": "dp"}
        results = rmgym.sweep(PLAN, "s", agents=agents)
        for label, agent in agents.items():
            assert values(results, "tight", label) == alone(agent, 8)
    assert {row.agent for row in rmgym.sweep(PLAN, "t", agents=[Protect]).rows} == {
        "Protect",
        "random",
    }


KEPT = 2


class ByAGlobal(rmgym.Agent):
    def act(self, view):
        return (view.product == 0) | (view.remaining[:, 0] > KEPT)


def test_a_users_class_is_left_as_it_was_and_still_follows_its_globals(monkeypatch):
    act = ByAGlobal.act
    for seats in (2, 6):
        monkeypatch.setitem(globals(), "KEPT", seats)
        results = rmgym.sweep(PLAN, "s", agents={"mine": ByAGlobal})
        assert values(results, "tight", "mine") == alone(partial(Protect, seats=seats), 8)
    assert ByAGlobal.act is act


def test_a_fit_is_saved_with_its_time():
    results = rmgym.sweep(PLAN, "s", agents=[{"fit": fit}])
    (saved,) = Path("s/runs").glob("tight-fit-*/agent.pkl")
    assert alone(cloudpickle.loads(saved.read_bytes()), 8) == values(results, "tight", "fit")
    assert set(rmgym.Sweep("s").training_seconds) == {("usual", "fit", 0), ("tight", "fit", 0)}


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_train_on_fits_once_for_each_seed(workers):
    agents = {"mine": {"fit": fit, "train_on": {"scenario": "single-leg", "capacity": 6}}}
    for _ in range(2):
        results = rmgym.sweep(PLAN, "s", workers, agents=agents, seeds=[0, 1], reuse=True)
    assert Path("fits").read_text().split() == ["6", "6"]
    assert values(results, "tight", "mine") == alone(partial(Protect, seats=3), 8)
    assert len(results.training_seconds) == 4


def test_a_fitted_function_sees_the_observation_that_it_was_fitted_on():
    def whatever_fits(scenario, seed):
        return lambda rows: rows.ravel()[1] == 1  # in "flat", that column is the fare

    agents = {"rows": {"fit": whatever_fits, "train_on": "legs"}}
    agents["flat"] = {"fit": whatever_fits, "train_on": "triangle"}
    results = rmgym.sweep(PLAN, "s", agents=agents)
    assert values(results, "tight", "rows") == alone("fcfs", 8)
    assert "was trained for other spaces" in results.not_applicable["tight", "flat", 0]


class Marker:
    def __reduce__(self):
        return Path.touch, (Path("pickle-was-run"),)


@pytest.mark.parametrize("how", [{"algo": "ppo:steps=512,envs=8"}, {"fit": fit}])
def test_resuming_runs_no_pickle_from_the_folder(how):
    agents = {"mine": how | {"train_on": "single-leg"}}
    rmgym.sweep(PLAN, "s", agents=agents)
    (run,) = Path("s/runs").iterdir()
    (run / "agent.pkl").write_bytes(cloudpickle.dumps(Marker()))
    assert not rmgym.sweep(PLAN, "s", agents=agents, episodes=21, reuse=True).failures
    assert not Path("pickle-was-run").exists()


@pytest.mark.parametrize("train_on", [False, "single-leg"])
def test_a_run_is_used_again_unless_it_is_damaged(train_on):
    agents = {"mine": {"algo": "ppo:steps=512,envs=8", "train_on": train_on}}
    first = rmgym.sweep(PLAN, "s", agents=agents, scenarios=["single-leg"])
    (model,) = Path("s/runs").glob("*/model.zip")
    written = model.stat().st_mtime_ns
    rmgym.sweep(PLAN, "s", agents=agents, scenarios=["single-leg", "economy"])
    assert model.stat().st_mtime_ns == written
    model.write_bytes(model.read_bytes()[:300])
    again = rmgym.sweep(PLAN, "s", agents=agents, scenarios={"single-leg": "single-leg"} | LEGS)
    assert (again.failures, model.stat().st_size > 300) == ({}, True)
    assert values(again, "usual", "mine") == values(first, "single-leg", "mine")


def test_an_environment_is_a_scenario():
    scenarios = {"tight": rmgym.make("single-leg", capacity=8)}
    results = rmgym.sweep(PLAN, "s", agents=["fcfs"], scenarios=scenarios)
    assert values(results, "tight", "fcfs") == alone("fcfs", 8)
    for cell in ("tihgt", "fcfs", 0), ("tight", "fcsf", 0), ("tight", "fcfs", 9):
        with pytest.raises(rmgym.InputError, match=r"unknown .*(did you mean|choose from)"):
            results.report(*cell)


def test_a_failed_training_fails_each_of_its_cells():
    results = rmgym.sweep(PLAN, "s", agents={"x": {"fit": divmod, "train_on": "single-leg"}})
    assert [why.split(":")[:2] for why in results.failures.values()] == [
        ["on single-leg", " TypeError"]
    ] * 2


def test_an_algorithm_trained_once_is_that_run_everywhere():
    kwargs = {"steps": 512, "envs": 8, "clip_range": 0.1}
    entry = {"algo": PPO, "algo_kwargs": kwargs, "train_on": "single-leg"}
    plan = PLAN | {"scenarios": LEGS | {"prices": "price-menu"}}
    results = rmgym.sweep(plan, "s", agents=[entry])
    run = rmgym.train("single-leg", PPO, algo_kwargs=kwargs, evaluate=False)
    assert values(results, "tight", "PPO") == alone(run, 8)
    assert len(list(Path("s/runs").iterdir())) == 1
    assert [*results.not_applicable] == [("prices", "PPO", 0)]
    assert "tight: PPO was trained on single-leg, with other arguments" in results.notes


@pytest.mark.parametrize(
    ("agents", "cause"),
    [
        ({"dp": Protect}, "a baseline's name"),
        ({"baselines": Protect}, "for those alone"),
        ([at_least(0), at_least(1)], "two named <lambda>"),
        ({"x": {"algo": "ppo", "trian_on": "legs"}}, "did you mean 'train_on'"),
        ({"x": {"train_on": "legs"}}, "either fit, or algo"),
        ("dp", "should be a list"),
    ],
)
def test_a_slip_is_named(agents, cause):
    with pytest.raises(rmgym.InputError, match=cause):
        rmgym.sweep(PLAN, "s", agents=agents)


def test_one_track_has_the_cells_that_it_has_in_the_whole_suite(run_cli):
    whole, own = (load_plan("suite-v3", {"agents": ["dp"]}, x).jobs for x in (None, "guarantees"))
    assert list(own) == [cell for cell in whole if cell.family == "guarantees"]
    assert "did you mean 'guarantees'" in run_cli("sweep", "suite-v3", "--track", "guarantee")[2]
