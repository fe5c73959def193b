import threading

import numpy as np
import pytest
from scipy import ndimage
from shapes import ellipsoid, gaussian_spots, imaged, iou, tube

import napari_maxtree as mt

pytestmark = pytest.mark.compiled
SHAPE = 120, 160
CENTRES = [(20 + 40 * (i // 4), 20 + 40 * (i % 4)) for i in range(12)]


def discs(radius, centres=CENTRES):
    return sum(i * ellipsoid(SHAPE, centre, radius) for i, centre in enumerate(centres, 1))


@pytest.mark.parametrize(
    ("task", "scene", "radius"),
    [
        ("nuclei", discs(10) > 0, 12.5),
        ("nuclei", discs(10) > 0, 9),
        ("spots", gaussian_spots(SHAPE, CENTRES, [1] * 12, 2.5), 4.3),
    ],
)
def test_a_few_outlines_teach_all_the_others(task, scene, radius):
    image, wanted = imaged(scene, 1.5 * (task == "nuclei")), discs(radius) > 0
    fractions = []
    recipe = mt.fit_recipe(image, discs(radius, CENTRES[:3]), task, progress=fractions.append)
    labels = mt.Recipe.from_dict(recipe.to_dict()).apply(image)
    assert labels.max() == 12
    assert iou(labels > 0, wanted) > max(
        0.8, iou(mt.suggest_recipe(image, task).apply(image) > 0, wanted) + 0.1
    )
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_examples_that_the_task_would_miss_raise_its_sensitivity():
    image = imaged((discs(10, CENTRES[:8]) > 0) + 0.08 * (discs(10, CENTRES[8:]) > 0), noise=0.005)
    assert mt.suggest_recipe(image, "nuclei").apply(image).max() == 8
    assert mt.fit_recipe(image, discs(10, CENTRES[7:10]) > 0, "nuclei").apply(image).max() == 12


def test_a_stretch_of_one_vessel_sets_the_width_of_all():
    vessels = tube(SHAPE, (10, 5), (50, 150), 3) | tube(SHAPE, (110, 10), (75, 140), 3)
    image = imaged(vessels, 1.8)
    vessels = ndimage.binary_dilation(vessels)  # as one draws them who counts their glow
    examples = vessels.copy()
    examples[60:] = examples[:, 90:] = False
    fitted = iou(mt.fit_recipe(image, examples, "vessels").apply(image) > 0, vessels)
    assert fitted > max(
        0.85, iou(mt.suggest_recipe(image, "vessels").apply(image) > 0, vessels) + 0.1
    )


@pytest.mark.parametrize(
    ("examples", "task", "message"),
    [
        (np.zeros(SHAPE, int), "nuclei", "there are no examples"),
        (np.ones((3, 3), int), "nuclei", "examples must have the image's shape"),
        (np.full(SHAPE, 0.5), "nuclei", "must be labels"),
        (discs(9), "specks", "a task that can be fitted"),
    ],
)
def test_bad_examples(examples, task, message):
    with pytest.raises(ValueError, match=message):
        mt.fit_recipe(imaged(discs(9) > 0), examples, task)


def test_cancelling():
    cancel = threading.Event()
    with pytest.raises(mt.CancelledError):
        mt.fit_recipe(
            imaged(discs(9) > 0), discs(9), "nuclei", progress=lambda _: cancel.set(), cancel=cancel
        )
