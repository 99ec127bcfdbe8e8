"""Asking the processor for memory before it is needed, for which Numba has no function."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir  # type: ignore[import-untyped]
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

_READ, _KEEP_CLOSE, _DATA = 0, 3, 1


def _typed(typing_context: Any, row: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = context.make_array(row)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(start, [values[1]]), cgutils.voidptr_t)
        arguments = [address, *map(cgutils.int32_t, (_READ, _KEEP_CLOSE, _DATA))]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, arguments)

    return types.void(row, types.intp), generate


#: In compiled code, start to load an entry of a contiguous row. Any position is harmless.
prefetch = cast(
    Callable[[Any, Any], None],
    (lambda row, position: None) if config.DISABLE_JIT else intrinsic(_typed),
)
