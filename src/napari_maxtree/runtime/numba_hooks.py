"""All that relies on more of Numba than it promises. pyproject.toml bounds its version for this."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba.core import event
from numba.core.serialize import dumps

__all__ = ["announce_compiling", "dumps", "intercept", "keep_compiled_in"]


def keep_compiled_in(kernel: Any, files: Any) -> None:
    """Give a cached kernel another object to `load` and `save` its compiled code with."""
    kernel._cache._cache_file = files


def intercept(kernel: Any, load: Callable[..., Any], compile: Callable[..., Any]) -> None:
    """Route loading and compiling through handlers, whose first argument is the original."""
    kernel._cache.load_overload = partial(load, kernel._cache.load_overload)
    kernel.compile = partial(compile, kernel.compile)


def announce_compiling(kernel: Any, signature: Any) -> Any:
    """Return a context in which Numba's listeners take a kernel to be compiling."""
    details = {"dispatcher": kernel, "args": signature, "return_type": None}
    return event.trigger_event("numba:compile", data=details)
