"""Compiling loops with Numba, caching them, and every trick that touches LLVM."""

from rmgym.jit.compiling import compiled, inlined, long_running, reassociated
from rmgym.jit.speedups import borrowed, prefetch, unnamed, vector_exp

__all__ = [
    "borrowed",
    "compiled",
    "inlined",
    "long_running",
    "prefetch",
    "reassociated",
    "unnamed",
    "vector_exp",
]
