"""The objects stage's fast parts equal their plain definitions."""

import heapq

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import measure, morphology
from support import assert_identical

from napari_maxtree.objects.found import Objects
from napari_maxtree.objects.holes import fill_holes
from napari_maxtree.objects.levels import Noise
from napari_maxtree.objects.measuring.as_nodes import node_attributes
from napari_maxtree.objects.measuring.measured import Measured
from napari_maxtree.objects.regions import Contacts, ovalness, region_sums
from napari_maxtree.objects.seeds import Peaks, grow_seeds
from napari_maxtree.objects.working_grid import WorkingGrid
from napari_maxtree.runtime.workers import Workers

WORKERS = Workers(1)


@st.composite
def scenes(draw):
    """A random generator, and a shape of 2 or 3 dimensions."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return rng, tuple(rng.integers(1, 13, 2) if rng.random() < 0.5 else rng.integers(1, 8, 3))


def random_labels(rng, shape):
    labels = rng.choice([1, 2, 4], shape, p=[0.9, 0.05, 0.05] if rng.random() < 0.7 else None)
    return (labels * (rng.random(shape) < rng.uniform(0.4, 0.9))).astype(np.uint32)


@given(scenes())
def test_holes_go_to_the_one_label_around_them(scene):
    labels = random_labels(*scene)
    expected = np.pad(labels.reshape(-1, *labels.shape[-2:]), ((0, 0), (1, 1), (1, 1)))
    for plane in expected:
        parts, count = ndimage.label(plane == 0)
        for part in range(2, count + 1):  # the first is the outside
            around = set(plane[ndimage.binary_dilation(parts == part)]) - {0}
            plane[parts == part] = around.pop() if len(around) == 1 else 0
    assert_identical(fill_holes(labels, WORKERS), expected[:, 1:-1, 1:-1].reshape(labels.shape))


@given(scenes())
def test_basins_are_a_priority_flood_from_the_regional_maxima(scene):
    rng, shape = scene
    image, allowed = rng.integers(-2, 7, shape).astype(np.float32), rng.random(shape) < 0.9
    peaks = Peaks.of(image, 1e-3, WORKERS)
    maxima = morphology.local_maxima(np.maximum(image, 0), connectivity=image.ndim)
    parts = measure.label(maxima, connectivity=image.ndim)
    assert peaks.voxel.tolist() == [np.argmax(parts == i + 1) for i in range(parts.max())]
    expected, queue = np.zeros(shape, np.uint32), []

    def reach(voxel, label, level):
        expected[voxel] = label
        heapq.heappush(queue, (-level, np.count_nonzero(expected), voxel))

    for label, flat in enumerate(peaks.voxel, 1):
        reach(np.unravel_index(flat, shape), label, image.flat[flat])
    while queue:
        depth, _, voxel = heapq.heappop(queue)
        for step in *np.eye(image.ndim, dtype=int), *-np.eye(image.ndim, dtype=int):
            near = tuple(voxel + step)
            inside = all(0 <= i < n for i, n in zip(near, shape, strict=True))
            if inside and allowed[near] and not expected[near]:
                reach(near, expected[voxel], min(image[near], -depth))
    assert_identical(peaks.basins(allowed, WORKERS), expected)


@given(scenes())
def test_shrinking_averages_by_overlap(scene):
    rng, shape = scene
    image = expected = rng.random(shape, np.float32)
    grid = WorkingGrid(shape, rng.uniform(0.5, 2, len(shape))).coarsened(rng.uniform(0.5, 4))
    for axis, count in enumerate(grid.shape):
        parts = np.split(expected.repeat(count, axis), count, axis)
        expected = np.stack([part.mean(axis) for part in parts], axis)
    np.testing.assert_allclose(grid.shrink(image, WORKERS), expected, atol=1e-5)


@given(scenes())
def test_painting_takes_the_likeliest_label_within_the_interpolated_margin(scene):
    rng, shape = scene
    labels, margin = random_labels(rng, shape), rng.normal(size=shape).astype(np.float32)
    fine = tuple(n + rng.integers(5) for n in shape)

    def enlarged(values):
        zoom = np.divide(fine, shape)
        return ndimage.zoom(values.astype(float), zoom, order=1, mode="nearest", grid_mode=True)

    painted = WorkingGrid(shape, np.ones(len(shape))).paint(labels, margin, fine, WORKERS)
    weights = np.array([enlarged(labels == label) * bool(label) for label in range(5)])
    inside = enlarged(margin) > 0
    assert not painted[~inside].any()
    chosen = np.take_along_axis(weights, painted[None].astype(int), 0)[0]
    np.testing.assert_allclose(chosen[inside], weights.max(axis=0)[inside], atol=1e-9)


@given(scenes())
def test_labels_are_measured_as_scikit_image_does(scene):
    rng, shape = scene
    labels = random_labels(rng, shape)
    spacing = tuple(rng.uniform(0.5, 2, len(shape)))
    found = Objects.of_labels(labels, "max", spacing, 2)
    numbered = found.labels().compute()
    table = node_attributes(Measured.of(numbered, spacing))
    assert len({*zip(labels.flat, numbered.flat, strict=True)}) == len({*labels.flat})
    regions = measure.regionprops(numbered, spacing=spacing)
    np.testing.assert_allclose(table["area"], [each.area for each in regions], atol=1e-9)
    centroids = np.reshape([each.centroid for each in regions], (-1, len(shape)))
    np.testing.assert_allclose(table.filter(like="centroid"), centroids, atol=1e-9)
    excess, _ = ovalness(region_sums(numbered.astype(np.uint32), len(table))[1:], np.array(spacing))
    np.testing.assert_allclose(excess, np.maximum(table["sparseness"] - 1, 0), atol=1e-6)


@given(scenes())
def test_each_object_has_the_attributes_of_its_own_node_whatever_it_touches(scene):
    rng, shape = scene
    labels, spacing = random_labels(rng, shape), tuple(rng.uniform(0.5, 2, len(shape)))
    table = node_attributes(Measured.of(labels, spacing)).drop(columns="label")
    for row, label in enumerate(np.unique(labels[labels > 0])):
        if not (labels == label).all():
            own, keep = Objects.of_labels(labels == label, "max", spacing, 1)[:2]
            expected = own.measure(keep, attributes=table.columns[3 * len(shape) :])
            np.testing.assert_array_equal(table.iloc[row], expected.iloc[0, 1:])


@given(scenes())
def test_seeds_grow_to_their_connected_part(scene):
    rng, shape = scene
    basins, inside = random_labels(rng, shape), rng.random(shape) < 0.8
    seeds = [rng.choice(np.flatnonzero(basins == label)) for label in {*basins.flat} - {0}]
    parts = measure.label(basins * inside, connectivity=1)
    expected = basins * (np.isin(parts, parts.flat[seeds]) & (parts > 0))
    assert_identical(grow_seeds(basins, inside, np.array(seeds, np.intp), WORKERS), expected)


def test_contacts():
    contacts = Contacts.of(np.array([[1, 1, 2], [1, 1, 2], [3, 0, 2]]), np.array([2.0, 5.0]))
    assert [each.tolist() for each in contacts] == [[1, 1], [2, 3], [4, 5]]
    merged = contacts.relabelled(np.array([0, 1, 2, 2]))
    assert [each.tolist() for each in merged] == [[1], [2], [9]]


@pytest.mark.compiled
@pytest.mark.parametrize("zoom", [1, 2])
def test_what_a_blur_leaves_of_noise_is_predicted_also_after_enlarging(zoom):
    image = ndimage.zoom(np.random.default_rng(0).normal(0, 3, (300, 300)), zoom, order=1)
    predicted = Noise.of(image).after_blur(np.array([4.0, 4.0]))
    assert predicted == pytest.approx(ndimage.gaussian_filter(image, 4).std(), rel=0.2)
