"""Length, radius and branching of vessels, from scikit-image's skeleton.

A raw skeleton zigzags, stops short of a vessel's ends, and sprouts a twig at each bump. Each of
these would change the length by more than a few percent, so each is mended. skan is not used,
since it would compile for seconds in every process, with the window held.
"""

import itertools
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import ndimage, sparse, spatial
from skimage.graph import MCP_Geometric
from skimage.morphology import skeletonize

from ...runtime.workers import Workers
from .geometry import Columns
from .runs import ObjectRuns

TWIG = 1.4, 2.0  # radii of the vessel that it leaves, and voxels, that a branch must be long
SMOOTHING = 2.0  # voxels along a line
# Ratios of sides: up to which a voxel counts as a cube, and from which its planes are left as they
# are, since cubes would draw each vessel out into a ribbon.
CUBIC, COARSEST = 1.25, 10
MOST_ZOOM = 12  # times the voxels that making them cubic may give
COVER = 2.5, 2.0  # radii, and voxels, within which all of a wall lies of a line
COMB = 12  # voxels in a cube of side 7, where a line has 7


class _Vessel(NamedTuple):
    """A mask with a margin, on about cubic voxels."""

    mask: np.ndarray
    sides: np.ndarray
    wall: spatial.KDTree  # the voxels just outside

    @classmethod
    def of(cls, mask: np.ndarray, spacing: np.ndarray) -> "_Vessel":
        mask, sides = np.pad(mask, 1), spacing.copy()
        if mask.ndim == 3:  # thinning would keep a shell around a void
            gaps = ndimage.label(~mask)[0]
            mask = gaps != gaps.flat[0]
        ratio = spacing / spacing.min()
        zoom = np.where((ratio > CUBIC) & (ratio <= COARSEST), ratio, 1)
        if zoom.max() > 1:
            zoom = zoom ** min(1, np.log(MOST_ZOOM) / np.log(zoom.prod()))
            grey = mask.view(np.uint8) * np.uint8(200)
            finer = ndimage.zoom(grey, zoom, order=1, grid_mode=True, mode="grid-constant")
            sides *= np.divide(mask.shape, finer.shape)
            # Below a half, so that voxels which touch at a corner stay joined.
            mask = np.pad(finer >= 90, 1)
        return cls(mask, sides, spatial.KDTree(np.argwhere(_rim(mask)) * sides))

    def radius_at(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.wall.query(points)[0])

    @property
    def voxel(self) -> float:
        return float(min(self.sides.max(), CUBIC * self.sides.min()))

    def skeleton(self) -> tuple[np.ndarray, np.ndarray]:
        """Return its voxels, and their positions.

        Thinning can leave a comb of a straight stretch of even width. The mask is then widened by
        a voxel along some axes.
        """
        for widths in sorted(itertools.product((1, 2), repeat=self.mask.ndim), key=sum):
            mask = ndimage.maximum_filter(self.mask, widths) if max(widths) > 1 else self.mask
            voxels = np.argwhere(skeletonize(mask, method="lee"))
            near = spatial.KDTree(voxels).query_ball_point(voxels, 3, p=np.inf, return_length=True)
            if not len(voxels) or np.median(near) <= COMB:
                break
        voxels = _with_lost_tubes(mask, voxels)
        return voxels, (voxels - np.subtract(widths, 1) / 2) * self.sides

    def reach(self, point: np.ndarray, direction: np.ndarray) -> float:
        """Return how far the mask goes on from a point."""
        step = self.sides.min() / 4
        distances = np.arange(step / 2, 5 * self.radius_at(point) + 8 * step, step)
        voxels = np.rint((point + distances[:, None] * direction) / self.sides).astype(int)
        inside = self.mask[tuple(voxels.clip(0, np.subtract(self.mask.shape, 1)).T)]
        return float(step * np.argmin(np.r_[inside, False]))


