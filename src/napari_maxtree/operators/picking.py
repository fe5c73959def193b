"""From a voxel to the object around it.

The first call makes a table over the whole tree. Later ones cost no more than their answer.
"""

from functools import partial

import numpy as np

from ..attributes import Components
from ..attributes.accumulators.boundaries import face_areas
from ..attributes.accumulators.moments import ALL, of_central_moments
from ..attributes.edges import edge_flux
from ..attributes.shape import UNIT_BALL
from ..engine.ancestry import Ancestry, ancestors_at
from ..runtime.jit import at, kernel

GROWTH_PER_STEP = 1.25  # in voxels: about the smallest change that is easy to see


def by_size(c: Components) -> Ancestry:
    return Ancestry(c.tree.parent, c.cached("negated count", lambda _: -c.kept_count), c.jump)


def pick(c: Components, leaf: int, steps: int, compact: bool) -> int:
    """Return the best outline among `leaf` and its ancestors, moved by `steps` along them."""
    node = int(c.cached(f"best outline {compact}", partial(_best_outlines, compact=compact))[leaf])
    if not (node and steps):
        return node
    count, tree = c.kept_count, by_size(c)

    def largest_within(size: float) -> int:
        limit = -int(min(size, count[0] - 1))
        return int(ancestors_at(tree, np.array([leaf], np.uint32), np.array([limit]))[0])

    for _ in range(abs(steps)):
        if steps < 0:
            moved = largest_within(min(count[node] / GROWTH_PER_STEP, count[node] - 1))
        else:
            moved = largest_within(max(count[node] * GROWTH_PER_STEP, count[c.tree.parent[node]]))
        if moved == node:
            break
        node = moved
    return node


def _best_outlines(c: Components, compact: bool) -> np.ndarray:
    """Score outlines by their mean slope; for compact objects, times how smooth and solid."""

    count = c.kept_count
    # Unblurred, single noisy voxels would have the steepest edges of all.
    columns = edge_flux(c, blurred=True), face_areas(c, count, c.relative_spacing)

    def nearness(count: np.ndarray, flux: np.ndarray, surface: np.ndarray) -> np.ndarray:
        # An organ's edge may be steeper than its lesion's, but a click means the nearer.
        root = np.sqrt(count / surface + 1.5 * c.relative_spacing.min())
        return np.asarray(flux / (surface * root * np.sqrt(root)))

    def solid(count: np.ndarray, moments: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        score = nearness(count, *columns)
        _weigh_by_shape(score, count, columns[1], moments, c.ndim, UNIT_BALL[c.ndim])
        return score

    if not compact:
        score = c.per_node(np.divide, *columns)
    elif c.ndim == 1:
        score = c.per_node(nearness, count, *columns)
    else:
        score = of_central_moments(c, lambda: count, solid, ALL, *columns)
    score[0] = -np.inf
    best = np.zeros(score.size, np.uint32)
    c.tree.layout.top_down(
        lambda a, b: _hand_down_best(c.tree.parent, score, best, a, b), c.workers
    )
    return best


@kernel
def _weigh_by_shape(
    score: np.ndarray,
    count: np.ndarray,
    surface: np.ndarray,
    moments: np.ndarray,
    ndim: int,
    ball: float,
) -> None:
    """Multiply by `sphericity` over `sparseness`, and raise to the power `ndim`.

    That keeps the order, and needs neither a cube root nor eigenvalues, only their product.
    """
    is_flat = ndim == 2
    scale = ball * (ndim + 2) ** (ndim / 2)  # the sides' product is 1
    for node in range(score.size):
        size, share = float(count[node]), 1 / count[node]
        zz = 1.0 if is_flat else moments[0, node] * share + 1 / 12
        yy, xx = moments[1, node] * share + 1 / 12, moments[2, node] * share + 1 / 12
        zy, yx, xz = moments[3, node] * share, moments[4, node] * share, moments[5, node] * share
        product = zz * (yy * xx - yx * yx) - zy * (zy * xx - yx * xz) + xz * (zy * yx - yy * xz)
        solid, thick = score[node] * size / (scale * np.sqrt(product)), ndim * size / surface[node]
        roundness = ball / size * thick * thick * (1 if is_flat else thick)
        score[node] = solid * abs(solid) * (1 if is_flat else abs(solid)) * min(roundness, 1)


@kernel
def _hand_down_best(
    parent: np.ndarray, score: np.ndarray, best: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        rival = best[parent[at(node)]]
        best[at(node)] = node if score[at(node)] > score[rival] else rival
