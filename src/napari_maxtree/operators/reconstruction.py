"""Reconstruction: what a marker reaches without climbing."""

import numpy as np

from ..attributes import Components
from ..engine.accumulate import accumulate
from ..runtime.casting import clip_and_cast, extreme_levels
from ..runtime.grid import as_3d
from .rules import above_kept, direct


def from_nodes(c: Components, nodes: np.ndarray) -> np.ndarray:
    """Return each node's level when only these nodes and their ancestors stay."""
    marked = np.zeros(c.tree.parent.size, bool)
    marked[nodes] = True
    return direct(c.tree, marked | above_kept(c.tree, marked, c.workers), c.workers)


def from_grey_marker(c: Components, marker: np.ndarray) -> np.ndarray:
    """Return each node's level in the reconstruction by dilation (by erosion, in a min-tree)."""
    tree, encoding = c.tree, c.encoding
    # A marker below the root lowers the whole image, so only the dtype limits it.
    extremes = extreme_levels(tree.level.dtype)[:: 1 if encoding.kind == "max" else -1]
    cast = clip_and_cast(as_3d(marker), extremes[0], extremes[1], c.workers)
    key = encoding.encode(tree.level)
    own = np.full(key.size, encoding.encode(extremes[:1])[0])
    np.maximum.at(own, tree.node_map.reshape(-1), encoding.encode(cast).reshape(-1))
    if (own > key).any():
        first = np.argwhere(encoding.encode(cast) > key[tree.node_map])[0][c.axes]
        side = "above" if encoding.kind == "max" else "below"
        raise ValueError(
            f"marker lies outside the image: it is {side} it at {tuple(first.tolist())}. "
            "Clip the marker to the image first."
        )
    reach = accumulate(tree, c.workers, own, maximum=True)[:, 0]
    lowered = tree._replace(level=encoding.decode(np.minimum(key, reach)))
    return direct(lowered, reach > key[tree.parent], c.workers)
