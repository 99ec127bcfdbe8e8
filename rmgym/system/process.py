"""Context managers that change this process's global state, and then put it back.

Nothing here imports torch.
"""

import gc
import random
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np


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
