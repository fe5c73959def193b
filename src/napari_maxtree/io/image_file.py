"""An image with what its file says about it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..annotation.label_list import LabelList
from ..runtime.colours import White
from ..runtime.frames import Frames
from ..runtime.machine import require_memory
from .errors import explaining
from .geometry import SPACE, Geometry
from .lazy import Opened

UNKNOWN, COLOUR = "Q", "S"
SHORT = 4  # the most samples that a pixel is taken to have
WORDS = {a.lower(): a for a in "XYZTC"} | {"time": "T", "frame": "T", "ch": "C"}
WORDS |= {"channel": "C", "channels": "C"}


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
    boxes: Callable[[], Any] | None = None  # opens something from which boxes can be read
    format_name: str = "image"
    name: str = ""  # among the file's images
    channels: tuple[str, ...] = ()  # their names
    colour: str | None = None  # the channel that was taken from its colours
    colours: Callable[[], Any] | None = None  # all of them, along a last axis
    white: White | None = None  # of those, if the file or the user says
    is_labels: bool = False
    label_list: LabelList | None = None
    not_as_labels: str = ""  # why it cannot be used as labels
    # Whether its planes were drawn on another image's slices, whose distance it may not know.
    takes_slices: bool = False
    # The label images that it lists as its own, each by its path within the file.
    own_labels: Callable[[], dict[str, Callable[[], "ImageFile"]]] = dict
    palette_is_for_display: bool = False  # as ImageJ's LUT is: the indices are the values
    shows_low_as_white: bool = False
    notes: tuple[str, ...] = ()  # what was done that a user might not expect
    doubt: str = ""  # why the spacing must be given
    sound_parts: tuple[int, ...] = ()  # the series that hold the same without that doubt

    @classmethod
    def from_boxes(
        cls, axes: str, shape: tuple[int, ...], dtype: Any, boxes: Callable[[], Any], **rest: Any
    ) -> "ImageFile":
        shape, dtype = tuple(map(int, shape)), np.dtype(dtype).newbyteorder("=")
        return cls(axes, shape, dtype, Opened(shape, dtype, boxes).whole, boxes=boxes, **rest)

    @property
    def space_letters(self) -> str:
        return "".join(self.axes[axis] for axis in self.frames.axes)

    @property
    def long_axes(self) -> dict[str, int]:
        """The lengths that exceed 1, by axis letter."""
        return {axis: n for axis, n in zip(self.axes, self.shape, strict=True) if n > 1}

    def length(self, axis: str) -> int:
        """Return the length along an axis, which is 1 if the image lacks it."""
        return self.long_axes.get(axis, 1)

    def with_notes(self, *notes: str) -> "ImageFile":
        return replace(self, notes=self.notes + notes)

    def lazily(self) -> "ImageFile":
        """Return the same with a Dask array for pixels, if the format allows that."""
        if self.in_chunks or self.boxes is None:
            return self
        stored, axes = Opened(self.shape, self.dtype, self.boxes, self.format_name), self.axes
        return replace(self, pixels=lambda: stored.as_dask(axes), in_chunks=True)

    def array(self) -> Any:
        """Return the pixels as a Dask array if they are in chunks, and otherwise load them."""
        return self.pixels() if self.in_chunks else self.load()

    def stored(self) -> Any:
        """Return the pixels as something that reads box by box, if the format allows that."""
        if self.in_chunks or self.boxes is None:
            return self.array()
        return Opened(self.shape, self.dtype, self.boxes, self.format_name)

    def stacked(self, axes: str, counts: Sequence[int], boxes: Callable[[], Any]) -> "ImageFile":
        """Describe a stack of images like this one along new leading `axes`, read from `boxes`."""
        shape = (*counts, *self.shape)
        return replace(
            self,
            axes=axes + self.axes,
            shape=shape,
            pixels=Opened(shape, self.dtype.newbyteorder("="), boxes).whole,
            boxes=boxes,
            in_chunks=False,
            coarser=list,
        )

    def at(self, index: dict[int, int]) -> "ImageFile":
        """Take one position along some axes, such as a stage position or a channel."""
        kept = [i for i in range(len(self.shape)) if i not in index]
        axes, shape = "".join(self.axes[i] for i in kept), tuple(self.shape[i] for i in kept)
        key = tuple(index.get(i, slice(None)) for i in range(len(self.shape)))
        boxes, levels, colours = self.boxes, self.coarser, self.colours
        part = (lambda: _Part(boxes(), index)) if boxes else None

        def pixels() -> Any:
            if part and not self.in_chunks:
                with explaining(self.format_name):
                    return Opened(shape, self.dtype, part).whole()
            return self.pixels()[key]

        return replace(
            self,
            axes=axes,
            shape=shape,
            pixels=pixels,
            boxes=part,
            coarser=lambda: [level[key] for level in levels()],
            channels=self.channels if "C" in axes else (),
            colours=(lambda: colours()[key]) if colours else None,
        )

    def without_single_axes(self) -> "ImageFile":
        """Drop the axes of length 1, except X and Y."""
        lengths = zip(self.axes, self.shape, strict=True)
        return self.at({i: 0 for i, (axis, n) in enumerate(lengths) if n == 1 and axis not in "XY"})

    @classmethod
    def of(cls, array: Any, axes: str, geometry: Geometry) -> "ImageFile":
        lazy = not isinstance(array, np.ndarray)
        return cls(axes, array.shape, array.dtype, lambda: array, geometry, in_chunks=lazy)

    def holding(self, array: np.ndarray, axes: str, geometry: Geometry) -> "ImageFile":
        """Wrap another array, and keep this image's name, label metadata and notes."""
        about = "name", "is_labels", "label_list", "not_as_labels", "takes_slices", "notes"
        return replace(self.of(array, axes, geometry), **{k: getattr(self, k) for k in about})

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
        sides = self.geometry.distances
        return tuple(float(sides.get(axis, 1)) for axis in self.space_letters)


