"""Diameters and percentiles, by pyradiomics's definitions."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist
from shapes import ellipsoid
from skimage.measure import marching_cubes

import napari_maxtree as mt


@pytest.mark.parametrize("seed", range(8))
def test_diameters_are_those_of_the_mesh_and_percentiles_those_of_numpy(seed):
    rng = np.random.default_rng(seed)
    image, spacing = rng.random((9, 14, 12)), rng.uniform(0.5, 3, 3)
    labels = ndimage.label(ndimage.gaussian_filter(image, 1) > 0.53)[0]
    table = mt.measure(labels, image, spacing=spacing, diameters=True, percentiles=True)
    for row, number in enumerate(table["label"]):
        vertices = marching_cubes(np.pad(labels == number, 1), 0.5, method="lorensen")[0]
        planes = (vertices[vertices[:, 0] == z] for z in range(1, 10))
        axial = max(pdist(each * spacing).max(initial=0) for each in planes)
        assert table["longest_diameter"][row] == pytest.approx(pdist(vertices * spacing).max())
        assert table["axial_diameter"][row] == pytest.approx(axial)
        names = [f"{name}_intensity" for name in ("p10", "p25", "median", "p75", "p90")]
        wanted = np.percentile(image[labels == number], [10, 25, 50, 75, 90])
        assert [table[name][row] for name in names] == pytest.approx(wanted)


def test_the_diameter_across_is_an_ellipses_short_axis():
    oval = ellipsoid((80, 80), (40, 40), 30, (1, 2.5))
    table = mt.measure(ndimage.rotate(oval * 1.0, 30, order=1) > 0.5, diameters=True)
    assert table["longest_diameter"][0] == pytest.approx(60, abs=1.5)
    assert table["cross_diameter"][0] == pytest.approx(24, abs=1.5)
