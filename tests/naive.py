"""The definitions, slow and plainly right. Every fast path must equal these."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage


@dataclass(eq=False)
class Node:
    voxels: frozenset  # flat indices
    level: object  # a Python number, so that no integer wraps around
    parent: "Node" = None
    children: list = field(default_factory=list)

    def subtree(self):
        return [self, *(node for child in self.children for node in child.subtree())]


def without_nan(image, kind):
    if image.dtype.kind != "f":
        return image
    numbers = image[~np.isnan(image)]
    root = (numbers.min() if kind == "max" else numbers.max()) if numbers.size else 0
    return np.where(np.isnan(image), image.dtype.type(root), image)


class Tree:
    """Threshold at every level and label. `nodes` lists parents before their children."""

    def __init__(self, image, kind="max", connectivity=1, spacing=None):
        self.original, self.image = image, without_nan(image, kind)
        self.sign = 1 if kind == "max" else -1
        self.spacing = np.ones(image.ndim) if spacing is None else np.array(spacing, float)
        structure = ndimage.generate_binary_structure(image.ndim, connectivity)
        beyond = np.greater_equal if kind == "max" else np.less_equal
        self.by_voxels, self.owner = {}, [None] * image.size
        for level in np.unique(self.image)[:: self.sign]:
            labels, count = ndimage.label(beyond(self.image, level), structure)
            for label in range(1, count + 1):
                self._add(np.flatnonzero(labels == label).tolist(), level.item())
        self.nodes = list(self.by_voxels.values())
        self.root = self.nodes[0]

    def _add(self, voxels, level):
        node = self.by_voxels.get(frozenset(voxels))
        if node is None:
            node = self.by_voxels[frozenset(voxels)] = Node(frozenset(voxels), level)
            node.parent = self.owner[voxels[0]] or node
            if node.parent is not node:
                node.parent.children.append(node)
        node.level = level  # the last threshold at which this set is a component
        for voxel in voxels:
            self.owner[voxel] = node

    def positions(self, node):
        return np.column_stack(np.unravel_index(sorted(node.voxels), self.image.shape))

    def values(self, node):
        return self.image.ravel()[sorted(node.voxels)].tolist()

    def attribute(self, name, node):
        return getattr(self, name)(node)

    def num_pixels(self, node):
        return len(node.voxels)

    def area(self, node):
        return len(node.voxels) * math.prod(self.spacing)

    def noncompactness(self, node):
        x, d = self.positions(node) * self.spacing, self.image.ndim
        inertia = np.square(x - x.mean(axis=0)).sum() + len(x) * np.square(self.spacing).sum() / 12
        return math.prod(self.spacing) * inertia / self.area(node) ** ((d + 2) / d)

    def peak_intensity(self, node):
        return (max if self.sign > 0 else min)(self.values(node))

    def contrast(self, node):
        return distance(self.peak_intensity(node), node.parent.level)

    def filter(self, kept, rule):
        """Filter with the set of nodes `kept`."""
        result = {self.root: self.root.level}
        for node in self.nodes[1:]:
            base = result[node.parent]
            if node not in kept:
                result[node] = base
            elif rule == "subtractive" and base != node.parent.level:
                result[node] = base if math.isinf(base) else base + (node.level - node.parent.level)
            else:
                result[node] = node.level
        image = np.array([result[node] for node in self.owner], self.image.dtype)
        return np.where(
            self.original != self.original, self.original, image.reshape(self.image.shape)
        )


def distance(a, b):
    return 0 if a == b else abs(a - b)
