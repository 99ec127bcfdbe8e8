"""Jobs in worker processes or threads. Workers never outlive this process."""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import repeat, starmap
from pathlib import Path
from typing import Any, TypeVar

from rmgym.inputs.errors import InputError

MAX_WORKERS = 256

_In = TypeVar("_In")
_Out = TypeVar("_Out")


class Terminated(SystemExit):
    """Raised on SIGTERM, so that the workers are stopped before the process ends."""


def exit_on_sigterm(*_: object) -> None:
    """Raise Terminated. This is the handler for SIGTERM."""
    raise Terminated(128 + signal.SIGTERM)


@contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Let SIGTERM stop the workers before it ends this process. A user's own handler is kept."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    signal.signal(signal.SIGTERM, exit_on_sigterm)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def in_pool(
    job: Callable[..., _Out], arguments: Iterable[Iterable[Any]], workers: int, **settings: Any
) -> Generator[_Out, None, None]:
    """Yield what `job` returns for each tuple of arguments. Closing it early kills the workers."""
    import joblib
    from joblib.externals.loky import get_reusable_executor

    with unwinding_on_sigterm():
        results = joblib.Parallel(workers, **settings)(starmap(joblib.delayed(job), arguments))
        try:
            for result in results:  # noqa: UP028 - `yield from` would close it with a warning
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):
                results.close()
            # Stop joblib's reusable workers, which would keep stale copies of the user's modules.
            if workers > 1:
                get_reusable_executor(reuse=True).shutdown(kill_workers=True)


@contextmanager
def own_modules_by_value(also: str = "") -> Iterator[None]:
    """Let cloudpickle send the user's modules as they are in memory, and not by name.

    Those are the modules and packages that lie in the working folder or beside the script, and
    `also` one by name, unless that is installed.
    """
    import cloudpickle

    folders = {Path.cwd(), Path(sys.path[0]).resolve()}
    sent_already = {"__main__", "rmgym", "baselines", *cloudpickle.list_registry_pickle_by_value()}
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            file = Path(getattr(module, "__dict__", {}).get("__file__") or "/")
            folder = file.parent.parent if file.stem == "__init__" else file.parent
            is_own = folder in folders or (name == also and "site-packages" not in file.parts)
            if is_own and name == module.__name__ and name not in sent_already:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def in_workers(job: Callable[[_In], _Out], inputs: Sequence[_In], workers: int) -> Iterator[_Out]:
    """Yield the job's result for each input, in order."""
    if workers == 1:
        yield from map(job, inputs)
        return
    try:
        workers = min(workers, len(inputs))
        with own_modules_by_value():
            yield from in_pool(job, zip(inputs), workers, return_as="generator", max_nbytes=None)
    except pickle.PicklingError as error:
        raise InputError(
            "an agent or the demand cannot be pickled, so it cannot go to a worker; use 1 worker"
        ) from error


def in_threads(
    job: Callable[[_In, Callable[[], None]], _Out], inputs: Sequence[_In], threads: int
) -> list[_Out]:
    """Return the job's result for each input, computed in threads.

    A job should often call its second argument, which raises once another job has failed.
    """
    if threads == 1:
        return [job(each, lambda: None) for each in inputs]
    has_ended = threading.Event()

    def check() -> None:
        if has_ended.is_set():
            raise CancelledError

    with ThreadPoolExecutor(threads) as pool:
        try:
            return list(pool.map(job, inputs, repeat(check)))
        finally:
            has_ended.set()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