def _with_lost_tubes(mask: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Thinning can also eat a whole tube. Lines then go down the middle to what is far from any."""
    inside, wall = np.argwhere(mask), spatial.KDTree(np.argwhere(_rim(mask)))
    pieces, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    bare = np.setdiff1d(np.arange(1, count + 1), pieces[tuple(voxels.T)])
    if not bare.size:
        gaps = spatial.KDTree(voxels).query(wall.data)[0]
        if gaps.max() <= COVER[0] * wall.query(voxels)[0].max() + COVER[1]:
            return voxels
    depth, costs = wall.query(inside)[0], np.full(mask.shape, -1.0)
    costs[mask], owners = depth**-2, pieces[mask]
    deepest = inside[np.ravel(ndimage.maximum_position(depth, owners, bare)).astype(int)]
    starts, lines = np.vstack([voxels, deepest]), np.zeros(mask.shape, bool)
    lines[tuple(starts.T)] = True
    paths = MCP_Geometric(costs)
    paths.find_costs(starts)
    gaps = spatial.KDTree(starts).query(inside)[0]
    while gaps.max() > COVER[0] * depth.max() + COVER[1]:
        path = np.array(paths.traceback(inside[gaps.argmax()]))
        deep = wall.query(path)[0]  # it ends in a corner, and only its way down the middle is kept
        lines[tuple(path[: 1 + np.flatnonzero(deep >= np.median(deep) - 1)[-1]].T)] = True
        gaps = np.minimum(gaps, spatial.KDTree(path).query(inside)[0])
    return np.argwhere(lines)


def _rim(mask: np.ndarray) -> np.ndarray:
    grown = mask.copy()
    for axis in range(mask.ndim):
        own, wider = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
        wider[1:] |= own[:-1]
        wider[:-1] |= own[1:]
    return grown & ~mask


def centre_lines(objects: ObjectRuns, spacing: tuple[float, ...], workers: Workers) -> Columns:
    found = workers.map(
        lambda index: _measure(objects.patch(index).mask, np.array(spacing)),
        range(objects.labels.size),
    )
    length, radius, forks, ends = np.reshape(found, (-1, 4)).T
    return {
        "length": length,
        "mean_radius": radius,
        "branch_points": forks.astype(np.int64),
        "end_points": ends.astype(np.int64),
    }


def _measure(mask: np.ndarray, spacing: np.ndarray) -> tuple[float, float, int, int]:
    long = np.array(mask.shape) > 1
    size, voxel = mask.sum() * spacing.prod(), spacing[long].min() if long.any() else spacing.min()
    vessel = _Vessel.of(mask, spacing)
    voxels, points = vessel.skeleton()
    graph = _branches(voxels, points)
    radii = vessel.radius_at(points)
    _prune(graph, points, TWIG[0] * radii + TWIG[1] * vessel.voxel)
    lines = [_line(graph, path, points, vessel) for *_, path in graph.edges(data="path")]
    lengths = np.array([_length(line) for line in lines])
    if not lengths.sum():  # a blob, whose line is its width
        width = max(voxel, 2 * radii.max(initial=0) - voxel)
        return width, float(_radius(size / width, mask.ndim)), 0, 0
    # Each branch has the radius of the tube with its length and its share of the voxels.
    owners = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    nearest = spatial.KDTree(np.vstack(lines)).query(np.argwhere(vessel.mask) * vessel.sides)[1]
    shares = np.bincount(owners[nearest], minlength=len(lines)) / nearest.size
    radius = _radius(size * shares / np.maximum(lengths, 1e-300), mask.ndim)
    ends = sum(degree == 1 for _, degree in graph.degree)
    return lengths.sum(), np.average(radius, weights=lengths), _forks(graph, points, radii), ends


def _radius(section: np.ndarray, ndim: int) -> np.ndarray:
    return section / 2 if ndim == 2 else np.sqrt(section / np.pi)


def _length(line: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())


def _branches(voxels: np.ndarray, points: np.ndarray) -> nx.MultiGraph:
    """Return a graph of forks and ends, whose edges hold the `path` of voxel numbers between."""
    graph = nx.MultiGraph()
    pairs = spatial.KDTree(voxels).query_pairs(1, p=np.inf, output_type="ndarray")
    # Diagonal neighbours make tiny cycles at a fork, so touching fork voxels become one.
    is_fork = np.bincount(pairs.ravel(), minlength=len(voxels)) > 2
    inner = is_fork[pairs].all(axis=1)
    links = sparse.coo_array((np.ones(inner.sum()), tuple(pairs[inner].T)), (len(voxels),) * 2)
    group = sparse.csgraph.connected_components(links, directed=False)[1]
    middles = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in points.T])
    order = np.lexsort((np.linalg.norm(points - middles[group], axis=1), group))
    speaker = order[np.unique(group[order], return_index=True)[1]][group]
    graph.add_edges_from((a, b, {"path": [a, b]}) for a, b in speaker[pairs[~inner]].tolist())
    _join_chains(graph)
    return graph


def _join_chains(graph: nx.MultiGraph) -> None:
    for node in list(graph):
        edges = list(graph.edges(node, data="path"))
        if len(edges) == 2 == graph.degree(node):
            short, long = sorted((path for *_, path in edges), key=len)
            if long[-1] != node:
                long.reverse()
            long.extend((short if short[0] == node else short[::-1])[1:])
            graph.remove_node(node)
            graph.add_edge(long[0], long[-1], path=long)


def _prune(graph: nx.MultiGraph, points: np.ndarray, shortest: np.ndarray) -> None:
    """Drop twigs and tiny loops. Of a forked tip, one twig stays."""
    for _ in range(2):
        edges = [
            (_length(points[path]), a, b, key)
            for a, b, key, path in graph.edges(keys=True, data="path")
        ]
        for length, a, b, key in sorted(edges):
            tip, fork = sorted((a, b), key=graph.degree)
            if a == b:
                is_twig = length < 2 * shortest[a]
            else:
                is_twig = (
                    graph.degree(tip) == 1 and graph.degree(fork) > 2 and length < shortest[fork]
                )
            if is_twig:
                graph.remove_edge(a, b, key)
        graph.remove_nodes_from(list(nx.isolates(graph)))
        _join_chains(graph)


def _line(graph: nx.MultiGraph, path: list[int], points: np.ndarray, vessel: _Vessel) -> np.ndarray:
    """Smooth a branch, and carry its free ends on to the vessel's."""
    line = points[path]
    typical = float(np.median(vessel.radius_at(line)) / vessel.sides.min())
    free = [graph.degree(end) == 1 for end in (path[0], path[-1])]
    # Within a radius of its end, a skeleton veers off towards a corner.
    cut = min(round(typical), (len(line) - 2) // 4)
    line = line[cut * free[0] : len(line) - cut * free[1]]
    sigma = max(SMOOTHING, typical / 2)
    margin = int(4 * sigma) + 1
    mirrored = np.pad(line, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    line = ndimage.gaussian_filter1d(mirrored, sigma, axis=0)[margin:-margin]
    for is_free in free:
        line = line[::-1]
        direction = line[-1] - line[-min(len(line), 4 + 2 * cut)]
        if is_free and (norm := np.linalg.norm(direction)):
            further = vessel.reach(line[-1], direction / norm) * direction / norm
            line = np.vstack([line, line[-1] + further])
    return line


def _forks(graph: nx.MultiGraph, points: np.ndarray, radii: np.ndarray) -> int:
    """Forks that lie within one vessel's radius of each other count as one."""
    forks = nx.Graph()
    forks.add_nodes_from(node for node, degree in graph.degree if degree > 2)
    for a, b, path in graph.edges(data="path"):
        if a in forks and b in forks and _length(points[path]) < max(radii[a], radii[b]):
            forks.add_edge(a, b)
    return int(nx.number_connected_components(forks))
