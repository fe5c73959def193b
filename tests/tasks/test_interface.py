import numpy as np
import pytest
from support import assert_identical

import napari_maxtree as mt

pytestmark = pytest.mark.compiled
IMAGE = np.random.default_rng(0).integers(0, 99, (40, 40), np.uint16)
IMAGE[10:20, 10:20] += 500


@pytest.mark.filterwarnings("ignore::napari_maxtree.NoObjectsWarning")
@pytest.mark.parametrize("task", mt.TASKS)
def test_a_task_gives_a_recipe_that_can_be_stored_and_carries_its_unit(task):
    recipe = mt.suggest_recipe(IMAGE, task, spacing=0.5, unit="um")
    assert mt.TASKS[task].description
    assert (recipe.unit, recipe.dimensions) == ("µm", 2)
    stored = mt.Recipe.from_dict(recipe.to_dict())
    assert_identical(stored.apply(IMAGE, spacing=500, unit="nm"), recipe.apply(IMAGE, spacing=0.5))


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (IMAGE, {"task": "nucleus"}, "Did you mean 'nuclei'"),
        (IMAGE[0], {}, "needs a 2D or 3D image"),
        (IMAGE, {"size": 0}, "size must be above 0"),
        (IMAGE, {"size": -1}, "size must be finite"),
        (IMAGE, {"kind": "dark"}, "kind must be one of"),
        (IMAGE, {"kind": "both"}, "kind must be one of"),
        (IMAGE, {"size": 0.2}, "at least a voxel"),
        (IMAGE, {"unit": "um"}, "needs the spacing"),
    ],
)
def test_bad_requests(image, options, message):
    with pytest.raises(ValueError, match=message):
        mt.suggest_recipe(image, **{"task": "nuclei"} | options)
