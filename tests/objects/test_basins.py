"""Basins, their walls and their hierarchy, against plain definitions."""

from collections import defaultdict

import numpy as np
import pytest

from napari_maxtree.objects import basins, joining
from napari_maxtree.objects.basins import Walls, basins_of
from napari_maxtree.objects.joining import Hierarchy
from napari_maxtree.runtime.workers import Workers


@pytest.fixture(params=range(12))
def scene(request, monkeypatch):
    monkeypatch.setattr(basins, "TASK_VOXELS", 20)
    monkeypatch.setattr(basins, "RECENT", 4)
    rng = np.random.default_rng(request.param)
    shape = rng.integers(1, (16, 7)[request.param % 2], 2 + request.param % 2) + 1
    image, spacing = rng.random(shape, np.float32), rng.uniform(0.05, 0.2, len(shape))
    with Workers(2) as workers:
        labels = basins_of(image, spacing, workers)
        return image, spacing, labels, Walls.of(labels, image, spacing, workers)


def neighbours(voxel, shape):
    for axis in range(len(shape)):
        for step in -1, 1:
            if 0 <= voxel[axis] + step < shape[axis]:
                yield axis, (*voxel[:axis], voxel[axis] + step, *voxel[axis + 1 :])


def by_pair(rows):
    sums = defaultdict(lambda: np.zeros(2))
    for one, other, *values in rows:
        if one != other:
            sums[min(one, other), max(one, other)] += values
    return sums


def test_each_voxel_lies_in_the_basin_of_its_steepest_descent(scene):
    image, spacing, labels, _ = scene
    minima = []
    for voxel in np.ndindex(image.shape):
        around = neighbours(voxel, image.shape)
        slope, below = max(((image[voxel] - image[v]) / spacing[a], v) for a, v in around)
        if slope > 0:
            assert labels[voxel] == labels[below]
        else:
            minima.append(labels[voxel])
    assert sorted(minima) == list(range(1, labels.max() + 1))


def test_a_flat_image_is_one_basin():
    assert (basins_of(np.ones((3, 4, 5), np.float32), np.ones(3), Workers(1)) == 1).all()


def test_walls_sum_the_higher_side_of_each_face(scene):
    image, spacing, labels, walls = scene
    expected = by_pair(
        (labels[one], labels[other], area, area * max(image[one], image[other]))
        for one in np.ndindex(image.shape)
        for axis, other in neighbours(one, image.shape)
        for area in [spacing.prod() / spacing[axis] / 2]
    )
    found = by_pair(zip(*walls, strict=True))
    assert found.keys() == expected.keys()
    assert all(np.allclose(found[pair], expected[pair]) for pair in found)


def test_each_cut_is_what_joining_region_by_region_gives(scene):
    _, spacing, labels, walls = scene
    own = np.bincount(labels.ravel()) * spacing.prod() + np.arange(labels.max() + 1) * 1e-7
    hierarchy, region, level, cuts = (
        Hierarchy.of(walls, own),
        np.arange(own.size),
        0,
        {},
    )
    while pairs := by_pair(zip(region[walls.first], region[walls.second], *walls[2:], strict=True)):
        volume, choices = np.bincount(region, own), defaultdict(list)
        for pair, (area, height) in pairs.items():
            small, large = sorted(pair, key=volume.__getitem__)
            fullness = min(volume[small] / joining.FRAGMENT, 1) ** 0.5
            choices[small].append((height / area * fullness, large))
        best = {small: min(options) for small, options in choices.items()}
        level = max(level, np.ceil(min(best.values())[0] / joining.STEP) * joining.STEP)
        for small in sorted(best, key=volume.__getitem__):
            if best[small][0] <= level:
                region[region == small] = best[small][1]
        cuts[level] = np.unique(region, return_inverse=True)[1]
    assert len(set(region[1:])) == 1
    assert all(np.array_equal(hierarchy.cut(at + 1e-9), cut) for at, cut in cuts.items())
