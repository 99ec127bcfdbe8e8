"""Running jobs on this machine's cores or on a Dask cluster, and handing each back as it ends."""

from collections.abc import Iterator, Mapping
from concurrent.futures import BrokenExecutor

import cloudpickle

from rmgym.core.errors import InputError, MissingExtraError
from rmgym.evaluation.sweeps.cells import Cell, Job, Outcome, run_job

Ended = Iterator[tuple[Cell, Outcome]]

_DIED = Outcome(failure="its worker died, as it does when memory runs out")
_SECONDS_TO_CONNECT = 10


def _packed(jobs: Mapping[Cell, Job]) -> Iterator[tuple[Cell, bytes | Outcome]]:
    for cell, job in jobs.items():
        try:
            yield cell, cloudpickle.dumps(job)
        except Exception as error:
            yield cell, Outcome(failure=f"it cannot be pickled for a worker: {error}")


def _run(cell: Cell, packed: bytes | Outcome) -> tuple[Cell, Outcome]:
    return cell, run_job(packed) if isinstance(packed, bytes) else packed


def on_cores(jobs: Mapping[Cell, Job], workers: int) -> Ended:
    """A worker that dies takes the pool with it. The cells under way are then tried alone."""
    import joblib

    def in_pool(chosen: Mapping[Cell, Job]) -> Ended:
        pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        yield from pool(joblib.delayed(_run)(*each) for each in _packed(chosen))

    left, alone = dict(jobs), 0
    while left:
        chosen = dict([next(iter(left.items()))]) if alone else dict(left)
        try:
            for cell, outcome in in_pool(chosen):
                del left[cell]
                yield cell, outcome
        except BrokenExecutor:
            if not alone:
                alone = workers
                continue
            (cell,) = chosen
            del left[cell]
            yield cell, _DIED
        alone = max(alone - 1, 0)


def on_cluster(jobs: Mapping[Cell, Job], address: str) -> Ended:
    """Dask itself runs a lost job again, and gives up on one that has killed several workers."""
    try:
        import distributed
    except ImportError:
        raise MissingExtraError(
            'a cluster needs Dask, which is rmgym\'s `cluster` extra: run pip install ".[cluster]"'
            " in rmgym's folder, or pip install distributed"
        ) from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        cells = {client.submit(_run, *each, pure=False): each[0] for each in _packed(jobs)}
        for future in distributed.as_completed(list(cells), loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                is_death = isinstance(error, distributed.KilledWorker)
                yield cells[future], _DIED if is_death else Outcome(failure=repr(error))
            future.release()
