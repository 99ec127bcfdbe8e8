"""Processes: running jobs in workers and threads, and putting this one's global state back.

Nothing here imports torch.
"""

import gc
import os
import pickle
import random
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

import numpy as np

from rmgym.inputs.errors import InputError


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Limit torch to one thread, since on small batches more only wait for each other."""
    torch = sys.modules.get("torch")
    if torch is None or (threads := torch.get_num_threads()) == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which takes a tenth of the time of importing and compiling."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def seed_global_generators(seed: int) -> None:
    """Seed the generators of `random`, NumPy and torch, which Stable-Baselines3 draws from."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)


@contextmanager
def keeping_process_state() -> Iterator[None]:
    """Put back the global generators, torch's thread count and the signal handlers."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            undo.callback(_set_torch_threads, torch.get_num_threads())
        else:
            undo.callback(_unseed_torch)
        for number in (signal.SIGINT, signal.SIGTERM):
            undo.callback(_set_handler, number, signal.getsignal(number))
        yield


def _set_torch_threads(threads: int) -> None:
    if (torch := sys.modules["torch"]).get_num_threads() != threads:
        torch.set_num_threads(threads)


def _unseed_torch() -> None:
    """Seed torch at random, as a fresh import does, if it was loaded meanwhile."""
    if torch := sys.modules.get("torch"):
        torch.default_generator.seed()


def _set_handler(number: int, handler: "signal._HANDLER") -> None:
    if handler is not None and signal.getsignal(number) != handler:
        signal.signal(number, handler)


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
