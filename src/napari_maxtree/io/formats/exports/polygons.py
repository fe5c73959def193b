"""Labels as polygons along the edges of their pixels, through shapely."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from ...image_file import ImageFile, arranged


class LabelPolygon(NamedTuple):
    number: int
    time: int
    depth: int
    shape: Any  # a Polygon or MultiPolygon; (0, 0) is the first pixel's top left corner


def polygons_of(image: ImageFile) -> Iterator[LabelPolygon]:
    """Yield one for each label in each plane."""
    planes = arranged(image.load(), image.axes, "TZYX")
    for time, depth in np.ndindex(planes.shape[:2]):
        numbers, boxes = _runs(planes[time, depth])
        order = np.argsort(numbers, kind="stable")
        distinct, starts = np.unique(numbers[order], return_index=True)
        for number, own in zip(distinct, np.split(boxes[order], starts)[1:], strict=True):
            shape = shapely.union_all(own).simplify(0, preserve_topology=False)  # to its corners
            yield LabelPolygon(int(number), time, depth, shape)


def _runs(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the label and the rectangle of each stretch of a row."""
    padded = np.pad(plane, ((0, 0), (1, 1)))
    changes, is_label = padded[:, 1:] != padded[:, :-1], plane != 0
    rows, firsts = np.nonzero(changes[:, :-1] & is_label)
    lasts = np.nonzero(changes[:, 1:] & is_label)[1]
    return plane[rows, firsts], shapely.box(firsts, rows, lasts + 1, rows + 1)
