"""How well a component's outline follows an edge in the image."""

import numpy as np

from ..engine.accumulate import Totals, accumulate, fetch_rows, row_of
from ..preparation.gaussian import blur
from ..preparation.steps import LevelRange
from ..runtime.cpu.prefetch import box_row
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
    largest = LARGEST_SHARE * c.tree.node_map.size

    def scored(count: np.ndarray, variances: np.ndarray, flux: np.ndarray) -> np.ndarray:
        score = np.rint(np.maximum(flux, 0) / sparseness(count, variances) ** 2)
        return score.astype(np.int64) * (count <= largest)

    score = c.of_variances(scored, edge_flux(c, blurred=False))
    best = np.zeros(score.size, np.int64)
    _best_totals(c.tree.parent, score, best)
    return c.per_node(lambda own, total: own / np.maximum(total, 1), score, best)


def _heights(c: Components) -> np.ndarray:
    """Return the image as whole numbers from 0 to `HEIGHT_STEPS`."""
    half = 0.5 if c.encoding.kind == "max" else -0.5  # halved, no difference of levels overflows
    ends = LevelRange.of(c.tree.level).root_and_top(c.encoding.kind, finite=True)
    low, high = (float(end) * half for end in ends)

    def height(level: np.ndarray) -> np.ndarray:
        above = level.astype(float) * half - low
        share = np.where(above == np.inf, 1, above / ((high - low) or 1)).clip(0, 1)
        return np.rint(share * HEIGHT_STEPS).astype(np.float32)

    heights, nodes = c.per_node(height, c.tree.level), c.tree.node_map.reshape(-1)
    image = np.empty(nodes.size, np.float32)
    c.workers.over_range(lambda span: _look_up(nodes[span], heights, image[span]), nodes.size)
    return image.reshape(c.tree.node_map.shape)


@kernel
def _look_up(nodes: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    for i in range(nodes.size):
        out[i] = heights[nodes[i]]


def edge_flux(c: Components, blurred: bool) -> np.ndarray:
    """Sum the slope over each boundary: by Gauss's theorem, the Laplacian over the inside."""
    image = _heights(c)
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
    node_map: np.ndarray, box: np.ndarray, table: Totals, image: np.ndarray, weights: np.ndarray
) -> None:
    last_z, last_y, last_x = image.shape[0] - 1, image.shape[1] - 1, image.shape[2] - 1
    along_z, along_y, along_x = weights[0], weights[1], weights[2]
    laplacian = np.empty(box[2, 1] - box[2, 0], np.int64)
    for z in range(box[0, 0], box[0, 1]):
        for y in range(box[1, 0], box[1, 1]):
            nodes = box_row(node_map, box, z, y)
            fetch_rows(table, nodes)
            front, own = box_row(image, box, max(z - 1, 0), y), box_row(image, box, z, y)
            back = box_row(image, box, min(z + 1, last_z), y)
            up, down = (
                image[z, max(y - 1, 0), box[2, 0] :],
                image[z, min(y + 1, last_y), box[2, 0] :],
            )
            for x in range(own.size):
                twice = 2 * int(own[x])
                laplacian[x] = (
                    along_z * (twice - int(front[x]) - int(back[x]))
                    + along_y * (twice - int(up[x]) - int(down[x]))
                    + along_x * twice
                )
            for x in range(own.size - 1):
                laplacian[x] -= along_x * int(own[at(x + 1)])
            for x in range(own.size - 1):
                laplacian[at(x + 1)] -= along_x * int(own[x])
            laplacian[0] -= along_x * int(image[z, y, max(box[2, 0] - 1, 0)])
            laplacian[-1] -= along_x * int(image[z, y, min(box[2, 1], last_x)])
            for x in range(nodes.size):
                table.rows[row_of(table, nodes[x]), 0] += laplacian[x]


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
