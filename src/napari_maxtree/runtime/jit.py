"""The two decorators through which all code is compiled."""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from .compiler_process import compiler_process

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
    # Numba's cache watches the kernel's own file only, but names its entries after the function.
    function.__qualname__ += f"_{_source_digest(function.__module__.partition('.')[0]):08x}"
    try:
        compiled = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no cache folder is writable
        return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))
    if compiled is not function:  # as it is with the JIT off
        compiler_process.serve(compiled)
    return cast(F, compiled)


@cache
def _source_digest(package: str) -> int:
    """Checksum all of a package's source.

    Helpers, constants and the fields of tuples are all compiled in, and a tuple may come from a
    file that the kernel's own never imports.
    """
    module = sys.modules[package]
    folder = Path(str(module.__file__)).parent
    digest = 0
    for path in sorted(
        folder.rglob("*.py") if hasattr(module, "__path__") else folder.glob("*.py")
    ):
        with suppress(OSError):  # an editor's lock file, for one
            digest = zlib.crc32(path.read_bytes(), digest)
    return digest
