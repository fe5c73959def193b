"""Kept nodes as separate objects: their labels and their table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..attributes import Components
from ..runtime.jit import at, kernel
from .rules import above_kept

if TYPE_CHECKING:
    import pandas as pd


def find_objects(c: Components, keep: np.ndarray, innermost: bool) -> np.ndarray:
    """List the outermost or innermost kept nodes, in the scan order of their first voxels."""
    tree, workers = c.tree, c.workers
    if innermost:
        chosen = keep & ~above_kept(tree, keep, workers)
    else:
        chosen, covered = np.empty_like(keep), np.zeros_like(keep)
        tree.layout.top_down(
            lambda a, b: _mark_outermost(tree.parent, keep, covered, chosen, a, b), workers
        )
    chosen[0] = False
    nodes = np.flatnonzero(chosen)
    return nodes[np.argsort(c.first_voxel[nodes])]


def label_nodes(c: Components, objects: np.ndarray) -> np.ndarray:
    """Give each node the label of the object that it lies in, or 0."""
    label = np.zeros(c.tree.parent.size, np.min_scalar_type(objects.size))
    label[objects] = np.arange(1, objects.size + 1)
    c.tree.layout.top_down(lambda a, b: hand_down(c.tree.parent, label, a, b), c.workers)
    return label


def tabulate(
    c: Components, objects: np.ndarray, attributes: Mapping[str, np.ndarray]
) -> "pd.DataFrame":
    """Make one row per object, with positions named as in `skimage.measure.regionprops_table`."""
    import pandas as pd  # slow to import, and only needed here

    centroid = c.centroid[objects][:, c.axes] * c.spacing
    box = c.box[objects][:, :, c.axes].reshape(objects.size, 2 * c.ndim)
    return pd.DataFrame(
        {"label": np.arange(1, objects.size + 1)}
        | {f"centroid-{axis}": column for axis, column in enumerate(centroid.T)}
        | {f"bbox-{i}": column for i, column in enumerate(box.T)}
        | {name: values[objects] for name, values in attributes.items()}
    )


def select_peaks(c: Components, extinction: np.ndarray, count: int) -> np.ndarray:
    """Keep the branches of the `count` peaks with the highest extinction values."""
    heads = np.flatnonzero(c.branch == np.arange(extinction.size))
    chosen = np.zeros(extinction.size, bool)
    chosen[most_salient(c, heads, extinction, count)] = True
    return chosen[c.branch]


def most_salient(c: Components, heads: np.ndarray, measure: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` nodes among `heads` with the highest `measure`, in falling order."""
    if 0 < count < heads.size:
        heads = heads[measure[heads] >= np.partition(measure[heads], -count)[-count]]
    # Ties go to the larger component, so that no branch stays without the one it joins.
    order = np.lexsort((-c.first_voxel[heads], c.kept_count[heads], measure[heads]))[::-1]
    return np.asarray(heads[order[:count]])


@kernel
def _mark_outermost(
    parent: np.ndarray,
    keep: np.ndarray,
    covered: np.ndarray,
    outermost: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        node, inside = at(i), covered[parent[at(i)]]
        outermost[node], covered[node] = keep[node] > inside, keep[node] | inside


@kernel
def hand_down(parent: np.ndarray, label: np.ndarray, start: int, stop: int) -> None:
    for node in range(start, stop):
        label[at(node)] |= label[parent[at(node)]]  # objects never nest, so one of them is 0
