"""What a user's function or object refers to, as far as its own code shows."""

import functools
import gc
import sys
import types
from collections.abc import Iterable
from typing import Any, NamedTuple

from rmgym.wrapping.known import is_from_sb3
from rmgym.wrapping.stack import is_environment

_MAX_VISITED = 1000


class References(NamedTuple):
    environments: list[Any]
    sb3_models: list[Any]
    #: The names of the globals and attributes in its code.
    names: set[str]


def references_of(agent: object) -> References:
    held = []
    models = []
    names = set[str]()
    visited: dict[int, object] = {}
    waiting = [agent]
    while waiting and len(visited) < _MAX_VISITED:
        if id(thing := waiting.pop()) in visited:
            continue
        visited[id(thing)] = thing
        if is_environment(thing):
            held.append(thing)
        elif any(map(is_from_sb3, type(thing).__mro__)):
            models.append(thing)
        else:
            waiting += _parts(thing, names)
    return References(held, models, names)


def _parts(thing: Any, names: set[str]) -> Iterable[Any]:
    """Return what `thing` holds, and add to `names` those that its code uses."""
    if isinstance(thing, functools.partial):
        return thing.func, *thing.args, *thing.keywords.values()
    if isinstance(thing, types.ModuleType) and is_users_module(thing.__name__):
        return [vars(thing)[name] for name in names if name in vars(thing)]
    if isinstance(thing, types.MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, types.FunctionType):
        if not _is_users_own(thing):
            return ()
        used = _names_in(thing.__code__)
        names |= used
        return [
            *(thing.__globals__[name] for name in used if name in thing.__globals__),
            *(part for cell in thing.__closure__ or () for part in gc.get_referents(cell)),
            *(thing.__defaults__ or ()),
            *(thing.__kwdefaults__ or {}).values(),
        ]
    if _is_users_own(type(thing)):
        classes = filter(_is_users_own, type(thing).__mro__)
        return [
            part for each in (thing, *classes) for part in getattr(each, "__dict__", {}).values()
        ]
    return ()


def _names_in(code: types.CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))


def _is_users_own(thing: Any) -> bool:
    return is_users_module(str(thing.__module__))


def is_users_module(module: str) -> bool:
    if module == "__main__":
        return True
    file = str(getattr(sys.modules.get(module), "__file__", ""))
    top = module.partition(".")[0]
    return top not in {*sys.stdlib_module_names, "rmgym"} and "site-packages" not in file
