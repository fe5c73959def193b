"""Which image a Labels layer is of."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from napari.layers import Layer

from ...io.naming import kinship
from ...runtime import units
from .placing import FILE_KEY, placement_of

RECIPE_KEY = "napari-maxtree recipe"  # in a result layer's metadata
FOUND_IN_KEY = "napari-maxtree found in"  # likewise: its image's id, or `origin_of` that


def origin_of(image: Layer) -> tuple[str, str] | None:
    """Return the file and the series in it, which the layers of all its channels share."""
    from_file = image.metadata.get(FILE_KEY)
    path, series = (from_file.path, from_file.series) if from_file else (image.source.path, "")
    return (str(path), series) if path and RECIPE_KEY not in image.metadata else None


def is_marked_for(layer: Layer, image: Layer) -> bool:
    mark = layer.metadata.get(FOUND_IN_KEY)
    return mark is not None and mark in (image.unique_id, origin_of(image))


def shape_of(layer: Layer) -> tuple[int, ...]:
    return tuple(map(int, layer.level_shapes[0][: layer.ndim]))


def has_no_place(layer: Layer) -> bool:
    is_plain = set(layer.scale) == {1} and not any(layer.translate)
    return is_plain and not any(map(units.symbol, layer.units))


def lie_alike(one: Layer, other: Layer) -> bool:
    """Say whether two layers' voxels coincide, along the axes that both have and in their files."""
    shared = min(one.ndim, other.ndim)
    files = [
        layer.metadata[FILE_KEY].geometry for layer in (one, other) if FILE_KEY in layer.metadata
    ]
    turns = [each.directions for each in files if each.directions is not None]
    if len(turns) == 2 and not np.allclose(turns[0], turns[1], atol=1e-3):
        return False
    own, theirs = (_corners(layer)[:, -shared:][[0, *range(-shared, 0)]] for layer in (one, other))
    pairs = zip(*(placement_of(each)["units"][-shared:] for each in (one, other)), strict=True)
    own *= [(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs]
    side = np.linalg.norm(theirs[1:] - theirs[0], axis=1).min()
    return bool(np.abs(own - theirs).max() <= 1e-3 * side)


def _corners(layer: Layer) -> np.ndarray:
    return np.array(
        [layer.data_to_world(corner) for corner in np.eye(layer.ndim + 1)[:, 1:]], float
    )


def may_lie_on(labels: Layer, image: Layer) -> bool:
    """A layer that does not say where it lies is matched voxel by voxel."""
    is_free = has_no_place(labels) or has_no_place(image)
    return is_marked_for(labels, image) or lie_alike(labels, image) or is_free


def home_of(labels: Layer, images: Sequence[Layer]) -> Layer | None:
    """Return the image that labels were made on or opened for, unless that is in doubt."""
    if FOUND_IN_KEY in labels.metadata or not labels.source.path:
        return next((each for each in images if is_marked_for(labels, each)), None)
    fitting = [
        each
        for each in images
        if RECIPE_KEY not in each.metadata
        and shape_of(each) == shape_of(labels)
        and may_lie_on(labels, each)
    ]
    ratings = [_kinship(labels, each) for each in fitting]
    fitting = [each for each, own in zip(fitting, ratings, strict=True) if own == max(ratings)]
    return fitting[0] if len({origin_of(each) or each.unique_id for each in fitting}) == 1 else None


def _kinship(labels: Layer, image: Layer) -> tuple[bool, int]:
    origin = origin_of(image)
    return kinship(Path(labels.source.path), origin and Path(origin[0]))
