"""From a voxel to the object around it.

The first call makes a table over the whole tree. Later ones cost no more than their answer.
"""

from functools import partial

import numpy as np

from ..attributes import Components
from ..attributes.accumulators.boundaries import boundary_sizes, face_crossings
from ..attributes.edges import edge_flux
from ..attributes.shape import sparseness, sphericity
from ..engine.ancestry import Ancestry, ancestors_at
from ..runtime.jit import at, kernel

GROWTH_PER_STEP = 1.25  # in voxels: about the smallest change that is easy to see


def pick(c: Components, leaf: int, steps: int, compact: bool) -> int:
    """Return the best outline among `leaf` and its ancestors, moved by `steps` along them."""
    node = int(c.cached(f"best outline {compact}", partial(_best_outlines, compact=compact))[leaf])
    if not (node and steps):
        return node
    count = c.kept_count
    by_size = Ancestry(c.tree.parent, c.cached("negated count", lambda _: -count), c.jump)

    def largest_within(size: float) -> int:
        limit = -int(min(size, count[0] - 1))
        return int(ancestors_at(by_size, np.array([leaf], np.uint32), np.array([limit]))[0])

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

    def nearness(count: np.ndarray, flux: np.ndarray, surface: np.ndarray) -> np.ndarray:
        # An organ's edge may be steeper than its lesion's, but a click means the nearer.
        return flux / surface / (count * c.voxel_size / surface + 1.5 * c.spacing.min()) ** 0.75

    def solid(
        count: np.ndarray, variances: np.ndarray, flux: np.ndarray, surface: np.ndarray
    ) -> np.ndarray:
        shape = sphericity(count * c.voxel_size, surface, c.ndim) / sparseness(count, variances)
        return nearness(count, flux, surface) * shape

    count = c.kept_count
    faces = boundary_sizes(c, count, face_crossings(c.spacing))  # over which slopes are summed
    # Unblurred, single noisy voxels would have the steepest edges of all.
    columns = edge_flux(c, blurred=True), faces
    if not compact:
        score = c.per_node(np.divide, *columns)
    else:
        score = (
            c.of_variances(solid, *columns) if c.ndim > 1 else c.per_node(nearness, count, *columns)
        )
    score[0] = -np.inf
    best = np.zeros(score.size, np.uint32)
    c.tree.layout.top_down(
        lambda a, b: _hand_down_best(c.tree.parent, score, best, a, b), c.workers
    )
    return best


@kernel
def _hand_down_best(
    parent: np.ndarray, score: np.ndarray, best: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        rival = best[parent[at(node)]]
        best[at(node)] = node if score[at(node)] > score[rival] else rival
