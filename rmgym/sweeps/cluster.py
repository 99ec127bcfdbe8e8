"""Running jobs on a Dask cluster whose workers have this very rmgym."""

import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import cloudpickle

from rmgym.core import InputError, MissingExtraError
from rmgym.sweeps.cells import Cell, Job, Outcome
from rmgym.sweeps.workers import DIED, Ended, packed_jobs, run_packed

_SECONDS_TO_CONNECT = 10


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
    with _without_dasks_log(), client:
        try:
            yield from _run_all(client, jobs)
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise InputError(
                f"the Dask scheduler at {address} is gone. The finished cells are stored, so the"
                " same command goes on from there"
            ) from None


def _run_all(client: Any, jobs: Mapping[Cell, Job]) -> Ended:
    import distributed

    describe, run_if_alike = _functions_for_workers()
    ours = describe()
    for theirs in client.run(describe).values():
        _require_same(ours, theirs)
    cells = {
        client.submit(run_if_alike, ours, cloudpickle.dumps(work), pure=False): work[0]
        for work in packed_jobs(jobs)
    }
    for future in distributed.as_completed(list(cells), loop=client.loop):
        try:
            theirs, outcome = future.result()
        except distributed.KilledWorker:
            theirs = ours
            outcome = DIED
        except Exception as error:
            if future.status != "error":  # it is not the job that failed, but the connection
                raise
            theirs = ours
            outcome = Outcome(failure=repr(error))
        _require_same(ours, theirs)
        yield cells[future], outcome
        future.release()


def _require_same(ours: str, theirs: str) -> None:
    if theirs != ours:
        raise InputError(
            f"a Dask worker has {theirs}, and this machine has {ours}. Install the same version"
            " everywhere, so that all cells are comparable"
        )


def _functions_for_workers() -> tuple[Callable[[], str], Callable[..., tuple[str, Any]]]:
    """Nested functions are sent by value, so a worker needs no rmgym to say which one it has."""
    runner = run_packed.__module__, run_packed.__name__

    def describe() -> str:
        import hashlib
        import importlib.util
        from pathlib import Path

        if importlib.util.find_spec("rmgym") is None:
            return "no rmgym"
        rmgym = importlib.import_module("rmgym")
        # Installs from two commits may have one version number.
        root = Path(str(rmgym.__file__)).parents[1]
        digest = hashlib.sha256()
        files = [*root.glob("rmgym/**/*.py"), *root.glob("baselines/**/*.py")]
        for path in sorted(files, key=lambda path: path.relative_to(root).parts):
            digest.update(path.read_text("utf-8").encode())
        return f"rmgym {rmgym.__version__} (source {digest.hexdigest()[:8]})"

    def run_if_alike(wanted: str, work: bytes) -> tuple[str, Any]:
        """A worker may join at any time, so each job checks again."""
        import importlib
        import pickle

        if (found := describe()) != wanted:
            return found, None
        return found, getattr(importlib.import_module(runner[0]), runner[1])(pickle.loads(work))[1]

    return describe, run_if_alike


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """On losing its scheduler, Dask's client logs pages of tracebacks."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
