"""The definitions, slow and plainly right. Every fast path must equal these."""

import itertools
import math
import statistics
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from napari_maxtree.attributes.accumulators.boundaries import smooth_crossings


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

    def __init__(self, image, kind="max", connectivity=1, spacing=None, mask=None):
        self.original, self.image = image, without_nan(image, kind)
        self.sign = 1 if kind == "max" else -1
        self.spacing = np.ones(image.ndim) if spacing is None else np.array(spacing, float)
        structure = ndimage.generate_binary_structure(image.ndim, connectivity)
        beyond = np.greater_equal if kind == "max" else np.less_equal
        self.by_voxels, self.owner = {}, [None] * image.size
        mask = self.image if mask is None else self._conform(mask)
        for level in np.unique([self.image, mask])[:: self.sign]:
            inside = beyond(self.image, level)
            labels, count = ndimage.label(beyond(mask, level), structure)
            for label in range(1, count + 1):
                if (inside & (labels == label)).any():
                    self._add(np.flatnonzero(inside & (labels == label)).tolist(), level.item())
            for voxel in np.flatnonzero(inside & (labels == 0)).tolist():
                self._add([voxel], level.item())
        self.nodes = list(self.by_voxels.values())
        self.root = self.nodes[0]

    def _conform(self, mask):
        low, high = self.image.min().item(), self.image.max().item()
        root, top = (low, high)[:: self.sign]
        if mask.dtype == bool:
            values = [top if value else root for value in mask.flat]
        else:
            values = [root if v != v else min(max(v, low), high) for v in mask.ravel().tolist()]
        with np.errstate(over="ignore"):  # beside an infinite level, a value may round to it
            return np.array(values, self.image.dtype).reshape(mask.shape)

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

    def _sides(self, node):
        return (np.ptp(self.positions(node), axis=0) + 1) * self.spacing

    def diameter(self, node):
        return max(self._sides(node))

    def bbox_diagonal(self, node):
        return math.hypot(*self._sides(node))

    def bbox_area(self, node):
        return math.prod(self._sides(node))

    def extent(self, node):
        return self.area(node) / self.bbox_area(node)

    def _variances(self, node):
        x = self.positions(node) * self.spacing
        return np.linalg.eigvalsh(np.cov(x.T, bias=True) + np.diag(self.spacing**2 / 12))[::-1]

    def elongation(self, node):
        return math.sqrt(self._variances(node)[0] / self._variances(node)[1])

    def flatness(self, node):
        return math.sqrt(self._variances(node)[1] / self._variances(node)[2])

    def sparseness(self, node):
        if self.image.ndim == 2:
            return math.pi * np.sqrt(4 * self._variances(node)).prod() / self.area(node)
        return 4 / 3 * math.pi * np.sqrt(5 * self._variances(node)).prod() / self.area(node)

    def _inside(self, node):
        return np.isin(np.arange(self.image.size), list(node.voxels)).reshape(self.image.shape)

    def surface(self, node):
        """Count, along each direction, where a step enters or leaves the node."""
        steps, weights, unit = smooth_crossings(tuple(self.spacing))
        padded = np.pad(np.array(self._inside(node), ndmin=3), 1)
        crossings = [(padded != np.roll(padded, step, (0, 1, 2))).sum() for step in steps]
        return unit * np.dot(crossings, weights)

    def sphericity(self, node):
        size = self.area(node)
        ball = (
            2 * math.sqrt(math.pi * size)
            if self.image.ndim == 2
            else math.cbrt(36 * math.pi * size**2)
        )
        return min(1, ball / self.surface(node))

    def touches_border(self, node):
        x = self.positions(node)
        is_at_end = (x == 0) | (x + 1 == self.image.shape)
        return int(is_at_end[:, np.greater(self.image.shape, 1)].any())

    def level(self, node):
        return node.level

    def mean_intensity(self, node):
        return np.mean(self.values(node))

    def std_intensity(self, node):
        return statistics.pstdev(self.values(node))

    def grey_volume(self, node):
        total = sum(distance(value, node.parent.level) for value in self.values(node))
        return math.prod(self.spacing) * total

    def _branch_end(self, node):
        """Descend while the node's peak is the highest; of equal ones, the first goes on."""

        def standing(child):
            return self.sign * self.peak_intensity(child), -min(child.voxels)

        while node is not self.root and node is max(node.parent.children, key=standing):
            node = node.parent
        return node

    def branches(self, count, by):
        """Return the most salient branches, each as its nodes from the largest to the smallest."""

        def salience(node):
            contrast, size = self.contrast(node), len(node.voxels)
            return {"contrast": contrast, "size": size, "both": float(contrast) * size}[by]

        def heir(node):
            return max(node.children, key=lambda child: (salience(child), -min(child.voxels)))

        def branch(node):
            return [node, *(branch(heir(node)) if node.children else ())]

        heads = [node for node in self.nodes[1:] if node is not heir(node.parent)]
        heads.sort(key=lambda node: (-salience(node), -len(node.voxels), min(node.voxels)))
        return [branch(head) for head in [self.root, *heads][:count]]

    def dynamics(self, node):
        return self.contrast(self._branch_end(node))

    def area_extinction(self, node):
        return self.area(self._branch_end(node))

    def stability(self, node):
        band = 0.02 * (self.image.max().item() - self.image.min().item())
        band = band if self.image.dtype.kind == "f" else max(1, band)
        around = [node, *self.ancestors(node), self.root]
        grown = [other for other in around if distance(node.level, other.level) <= band][-1]
        return len(grown.voxels) / len(node.voxels) - 1

    def _outline_score(self, node):
        """Sum the grey steps out of the node, face by face, and punish ragged shapes."""
        inside, height, flux = self._inside(node), self.sign * self.image.astype(float), 0
        height = np.rint((height - height.min()) / np.ptp(height) * 2**20)
        if inside.mean() > 0.25:
            return 0
        finest = min(self.spacing[np.greater(inside.shape, 1)])
        for axis, side in enumerate(self.spacing):
            steps = np.diff(height, axis=axis) * np.diff(inside.astype(int), axis=axis)
            flux += steps.sum() * round(256 * (finest / side) ** 2)
        return round(max(flux, 0) / self.sparseness(node) ** 2)

    def _best_total(self, node):
        return max(self._outline_score(node), sum(map(self._best_total, node.children)))

    def outline_quality(self, node):
        if node is self.root:
            return 0
        return self._outline_score(node) / max(1, self._best_total(node))

    def ancestors(self, node):
        """List the nodes between this one and the root, without either."""
        found = []
        while (node := node.parent) is not self.root:
            found.append(node)
        return found

    def prunings(self, node):
        """List every set of nodes that holds `node` and, with any descendant, those between."""
        options = [[set(), *self.prunings(child)] for child in node.children]
        return [{node}.union(*choice) for choice in itertools.product(*options)]

    def viterbi_by_search(self, kept):
        return min(
            self.prunings(self.root), key=lambda stay: (len((stay ^ kept) - {self.root}), len(stay))
        )

    def viterbi(self, node, kept):
        """Return the subtree's best pruning, by recursion: for trees too large to search."""
        stay = {node}.union(*(self.viterbi(child, kept) for child in node.children))
        wanted = kept & set(node.subtree())
        return stay if node is self.root or len(stay ^ wanted) < len(wanted) else set()

    def labels(self, kept, innermost):
        kept = kept - {self.root}
        others = (lambda node: node.subtree()[1:]) if innermost else self.ancestors
        chosen = [node for node in kept if not kept.intersection(others(node))]
        image = np.zeros(self.image.shape, np.min_scalar_type(len(chosen)))
        for label, node in enumerate(sorted(chosen, key=lambda node: min(node.voxels)), 1):
            image[self._inside(node)] = label
        return image

    def filter(self, kept, rule):
        """Filter with the set of nodes `kept`."""
        if rule == "min":
            kept = {node for node in kept if kept.issuperset(self.ancestors(node))}
        elif rule == "max":
            kept = {node for node in self.nodes if kept.intersection(node.subtree())}
        elif rule == "viterbi":
            kept = self.viterbi(self.root, kept)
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
