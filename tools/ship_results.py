"""Play suite-v3 and pack the results that come with rmgym.

    python tools/ship_results.py DATA FOLDER AGENTS [TRACK...]

AGENTS is some of baselines,learner,generalist,fitted-td. All of it takes about 90 minutes on two
cores, and goes on from what FOLDER holds. Whatever is not named keeps the results that it has.
"""

import gzip
import json
import sys
import time
from collections import defaultdict
from pathlib import Path
from unittest import mock

from rmgym.core import in_workers
from rmgym.reports import as_plain
from rmgym.sweeps import SUITES
from rmgym.sweeps.cells import Job, Outcome, run_job
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.run import with_agent
from rmgym.sweeps.store import SHIPPED, shipped_key

WORKERS = 2
KEPT = "summary", "not_applicable", "training_seconds", "curve"


def play(task: tuple[Path, Job | None, dict[str, Job]]) -> None:
    """Play jobs that share one training: that of `elsewhere`, or else of the first of them."""
    path, elsewhere, jobs = task
    first = elsewhere or next(iter(jobs.values()))
    # Processor time is that of one core, whatever else the machine is doing.
    with mock.patch("time.perf_counter", time.process_time):
        trained = run_job(first)

        def outcome_of(job: Job) -> Outcome:
            if job is first or trained.failure or trained.not_applicable:
                return trained
            if not job.entry.trains:
                return run_job(job)
            outcome = run_job(with_agent(job, first, trained)).after(trained)
            return outcome if elsewhere else outcome._replace(curve=trained.curve)

        outcomes = {key: outcome_of(job) for key, job in jobs.items()}
    for key, outcome in outcomes.items():
        if outcome.failure:
            print(f"No result for {key}: {outcome.failure}", flush=True)
            return
    plain = {k: {key: as_plain(getattr(x, key)) for key in KEPT} for k, x in outcomes.items()}
    path.write_text(json.dumps(plain))


def main(data: Path, folder: Path, agents: list[str], tracks: list[str]) -> None:
    # The quick suite has the training seeds of the whole suite's seed 0, so they share their runs.
    groups: dict[Path, dict[str, Job]] = defaultdict(dict)
    trainings = {}
    for suite in SUITES:
        plan = load_plan(suite, {"agents": agents}, tracks, data)
        for cell, job in plan.jobs.items():
            if cell.agent in agents:
                owner, training = plan.trainings.get(cell, (cell, None))
                path = folder / f"{cell.agent} {owner.scenario} {cell.seed}.json"
                groups[path][shipped_key(cell.agent, cell.scenario, job.seed, job.episodes)] = job
                trainings[path] = training
    folder.mkdir(parents=True, exist_ok=True)
    tasks = [(path, trainings[path], jobs) for path, jobs in groups.items() if not path.exists()]
    list(in_workers(play, tasks, WORKERS))
    results = json.loads(gzip.decompress(SHIPPED.read_bytes()))
    for path in groups:
        results |= json.loads(path.read_text())
    SHIPPED.write_bytes(gzip.compress(json.dumps(results).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3].split(","), sys.argv[4:])
