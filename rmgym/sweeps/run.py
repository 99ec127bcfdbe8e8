"""`rmgym.sweep`."""

import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from rmgym.core import whole_number
from rmgym.reports.rows import as_csv
from rmgym.sweeps import board
from rmgym.sweeps.cells import Cell, Job, Outcome
from rmgym.sweeps.cluster import on_cluster
from rmgym.sweeps.entries import BASELINES
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.profiles import profiles_png
from rmgym.sweeps.results import Sweep
from rmgym.sweeps.store import INDEX, Index, Store
from rmgym.sweeps.summaries import shipped
from rmgym.sweeps.workers import on_cores
from rmgym.system import (
    MAX_WORKERS,
    announce,
    keeping_process_state,
    unwinding_on_sigterm,
    write_whole,
)
from rmgym.system import progress as show_progress

LEADERBOARD = "leaderboard.md"


@keeping_process_state()
def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    *,
    track: str | None = None,
    data: str | os.PathLike[str] | None = None,
    recompute: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
    **changes: Any,
) -> Sweep:
    """Run scenarios × agents × seeds, or those of the cells that are not yet stored.

    Args:
        plan: A TOML file, a suite's name such as "suite-v3", or a dict with `scenarios` and
            optionally `agents`, `seeds` and `episodes`. `agents` is a list, or a dict by label, of
            agents in any form, algorithms, and dicts with `algo` or `fit`, and any `train_on`.
        out: The folder to store it in. By default sweeps/NAME, which is numbered if that has
            results which this plan would not show.
        workers: The cells to run at once. Results do not change with it.
        track: The one track of a suite to run. By default, all.
        data: The folder of public data, without which suite-v3 leaves out two tracks.
        recompute: Whether to play suite-v3's rivals, in place of using their shipped results.
        scheduler: A Dask scheduler's address, to use its workers in place of this machine's.
        progress: Whether to show progress.
        **changes: Keys of the plan to replace.
    """
    workers = whole_number("workers", workers, 1, MAX_WORKERS)
    name, jobs, trainings, rules = load_plan(
        plan, changes, track, None if data is None else Path(data)
    )
    index = Index(name, list(jobs), any(job.is_in_track for job in jobs.values()), rules)
    store = Store(_default_folder(index) if out is None else Path(out))
    store.open(index)
    read = {cell: job.sweep_agent.read for cell, job in jobs.items()}
    missing = {cell: job for cell, job in jobs.items() if not store.is_done(cell, read[cell])}
    rivals = {cell: job for cell, job in jobs.items() if rules and cell.agent == BASELINES}
    for cell, job in rivals.items():
        if recompute and store.read(cell).shipped:
            missing[cell] = job
        elif not recompute and cell in missing and (summary := shipped(cell, job)):
            store.keep(cell, Outcome(summary=summary))
            del missing[cell]
    if reused := dict.fromkeys(
        cell.agent for cell in jobs if read[cell] is not None and cell not in missing
    ):
        announce(
            f"Stored cells of {', '.join(reused)} are used again, as the files that they read"
            " are unchanged. If an agent has changed in another way, use a new folder."
        )
    needed = dict(trainings[cell] for cell in missing if cell in trainings)
    untrained = {c: job for c, job in needed.items() if not store.has_run(c, job.sweep_agent.read)}
    with unwinding_on_sigterm(), show_progress("sweeping", progress) as update:

        def play(some: dict[Cell, Job], count: int, noun: str) -> None:
            is_local = scheduler is None or not some
            ended = on_cores(some, workers) if is_local else on_cluster(some, str(scheduler))
            with closing(ended):
                for done, (cell, outcome) in enumerate(ended, count - len(some) + 1):
                    # Only suite-v3's board shows how long agents played.
                    store.keep(cell, outcome if rules else outcome._replace(playing={}))
                    update(done / count, f"{done:,} of {count:,} {noun}")

        play(untrained, len(needed), "trainings")
        trained = {cell: store.trained(cell) for cell in needed}
        for cell in missing.keys() & trainings.keys():
            job = missing.pop(cell)
            outcome = trained[trainings[cell][0]]
            if outcome.run:
                read_too = (job.sweep_agent.read or {}) | (outcome.read or {}) or None
                own = job.sweep_agent._replace(files=outcome.run, read=read_too)
                missing[cell] = job._replace(sweep_agent=own, trained_for=outcome.seconds)
            else:
                store.keep(cell, outcome)
        play(missing, len(jobs), "cells")
    # Another sweep may have put its own plan in this folder meanwhile.
    store.open(index)
    results = Sweep._of_index(store, index)
    if results.tracks and not rules:
        write_whole(store.folder / board.PROFILES, profiles_png(results.tracks))
    write_whole(store.folder / LEADERBOARD, results._page(links_to_files=True).encode())
    rows = as_csv(results.to_frame(), "scenario", "agent", "knows")
    write_whole(store.folder / board.RESULTS, rows.encode("utf-8-sig", "backslashreplace"))
    return results


def _default_folder(index: Index) -> Path:
    """Return the first folder that is new, or all of whose cells are in this plan too.

    A new one starts with the cells that it shares with those before it.
    """
    folder = Path("sweeps", index.name)
    earlier = []
    stems = {cell.stem for cell in index.cells}
    while (folder / INDEX).exists():
        if set(Store(folder).index().cells) <= set(index.cells):
            return folder
        earlier.append(folder)
        folder = folder.with_name(f"{index.name}-{len(earlier) + 1}")
    Store(folder).open(index)
    for other in earlier:
        for path in (path for path in other.glob("*/*") if path.stem in stems):
            copy = partial(shutil.copytree, dirs_exist_ok=True) if path.is_dir() else shutil.copy
            copy(path, folder / path.relative_to(other))
    return folder
