"""What a tree is made from: a snapshot that background threads may use freely."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.core import event

from ...build import build_tree, require_build_memory
from ...engine.workers import Progress
from ...frames import Frame
from ...recipe import GIVEN_MASK, Recipe
from ...settings import BuildSettings, FilterSettings
from ...tree import Tree
from ...units import PIXELS
from .source import Source


class MaskLayer(NamedTuple):
    data: Any
    is_labels: bool

    def load(self, source: Source, frame: Frame) -> np.ndarray:
        mask = np.asarray(source.of(self.data, frame))
        return mask != 0 if self.is_labels else mask


@dataclass(frozen=True, eq=False)
class Plan:
    source: Source
    settings: BuildSettings
    mask: MaskLayer | None = None

    def build(
        self, frame: Frame, cancel: threading.Event | None = None, progress: Progress | None = None
    ) -> Tree:
        source, masked = self.source, self.mask is not None or self.settings.mask is not None
        dtype = np.dtype(getattr(source.data.dtype, "numpy_dtype", source.data.dtype))
        on_disk = not isinstance(source.data, np.ndarray)
        to_load = on_disk * math.prod(source.space_shape) * dtype.itemsize
        require_build_memory(source.space_shape, dtype, masked, to_load)
        mask = self.mask and self.mask.load(source, frame)
        return self.settings.build(source.load(frame), source.spacing, mask, progress, cancel)

    def recipe(self, filtering: FilterSettings) -> Recipe:
        source, built = self.source, vars(self.settings)
        # A layer may have a scale without a unit; a file then has no way to say it.
        scaled = source.unit == PIXELS and set(source.spacing) != {1}
        return Recipe(
            **vars(filtering),
            **{
                name: built[name]
                for name in ("kind", "connectivity", "smooth", "flatten", "mask_radius")
            },
            mask=self.settings.mask if self.mask is None else GIVEN_MASK,
            unit=source.unit,
            dimensions=len(source.axes),
            pixel_spacing=source.spacing if scaled else None,
            channel=source.reading.channel if source.rgb else None,
        )


class Built(NamedTuple):
    """The tree of one frame."""

    plan: Plan
    frame: Frame
    tree: Tree

    @property
    def source(self) -> Source:
        return self.plan.source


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
