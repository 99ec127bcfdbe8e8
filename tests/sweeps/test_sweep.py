"""Sweeps: their figures, what they store, and what survives a kill."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy
from cases import LEG, TESTS, Bursts

import rmgym
from rmgym.core.streams import EVALUATION_SEED
from rmgym.tasks.log.task import EXAMPLE

AGENTS = '''
import contextlib, os, pathlib, time
import numpy as np
import rmgym

def picky(observation):
    return observation[1] > 0.9

def broken(observation):
    raise KeyError("oops")

def fit(scenario, seed):
    assert rmgym.make(scenario).reset(seed=seed) and seed > 1000
    return "fcfs"

class Fatal(rmgym.Agent):
    """Kills its process; if it is given a file, only while that file is there."""

    def __init__(self, problem, once: str = ""):
        with contextlib.suppress(FileNotFoundError):
            once and os.remove(once)
            os.kill(os.getpid(), 9)
        super().__init__(problem)

    def act(self, view):
        return view.fits

class Waits(rmgym.Agent):
    def __init__(self, problem, file: str):
        pathlib.Path("waiting").touch()
        while not os.path.exists(file):
            time.sleep(0.05)
        super().__init__(problem)

    def act(self, view):
        return view.fits
'''


@pytest.fixture
def mine(run_cli, tmp_path, monkeypatch):
    """A user's module in the working folder. Its name is new, as modules stay loaded."""
    name = f"mine_{tmp_path.name}"
    Path(f"{name}.py").write_text(AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    return name


def plan(*agents, scenarios=("single-leg",), seeds=(0, 1)):
    return {
        "scenarios": list(scenarios),
        "agents": list(agents),
        "seeds": list(seeds),
        "episodes": 30,
    }


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("cells/*.json")}


def test_figures_and_scores_are_those_of_evaluate(tmp_path):
    seeds, scenarios = [3, 4, 5], ["ProtectionLevels", "BidPrice", "NewsvendorExperts"]
    results = rmgym.sweep(plan("fcfs", "opt", scenarios=scenarios, seeds=seeds), tmp_path)
    scores = []
    for row in (row for row in results.rows if row.agent != "random"):
        reports = [
            rmgym.evaluate(row.scenario, [row.agent, "random"], 30, EVALUATION_SEED + seed)
            for seed in seeds
        ]
        ours, chance = (np.array([r.regret_less_luck(a) for r in reports]) for a in reports[0])
        blocks = ours.reshape(30, 3).mean(axis=1)
        low, high = scipy.stats.t.interval(0.95, 29, ours.mean(), scipy.stats.sem(blocks))
        assert row.regret == pytest.approx((ours.mean(), (high - low) / 2))
        floor = np.mean([r.hindsight for r in reports]) * (row.agent == "opt")
        scores.append(100 * (1 - (ours.mean() - floor) / (chance.mean() - floor)))
        assert row.score.mean == pytest.approx(scores[-1])
    assert [track.name for track in results.tracks] == ["single leg", "newsvendor"]
    (fcfs,) = [line for line in results.tracks[0].ranks if line.agent == "fcfs"]
    assert fcfs.score.mean == pytest.approx(np.mean(scores[:2]))
    assert not results.failures
    assert len(results.to_frame()) == 6


def test_a_score_is_sound_at_zero_and_negative_regret(tmp_path):
    beaten = {"kind": "sequence", "demand": [0.5] * 9, "advice": [[0.4, 0.6]] * 9}
    scenarios = {
        "none": "four-houses",
        "negative": {"env": "NewsvendorExperts", "underage": 1, "demand": beaten},
        "trap": {"env": "NewsvendorExperts", "demand": {"kind": "greedy-trap"}},
        "trivial": {"scenario": "single-leg", "capacity": 0},
    }
    results = rmgym.sweep({"scenarios": scenarios, "episodes": 20}, tmp_path)
    scores = {(row.scenario, row.agent): row.score for row in results.rows}
    assert scores["none", "max-welfare"].mean == pytest.approx(100)
    assert 0 < scores["negative", "follow-leader"].mean < scores["negative", "apx"].mean <= 100
    assert scores["trap", "follow-leader"].mean == pytest.approx(-100, abs=15)
    assert 90 < scores["trap", "quantile"].mean < 100  # though random play has next to no regret
    assert (scores["negative", "random"].mean, scores["trivial", "dp"]) == (0, None)
    assert "best rival" in str(results)


