"""`rmgym.sweep`: playing the cells of a plan that are not yet stored, and writing the results.

A cell is one combination of scenario, agent and seed. A suite is a built-in plan, whose scenarios
are grouped into tracks. Its rivals are tuned baselines. Their results, and those of the built-in
learned agents, are "shipped": computed in advance and included in the package.
"""

from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, closing, suppress
from itertools import count
from pathlib import Path
from typing import Any

import rmgym
from rmgym.core import FilePath, InputError, Origin, require_packages, whole_number
from rmgym.reports import write_csv
from rmgym.sweeps.cells import Cell, Job, Outcome, run_in_worker, run_job
from rmgym.sweeps.identity import pickled, this_rmgym
from rmgym.sweeps.plan import load_plan, runs_own_code
from rmgym.sweeps.results import Sweep
from rmgym.sweeps.store import INDEX, Index, Store
from rmgym.system import (
    MAX_WORKERS,
    announce,
    in_pool,
    keeping_process_state,
    own_modules_by_value,
    unwinding_on_sigterm,
    write_whole,
)
from rmgym.system import progress as show_progress

_SECONDS_TO_CONNECT = 10


@keeping_process_state()
def sweep(
    plan: FilePath | Mapping[str, Any],
    out: FilePath | None = None,
    workers: int = 1,
    *,
    track: str | list[str] | None = None,
    data: FilePath | None = None,
    recompute: bool = False,
    reuse: bool = False,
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
            results which this plan would hide or replace.
        workers: The cells to run at once. Results do not change with it.
        track: The track of a suite to run, or a list of them. By default, all.
        data: The folder of public data, without which suite-v3 leaves out two tracks.
        recompute: Whether to play the suite's rivals, and any built-in learned agents that the plan
            names, in place of using their shipped results.
        reuse: Whether to keep the stored cells of your own code. Set it only if nothing that the
            code imports or reads has changed.
        scheduler: A Dask scheduler's address, to use its workers in place of this machine's.
        progress: Whether to show progress.
        **changes: Keys of the plan to replace.
    """
    workers = whole_number("workers", workers, 1, MAX_WORKERS)
    name, jobs, trainings, shipped, rules = load_plan(plan, changes, track, data)
    if recompute:
        shipped = {}
    index = Index(name, [*jobs | shipped], rules, rmgym.__version__)
    every_job = jobs | dict(trainings.values())
    reusable = {cell for cell, job in every_job.items() if reuse or not runs_own_code(job)}
    reusable |= shipped.keys()
    store = _default_store(index, reusable) if out is None else Store(Path(out))
    store.write_index(index)

    for cell, outcome in shipped.items():
        if store.read(cell).failure:  # as a cell that is not stored yet is too
            store.write(cell, outcome)
    missing = {}
    replayed = 0
    for cell, job in jobs.items():
        stored = store.read(cell, with_run=True)
        is_done = stored.not_applicable or (stored.report if recompute else stored.summary)
        if not (is_done and cell in reusable):
            missing[cell] = job
            replayed += bool(is_done)
    if replayed:
        announce(f"Playing {replayed:,} stored cells of your code again; --reuse would keep them.")

    with unwinding_on_sigterm(), show_progress("sweeping", progress) as update:

        def run_all(some: dict[Cell, Job], noun: str) -> Iterator[tuple[Cell, Outcome]]:
            with closing(_outcomes(some, workers, scheduler)) as outcomes:
                for done, each in enumerate(outcomes, 1):
                    update(done / len(some), f"{done:,} of {len(some):,} {noun}")
                    yield each

        # First come the agents that are trained once, to play many scenarios.
        needed = dict(trainings[cell] for cell in missing if cell in trainings)
        trained = {cell: store.read(cell, with_run=True) for cell in needed.keys() & reusable}
        untrained = {c: job for c, job in needed.items() if not trained.get(c, Outcome()).run}
        for cell, outcome in run_all(untrained, "trainings"):
            store.write(cell, outcome)
            trained[cell] = outcome

        for cell in missing.keys() & trainings.keys():
            first, first_job = trainings[cell]
            if trained[first].run or trained[first].fitted is not None:
                missing[cell] = with_agent(missing[cell], first_job, trained[first])
            else:
                del missing[cell]
                _, not_applicable, failure, *_ = trained[first]
                why = f"on {first.scenario}: {failure or 'what it fitted cannot be pickled'}"
                store.write(cell, Outcome(None, not_applicable, None if not_applicable else why))

        for cell, outcome in run_all(missing, "cells"):
            if cell in trainings:
                outcome = outcome.after(trained[trainings[cell][0]])
            store.write(cell, outcome)

    store.write_index(index)  # another sweep may have put its own plan in this folder meanwhile
    results = Sweep(store.folder, index)
    link = "\nEach scenario's figures are in [results.csv](results.csv).\n"
    write_whole(store.folder / "leaderboard.md", (results.to_markdown() + link).encode())
    write_csv(store.folder / "results.csv", results.to_frame())
    return results


def with_agent(job: Job, training: Job, trained: Outcome) -> Job:
    """Return a job that plays what `training` has made, and trains nothing itself."""
    files = trained.run if trained.fitted is None else {}
    entry = job.entry._replace(agent=trained.fitted, files=files, fits=False, method=None)
    scenario = training.scenario
    fitted_on = Origin.of(scenario.for_training().task, scenario.name) if job.entry.fits else None
    return job._replace(entry=entry, fitted_on=fitted_on)


def _outcomes(
    jobs: dict[Cell, Job], workers: int, scheduler: str | None
) -> Generator[tuple[Cell, Outcome], None, None]:
    """Run the jobs here, in worker processes or on a Dask cluster. Yield each as it ends."""
    if not jobs or (workers == 1 and scheduler is None):
        yield from ((cell, run_job(job)) for cell, job in jobs.items())
        return
    unpicklable = {}

    def packed() -> Iterator[tuple[Cell, bytes, str]]:
        for cell, job in jobs.items():
            try:
                with own_modules_by_value(job.entry.module):
                    content = pickled(job)
            except Exception as error:
                unpicklable[cell] = Outcome(failure=f"it cannot be pickled for a worker: {error}")
            else:
                yield cell, content, this_rmgym()

    with ExitStack() as cluster:
        if scheduler is not None:
            import joblib

            cluster.enter_context(_dask_client(scheduler))
            cluster.enter_context(joblib.parallel_config("dask"))
        try:
            yield from in_pool(
                run_in_worker,
                packed(),
                -1 if scheduler else workers,
                return_as="generator_unordered",
                batch_size=1,
            )
        except (BrokenExecutor, CancelledError, OSError) as error:
            raise InputError(
                f"a worker or its scheduler is gone ({type(error).__name__}), as when memory runs"
                " out. The finished cells are stored, so the same command goes on from there"
            ) from None
    yield from unpicklable.items()


def _dask_client(address: str) -> Any:
    require_packages("a cluster", "cluster", "distributed")
    import distributed

    try:
        return distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


def _default_store(index: Index, reusable: set[Cell]) -> Store:
    """Choose the folder for a sweep that was given no `out`.

    Use the last of sweeps/NAME, NAME-2, ... whose cells are all `reusable` by this plan, so that no
    result is hidden or replaced. If there is none, make the next folder, and copy into it the
    reusable cells of the earlier ones.
    """
    earlier = []
    for number in count(1):
        store = Store(Path("sweeps", index.name + f"-{number}" * (number > 1)))
        if not ((store.folder / INDEX).exists() or (store.folder / "cells").is_dir()):
            break
        earlier.append(store)
    for other in reversed(earlier):
        with suppress(InputError):
            if set(other.index().cells) <= reusable:
                return other
    store.write_index(index)
    for other in earlier:
        for cell in reusable:
            store.copy_from(other, cell)
    return store
