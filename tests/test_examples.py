"""The examples run as they stand, with other people's tools."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from stable_baselines3 import PPO

import rmgym

EXAMPLES = Path(__file__).parents[1] / "examples"


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def regrets_in(table):
    rows = [line.split() for line in table.splitlines() if line.count("±") >= 2]
    return {row[0]: float(row[5].replace(",", "")) for row in rows}


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize(
    ("name", "steps"), [("sb3_make_vec_env", 10_000), ("native_vector_loop", 60_000)]
)
@pytest.mark.slow
def test_a_training_script_learns(name, steps, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(steps)])
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    regrets = regrets_in(capsys.readouterr().out)
    assert regrets["ppo"] < regrets["fcfs"] / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "steps"), [("torchrl_ppo", 4000), ("skrl_ppo", 30_000), ("tianshou_dqn", 4000)]
)
def test_another_library_learns(name, steps, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    regrets = regrets_in(python(EXAMPLES / f"{name}.py", steps))
    assert regrets[name.partition("_")[2]] < regrets["fcfs"] / 3


@pytest.mark.slow
def test_minari_stores_the_episodes_that_evaluate_plays():
    revenue = rmgym.evaluate("SingleLeg", "dp", 100, 0)["dp"].value.mean()
    assert python(EXAMPLES / "minari_dataset.py").count(f"{revenue:.2f}") == 2


@pytest.mark.slow
def test_a_clone_comes_near_its_teacher():
    regrets = regrets_in(python(EXAMPLES / "clone_a_baseline.py"))
    assert regrets["clone"] < 1.1 * regrets["dp"]


@pytest.mark.slow
def test_rl_zoo_trains_by_id(tmp_path):
    flags = "--gym-packages", "rmgym", "-conf", EXAMPLES / "zoo.yml", "-f", tmp_path, "--seed", 1000
    python(
        "-m",
        "rl_zoo3.train",
        "--env",
        "rmgym/SingleLeg-v0",
        *flags,
        "--env-kwargs",
        "reward:'regret'",
        "-n",
        10_000,
        OMP_NUM_THREADS="1",
    )
    (saved,) = tmp_path.glob("ppo/*/rmgym*.zip")
    report = rmgym.evaluate("SingleLeg", {"zoo": PPO.load(saved), "fcfs": "fcfs"}, exact=False)
    assert report["zoo"].regret.mean() < report["fcfs"].regret.mean() / 2


def test_gymnasiums_wrappers_and_processes_give_the_evaluators_regrets():
    expected = [rmgym.evaluate("SingleLeg", "fcfs", 1, seed)["fcfs"].regret[0] for seed in (0, 1)]
    lines = python(EXAMPLES / "gymnasium_tools.py").splitlines()
    assert [json.loads(line.partition(":")[2]) for line in lines] == [expected] * 2


@pytest.mark.slow
def test_an_outside_package_adds_an_agent_a_scenario_an_algorithm_and_a_generator(tmp_path):
    offline = "--no-index", "--no-build-isolation", "--disable-pip-version-check"
    python("-m", "pip", "install", *offline, "--target", tmp_path, EXAMPLES / "outside_package")
    command = "-m", "rmgym", "evaluate", "ferry", "--agents", "half-full:share=0.6,fcfs", "--json"
    report = rmgym.Report.from_json(
        python(*command, "--set", "capacity=35", PYTHONPATH=str(tmp_path))
    )
    assert (report.name, report.best, report.scenario["capacity"]) == (
        "ferry",
        "half-full:share=0.6",
        35,
    )
    flags = "--algo", "hill-climb:spread=0.4", "--agents", "fcfs", "--out", tmp_path / "run"
    table = python("-m", "rmgym", "train", "ferry", *flags, PYTHONPATH=str(tmp_path))
    assert regrets_in(table)["hill-climb"] < regrets_in(table)["fcfs"] / 2
    plan = tmp_path / "plan.toml"
    plan.write_text('scenarios = ["ferry", "price-range"]\nagents = ["hill-climb:spread=0.4"]')
    flags = "--json", "--out", tmp_path / "sweep"
    results = json.loads(python("-m", "rmgym", "sweep", plan, *flags, PYTHONPATH=str(tmp_path)))
    assert results["rows"][0]["regret"] == pytest.approx(regrets_in(table)["hill-climb"], abs=0.1)
    assert [cell[0] for cell in results["not_applicable"]] == ["price-range"]
    plan.write_text('generator = "ferries"\ninstances = 6\ncapacity = { between = [20, 50] }')
    command = "-m", "rmgym", "evaluate", plan, "--agents", "half-full,dp", "--episodes", 60
    assert "60 episodes on 6 instances" in python(*command, PYTHONPATH=str(tmp_path))


@pytest.mark.slow
def test_a_graph_network_learns_on_small_airlines_and_plays_larger_ones():
    regrets = regrets_in("\n".join(python(EXAMPLES / "graph_network.py", 2).splitlines()[:10]))
    assert regrets["gnn"] < regrets["dlp"]


@pytest.mark.slow
def test_a_function_enters_a_track_from_the_wheel_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    python("-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path)
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path, "zip")
    (tmp_path / "mine.py").write_text(
        f"import rmgym\nassert rmgym.__file__.startswith({str(tmp_path)!r})\n"
        "def sell(observation):\n    return 1\n"
    )
    flags = "--track", "guarantees", "--agents", "mine:sell"
    board = python("-m", "rmgym", "sweep", "suite-v3-quick", *flags)
    assert "mine:sell: loses on 1." in board
    assert "came with rmgym" in next(tmp_path.rglob("leaderboard.md")).read_text()


@pytest.mark.slow
def test_a_papers_experiment_fits_in_forty_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = EXAMPLES / "paper_experiment.py"
    printed = python(script, 5000)
    assert len(script.read_text().splitlines()) <= 40
    assert [printed.count(track) for track in ("guarantees", "scarce objects")] == [2, 2]
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")
    assert "regret & value" in Path("tables.tex").read_text("utf-8")
