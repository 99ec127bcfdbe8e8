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


def test_train_on_fits_once_for_each_seed_and_not_again_for_another_scenario():
    agents = {"mine": {"fit": fit, "train_on": {"scenario": "single-leg", "capacity": 6}}}
    rmgym.sweep(PLAN | {"scenarios": {"usual": "single-leg"}}, "s", agents=agents, seeds=[0, 1])
    results = rmgym.sweep(PLAN, "s", agents=agents, seeds=[0, 1])
    assert Path("fits").read_text().split() == ["6", "6"]
    assert values(results, "tight", "mine") == alone(partial(Protect, seats=3), 8)
    assert len(results.training_seconds) == 4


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
    whole, own = (load_plan("suite-v2", {"agents": ["dp"]}, x).jobs for x in (None, "guarantees"))
    assert list(own) == [cell for cell in whole if cell.family == "guarantees"]
    assert "did you mean 'guarantees'" in run_cli("sweep", "suite-v2", "--track", "guarantee")[2]
