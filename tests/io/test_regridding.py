import itertools

import numpy as np
import pytest
import SimpleITK

from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.io.regridding import Grid, Overlay


def random_affine(rng, is_oblique):
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] if is_oblique else np.eye(3)[rng.permutation(3)]
    affine = np.eye(4)
    affine[:3, :3] = turn * rng.uniform(0.6, 2, 3) * rng.choice([-1, 1], 3)
    affine[:3, 3] = rng.normal(0, 1, 3) - affine[:3, :3] @ (4, 4, 4)
    return affine


def for_itk(array, affine):
    image, sides = SimpleITK.GetImageFromArray(array.T), np.linalg.norm(affine[:3, :3], axis=0)
    image.SetSpacing(sides.tolist())
    image.SetDirection((affine[:3, :3] / sides).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


@pytest.mark.parametrize(("seed", "is_oblique"), [*itertools.product(range(6), [False, True])])
def test_resampling_equals_itks(seed, is_oblique):
    rng = np.random.default_rng(seed)
    labels, own, other = (
        rng.integers(1, 99, (7, 8, 9), "u1"),
        random_affine(rng, is_oblique),
        random_affine(rng, False),
    )
    image = ImageFile.of(labels, "XYZ", Geometry.from_affine(own, "mm"))
    grid = Grid("ZYX", (10, 6, 11), Geometry.from_affine(other, "mm").in_unit("µm"))
    expected = SimpleITK.Resample(
        for_itk(labels, own),
        for_itk(np.zeros((11, 6, 10), "u1"), other),
        interpolator=SimpleITK.sitkNearestNeighbor,
    )
    result = Overlay.of(image, grid).on_grid().load()
    assert result.any()
    np.testing.assert_array_equal(result, SimpleITK.GetArrayFromImage(expected))


def test_files_without_a_position_are_matched_only_if_they_span_the_same():
    grid, labels = (
        Grid("YX", (8, 12), Geometry({"X": 1, "Y": 1}, "µm")),
        np.arange(24).reshape(4, 6),
    )

    def overlay(array, side):
        return Overlay.of(ImageFile.of(array, "YX", Geometry({"X": side, "Y": side}, "µm")), grid)

    np.testing.assert_array_equal(
        overlay(labels, 2).on_grid().load(), labels.repeat(2, 0).repeat(2, 1)
    )
    assert overlay(labels, 1) is None
    assert overlay(np.zeros((8, 12)), 2) is None
    assert overlay(np.zeros((8, 12)), 1.0001).is_same
    assert Overlay.of(ImageFile.of(np.zeros((8, 12)), "YX", Geometry()), grid).is_same
