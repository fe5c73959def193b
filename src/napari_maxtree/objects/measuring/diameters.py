"""An object's longest diameters, as radiologists and pyradiomics measure them.

They run between the middles of the voxels' outer faces, where marching cubes puts its vertices.
"""

from typing import NamedTuple

import numpy as np

from ..patch import Patch

FEW_POINTS = 200  # of which all pairs are compared sooner than their hull is found
SAMPLES = 4  # along a pixel's side, on the lines across a diameter


class Line(NamedTuple):
    length: float
    ends: np.ndarray  # two rows of voxel coordinates


def longest_line(patch: Patch, spacing: np.ndarray) -> Line:
    from scipy import spatial  # slow to import

    points = _outer_faces(patch.mask) + patch.corner
    if len(points) > FEW_POINTS:
        points = points[spatial.ConvexHull(points).vertices]
    distances = spatial.distance.cdist(points * spacing, points * spacing)
    pair = np.unravel_index(distances.argmax(), distances.shape)
    return Line(float(distances[pair]), points[list(pair)])


def lines_in_plane(patch: Patch, spacing: np.ndarray, axis: int) -> tuple[Line, Line]:
    """Return the longest diameter in any plane across `axis`, and the longest chord across that."""
    if patch.mask.ndim == 2:
        longest = longest_line(patch, spacing)
        return longest, _line_across(patch, spacing, longest)
    corner, sides = np.delete(patch.corner, axis), np.delete(spacing, axis)
    planes = enumerate(np.moveaxis(patch.mask, axis, 0), patch.corner[axis])
    sections = {place: Patch(corner, mask) for place, mask in planes if mask.any()}
    lines = {place: longest_line(section, sides) for place, section in sections.items()}
    place = max(lines, key=lambda each: (lines[each].length, sections[each].mask.sum()))
    long, short = lines[place], _line_across(sections[place], sides, lines[place])
    return (
        long._replace(ends=np.insert(long.ends, axis, place, axis=1)),
        short._replace(ends=np.insert(short.ends, axis, place, axis=1)),
    )


def _outer_faces(mask: np.ndarray) -> np.ndarray:
    """List the first and the last face of each row along each axis. No other is on the hull."""
    points = []
    for axis, length in enumerate(mask.shape):
        is_hit = mask.any(axis)
        rows = np.argwhere(is_hit).astype(float)
        for ends in mask.argmax(axis) - 0.5, length - 0.5 - np.flip(mask, axis).argmax(axis):
            points.append(np.insert(rows, axis, ends[is_hit], axis=1))
    return np.vstack(points)


def _line_across(section: Patch, sides: np.ndarray, longest: Line) -> Line:
    """Return the longest chord at right angles to `longest` that lies wholly in the section."""
    from scipy import ndimage  # slow to import

    step, along = sides.min() / SAMPLES, np.diff(longest.ends, axis=0)[0] * sides / longest.length
    steps = step * np.array([along, [-along[1], along[0]]]).T / sides[:, None]
    count = int(np.ceil(longest.length / step))
    first = longest.ends[0] - steps[:, 1] * count
    mask, shape = section.mask.astype(np.float32), (count + 1, 2 * count + 1)
    turned = ndimage.affine_transform(
        mask, steps, first - section.corner, shape, order=1, mode="grid-constant"
    )
    changes = np.argwhere(np.diff(turned >= 0.5, prepend=False, append=False))
    starts, stops = changes[::2], changes[1::2]
    lengths = (stops - starts)[:, 1]
    widest = np.flatnonzero(lengths == lengths.max())
    best = widest[widest.size // 2]
    ends = np.array([starts[best], stops[best] - [0, 1]]) @ steps.T + first
    return Line(float((lengths[best] - 1) * step), ends)