def test_a_second_run_does_only_what_is_missing_and_a_failure_stops_nothing(run_cli, mine):
    pytest.importorskip("torch")
    agents = [f"{mine}:broken", f"{mine}:picky", f"fit:{mine}:fit", "sac", "ppo:steps=64"]
    Path("p.toml").write_text(
        f'scenarios = ["single-leg"]\nepisodes = 9\nagents = {json.dumps(agents)}'
    )
    status, out, _ = run_cli("sweep", "p.toml")
    assert status == 1
    assert f"No result for {mine}:broken on single-leg, seed 0: KeyError: 'oops'" in " ".join(
        out.split()
    )
    before = stored("sweeps/p")
    assert len(before) == 6
    assert run_cli("sweep", "sweeps/p")[:2] == (1, out)
    assert "\\_" in Path("sweeps/p/leaderboard.md").read_text()

    (run,) = [model.parent for model in Path("sweeps/p/runs").glob("*/model.zip")]
    cell = rmgym.Sweep("sweeps/p").report("single-leg", "ppo:steps=64", 0)
    again = rmgym.sweep(plan(str(run), seeds=[0]), "other", episodes=9).report(
        "single-leg", str(run), 0
    )
    assert again[str(run)].value.tolist() == cell["ppo:steps=64"].value.tolist()

    run_cli("sweep", "p.toml", "--seed", 0, "--seed", 1, "--reuse")
    kept = {name for name, time in stored("sweeps/p").items() if before.get(name) == time}
    assert (len(stored("sweeps/p")), len(kept)) == (12, 5)  # the one that failed is tried again
    Path(f"{mine}.py").write_text(AGENTS + "# changed")
    run_cli("sweep", "p.toml", "--out", "sweeps/p")
    assert len(stored("sweeps/p")) == 12  # the code that runs is still the old
    del sys.modules[mine]
    run_cli("sweep", "p.toml", "--out", "sweeps/p")
    assert len(stored("sweeps/p")) == 15


def test_seeds_do_not_narrow_an_interval_on_the_same_data(tmp_path):
    scenarios = {"inn": {"scenario": "BookingLog", "last": "2024-03-03"}}
    one, two = (
        rmgym.sweep({"scenarios": scenarios, "agents": ["fcfs"], "seeds": seeds}, tmp_path)
        for seeds in ([0], [0, 1])
    )
    assert two.rows[0].regret == pytest.approx(one.rows[0].regret)
    assert "inn: These bookings are invented" in str(two)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (plan("fcsf"), "did you mean 'fcfs'"),
        (plan("dlp:solve=1"), "did you mean 'solves'"),
        (plan("ppo:rate=1"), "unknown key 'rate'"),
        (plan("fcfs", scenarios=["singel-leg"]), "did you mean 'single-leg'"),
        (plan("nowhere:agent"), "cannot be imported"),
        (plan("fcfs", seeds=[-1]), "seeds"),
        ({"scenario": []}, "did you mean 'scenarios'"),
        ("suite", "did you mean 'suite-v3'"),
    ],
)
def test_a_bad_plan_is_refused_before_any_work(tmp_path, content, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.sweep(content, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(rmgym.InputError, match="not a sweep"):
        rmgym.sweep(plan("fcfs"), tmp_path)


@pytest.mark.slow
def test_after_a_worker_dies_the_same_command_goes_on(mine, tmp_path):
    (tmp_path / "once").touch()
    content = plan("fcfs", f"{mine}:Fatal:once={tmp_path / 'once'}", "dp", seeds=[0])
    with pytest.raises(rmgym.InputError, match="the same command goes on"):
        rmgym.sweep(content, "out", workers=2)
    assert len(rmgym.sweep(content, "out", workers=2).rows) == 4


def test_a_killed_sweep_keeps_its_finished_cells(run_cli, mine):
    agents = ["fcfs", "dp", f"{mine}:Waits:file=go"]
    Path("p.toml").write_text(f'scenarios = ["single-leg"]\nagents = {json.dumps(agents)}')
    with subprocess.Popen([sys.executable, "-m", "rmgym", "sweep", "p.toml"]) as sweep:
        deadline = time.monotonic() + 200
        while len(stored("sweeps/p")) < 2 and sweep.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        sweep.send_signal(signal.SIGKILL)
    before = stored("sweeps/p")
    assert (len(before), len(rmgym.Sweep("sweeps/p").failures)) == (2, 2)
    Path("go").touch()
    assert run_cli("sweep", "p.toml", "--out", "sweeps/p")[0] == 0
    assert before.items() < stored("sweeps/p").items()


@contextmanager
def waiting_sweep(mine, *flags):
    """Yields a sweep's process once its cell is under way. That ends when there is a file `go`."""
    Path("p.toml").write_text('scenarios = ["single-leg"]\nepisodes = 5')
    command = [
        sys.executable,
        "-m",
        "rmgym",
        "sweep",
        "p.toml",
        "--agents",
        f"{mine}:Waits:file=go",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *flags], **pipes) as sweep:
        try:
            deadline = time.monotonic() + 200
            while not Path("waiting").exists():
                assert sweep.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
            yield sweep
        finally:
            Path("go").touch()
            sweep.kill()


@pytest.mark.slow
@pytest.mark.parametrize("workers", ["1", "2"])
def test_sigterm_stops_a_sweep_and_its_workers(mine, workers):
    with waiting_sweep(mine, "--workers", workers) as sweep:
        children = psutil.Process(sweep.pid).children(recursive=True)
        sweep.terminate()
        assert sweep.wait(60) == 143
        _, left = psutil.wait_procs(children, 10)
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    assert set(rmgym.Sweep("sweeps/p").failures.values()) == {"it has not been run"}


@pytest.mark.slow
def test_sigterm_during_a_training_exits_with_143(mine, tmp_path):
    Path("p.toml").write_text('scenarios = ["single-leg"]\nagents = ["ppo:steps=50000000"]')
    command = [sys.executable, "-m", "rmgym", "sweep", "p.toml"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}) as sweep:
        while not list(tmp_path.glob("*/curve.png")) + list(tmp_path.glob("*/tensorboard/*")):
            assert sweep.poll() is None
            time.sleep(0.1)
        time.sleep(1)
        sweep.terminate()
        assert sweep.wait(60) == 143


