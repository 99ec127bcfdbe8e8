"""Compiling loops with Numba, caching them, and every trick that touches LLVM."""

from rmgym.jit.arithmetic import vector_exp
from rmgym.jit.borrowing import borrowed
from rmgym.jit.compiling import compiled, inlined, reassociated
from rmgym.jit.prefetching import prefetch

__all__ = ["borrowed", "compiled", "inlined", "prefetch", "reassociated", "vector_exp"]
