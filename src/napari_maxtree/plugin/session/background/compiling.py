"""Compiling ahead of need, and noticing when it happens."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numba.core import event

from ....build import BuildSettings, build_tree


def warm_up(settings: BuildSettings, ndim: int, dtype: Any, cancel: threading.Event) -> None:
    """Compile, or load, the kernels that the first build and slider move will need."""
    image = (np.indices((3,) * ndim).sum(axis=0) % 3 * 50).astype(dtype)
    tree = build_tree(image, connectivity=min(settings.connectivity, ndim), cancel=cancel)
    if not cancel.is_set():
        tree.filter(tree.select({"area": (2, None)}))


class _CompileListener(event.Listener):
    def __init__(self, callback: Callable[[], object]) -> None:
        self._callback = callback

    def on_start(self, _: object) -> None:
        self._callback()

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back whenever Numba starts to compile, as opposed to loading from its cache."""
    with event.install_listener("numba:compile", _CompileListener(callback)):
        yield