@pytest.mark.slow
def test_two_sweeps_in_one_folder_each_print_their_own(run_cli, mine):
    with waiting_sweep(mine) as first:
        second = run_cli("sweep", "p.toml", "--agents", "fcfs", "--out", "sweeps/p")[1]
        Path("go").touch()
        printed = first.communicate()[0]
    assert ("Waits" in printed, "fcfs" in printed) == (True, False)
    assert ("Waits" in second, "fcfs" in second) == (False, True)


def test_cells_of_another_demand_object_are_not_taken_for_this_ones(tmp_path):
    def cells_after(horizon):
        demand = Bursts()
        demand.horizon = horizon
        scenarios = {"own": {"env": "SingleLeg", **LEG, "demand": demand}}
        rmgym.sweep({"scenarios": scenarios, "agents": ["random"], "episodes": 5}, tmp_path)
        return len(stored(tmp_path))

    assert [cells_after(10.0), cells_after(10.0), cells_after(20.0)] == [1, 1, 2]


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_worker_of_another_version_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(rmgym, "__version__", "9.9")
    with local_cluster(1) as cluster:
        results = rmgym.sweep(plan("fcfs"), tmp_path, scheduler=cluster.scheduler_address)
    assert not results.rows
    assert all("this machine has rmgym 9.9" in why for why in results.failures.values())


@pytest.mark.slow
def test_a_lost_scheduler_is_told(mine):
    program = "from test_sweep import *; c = local_cluster(1); print(c.scheduler_address); input()"
    settings = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    settings["env"] = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, (TESTS, TESTS / "sweeps")))
    }
    with subprocess.Popen([sys.executable, "-c", program], text=True, **settings) as cluster:
        address = cluster.stdout.readline().strip()
        processes = [cluster, *psutil.Process(cluster.pid).children(recursive=True)]
        with waiting_sweep(mine, "--scheduler", address) as sweep:
            for process in processes:
                process.kill()
            lines = sweep.communicate(timeout=120)[1].splitlines()
    assert (sweep.returncode, "is gone" in lines[-1]) == (2, True)
    assert set(rmgym.Sweep("sweeps/p").failures.values()) == {"it has not been run"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_two_dask_workers_give_the_same_with_no_shared_files_and_one_killed(mine, tmp_path):
    def run(folder, **where):
        # The workers could read neither the data nor the module, as both go before any cell runs.
        Path("inn.csv").write_text("".join(EXAMPLE.read_text().splitlines(True)[:400]))
        Path(f"{mine}.py").write_text(AGENTS)
        scenarios = {"leg": "single-leg", "inn": {"scenario": "inn.csv", "capacity": 5}}
        return rmgym.sweep(content | {"scenarios": scenarios}, folder, **where)

    content = plan(
        "dlp", "ppo:steps=256", f"{mine}:picky", f"{mine}:Fatal:once={tmp_path / 'once'}"
    )
    local = run("local")
    (tmp_path / "once").touch()
    opening = rmgym.sweeps.store.Store.write_index

    def open_and_remove(*arguments):
        opening(*arguments)
        for name in ("inn.csv", f"{mine}.py"):
            Path(name).unlink(missing_ok=True)
        shutil.rmtree("__pycache__", ignore_errors=True)

    with pytest.MonkeyPatch.context() as patch, local_cluster(2) as cluster:
        patch.setattr("rmgym.sweeps.store.Store.write_index", open_and_remove)
        remote = run("remote", scheduler=cluster.scheduler_address)
    assert not (tmp_path / "once").exists()
    assert not remote.failures
    assert [row[:16] for row in remote.rows] == [row[:16] for row in local.rows]  # but for times
