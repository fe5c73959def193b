"""Compiling ahead of need, and noticing when it happens."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core import event

from ....annotation.picker import Picker
from ....annotation.segmenter import Segmenter
from ....attributes import attributes_for
from ....build import BuildSettings, build_tree
from ....objects.methods import METHODS
from ....operators.rules import RULES
from ....recipe import Recipe, settings_of
from ....recipe.measuring import measure
from ....recipe.run import Run
from ....runtime.workers import check_cancelled
from ....tasks import suggest_recipe


def warm_up(settings: BuildSettings, ndim: int, dtype: Any, cancel: threading.Event) -> None:
    """Compile, or load, the kernels that the first build and slider move will need."""
    image = (np.indices((3,) * ndim).sum(axis=0) % 3 * 50).astype(dtype)
    tree = build_tree(image, connectivity=min(settings.connectivity, ndim), cancel=cancel)
    if not cancel.is_set():
        tree.filter(tree.select({"area": (2, None)}))


def rehearse(ndim: int, dtype: Any, cancel: threading.Event) -> None:
    """Do on a toy image all that the docks can do, so that none of it will wait for a compiler."""
    own_thread = threading.current_thread()

    def stop_if_cancelled() -> None:
        if threading.current_thread() is own_thread:
            check_cancelled(cancel)

    with on_compile(stop_if_cancelled):
        for _ in _steps(_toy(ndim, np.dtype(dtype))):
            check_cancelled(cancel)


def _toy(ndim: int, dtype: np.dtype) -> np.ndarray:
    """Noise with a ball, a spot and a line, in more than one tile."""
    shape = (360, 360) if ndim == 2 else (52, 52, 52)
    squares = [(axis - 20.0) ** 2 for axis in np.indices(shape, sparse=True)]
    image = 60 * (sum(squares) < 150) + np.random.default_rng(0).random(shape) * 9
    image[(slice(40, 43),) * (ndim - 1)] += 60
    image[(slice(3, 6),) * ndim] += 60
    return image > 30 if dtype.kind == "b" else image.astype(dtype)


def _steps(image: np.ndarray) -> Iterator[object]:
    """The likeliest come first."""
    tree = build_tree(image, threads=1)
    yield tree.labels(keep := tree.select({"area": (2, None)}))
    yield tree.labels(keep, innermost=True)
    # Every level of a ramp is a node that tiles share, as in a large image.
    wide = image.itemsize > 2
    ramp = np.arange(1 << (21 if wide else 17)).astype(image.dtype if wide else np.uint16)
    deep = build_tree(ramp.reshape(-1, *(64,) * (image.ndim - 1)), threads=1)
    yield deep.filter(deep.select({"noncompactness": (0, None)}))
    del ramp, deep
    for task in METHODS:
        recipe = suggest_recipe(image, task, threads=1)
        for each in recipe, replace(recipe, size=40):  # large objects are found on a coarser grid
            yield Run(lambda: image, (1.0,) * image.ndim, *settings_of(each, threads=1)).labels
    for dtype in np.uint8, np.uint16, np.uint32:  # labels have the narrowest that holds them
        yield measure((image > image.mean()).astype(dtype), image, centres="max", threads=1)
    yield Picker(image, threads=1).pick([(20,) * image.ndim])
    strokes = np.zeros(image.shape, np.uint16)
    strokes[(20,) * image.ndim] = 2
    segmenter = Segmenter(image, threads=1)
    yield segmenter.segment(strokes)
    strokes[(35,) * image.ndim] = 1
    yield segmenter.segment(strokes, everywhere=True)
    yield tree.branches(3).labels()
    yield suggest_recipe(image, "specks", threads=1)
    yield Recipe(criteria={"area": (2, None)}, mask="opening", mask_radius=1).apply(
        image, threads=1
    )
    yield from (tree.attribute(name) for name in attributes_for(image.ndim))
    yield from (tree.filter(keep, rule) for rule in RULES)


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
