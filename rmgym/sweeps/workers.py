"""Running jobs on this machine's cores, and handing each back as it ends."""

from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing

from rmgym.sweeps.cells import Cell, Job, Outcome, run_job
from rmgym.system import in_pool

Ended = Generator[tuple[Cell, Outcome], None, None]

DIED = Outcome(failure="its worker died, as it does when memory runs out")
_AS_THEY_END = {"return_as": "generator_unordered", "batch_size": 1}


def packed_jobs(jobs: Mapping[Cell, Job]) -> Iterator[tuple[Cell, bytes | Outcome]]:
    for cell, job in jobs.items():
        try:
            yield cell, job.packed()
        except Exception as error:
            yield cell, Outcome(failure=f"it cannot be pickled for a worker: {error}")


def run_packed(work: tuple[Cell, bytes | Outcome]) -> tuple[Cell, Outcome]:
    cell, packed = work
    return cell, run_job(packed) if isinstance(packed, bytes) else packed


def on_cores(jobs: Mapping[Cell, Job], workers: int) -> Ended:
    """A worker that dies takes the pool with it. The cells under way are then tried alone."""
    left = dict(jobs)
    alone = 0
    died_alone = set[Cell]()
    while left:
        chosen = dict([next(iter(left.items()))]) if alone else dict(left)
        try:
            with closing(
                in_pool(run_packed, packed_jobs(chosen), workers, **_AS_THEY_END)
            ) as ended:
                for cell, outcome in ended:
                    del left[cell]
                    yield cell, outcome
        except BrokenExecutor:
            if not alone:
                alone = workers
                continue
            (cell,) = chosen
            if cell not in died_alone:  # it may not have begun before, and each gets a second try
                died_alone.add(cell)
                continue
            del left[cell]
            yield cell, DIED
        alone = max(alone - 1, 0)
