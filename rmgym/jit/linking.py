"""Faster compiling, by optimising a function and its helpers once, as a whole.

Numba optimises each helper and makes machine code of it, and then does both again in each caller.
Here a function that Python cannot call is only linked into its callers. This relies on Numba's
private classes, so with any other version the import fails, and Numba compiles in its usual way.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding  # type: ignore[import-untyped]
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

# Numba's major and minor version.
_TESTED_WITH = 0, 68
# How the symbols of Numba's wrappers for Python and C callers start. Code with none is a helper.
_CALLABLE_FROM_OUTSIDE = ("_ZN7cpython", "cfunc.")
# How the symbol of the global that holds a function's Numba environment starts.
_ENVIRONMENT = "_ZN08NumbaEnv"

if numba.version_info.short != _TESTED_WITH:
    raise ImportError("this was not tested with this version of Numba")


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A library of compiled code that, for a helper, skips optimising and making machine code."""

    _is_helper = False
    _final_module: Any

    def finalize(self) -> None:
        names = (each.name for each in self._final_module.functions)
        self._is_helper = not any(name.startswith(_CALLABLE_FROM_OUTSIDE) for name in names)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """Run the function passes, but not on declarations and wrappers, as Numba would."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not (function.is_declaration or function.name.startswith(_CALLABLE_FROM_OUTSIDE)):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        if not self._is_helper:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        whole = self._final_module
        # For a helper, make machine code from a stub with only those globals. The whole module is
        # put back afterward, for callers to link.
        if self._is_helper:  # Numba writes to these variables, so they must exist
            variables = (x for x in whole.global_variables if x.name.startswith(_ENVIRONMENT))
            self._final_module = binding.parse_assembly("\n".join(map(str, variables)))
            self._final_module.data_layout = whole.data_layout
        super()._finalize_final_module()
        self._final_module = whole


@contextmanager
def optimising_once(context: Any) -> Iterator[None]:
    """Use `_Library` for all that is compiled in this context.

    The lock keeps other threads from compiling meanwhile.
    """
    with global_compiler_lock:
        rtsys.initialize(context)  # its functions are called by address
        codegen = context.codegen()
        before = codegen._library_class
        codegen._library_class = _Library
        try:
            yield
        finally:
            codegen._library_class = before
