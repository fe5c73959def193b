"""Giving a layer its voxel size: as typed, or that of a file which another reader opened."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

from napari.layers import Layer

from ...io.errors import EXPECTED_ERRORS
from ...io.geometry import SPACE, Geometry
from ...io.image_file import COLOUR
from ...io.reading import guessed_axes, open_image
from .placing import FILE_KEY, FromFile, placement
from .source import place_layer


class FileSays(NamedTuple):
    axes: str  # of the layer
    geometry: Geometry

    @property
    def space(self) -> tuple[int, ...]:
        return tuple(i for i, axis in enumerate(self.axes) if axis in SPACE)

    @property
    def sides(self) -> list[float]:
        """The voxel size, or an empty list unless all of it is known."""
        known = all(self.axes[i] in self.geometry.spacing for i in self.space)
        scale = placement(self.axes, self.geometry)["scale"]
        return [scale[i] for i in self.space] if known and self.geometry.unit else []


def ask_file(path: str, shape: tuple[int, ...], _: object) -> FileSays | None:
    """Return a file's geometry and a layer's axes, unless those are in doubt.

    Other readers drop and reorder axes, so they are matched by their lengths.
    """
    try:
        image = open_image(Path(path))
    except EXPECTED_ERRORS:
        return None
    pairs = [(a, n) for a, n in zip(guessed_axes(image), image.shape, strict=True) if a != COLOUR]
    pairs = pairs if len(pairs) == len(shape) else [pair for pair in pairs if pair[1] > 1]
    orders = {
        "".join(a for a, _ in order)
        for order in permutations(pairs)
        if tuple(n for _, n in order) == shape
    }
    own = "".join(a for a, _ in pairs)
    # Where lengths are equal, take the usual order: Z before Y before X, and else the file's.
    usual = [
        o for o in orders if [a for a in o if a in SPACE] == sorted({*o} & {*SPACE}, reverse=True)
    ]
    is_reversed = own.startswith("X")  # some readers turn those round and some do not
    found = list(orders)
    if own in orders and not is_reversed:
        found = [own]
    elif len(orders) > 1 and not is_reversed:
        found = usual
    return FileSays(found[0], image.geometry) if len(found) == 1 and "?" not in own else None


def take_from_file(layer: Layer, says: FileSays) -> None:
    layer.metadata = layer.metadata | {FILE_KEY: FromFile(says.geometry)}
    place_layer(layer, placement(says.axes, says.geometry))


def set_voxel_size(layer: Layer, axes: Sequence[int], sides: Sequence[float], unit: str) -> None:
    scale: list[Any] = list(layer.scale)
    names: list[Any] = list(layer.units)
    for axis, side in zip(axes, sides, strict=True):
        scale[axis], names[axis] = side, unit
    place_layer(layer, {"scale": scale, "units": names})
