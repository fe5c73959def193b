"""The arithmetic of a learned model against plain definitions. These also run with the JIT off."""

import numpy as np
import pytest
from scipy import ndimage, special

from napari_maxtree.objects.learned.features import DIRECTED, FINEST, ScaleSpace, voxels_at
from napari_maxtree.objects.learned.network import Network, product
from napari_maxtree.objects.working_grid import WorkingGrid
from napari_maxtree.runtime.workers import Workers
from napari_maxtree.tasks.learning.training import backpropagate


def naive_features(blurred, steps):
    """`steps` are the σ in voxels."""
    ndim, padded = blurred.ndim, np.pad(blurred.astype(float), 1, "edge")
    inner = (slice(1, -1),) * ndim
    slope = np.stack([np.gradient(padded, axis=a)[inner] * steps[a] for a in range(ndim)], -1)
    hessian = np.empty((*blurred.shape, ndim, ndim))
    for a, b in np.ndindex(ndim, ndim):
        twice = np.roll(padded, 1, a) + np.roll(padded, -1, a) - 2 * padded
        mixed = np.gradient(np.gradient(padded, axis=a), axis=b)
        hessian[..., a, b] = (twice if a == b else mixed)[inner] * steps[a] * steps[b]
    mean = np.trace(hessian, axis1=-2, axis2=-1) / ndim
    rest = hessian - mean[..., None, None] * np.eye(ndim)
    uneven, steep = (rest**2).sum((-2, -1)) / 2, (slope**2).sum(-1)
    uphill = np.einsum("...a,...ab,...b", slope, rest, slope) / 2 / (steep + 1e-12)
    last = np.linalg.det(rest) / (uneven + 1e-12) if ndim == 3 else uneven**0.5 - abs(mean)
    along = [np.zeros_like(mean)] * (3 - ndim) + [*np.moveaxis(slope, -1, 0)]
    return [blurred, steep**0.5, mean, uneven**0.5, uphill, last, *along]


@pytest.mark.parametrize(("shape", "spacing"), [((9, 12), (1, 1)), ((4, 6, 7), (2, 1, 1))])
def test_features_equal_their_definition(shape, spacing):
    image, workers = np.random.default_rng(0).normal(size=shape).astype("f4"), Workers(1)
    grid, expected, blurred, last = WorkingGrid.of(shape, spacing), [], image, 0
    for scale, own in enumerate([grid, grid, grid.coarsened(2)]):
        sigma = FINEST * 2**scale
        more = np.sqrt(sigma**2 - last**2) / own.spacing
        blurred, last = ndimage.gaussian_filter(own.shrink(blurred, workers), more), sigma
        zoom = np.divide(shape, own.shape)
        for each in naive_features(blurred, sigma / own.spacing):
            expected.append(ndimage.zoom(each, zoom, order=1, mode="nearest", grid_mode=True))
    space = ScaleSpace(image, grid, range(3), DIRECTED, workers)
    rows = np.empty((image.size, space.columns), np.float32)
    space.describe(voxels_at(np.arange(image.size), shape), rows, 0)
    np.testing.assert_allclose(rows, np.stack(expected, -1).reshape(rows.shape), atol=2e-4)


@pytest.mark.parametrize("rows", [1, 16, 37])
def test_a_product_in_parts_is_the_product(rows):
    rng = np.random.default_rng(0)
    left, right = rng.random((250, rows), "f4").T, rng.random((250, 64), "f4")
    np.testing.assert_allclose(product(left, right), left @ right, rtol=1e-5)


def naive_chances(network, rows):
    values = (rows - network.centre) * network.gain
    values = values / np.sqrt(1 + abs(values) / 4)
    for weights, biases in zip(network.weights, network.biases, strict=True):
        sums = values @ weights + biases
        values = np.maximum(sums, 0)
    return special.softmax(sums, axis=1)


def test_a_network_and_its_gradient_equal_their_definition():
    rng, size = np.random.default_rng(0), Network.size(5, 3)
    vector, slopes = rng.normal(0, 0.3, size).astype("f4"), np.zeros(size, "f4")
    rows, wanted = rng.normal(size=(7, 5)).astype("f4"), np.eye(3, dtype="f4")[np.arange(7) % 3]
    network = Network.within(vector, 5, 3)
    *layers, chances = network.layers(network.standardise(rows.copy()))
    np.testing.assert_allclose(chances, naive_chances(network, rows), atol=1e-5)

    def loss(values):
        return -(wanted * np.log(naive_chances(Network.within(values, 5, 3), rows))).sum()

    backpropagate(network, layers, chances - wanted, Network.within(slopes, 5, 3))
    for direction in rng.normal(0, 1e-7, (5, size)) * (np.arange(size) >= 10):
        change = (loss(vector + direction) - loss(vector - direction)) / 2
        assert change == pytest.approx(slopes @ direction, rel=1e-3)
