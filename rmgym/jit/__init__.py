"""Compiling loops with Numba: the decorators, their cache, and all code that touches LLVM."""

from rmgym.jit.compiling import compiled, inlined, reassociated
from rmgym.jit.speedups import as_tuple, no_refcount, prefetch, vector_exp
