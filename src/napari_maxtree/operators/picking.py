"""From a voxel to the object around it.

The first call makes a table over the whole tree. Later ones cost no more than their answer.
"""

from functools import partial

import numpy as np

from ..attributes import Components
from ..attributes.shape import sparseness, sphericity
from ..engine.accumulate import Table, accumulate, row_of
from ..engine.ancestry import Ancestry, ancestors_at
from ..engine.jit import at, kernel
from ..engine.separable import blur
from .painting import NodeImage

GROWTH_PER_STEP = 1.25  # in voxels: about the smallest change that is easy to see
HEIGHT_STEPS = 2**20  # slopes are summed as integers, so that their order cannot matter


def pick(c: Components, leaf: int, steps: int, compact: bool) -> int:
    """Return the best outline among `leaf` and its ancestors, moved by `steps` along them."""
    node = int(c.cached(f"best outline {compact}", partial(_best_outlines, compact=compact))[leaf])
    if not (node and steps):
        return node
    by_size = Ancestry(c.tree.parent, c.cached("negated count", lambda c: -c.count), c.jump)

    def largest_within(size: float) -> int:
        limit = -int(min(size, c.count[0] - 1))
        return int(ancestors_at(by_size, np.array([leaf], np.uint32), np.array([limit]))[0])

    for _ in range(abs(steps)):
        if steps < 0:
            moved = largest_within(min(c.count[node] / GROWTH_PER_STEP, c.count[node] - 1))
        else:
            moved = largest_within(
                max(c.count[node] * GROWTH_PER_STEP, c.count[c.tree.parent[node]])
            )
        if moved == node:
            break
        node = moved
    return node


def _best_outlines(c: Components, compact: bool) -> np.ndarray:
    """Score outlines by their mean slope; for compact objects, times how smooth and solid."""
    score = c.cached("edge flux", _edge_flux) / c.surface
    if compact and c.ndim > 1:
        score *= sphericity(c) / sparseness(c)
    score[0] = -np.inf
    best = np.zeros(score.size, np.uint32)
    c.tree.layout.top_down(
        lambda a, b: _hand_down_best(c.tree.parent, score, best, a, b), c.workers
    )
    return best


def _edge_flux(c: Components) -> np.ndarray:
    """Sum the slope over each boundary: by Gauss's theorem, the Laplacian over the inside."""
    level = c.tree.level.astype(float) * (0.5 if c.encoding.kind == "max" else -0.5)
    finite = level[np.isfinite(level)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    level = np.nan_to_num(level, neginf=low, posinf=high if high > low else np.inf) - low
    heights = (np.minimum(level / ((high - low) or 1), 1) * HEIGHT_STEPS).astype(np.float32)
    image = NodeImage(c.tree.node_map, heights, c.workers.threads).compute()
    finest = np.zeros(3)
    finest[c.axes] = c.spacing.min() / c.spacing
    blur(image, finest.tolist(), c.workers)  # single noisy voxels have the steepest edges of all
    weights = np.rint(256 * finest**2).astype(np.int64)
    return accumulate(
        c.tree,
        c.workers,
        lambda nodes, box, table: _add_laplacian(nodes, box, table, image, weights),
    )[:, 0]


@kernel
def _add_laplacian(
    node_map: np.ndarray, box: np.ndarray, table: Table, image: np.ndarray, weights: np.ndarray
) -> None:
    last_z, last_y, last_x = image.shape[0] - 1, image.shape[1] - 1, image.shape[2] - 1
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            front, back = image[max(z - 1, 0), y], image[min(z + 1, last_z), y]
            up, row, down = image[z, max(y - 1, 0)], image[z, y], image[z, min(y + 1, last_y)]
            for x in range(box[2, 0], box[2, 1]):
                twice = 2 * int(row[x])
                table.rows[row_of(table, node_map[z, y, x]), 0] += (
                    weights[0] * (twice - int(front[x]) - int(back[x]))
                    + weights[1] * (twice - int(up[x]) - int(down[x]))
                    + weights[2] * (twice - int(row[max(x - 1, 0)]) - int(row[min(x + 1, last_x)]))
                )


@kernel
def _hand_down_best(
    parent: np.ndarray, score: np.ndarray, best: np.ndarray, start: int, stop: int
) -> None:
    for node in range(start, stop):
        rival = best[parent[at(node)]]
        best[at(node)] = node if score[at(node)] > score[rival] else rival
