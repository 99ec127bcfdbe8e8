"""Compiled arrays that are not reference counted.

Numba counts references with an atomic operation at each slice and call, which is most of the
time of a small LP. Arguments that come from Python outlive the call, and so need no counting.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import config, types
from numba.extending import intrinsic

_T = TypeVar("_T")


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _without_owner(context, builder, member, builder.extract_value(value, place))
        value = builder.insert_value(value, part, place)
    return value


def _typed(typing_context: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _without_owner(context, builder, kind, values[0])

    return kind(kind), generate


#: In compiled code, return an array, or a tuple of arrays and numbers, that is not counted. Use it
#: only on the arguments of a function that Python calls, and return nothing made from the result.
borrowed = cast(
    Callable[[_T], _T], (lambda arrays: arrays) if config.DISABLE_JIT else intrinsic(_typed)
)
