"""Which image a Labels layer is of."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from napari.layers import Layer

from ...io.case.belonging import SAME, likeliest
from ...runtime import units
from .placing import FILE_KEY, conversion_factors, corners_of

RECIPE_KEY = "napari-maxtree recipe"  # in a result layer's metadata
GAP_KEY = "napari-maxtree gap"  # likewise: why that recipe lacks earlier steps
FOUND_IN_KEY = "napari-maxtree found in"  # likewise: its image's id, or `origin_of` that


def origin_of(image: Layer) -> tuple[str, str] | None:
    """Return the file and the series in it, which the layers of all its channels share."""
    from_file = image.metadata.get(FILE_KEY)
    path, series = (from_file.path, from_file.series) if from_file else (image.source.path, "")
    return (str(path), series) if path and RECIPE_KEY not in image.metadata else None


def family_of(image: Layer) -> object:
    """Return a key that only the channels of one file share."""
    return origin_of(image) or image.unique_id


def is_marked_for(layer: Layer, image: Layer) -> bool:
    mark = layer.metadata.get(FOUND_IN_KEY)
    return mark is not None and mark in (image.unique_id, origin_of(image))


def shape_of(layer: Layer) -> tuple[int, ...]:
    return tuple(map(int, layer.level_shapes[0][: layer.ndim]))


def has_no_place(layer: Layer) -> bool:
    """Say whether a layer has napari's default scale, position and units."""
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
    own, theirs = (corners_of(layer)[[0, *range(-shared, 0)], -shared:] for layer in (one, other))
    own *= conversion_factors(one.units[-shared:], other.units)
    side = np.linalg.norm(theirs[1:] - theirs[0], axis=1).min()
    return bool(np.abs(own - theirs).max() <= 1e-3 * side)


def may_lie_on(labels: Layer, image: Layer) -> bool:
    """Say whether labels fit an image's place. A layer without a place fits any."""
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
    paths = [Path(origin[0]) if (origin := origin_of(each)) else None for each in fitting]
    best = [fitting[i] for i in likeliest(Path(labels.source.path), paths, [SAME] * len(paths))]
    return best[0] if len({*map(family_of, best)}) == 1 else None


def images_under(labels: Layer, images: Sequence[Layer], chosen: Layer | None) -> list[Layer]:
    """List the images that labels may lie on, the likeliest first. `chosen` wins a tie."""
    home = home_of(labels, images)
    is_made_on_one = home is not None and labels.metadata.get(FOUND_IN_KEY) == home.unique_id

    def doubt(image: Layer) -> tuple[bool, ...]:
        is_sibling = home is not None and family_of(home) == family_of(image)
        is_own = image is home if is_made_on_one else is_sibling
        lies_on_it = has_no_place(labels) or lie_alike(labels, image)
        return not lies_on_it, not is_own, image is not chosen

    return sorted((each for each in images if may_lie_on(labels, each)), key=doubt)


def file_under(layer: Layer, layers: Sequence[Layer]) -> Layer | None:
    """For a layer that has no file of its own, return the file's layer that it lies over."""
    found = [e for e in layers if FILE_KEY in e.metadata and shape_of(e) == shape_of(layer)]
    alike = [each for each in found if lie_alike(layer, each)]
    found = found if has_no_place(layer) and not alike else alike
    if not (found := [each for each in found if each.visible] or found):
        return None
    *others, source = found
    for other in others:
        if not source.metadata[FILE_KEY].geometry.lies_as(other.metadata[FILE_KEY].geometry):
            raise ValueError(
                f"This layer could lie over {source.name} or {other.name}, which are placed "
                "differently. Hide the one that it does not belong to, and save again."
            )
    return source
