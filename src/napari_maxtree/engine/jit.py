"""The two decorators through which all code is compiled."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Numba tests every signed index for wrap-around; ``array[at(i)]`` spares hot loops that test.
at = np.uintp
# To Numba a plain int is this type, so a type checker may take one for the other.
int64 = cast(type[int], np.int64)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_helper_modules: dict[int, str] = {}


def shared(helper: F, module: str) -> F:
    """Record where a helper lives, so that editing it recompiles the kernels that import it."""
    _helper_modules[id(helper)] = module
    return helper


def inline(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return shared(function, function.__module__)


def kernel(function: F) -> F:
    """Compile a serial function that releases the GIL, cached on disk where that is possible."""
    # Numba's cache watches the kernel's own file only, but names its entries after the function.
    function.__qualname__ += f"_{_source_digest(function.__module__):08x}"
    try:
        return cast(F, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


@cache
def _source_digest(module: str) -> int:
    """Checksum a module's source and that of the helpers it imports."""
    namespace = vars(sys.modules[module])
    imported = {_helper_modules.get(id(value), module) for value in namespace.values()}
    source = Path(namespace["__file__"])
    digest = zlib.crc32(source.read_bytes()) if source.is_file() else 0
    for other in sorted(imported - {module}):
        digest = zlib.crc32(_source_digest(other).to_bytes(4, "little"), digest)
    return digest
