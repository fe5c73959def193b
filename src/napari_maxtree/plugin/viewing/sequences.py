"""Making the open scans of one subject into the sequences of one of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image

from ...io.image_file import ImageFile
from ...io.regridding import Grid
from ...io.sequences import on_grid_of, sequence_names
from ..background.job_queue import JobQueue
from ..layers.belonging import origin_of, shape_of
from ..layers.placing import FILE_KEY, geometry_at, letters_of, placement_of


def is_lone_scan(layer: Image) -> bool:
    from_file = layer.metadata.get(FILE_KEY)
    is_plain = from_file and origin_of(layer) and from_file.channel is None and not layer.rgb
    return bool(is_plain and from_file.geometry.has_position and not layer.multiscale)


def _as_file(layer: Image) -> ImageFile:
    geometry = geometry_at(placement_of(layer), layer.metadata)
    return ImageFile.of(layer.data, letters_of(layer.axis_labels), geometry)


def join(
    viewer: Any, first: Image, others: list[Image], queue: JobQueue, then: Callable[[], object]
) -> None:
    """Put the others on the grid of the first. Their files stay as they are."""
    grid = Grid(letters_of(first.axis_labels), shape_of(first), _as_file(first).geometry)
    files = [(layer.name, _as_file(layer)) for layer in others]
    names = sequence_names([each.name for each in (first, *others)])

    def done(arrays: list[np.ndarray]) -> None:
        if not all(each in viewer.layers for each in (first, *others)):
            return
        known = first.metadata[FILE_KEY]._replace(channel=0, channel_names=names)
        for number, (old, data) in enumerate(zip(others, arrays, strict=True), 1):
            own = known._replace(channel=number, levels=old.metadata[FILE_KEY].levels)
            looks = {key: getattr(old, key) for key in ("name", "contrast_limits", "colormap")}
            new = Image(data, **looks, **placement_of(first), metadata={FILE_KEY: own})
            viewer.layers.remove(old)
            viewer.layers.insert(viewer.layers.index(first) + number, new)
            new.visible = False
        first.metadata, first.visible = first.metadata | {FILE_KEY: known}, True
        then()

    queue.submit(lambda _: [on_grid_of(grid, first.name, *each) for each in files], done)
