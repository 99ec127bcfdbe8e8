"""A run's classes and functions, stored by name, and looked up only if the user allows it."""

import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np

from rmgym.core import InputError

_CODE = "rmgym-code"
_LIBRARIES = "stable_baselines3.", "sb3_contrib.", "torch.nn.", "torch.optim.", "rmgym.runs."

#: Classes and functions by their names.
Code = dict[str, Any]

# By the digest of each model that this process has trained: to pass code to `train` is to name it.
_TRAINED_HERE: dict[str, Code] = {}


def name_of(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__qualname__}"


def described(value: Any, met: Code | None = None) -> Any:
    """Return plain data. With `met`, which gains the code, it must be enough to make it again."""
    if isinstance(value, Mapping):
        return {str(key): described(each, met) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [described(each, met) for each in value]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and met is None):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, type) or inspect.isfunction(value):
        if met is not None and met.setdefault(name_of(value), value) is not value:
            raise InputError(f"two different things are named {name_of(value)}; rename one")
        return {_CODE: name_of(value)}
    if met is None:
        return f"a {type(value).__name__}"
    raise InputError(
        f"policy_kwargs holds a {type(value).__name__}, which a run cannot store; give numbers,"
        " text, lists, dicts, classes and functions"
    )


def code_in(value: Any) -> list[Any]:
    if isinstance(value, Mapping | list | tuple):
        parts = value.values() if isinstance(value, Mapping) else value
        return [found for each in parts for found in code_in(each)]
    return [value] if isinstance(value, type) or inspect.isfunction(value) else []


def remember(model: bytes, code: Code) -> None:
    _TRAINED_HERE[hashlib.sha256(model).hexdigest()] = code


def restored(
    value: Any, model: bytes, allowed: Iterable[Any], is_safe: Callable[[Any], bool]
) -> Any:
    """Undo `described`, with the `allowed` code or modules, and libraries' safe classes."""
    if isinstance(value, list):
        return [restored(each, model, allowed, is_safe) for each in value]
    if not isinstance(value, dict):
        return value
    if _CODE not in value:
        return {key: restored(each, model, allowed, is_safe) for key, each in value.items()}
    return named(str(value[_CODE]), model, allowed, is_safe)


def named(
    name: str,
    model: bytes,
    allowed: Iterable[Any],
    is_safe: Callable[[Any], bool] = lambda _: False,
) -> Any:
    module, _, own_name = name.partition(":")
    for each in allowed:  # by its own name alone, since a script's classes are in __main__
        if not isinstance(each, ModuleType):
            found = each if getattr(each, "__name__", None) == own_name.split(".")[-1] else None
        else:
            found = getattr(each, own_name, None)
            found = found if getattr(found, "__module__", None) == each.__name__ else None
        if found is not None:
            return found
    if found := _TRAINED_HERE.get(hashlib.sha256(model).hexdigest(), {}).get(name):
        return found
    if module.startswith(_LIBRARIES) and "__" not in name:
        try:
            found = resolve_name(name)
        except (ImportError, AttributeError, ValueError):
            found = None
        if isinstance(found, type) and name_of(found) == name and is_safe(found):
            return found
    short = own_name.split(".")[-1]
    raise InputError(
        f"needs {name}, and a run loads no code unless you name it. Pass"
        f" rmgym.Run(FOLDER, code=[{short}]), or write the agent as FOLDER:code=MODULE"
    )
