"""The decorators that compile a function with Numba.

Use `compiled` by default, `inlined` for a small helper of other compiled code, and `reassociated`
for long sums. All let other threads run meanwhile. With NUMBA_DISABLE_JIT=1, they run the function
as plain Python. A *dispatcher* is the object that `numba.njit` returns, which compiles the function
when it first meets each set of argument types.
"""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

from rmgym.jit.sources import sources_checksum
from rmgym.system import collector_paused

_F = TypeVar("_F", bound=Callable[..., Any])


#: The packages whose compiled code is cached. Numba compiles in the values of globals, so the cache
#: must watch every imported file, and only these packages' imports are plain enough to follow.
CACHED_PACKAGES = {"rmgym", "baselines"}


def compiled(function: _F) -> _F:
    """Compile `function` on first use. It is cached on disk if it is in `CACHED_PACKAGES`."""
    return _jit(function)


def inlined(function: _F) -> _F:
    """Compile a small helper into its callers, where a call would cost more than its work."""
    from_python = _jit(function)
    if numba.config.DISABLE_JIT:
        return from_python

    @wraps(function)
    def helper(*arguments: Any, **named: Any) -> Any:
        return from_python(*arguments, **named)

    # Compiled callers get a form without the wrapper for Python, since that wrapper takes longer to
    # compile than most helpers do. Calling this form from Python would crash.
    bare = _jit(function, forceinline=True, no_cpython_wrapper=True, on_disk=False)
    # Numba reads `_numba_type_` when compiled code refers to `helper`, and so calls `bare`. The
    # `bare` attribute keeps that dispatcher alive.
    vars(helper).update(_numba_type_=numba.typeof(bare), bare=bare)
    return cast(_F, helper)


def reassociated(function: _F) -> _F:
    """Compile with sums in any order, which lets them run on vector instructions.

    The order is fixed for a machine, so results still repeat there to the bit.
    """
    # LLVM's flags: "reassoc" allows reordering, and "nsz" ignores the sign of zero.
    return _jit(function, fastmath={"reassoc", "nsz"})


def _jit(function: _F, on_disk: bool = True, **options: object) -> _F:
    """Return `function` compiled with these options of Numba's, unless compiling is turned off."""
    if numba.config.DISABLE_JIT:
        # Plain Python, for debuggers and coverage. Integers wrap around, as when compiled.
        return np.errstate(all="ignore")(function)
    # With NumPy's error model, dividing by zero does not raise an exception.
    dispatcher = numba.njit(
        function, error_model="numpy", no_cfunc_wrapper=True, nogil=True, **options
    )
    if on_disk and function.__module__.partition(".")[0] in CACHED_PACKAGES:
        dispatcher.compile = _with_preparations(dispatcher)
    return cast(_F, dispatcher)


def _with_preparations(dispatcher: Any) -> Callable[[Any], Any]:
    """Wrap a dispatcher's `compile` so that it first sets up the cache and the faster linking.

    This is put off until then because most compiled functions are never called in a given run.
    """
    sources_checksum(dispatcher.py_func.__module__)  # now, since the files may change later
    compile_for = dispatcher.compile
    keep_on_disk = cache(partial(_keep_on_disk, dispatcher))

    def prepared(signature: Any) -> Any:
        with collector_paused(), ExitStack() as during:
            with suppress(ImportError, AttributeError):
                from rmgym.jit.linking import optimising_once

                during.enter_context(optimising_once(dispatcher.targetctx))
            keep_on_disk()
            return compile_for(signature)

    return prepared


def _keep_on_disk(dispatcher: Any) -> None:
    """Turn on the checked cache, or else Numba's plain one."""
    with suppress(RuntimeError):  # no folder can be written to
        try:
            from rmgym.jit.cache import use_checked_cache

            use_checked_cache(dispatcher)
        except (ImportError, AttributeError, TypeError):
            dispatcher.enable_caching()  # all that `cache=True` does
