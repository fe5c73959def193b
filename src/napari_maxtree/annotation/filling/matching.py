"""Which pieces on the two sides of a gap belong to one structure."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from .faces import Face, Gap

# Pieces that do not overlap are one structure if their areas differ by less than a factor of
# ALIKE, and the space between them is at most DRIFT of the gap's length and of their diameter.
ALIKE, DRIFT = 2.0, 1.5
NEVER = 1e12  # the cost of a pair that cannot be one structure
# A plane may have been drawn for another piece only. So a piece goes on beyond as many planes that
# lack it, if it shares this much of their union with one that begins there.
SKIPPED, SAME = 2, 0.5

Structure = tuple[list[Face], list[Face], int]  # below, above, and the steps of its gap


def structures(gaps: Iterable[Gap], step: float, sides: np.ndarray) -> Iterator[Structure]:
    """Yield the faces that belong together across each gap. Planes are `step` apart."""
    ended: list[tuple[Face, int, int]] = []  # each with its gap's steps and number
    for number, gap in enumerate(gaps):
        waiting = [each for each in ended if number - each[2] <= SKIPPED]
        for lower, upper in _matched(gap.lower, gap.upper, step, sides):
            if lower and not upper:
                ended.append((lower[0], gap.steps, number))
            elif not lower and (same := _same(upper[0], [each[0] for each in waiting])) is not None:
                face = waiting.pop(same)[0]
                ended = [each for each in ended if each[0] is not face]
                yield [face], upper, gap.steps
            else:
                yield lower, upper, gap.steps
    yield from (([face], [], steps) for face, steps, _ in ended)


def _same(face: Face, others: list[Face]) -> int | None:
    if not (others and face.is_drawn):
        return None
    shared, areas = _overlaps(others, [face])[:, 0], [each.patch.mask.sum() for each in others]
    shares = shared / (face.patch.mask.sum() + areas - shared)
    return int(shares.argmax()) if shares.max() >= SAME else None


def _matched(
    lower: list[Face], upper: list[Face], step: float, sides: np.ndarray
) -> Iterator[tuple[list[Face], list[Face]]]:
    """Yield each structure's pieces below and above."""
    faces, count = [*lower, *upper], len(lower)
    one, other = _links(lower, upper, step, sides) if lower and upper else np.zeros((2, 0), int)
    graph = sparse.coo_array((np.ones(one.size), (one, count + other)), (len(faces),) * 2)
    groups = sparse.csgraph.connected_components(graph, directed=False)[1] if faces else []
    found: dict[int, tuple[list[Face], list[Face]]] = {}
    for i, group in enumerate(groups):
        found.setdefault(group, ([], []))[i >= count].append(faces[i])
    yield from found.values()


def _links(lower: list[Face], upper: list[Face], step: float, sides: np.ndarray) -> np.ndarray:
    """Return two rows of indices: the lower faces, and the upper ones that they continue into.

    The assignment minimises movement. A face that is left over branches from what it overlaps most.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    # Each matrix has a row for each lower piece, and a column for each upper one.
    planes, is_drawn, centres, areas = (each[:, None] for each in _described(lower, sides))
    up_planes, up_is_drawn, up_centres, up_areas = _described(upper, sides)
    lengths = (up_planes - planes) * step
    can_join = (is_drawn | up_is_drawn) & (up_planes > planes)
    radii = [(each / np.pi ** (sides.size - 1)) ** (1 / sides.size) for each in (areas, up_areas)]
    distances = np.linalg.norm(centres - up_centres, axis=2)
    shared = _overlaps(lower, upper) * can_join
    is_near = distances - sum(radii) <= DRIFT * np.minimum(lengths, sum(radii))
    is_alike = np.maximum(areas / up_areas, up_areas / areas) <= ALIKE
    is_nested = distances < np.maximum(*radii) / 2  # as rings are, which need not overlap
    is_only = len(lower) == len(upper) == 1 and is_drawn.all() and up_is_drawn.all()
    may_pair = can_join & ((shared > 0) | is_nested | (is_near & (is_alike | is_only)))
    costs = np.where(may_pair, distances**2 + (radii[0] - radii[1]) ** 2, NEVER)
    pairs = [pair for pair in zip(*linear_sum_assignment(costs), strict=True) if may_pair[pair]]
    paired = [{pair[side] for pair in pairs} for side in (0, 1)]
    pairs += [(i, own.argmax()) for i, own in enumerate(shared) if i not in paired[0] and own.any()]
    pairs += [
        (own.argmax(), j) for j, own in enumerate(shared.T) if j not in paired[1] and own.any()
    ]
    return np.array(pairs, int).reshape(-1, 2).T


def _described(faces: list[Face], sides: np.ndarray) -> list[np.ndarray]:
    """Return their planes, whether they are drawn, their centres and their areas."""
    rows = [
        (plane, is_drawn, np.mean(patch.voxels(), axis=1) * sides, patch.mask.sum() * sides.prod())
        for plane, patch, is_drawn in faces
    ]
    return [np.array(column) for column in zip(*rows, strict=True)]


def _overlaps(lower: list[Face], upper: list[Face]) -> np.ndarray:
    """Count the pixels that each pair shares."""
    (starts, stops), (up_starts, up_stops) = (
        np.array([(face.patch.corner, face.patch.stop) for face in faces]).swapaxes(0, 1)
        for faces in (lower, upper)
    )
    shared = ((starts[:, None] < up_stops) & (up_starts < stops[:, None])).all(axis=2).astype(int)
    for i, j in np.argwhere(shared):
        theirs = upper[j].patch.within(starts[i], stops[i])
        shared[i, j] = np.count_nonzero(lower[i].patch.mask & theirs.mask)
    return shared
