"""Ways to speed up compiled loops that Numba lacks: no reference counts, prefetching, and exp.

`no_refcount` and `prefetch` are Numba *intrinsics*. An intrinsic is a function that runs at compile
time: it takes the arguments' types, and returns a signature and a function that emits LLVM code.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from rmgym.jit.compiling import inlined

_T = TypeVar("_T")

# The arguments of LLVM's prefetch.
_READ = 0
_KEEP_CLOSE = 3
_DATA = 1

#: Return a NamedTuple as a plain tuple, for a compiled function that unpacks it by position. On
#: each call from Python, Numba takes about a microsecond to look through the names.
as_tuple = cast(Callable[[_T], _T], tuple)


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit code that clears the owner of each array in `value`, so that none is counted."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _without_owner(context, builder, member, builder.extract_value(value, place))
        value = builder.insert_value(value, part, place)
    return value


def _no_refcount(typing_context: Any, kind: Any) -> Any:
    """Return the signature and the code generator of `no_refcount`.

    Numba counts references with an atomic operation at each slice and call, which is most of the
    time of a small LP. Arguments that come from Python outlive the call, and so need no counting.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _without_owner(context, builder, kind, values[0])

    return kind(kind), generate


#: In compiled code, return an array, or a tuple of arrays and numbers, with no reference counting.
#: Use it only on the arguments of a function that Python calls, and never return a view of them.
no_refcount = cast(
    Callable[[_T], _T], (lambda arrays: arrays) if config.DISABLE_JIT else intrinsic(_no_refcount)
)


def _prefetch(typing_context: Any, row: Any, position: Any) -> Any:
    """Return the signature and the code generator of `prefetch`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = context.make_array(row)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(start, [values[1]]), cgutils.voidptr_t)
        arguments = [address, *map(cgutils.int32_t, (_READ, _KEEP_CLOSE, _DATA))]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, arguments)

    return types.void(row, types.intp), generate


#: In compiled code, start loading an entry of a contiguous row into the CPU's cache. A position out
#: of range is harmless.
prefetch = cast(
    Callable[[Any, Any], None],
    (lambda row, position: None) if config.DISABLE_JIT else intrinsic(_prefetch),
)


@inlined
def vector_exp(power: float) -> float:
    """Return e^x for x ≤ 0, to within 1e-13, by a Taylor series for (e^(x / 256))^256.

    A loop over this can use vector instructions, which a call to the library's exp prevents.
    """
    # e^-50 is about 2e-22, so any lower power can be treated as -50.
    small = max(power, -50.0) / 256
    result = 1.0
    # The series up to small^7 / 7!, by Horner's rule.
    for term in range(7, 0, -1):
        result = 1 + result * small * (1 / term)
    # Squaring 8 times raises it to the power 256.
    for _ in range(8):
        result *= result
    return result
