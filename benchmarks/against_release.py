"""Waiting times beside the first release's: `python benchmarks/against_release.py`.

It installs that commit into a scratch folder, so it needs the git history. The airline needs
RMGYM_DATA too. The exit status is 1 if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import rmgym

RELEASE, ROOT = "318ac6d", Path(__file__).parents[1]
AIRLINE = "topaloglu/rm_200_4_1.6_8.0.txt"
SEEDS, ROUNDS, EPISODES = (0, 1, 2), 3, 4000
MAX_FIRST_STEP, MAX_TRAINING = 0.6, 0.5

FIRST_STEP = """
import sys, time, gymnasium, rmgym
start = time.perf_counter()
env = gymnasium.make(sys.argv[1])
env.reset(seed=0)
env.step(1)
print(time.perf_counter() - start)
"""
TRAINING = """
import sys, time
from rmgym.cli import main
def train(*flags):
    try:
        main(["train", *sys.argv[1:], "--agents=fcfs", "--episodes=2", "--overwrite", *flags])
    except SystemExit as stop:
        assert not stop.code
train("--steps=64")  # loads and compiles all that is needed
start = time.perf_counter()
train()
print(time.perf_counter() - start)
"""


def install_release(scratch: Path) -> Path:
    source, target = scratch / "source.tar", scratch / "release"
    subprocess.run(["git", "archive", "-o", source, RELEASE], cwd=ROOT, check=True)
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"
    subprocess.run([*pip, "--target", target, source], check=True)
    return target


def seconds(package: Path, program: str, *arguments: str, **variables: str) -> float:
    command = [sys.executable, "-P", "-c", program, *arguments]
    variables = os.environ | variables | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def first_step(env_id: str, release: Path) -> bool:
    times: dict[Path, list[float]] = {release: [], ROOT: []}
    for package in [*times] * ROUNDS:
        with tempfile.TemporaryDirectory() as cache:
            times[package].append(seconds(package, FIRST_STEP, env_id, NUMBA_CACHE_DIR=cache))
    before, now = map(statistics.median, times.values())
    return reported(f"first step of {env_id}", before, now, "", now <= MAX_FIRST_STEP * before)


def training(scenario: str, seed: int, release: Path) -> bool:
    runs = {"before": release.parent / "before", "now": release.parent / "now"}
    before, now = (
        seconds(package, TRAINING, scenario, f"--seed={seed}", f"--out={run}")
        for package, run in zip((release, ROOT), runs.values(), strict=True)
    )
    report = rmgym.evaluate(scenario, runs, EPISODES, seed, progress=False)
    theirs, ours = (report[each].exact_regret or report[each].regret.mean() for each in runs)
    is_met = now <= MAX_TRAINING * before and ours <= theirs
    regrets = f"  regret {theirs:,.3f} to {ours:,.3f}"
    return reported(f"{Path(scenario).name}, seed {seed}", before, now, regrets, is_met)


def reported(title: str, before: float, now: float, note: str, is_met: bool) -> bool:
    times = f"{before:6.1f} s to {now:5.1f} s {now / before:5.2f}×"
    print(f"{title:<36}{times}{note}{'' if is_met else ' MISSED'}", flush=True)
    return is_met


def main() -> int:
    data = os.environ.get("RMGYM_DATA")
    scenarios = ["single-leg", *([str(Path(data, AIRLINE))] if data else [])]
    with tempfile.TemporaryDirectory() as scratch:
        release = install_release(Path(scratch))
        met = [first_step(f"rmgym/{name}-v0", release) for name in ("SingleLeg", "Network")]
        met += [training(scenario, seed, release) for scenario in scenarios for seed in SEEDS]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
