"""Pickling a job so that its agent is whole in a worker."""

import inspect
import io
import sys
from contextlib import ExitStack
from typing import Any

import cloudpickle

from rmgym.system import own_modules_by_value
from rmgym.wrapping import is_from_sb3
from rmgym.wrapping.references import is_users_module
from rmgym.wrapping.stack import is_sb3_form

_CLASS_MAKERS = "_make_skeleton_class", "_make_skeleton_enum"


def pickled(thing: object, module: str | None = None) -> bytes:
    """If the `module` is a user's, a worker will not have it installed, so it goes along."""
    file = io.BytesIO()
    with own_modules_by_value(), ExitStack() as undo:
        sent_already = cloudpickle.list_registry_pickle_by_value()
        if module and module not in sent_already and is_users_module(module):
            cloudpickle.register_pickle_by_value(sys.modules[module])
            undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
        _Pickler(file).dump(thing)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if is_from_sb3(thing) and type(thing).__name__ in ("Logger", "ResultsWriter"):
            return type(None), ()  # they hold open files, and play writes none
        # SB3's wrappers cannot be pickled, but for VecNormalize, which drops what it wraps.
        if is_sb3_form(thing) and "class_attributes" in vars(thing):
            return _wrapper_of, (type(thing), vars(thing) | {"class_attributes": None})
        reduced = super().reducer_override(thing)
        if isinstance(reduced, tuple) and getattr(reduced[0], "__name__", "") in _CLASS_MAKERS:
            # With a class's id, to load it would write copies of its methods over the user's own.
            maker, (*parts, _, extra), *rest = reduced
            return maker, (*parts, None, extra), *rest
        return reduced


def _wrapper_of(kind: type[Any], attributes: dict[str, Any]) -> Any:
    wrapper = object.__new__(kind)
    vars(wrapper).update(attributes, class_attributes=dict(inspect.getmembers(kind)))
    return wrapper
