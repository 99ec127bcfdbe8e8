"""Putting objects back as they were, in place, so that all who refer to them see the same."""

import random
import sys
import types
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

Restore = Callable[[], object]


def snapshot(roots: Iterable[object], shallow: Iterable[object]) -> Restore:
    """Return what restores all that `roots` hold, however deep, and the attributes of `shallow`."""
    visited = {id(thing): thing for thing in shallow}
    restores = [_state_of(vars(thing))[0] for thing in visited.values()]
    waiting = list(roots)
    while waiting:
        if id(thing := waiting.pop()) not in visited:
            visited[id(thing)] = thing
            restore, parts = _state_of(thing)
            restores.append(restore)
            waiting += parts

    def restore_all() -> None:
        for restore in filter(None, restores):
            restore()

    return restore_all


def _state_of(thing: Any) -> tuple[Restore | None, Iterable[object]]:
    """Return what restores the thing itself, and what it holds."""
    if isinstance(thing, dict):
        return partial(_refill_dict, thing, dict(thing)), thing.values()
    if isinstance(thing, list | deque):
        return partial(_refill, thing, thing.extend, list(thing)), thing
    if isinstance(thing, set):
        return partial(_refill, thing, thing.update, list(thing)), ()
    if isinstance(thing, tuple):
        return None, thing
    if isinstance(thing, np.ndarray):
        return partial(np.copyto, thing, thing.copy()) if thing.flags.writeable else None, ()
    if isinstance(thing, np.random.Generator):
        return partial(setattr, thing.bit_generator, "state", thing.bit_generator.state), ()
    if isinstance(thing, np.random.RandomState):
        return partial(thing.set_state, thing.get_state()), ()
    if isinstance(thing, random.Random):
        return partial(thing.setstate, thing.getstate()), ()
    if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
        return partial(thing.data.copy_, thing.data.clone()), ()
    return None, [vars(thing)] if _has_own_state(thing) else ()


def _refill(container: Any, add: Callable[[Any], object], items: list[Any]) -> None:
    container.clear()
    add(items)


def _refill_dict(mapping: dict[Any, Any], items: dict[Any, Any]) -> None:
    """It may hold an object's attributes, which another thread must never find missing."""
    for key in mapping.keys() - items.keys():
        del mapping[key]
    for key, value in items.items():
        if key not in mapping or mapping[key] is not value:
            mapping[key] = value


def _has_own_state(thing: object) -> bool:
    """Files, locks, loggers, functions and classes belong to the process, and are left alone."""
    if isinstance(thing, type) or not hasattr(thing, "__dict__"):
        return False
    is_pythons = type(thing).__module__.partition(".")[0] in sys.stdlib_module_names
    return not is_pythons or isinstance(thing, types.SimpleNamespace)
