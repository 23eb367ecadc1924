"""The decorators that compile a function on first use, with their flags."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from xvariography._jit import primitives
from xvariography._jit.cache import digest
from xvariography._jit.notice import listen
from xvariography.errors import warn

Function = TypeVar("Function", bound=Callable[..., Any])

# Serial and without the GIL, because dask supplies the threads. Of the fast-math flags only
# fused multiply-add is safe everywhere: the others assume that no value is NaN.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_CONFIG: Any = numba.config

# numba compiles a function anew for each literal or narrower integer that it is called with.
integer: Callable[[Any], int] = cast(Any, np.int64)


def _load_internals() -> Any:
    """The module `internals`, or None if the plain primitives are to be used."""
    if not (_CONFIG.DISABLE_JIT or _CONFIG.BOUNDSCHECK):
        try:
            import xvariography._jit.internals as internals

            return internals
        except (ImportError, AttributeError) as error:
            warn(
                f"numba {numba.__version__} lacks something that the fastest code needs ({error}). Results "
                "are the same, but they come much more slowly. Update xvariography, or use an older numba."
            )
    for primitive in primitives.ALL:
        register_jitable(primitive)
    return None


listen()
_internals = _load_internals()
_UNCOUNTED = _internals.UNCOUNTED if _internals else {}


def compiled(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk wherever a folder is writable."""
    return _compile(function, {})


def compiled_sum(function: Function) -> Function:
    """Like `compiled`, and sums may be reordered, which lets reductions use vector units."""
    return _compile(function, {"fastmath": {"contract", "reassoc", "nsz"}})


def compiled_loop(function: Function) -> Function:
    """Like `compiled` for a function that creates no array, which spares it all reference counting."""
    return _compile(function, _UNCOUNTED)


def compiled_inner(function: Function) -> Function:
    """Like `compiled_loop`, and quicker to compile, for a function that compiled code calls.

    Called from Python, as when debugging, it runs as plain Python.
    """
    if _CONFIG.DISABLE_JIT:
        return compiled(function)
    if not _internals:
        return register_jitable(**_FLAGS, no_cfunc_wrapper=True)(function)
    return _internals.compiled_only_for_numba(function, numba.njit(**_FLAGS | _internals.INNER)(function))


def is_awaited(function: Any) -> bool:
    """Whether a function is yet to be compiled, and would be found on disk if another process did that."""
    return getattr(getattr(function, "_cache", None), "is_empty", False) and not function.signatures


def _compile(function: Function, flags: dict[str, Any]) -> Any:
    if _CONFIG.DISABLE_JIT:  # compiled code does not warn when a hash overflows, or of an infinity
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(**_FLAGS | flags)(function)
    if _internals:  # plain code is for debugging and emergencies, and is compiled anew in each process
        function.__qualname__ += "_" + digest(function.__module__, _internals.__name__)  # names the files
        with suppress(RuntimeError):  # neither the package nor the user's cache folder is writable
            _internals.SafeCache(function).attach(dispatcher)
    return dispatcher
