"""Random cases for the property tests, and the comparison with the naive tree."""

import os
import subprocess
import sys
import weakref
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import dask.array as da
import naive
import numpy as np
from hypothesis import strategies as st

import napari_maxtree as mt
from napari_maxtree.attributes.accumulators.context import TreeContext
from napari_maxtree.engine import scattered as batches
from napari_maxtree.engine import sorted_runs
from napari_maxtree.engine.merging import arcs
from napari_maxtree.operators import filtering
from napari_maxtree.runtime import grid
from napari_maxtree.runtime.cpu import radix

JIT_OFF = os.environ.get("NUMBA_DISABLE_JIT") == "1"
DTYPES = ["?", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


@contextmanager
def tiles_of(voxels):
    """Make tiles and bands so small that a tiny image takes every path of a large one."""
    with (
        mock.patch.object(grid, "TILE_VOXELS", voxels),
        mock.patch.object(sorted_runs, "BAND_SIZE", max(2, voxels // 2)),
        mock.patch.object(radix, "RADIX_FROM", voxels),
        mock.patch.multiple(arcs, TASK_WORDS=voxels, SAMPLED=2, FREE_WORDS=voxels % 3),
    ):
        yield


@contextmanager
def scattered():
    """Treat a tiny tree as a large one of floats."""
    with (
        mock.patch.object(TreeContext, "is_scattered", True),
        mock.patch.multiple(batches, NODE_BITS=2, SPAN_BITS=4),
        mock.patch.multiple(filtering, BLOCK_BITS=1, LEAST_UNCHANGED=0),
    ):
        yield


def random_levels(rng, dtype, count, extreme):
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return np.array([False, True])
    if dtype.kind == "f":
        info = np.finfo(dtype)
        odd = [
            np.nan,
            -np.nan,
            np.inf,
            -np.inf,
            0.0,
            -0.0,
            info.max,
            info.min,
            info.smallest_subnormal,
        ]
        ordinary = rng.normal(size=count) * 10
        return np.array([*ordinary, *(rng.choice(odd, 4) if extreme else ())], dtype)
    info = np.iinfo(dtype)
    if not extreme:
        return rng.integers(max(info.min, -50), 100, count).astype(dtype)
    ends = np.array([info.min, info.max, info.max - 1], dtype)
    return np.concatenate([rng.integers(info.min, info.max, count, dtype), rng.choice(ends, 2)])


def random_mask(rng, image, levels, extreme):
    other = rng.choice(levels, image.shape)
    match rng.integers(6):
        case 0:
            return rng.random(image.shape) < 0.7
        case 1:
            return np.maximum(image, other)
        case 2:
            return np.minimum(image, other)
        case 3:
            return np.where(rng.random(image.shape) < 0.3, other, image)
        case 4:
            return other
    return rng.choice(random_levels(rng, rng.choice(DTYPES), 9, extreme), image.shape)


@dataclass
class Case:
    image: np.ndarray
    options: dict  # what decides the result
    threads: int
    tile_voxels: int
    seed: int

    def build(self, **options):
        with tiles_of(self.tile_voxels):
            return mt.build_tree(self.image, threads=self.threads, **self.options, **options)

    def trees(self, **options):
        """Return the fast tree, the naive one, and the naive node of each fast node."""
        fast, slow = self.build(**options), naive.Tree(self.image, **self.options)
        return fast, slow, match(fast, slow)

    def keep(self, tree):
        rng = np.random.default_rng(self.seed)
        return rng.random(tree.num_nodes) < rng.choice([0.2, 0.5, 0.8])


@st.composite
def cases(draw, dtypes=DTYPES, dimensions=(1, 2, 3), extreme=True, size=1.0, masked=None):
    seed = draw(st.integers(0, 2**32))
    rng = np.random.default_rng(seed)
    ndim = int(rng.choice([n for n in dimensions for _ in range(n)]))
    shape = rng.integers(1, 1 + max(2, int({1: 40, 2: 12, 3: 6}[ndim] * size)), ndim)
    count = rng.choice([1, 2, 4, 10, 200])
    levels = random_levels(rng, rng.choice(dtypes), count, extreme and rng.random() < 0.5)
    options = {
        "kind": str(rng.choice(["max", "min"])),
        "connectivity": int(rng.integers(1, ndim + 1)),
        "spacing": tuple(rng.choice([0.3, 1.0, 1.0, 4.0], ndim).tolist()),
    }
    tile_voxels = int(rng.choice([1, 2, 5, 12, 30, 1000]))
    image = rng.choice(levels, shape)
    if rng.random() < 0.4 if masked is None else masked:
        options["mask"] = random_mask(rng, image, levels, extreme)
    return Case(image, options, int(rng.choice([1, 2, 7])), tile_voxels, seed)


def assert_invariants(tree):
    parent, level = tree.parent, tree.level
    assert parent[0] == 0
    assert (parent[1:] < np.arange(1, parent.size)).all()
    beyond = np.greater if tree.kind == "max" else np.less
    assert beyond(level[1:], level[parent[1:]]).all()
    assert not any(array.flags.writeable for array in (parent, level, tree.node_map))
    # Parallel passes rely on nodes beyond the shared ones lying within one box.
    arrays = stored_arrays(tree)
    bounds, starts = arrays.layout
    assert starts[-1] == parent.size
    for box, start, stop in zip(bounds, starts, starts[1:], strict=False):
        for nodes in arrays.node_map[tuple(slice(*ends) for ends in box)], parent[start:stop]:
            assert ((nodes < starts[0]) | ((nodes >= start) & (nodes < stop))).all()


def stored_arrays(tree):
    """Return the arrays that a pickle holds."""
    return tree.__reduce__()[1][0]


def match(fast, slow):
    """Assert that two trees are the same but for numbering; return each fast node's slow one."""
    assert_invariants(fast)
    voxels = [set() for _ in range(fast.num_nodes)]
    for voxel, node in enumerate(fast.node_map.flat):
        voxels[node].add(voxel)
    for node in range(fast.num_nodes - 1, 0, -1):
        voxels[fast.parent[node]] |= voxels[node]
    assert sorted(map(sorted, voxels)) == sorted(map(sorted, slow.by_voxels))
    nodes = [slow.by_voxels[frozenset(members)] for members in voxels]
    assert fast.level.dtype == slow.image.dtype.newbyteorder("=")
    assert fast.level.tolist() == [node.level for node in nodes]
    assert [nodes[parent] for parent in fast.parent] == [node.parent for node in nodes]
    return nodes


def kept_nodes(nodes, keep):
    return {node for node, kept in zip(nodes, keep, strict=True) if kept}


def assert_identical(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def run_python(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def chunked(array, rng):
    """Cut at random, into uneven chunks."""
    cuts = [np.unique([0, n, *rng.integers(0, n, rng.integers(0, 4))]) for n in array.shape]
    return da.from_array(array, tuple(tuple(np.diff(axis).tolist()) for axis in cuts))


def bounds_between_values(values, rng):
    """Sums of floats may differ in their last bits, so no bound is put on a value itself."""
    values = np.unique(values[np.isfinite(values)]).astype(float).clip(-1e300, 1e300)
    gaps = (values[1:] + values[:-1])[np.diff(values) > 1e-6 * (1 + np.abs(values[1:]))] / 2
    ends = sorted(rng.choice(gaps, 2).tolist()) if gaps.size else [None, None]
    return [(ends[0], None), (None, ends[1]), tuple(ends)][rng.integers(3)]


class Counted:
    """Counts the voxels that are read, and the most that are held at once."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.ndim = array, array.shape, array.dtype, array.ndim
        self.alive, self.read, self.most = weakref.WeakValueDictionary(), 0, 0

    def __getitem__(self, box):
        copy = self.array[box].copy()
        self.alive[id(copy)] = copy
        self.read += copy.size
        self.most = max(self.most, sum(each.size for each in list(self.alive.values())))
        return copy
