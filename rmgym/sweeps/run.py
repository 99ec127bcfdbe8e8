"""`rmgym.sweep`."""

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from rmgym.inputs.params import whole_number
from rmgym.reports.rows import as_csv
from rmgym.sweeps import board
from rmgym.sweeps.cluster import on_cluster
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.profiles import profiles_png
from rmgym.sweeps.results import Sweep
from rmgym.sweeps.store import Index, Store
from rmgym.sweeps.workers import on_cores
from rmgym.system.files import write_whole
from rmgym.system.process import keeping_process_state
from rmgym.system.progress import announce
from rmgym.system.progress import progress as show_progress
from rmgym.system.workers import MAX_WORKERS, unwinding_on_sigterm

LEADERBOARD = "leaderboard.md"


@keeping_process_state()
def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    *,
    scheduler: str | None = None,
    progress: bool = False,
    **changes: Any,
) -> Sweep:
    """Run scenarios × agents × seeds, or those of the cells that are not yet stored.

    Args:
        plan: A TOML file, a suite's name such as "suite-v2", or a dict with `scenarios` and
            optionally `agents`, `seeds` and `episodes`.
        out: The folder to store it in. By default, sweeps/NAME.
        workers: The cells to run at once. Results do not change with it.
        scheduler: A Dask scheduler's address, to use its workers in place of this machine's.
        progress: Whether to show progress.
        **changes: Keys of the plan to replace.
    """
    workers = whole_number("workers", workers, 1, MAX_WORKERS)
    name, jobs = load_plan(plan, changes)
    index = Index(name, list(jobs), any(job.is_in_track for job in jobs.values()))
    store = Store(Path("sweeps", name) if out is None else Path(out))
    store.open(index)
    read = {cell: job.sweep_agent.read for cell, job in jobs.items()}
    missing = {cell: job for cell, job in jobs.items() if not store.is_done(cell, read[cell])}
    if own := dict.fromkeys(
        cell.agent for cell in jobs if read[cell] is not None and cell not in missing
    ):
        announce(
            f"Stored cells of {', '.join(own)} are used again, as the files that they read"
            " are unchanged. If an agent has changed in another way, use a new folder."
        )
    is_local = scheduler is None or not missing
    ended = on_cores(missing, workers) if is_local else on_cluster(missing, str(scheduler))
    with unwinding_on_sigterm(), closing(ended), show_progress("sweeping", progress) as update:
        for count, (cell, outcome) in enumerate(ended, len(jobs) - len(missing) + 1):
            store.keep(cell, outcome)
            update(count / len(jobs), f"{count:,} of {len(jobs):,} cells")
    # Another sweep may have put its own plan in this folder meanwhile.
    store.open(index)
    results = Sweep._of_index(store, index)
    if results.tracks:
        write_whole(store.folder / board.PROFILES, profiles_png(results.tracks))
    write_whole(store.folder / LEADERBOARD, board.markdown(results, links_to_files=True).encode())
    rows = as_csv(results.to_frame(), "scenario", "agent")
    write_whole(store.folder / board.RESULTS, rows.encode("utf-8-sig", "backslashreplace"))
    return results
