"""How well a component's outline follows an edge in the image."""

import numpy as np

from ..engine.accumulate import Table, accumulate, row_of
from ..preparation.gaussian import blur
from ..runtime.jit import at, kernel
from .accumulators.components import Components
from .definition import Attribute
from .shape import sparseness

LARGEST_SHARE = 0.25  # of the image: the edge of the field of view would outscore all within it
HEIGHT_STEPS = 2**20  # slopes are summed as integers, so that their order cannot matter


def outline_quality(c: Components) -> np.ndarray:
    """Compare each outline's score with the best total of separate outlines inside it.

    The outermost nodes that reach 1 are thus the cut through the tree with the highest total.
    """
    score = c.per_node(
        lambda flux, ragged: np.rint(np.maximum(flux, 0) / ragged**2).astype(np.int64),
        edge_flux(c, blurred=False),
        sparseness(c),
    )
    score[c.count > LARGEST_SHARE * c.count[0]] = 0
    best = np.zeros_like(score)
    _best_totals(c.tree.parent, score, best)
    return c.per_node(lambda own, total: own / np.maximum(total, 1), score, best)


def edge_flux(c: Components, blurred: bool) -> np.ndarray:
    """Sum the slope over each boundary: by Gauss's theorem, the Laplacian over the inside."""
    level = c.tree.level.astype(float) * (0.5 if c.encoding.kind == "max" else -0.5)
    finite = level[np.isfinite(level)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    level = np.nan_to_num(level, neginf=low, posinf=high if high > low else np.inf) - low
    heights = np.rint(np.minimum(level / ((high - low) or 1), 1) * HEIGHT_STEPS).astype(np.float32)
    image = np.empty(c.tree.node_map.shape, np.float32)
    nodes, flat = c.tree.node_map.reshape(-1), image.reshape(-1)
    c.workers.over_range(
        lambda span: heights.take(nodes[span], out=flat[span], mode="clip"), flat.size
    )
    sides = np.full(3, np.inf)
    sides[c.axes] = c.spacing
    finest = np.where(np.greater(image.shape, 1), 1 / sides, 0)  # a flat axis has no slope
    finest /= finest.max() or 1
    if blurred:
        image = blur(image, finest.tolist(), c.workers)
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
def _best_totals(parent: np.ndarray, score: np.ndarray, best: np.ndarray) -> None:
    for node in range(parent.size - 1, 0, -1):
        best[at(node)] = max(best[at(node)], score[at(node)])
        best[parent[at(node)]] += best[at(node)]


EDGES = [
    Attribute(
        "outline_quality",
        outline_quality,
        "1 if the outline is solid and follows an edge at least as well as any inside it. "
        "With a minimum of 1, each object gets its best outline; lower it to let them grow.",
        dimensions=(2, 3),
        accumulates=False,
    )
]
