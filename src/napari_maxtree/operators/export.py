"""The tree in scikit-image's form."""

import numpy as np

from ..engine.arrays import TreeArrays


def to_skimage(tree: TreeArrays) -> tuple[np.ndarray, np.ndarray]:
    """Return each voxel's parent voxel, flat, and an order with parents first."""
    nodes = tree.node_map.reshape(-1)
    own = np.bincount(nodes, minlength=tree.parent.size)
    if not own.all():
        raise ValueError(
            "scikit-image names each node by a voxel at its level, and this tree's mask joins "
            "components at levels where they have none. Build the tree without a mask."
        )
    order = np.argsort(nodes, kind="stable").astype(np.int64, copy=False)
    canonical = order[np.cumsum(own) - own]
    parent = canonical[nodes]
    parent[canonical] = canonical[tree.parent]
    return parent, order
