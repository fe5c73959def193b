"""The two decorators through which all code is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .compilers import compilers
from .kernel_files import KernelFiles
from .numba_hooks import keep_compiled_in

F = TypeVar("F", bound=Callable[..., Any])

# Numba tests every signed index for wrap-around; ``array[at(i)]`` spares hot loops that test.
at = np.uintp
# To Numba a plain int is this type, so a type checker may take one for the other.
int64 = cast(type[int], np.int64)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def kernel(function: F) -> F:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))
    if compiled is not function:  # as it is with the JIT off
        keep_compiled_in(compiled, KernelFiles(function, compiled.stats.cache_path))
        compilers.serve(compiled)
    return cast(F, compiled)


def can_cache() -> bool:
    return getattr(getattr(kernel(can_cache), "stats", None), "cache_path", None) is not None
