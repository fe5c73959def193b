"""Under default settings, what is found has its true volume."""

import numpy as np
import pytest
from scipy import ndimage
from shapes import ellipsoid, imaged, tube

import napari_maxtree as mt

pytestmark = pytest.mark.compiled
SPACINGS = (1, 1), (1, 1, 1), (2, 1, 1)


def photographed(truth, blur, noise, spacing):
    """Return the image, and the true number of its voxels. `truth` has cubic ones."""
    thick = truth.reshape(-1, spacing[0], *truth.shape[1:]).mean(axis=1)
    return imaged(ndimage.gaussian_filter(thick, np.divide(blur, spacing)), 0, noise), thick.sum()


def balls(radius, ndim):
    side = 2 * radius + 20
    shape = *[side] * (ndim - 1), 3 * side
    centres = [(*[side / 2 - 0.2] * (ndim - 1), side * x) for x in (0.51, 1.5, 2.49)]
    return np.any([ellipsoid(shape, centre, radius) for centre in centres], axis=0)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("noise", [0.02, 0.15])
class TestDefaultVolume:
    def share(self, truth, task, blur, noise, spacing):
        image, true = photographed(truth, blur, noise, spacing)
        labels = mt.suggest_recipe(image, task, spacing=spacing).apply(image, spacing=spacing)
        return np.count_nonzero(labels) / true

    @pytest.mark.parametrize(("radius", "blur"), [(5, 0.7), (7, 1.5), (11, 1), (11, 2)])
    def test_balls(self, radius, blur, noise, spacing):
        share = self.share(balls(radius, len(spacing)), "nuclei", blur, noise, spacing)
        assert share == pytest.approx(1, abs=0.08)

    @pytest.mark.parametrize(("radius", "blur"), [(2.5, 0.7), (4, 1), (4, 2), (6, 1)])
    def test_tubes(self, radius, blur, noise, spacing):
        z = (20,) * (len(spacing) - 2)
        tubes = tube((*(2 * n for n in z), 90, 150), (*z, 25, -9), (*z, 65, 160), radius)
        assert self.share(tubes, "vessels", blur, noise, spacing) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_recipe_a_click_and_a_fit_start_from_true_size(ndim):
    truth = balls(8, ndim)
    image, first = imaged(truth, 1.5), truth & (np.indices(truth.shape)[-1] < 36)
    volumes = [
        np.count_nonzero(mt.Recipe(objects="nuclei", size=16, output="labels").apply(image)) / 3,
        mt.Picker(image).pick([(18,) * ndim])[0].size,
        np.count_nonzero(mt.fit_recipe(image, first, "nuclei").apply(image)) / 3,
    ]
    assert volumes == pytest.approx([first.sum()] * 3, rel=0.08)


@pytest.mark.parametrize("task", ["nuclei", "vessels"])
def test_outlines_only_widen_along_the_slider(task):
    truth = balls(8, 2) if task == "nuclei" else tube((60, 120), (20, -9), (40, 130), 3)
    image = imaged(truth, 1.5)
    stored = mt.suggest_recipe(image, task).to_dict()
    recipes = [mt.Recipe.from_dict(stored | {"outline": x}) for x in (-1, -0.5, 0, 0.5, 1)]
    assert (np.diff([np.count_nonzero(each.apply(image)) for each in recipes]) > 0).all()


def test_a_stored_recipe_keeps_its_outline():
    stored = {"format": "napari-maxtree recipe", "objects": "nuclei", "size": 9}
    outlines = [mt.Recipe.from_dict(stored | {"version": each}).outline for each in (3, 4)]
    assert outlines == [0, -0.5]
