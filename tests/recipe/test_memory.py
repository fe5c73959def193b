"""What is foreseen covers what is taken, and is not so high that it would refuse what fits."""

import copy
import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree import build
from napari_maxtree.attributes.memory import attribute_memory
from napari_maxtree.plugin.samples import nuclei
from napari_maxtree.recipe import settings_of
from napari_maxtree.recipe.memory import recipe_memory
from napari_maxtree.runtime import machine

pytestmark = pytest.mark.compiled
SHAPE = {"noncompactness": (0.3, None), "area": (9, None)}


def peak(work):
    work()  # the compiler's memory does not count
    tracemalloc.start()
    work()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


@pytest.fixture(scope="module", params=["u2", "f4"])
def image(request):
    whole = np.tile(nuclei()[0][0], (1, 2, 1))
    return whole if request.param == "u2" else ndimage.gaussian_filter(whole.astype("f4"), 0.7)


def test_attributes(image):
    tree = mt.build_tree(image, threads=1)
    for name in mt.ATTRIBUTES:
        taken = peak(lambda name=name: copy.copy(tree).attribute(name))
        assert taken <= attribute_memory(name, tree.num_nodes, image.size, image.dtype == "f4"), (
            name
        )


@pytest.mark.parametrize(
    "fields",
    [
        {"criteria": SHAPE},
        {"criteria": SHAPE, "smooth": 1, "rounded": True, "output": "labels"},
        {"objects": "nuclei", "size": 15, "output": "labels"},
        {"criteria": SHAPE, "objects": "vessels", "size": 4, "flatten": 9, "output": "labels"},
    ],
)
def test_recipes(image, fields):
    recipe = mt.Recipe(**fields)
    foreseen = recipe_memory(*settings_of(recipe), image.shape, image.dtype, (1, 1, 1))
    assert foreseen / 3 < peak(partial(recipe.apply, image, threads=2)) <= foreseen


def test_refusals_name_what_does_not_fit_and_rounding_is_a_way_out(monkeypatch):
    image = np.random.default_rng(0).random((1500, 1500), np.float32)
    tree, rounding = mt.build_tree(image), mt.Recipe(rounded=True)
    expected = rounding.apply(image)
    for module in machine, build:
        monkeypatch.setattr(module, "available_memory", lambda: 25 * image.size)
    with pytest.raises(MemoryError, match="attribute std_intensity"):
        tree.attribute("std_intensity")
    with pytest.raises(MemoryError, match="Round it to 16 bits"):
        mt.Recipe().apply(image)
    assert_identical(rounding.apply(image), expected)