class _Part:
    def __init__(self, array: Any, index: dict[int, int]) -> None:
        self._array, self._index = array, index

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        whole = list(box)
        for axis, place in sorted(self._index.items()):
            whole.insert(axis, slice(place, place + 1))
        return np.asarray(self._array[tuple(whole)]).squeeze(tuple(self._index))


def named_axes(names: Sequence[object], shape: tuple[int, ...]) -> str:
    """Return the letters for an array's own names of its axes.

    Without any, Y and X come last, but for a short axis that may follow them.
    """
    letters = "".join(WORDS.get(str(name).lower(), UNKNOWN) for name in names)
    if len(letters) == len(shape) and sum(axis in letters for axis in SPACE) >= 2:
        return letters
    ends_short = len(shape) > 2 and shape[-1] <= SHORT < min(shape[-3:-1])
    return (UNKNOWN * len(shape) + "YX" + (UNKNOWN if ends_short else ""))[-len(shape) :]


def positions(name: str, axes: str, shape: tuple[int, ...]) -> list[tuple[str, dict[int, int]]]:
    """List the images along the axes P, of stage positions or tiles, with arguments for `at`."""
    own = [i for i, axis in enumerate(axes) if axis == "P"]
    places = [dict(zip(own, place, strict=True)) for place in np.ndindex(*(shape[i] for i in own))]
    if len(places) == 1:
        return [(name, places[0])]
    return [(f"{name} position {number}".strip(), place) for number, place in enumerate(places)]


def arranged(array: Any, axes: str, order: str) -> Any:
    """Transpose to `order`. Axes that it adds get length 1; those that it lacks must have it."""
    array = array[tuple(slice(None) if axis in order else 0 for axis in axes)]
    present = [axis for axis in axes if axis in order]
    array = array.transpose([present.index(axis) for axis in order if axis in present])
    return array[tuple(slice(None) if axis in present else None for axis in order)]
