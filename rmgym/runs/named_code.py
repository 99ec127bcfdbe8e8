"""Storing a run's tensors, and its classes and functions by name, and loading them again safely.

A run may come from a stranger. So no pickle of it is run, and a name is looked up only in code that
the user has allowed. torch is imported on first use.
"""

import hashlib
import io
import pickle
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pkgutil import resolve_name
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from rmgym.core import InputError, StrDict
from rmgym.runs.algorithm import require_training

#: A class or function is stored as a table with this one key, whose value is its name.
CODE_KEY = "rmgym-code"

_TRUSTED = "stable_baselines3.", "sb3_contrib.", "torch.nn.", "torch.optim.", "rmgym.runs."

# The code that this process has trained with, by the digest of the model and then by name.
_TRAINED_HERE: dict[bytes, StrDict] = {}


def name_of(thing: Any) -> str:
    """Return `module:name` for a class or a function."""
    return f"{thing.__module__}:{thing.__qualname__}"


def described(value: Any, code: StrDict | None = None) -> Any:
    """Return a value as plain data for JSON, with classes and functions by their names.

    Without `code`, any other object is merely mentioned. With it, the result must be enough to
    build the value again, so other objects are refused, and `code` gains each class and function by
    name.
    """
    if isinstance(value, Mapping):
        return {str(key): described(each, code) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [described(each, code) for each in value]
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and code is None):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, type | FunctionType):
        if code is not None and code.setdefault(name_of(value), value) is not value:
            raise InputError(f"two different things are named {name_of(value)}; rename one")
        return {CODE_KEY: name_of(value)}
    if code is None:
        return f"a {type(value).__name__}"
    raise InputError(
        f"policy_kwargs holds a {type(value).__name__}, which a run cannot store; give numbers,"
        " text, lists, dicts, classes and functions"
    )


def code_in(value: Any) -> list[Any]:
    """Return the classes and functions in a value, looking inside dicts, lists and tuples."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [found for each in value for found in code_in(each)]
    return [value] if isinstance(value, type | FunctionType) else []


def remember(model: bytes, code: StrDict) -> None:
    """Let this process load `code` for this model, since the user has just trained with it."""
    _TRAINED_HERE.setdefault(hashlib.sha256(model).digest(), {}).update(code)


def named(
    name: str, model: bytes, allowed: Iterable[Any], safe_bases: tuple[type, ...] = ()
) -> Any:
    """Return the class or function that a run names as `module:name`, if it may be loaded.

    That is so if it is among the `allowed` classes and functions, or in an `allowed` module; if
    this process trained `model` with it; or if it is a trusted library's subclass of one of
    `safe_bases`.
    """
    qualified_name = name.partition(":")[2]
    short_name = qualified_name.split(".")[-1]
    for each in allowed:  # the stored module is ignored, since a script's classes are in __main__
        if isinstance(each, ModuleType):
            found = getattr(each, qualified_name, None)
            if getattr(found, "__module__", None) == each.__name__:
                return found
        elif getattr(each, "__name__", None) == short_name:
            return each
    if found := _TRAINED_HERE.get(hashlib.sha256(model).digest(), {}).get(name):
        return found
    if name.startswith(_TRUSTED) and "__" not in name:
        with suppress(ImportError, AttributeError, ValueError):
            found = resolve_name(name)
        if isinstance(found, type) and name_of(found) == name and issubclass(found, safe_bases):
            return found
    raise InputError(
        f"needs {name}, and a run loads no code unless you name it. Pass"
        f" rmgym.Run(FOLDER, code=[{short_name}]), or write the agent as FOLDER:code=MODULE"
    )


def dump_tensors(state: StrDict) -> bytes:
    """Return tensors and plain data as the bytes that `load_tensors` reads."""
    import torch

    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def load_tensors(content: bytes) -> Any:
    """Return the tensors and plain data that torch saved. Anything else is refused."""
    require_training()
    import torch

    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Turn the errors of reading a damaged file into an InputError that names the file."""
    try:
        yield
    except InputError:
        raise
    except (EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, pickle.PickleError):
        raise InputError(f"{name} is cut off, damaged or from another run") from None
