"""An image with what its file says about it."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..runtime import units
from ..runtime.frames import Frames
from ..runtime.machine import require_memory

SPACE = "XYZ"
UNKNOWN, COLOUR = "Q", "S"


@dataclass(frozen=True)
class Geometry:
    """Where voxels lie. Mappings go by axis letter; `spacing` may also hold T, in seconds."""

    spacing: dict[str, float] = field(default_factory=dict)
    unit: str | None = None
    origin: dict[str, float] = field(default_factory=dict)
    # For anatomical images: 3 x 3, the directions of X, Y and Z as columns, in RAS like `origin`.
    directions: np.ndarray | None = None
    space_code: int = 2  # NIfTI's name for that space: 1 the scanner's, 2 aligned, 4 MNI

    @classmethod
    def from_affine(cls, affine: np.ndarray, unit: str | None) -> "Geometry":
        sides = np.linalg.norm(affine[:3, :3], axis=0)
        directions = np.divide(affine[:3, :3], sides, out=np.eye(3), where=sides > 0)
        return cls(by_letter(SPACE, sides), unit, by_letter(SPACE, affine[:3, 3]), directions)

    @property
    def affine(self) -> np.ndarray:
        affine = np.eye(4)
        directions = np.eye(3) if self.directions is None else self.directions
        affine[:3, :3] = directions * [self.spacing.get(axis, 1) for axis in SPACE]
        affine[:3, 3] = [self.origin.get(axis, 0) for axis in SPACE]
        return affine

    def in_unit(self, target: str) -> "Geometry":
        if self.unit is None:
            return self
        unit = self.unit
        spacing, origin = (
            {k: units.convert(v, unit, target) if k in SPACE else v for k, v in lengths.items()}
            for lengths in (self.spacing, self.origin)
        )
        return replace(self, spacing=spacing, origin=origin, unit=target)


def by_letter(axes: str, values: Any) -> dict[str, float]:
    """Pair axes with finite numbers. One that was stored as float32 gets its short form back."""
    return {
        axis: float(str(value) if isinstance(value, np.float32) else f"{value:.12g}")
        for axis, value in zip(axes, values, strict=False)
        if value is not None and math.isfinite(value)
    }


@dataclass(frozen=True)
class ImageFile:
    """A header, and the means to get the pixels.

    `axes` has a letter per axis: X, Y, Z, T, C, S for the samples of a colour, Q for unknown.
    """

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    pixels: Callable[[], Any]  # a NumPy array, or a Dask array if the format has chunks
    geometry: Geometry = field(default_factory=Geometry)
    palette: np.ndarray | None = None  # shape (levels, 3), if the pixels are indices into it
    in_chunks: bool = False
    coarser: Callable[[], list[Any]] = list  # the further levels of a pyramid, like `pixels`

    @classmethod
    def of(cls, array: Any, axes: str, geometry: Geometry) -> "ImageFile":
        lazy = not isinstance(array, np.ndarray)
        return cls(axes, array.shape, array.dtype, lambda: array, geometry, in_chunks=lazy)

    def load(self) -> np.ndarray:
        needed = math.prod(self.shape) * self.dtype.itemsize
        require_memory(
            needed,
            f"An image of {'x'.join(map(str, self.shape))} voxels",
            "If that is its true size, convert it to OME-Zarr.",
        )
        return np.asarray(self.pixels())

    @property
    def frames(self) -> Frames:
        """Space is X, Y and Z, but a volume of one slice is that slice."""
        space = [i for i, axis in enumerate(self.axes) if axis in SPACE]
        long = [i for i in space if self.shape[i] > 1]
        return Frames(self.shape, long if len(long) >= 2 else space[-2:])

    @property
    def spacing(self) -> tuple[float, ...]:
        """The spacing along the space axes of `frames`; between tilted slices, their distance."""
        sides = dict(self.geometry.spacing)
        if (directions := self.geometry.directions) is not None and "Z" in sides:
            lean = abs(np.linalg.det(directions))
            sides["Z"] *= lean if 0 < lean < 0.9999 else 1
        return tuple(float(sides.get(self.axes[axis], 1)) for axis in self.frames.axes)


def arranged(array: Any, axes: str, order: str) -> Any:
    """Transpose to `order`. Axes that it adds get length 1; those that it lacks must have it."""
    array = array[tuple(slice(None) if axis in order else 0 for axis in axes)]
    present = [axis for axis in axes if axis in order]
    array = array.transpose([present.index(axis) for axis in order if axis in present])
    return array[tuple(slice(None) if axis in present else None for axis in order)]


class AmbiguousFileError(ValueError):
    """The file is sound, but the user must say how to read it."""


def choose_series(descriptions: list[str], series: int | None) -> int:
    """Return which of a file's images to read."""
    if series is None and len(descriptions) == 1:
        return 0
    if series is None or not 0 <= series < len(descriptions):
        listed = "; ".join(f"{i}: {text}" for i, text in enumerate(descriptions[:8]))
        raise AmbiguousFileError(
            f"it holds {len(descriptions)} image(s). Choose one with --series ({listed})"
        )
    return series


@contextmanager
def explaining(name: str) -> Iterator[None]:
    """Libraries raise all kinds of errors for a bad file; make them one kind, in one line."""
    try:
        yield
    except (MemoryError, ImportError, PermissionError, AmbiguousFileError):
        raise
    except Exception as error:
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        raise ValueError(f"it is damaged, cut short or not {name}: {detail}") from error
