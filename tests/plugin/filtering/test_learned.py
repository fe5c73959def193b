from dataclasses import replace

import numpy as np
import pytest
from lessons import colour_recipe, grey_recipe, named_recipe, shapes, stained, write_channels
from qtpy.QtWidgets import QFileDialog

import napari_maxtree as mt

pytestmark = pytest.mark.compiled


@pytest.fixture
def load(user, tmp_path, monkeypatch):
    for name in "getSaveFileName", "getOpenFileName":
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(tmp_path / "recipe.json"), ""))

    def load(recipe):
        recipe.save(tmp_path / "recipe.json")
        user.press((dock := user.open("Filter")).load)
        (tmp_path / "recipe.json").unlink()
        return dock

    return load


@pytest.mark.parametrize("kind", ["grey", "colour", "channels"])
def test_a_learned_recipe_is_shown_tuned_and_saved(kind, user, viewer, load, tmp_path):
    channels = stained(9)[0]
    if kind == "channels":
        recipe = named_recipe(tmp_path)
        image = write_channels(tmp_path / "new.ome.tif", channels[::-1], "CBA")
        viewer.open(image.path, plugin="napari-maxtree")
    else:
        recipe = grey_recipe() if kind == "grey" else colour_recipe()
        image = shapes(9)[0] if kind == "grey" else np.moveaxis(channels, 0, -1)
        viewer.add_image(image, rgb=kind == "colour")
    dock = load(recipe)
    assert np.array_equal(dock.live.output.data, recipe.apply(image))
    sliders = dock.controls.sliders
    assert [name for name in sliders if sliders[name].isVisible()] == ["sensitivity"]
    for control in dock.controls.size_slider, dock.criteria_fold, dock.output, dock.pointing_row:
        assert not control.isVisible()
    sliders["sensitivity"].setValue(sliders["sensitivity"].maximum())
    user.wait()
    tuned = replace(recipe, sensitivity=1).apply(image)
    assert np.array_equal(dock.live.output.data, tuned)
    user.press(dock.save)
    saved = mt.Recipe.load(tmp_path / "recipe.json")
    assert (saved.model, saved.sensitivity) == (recipe.model, 1)
    assert np.array_equal(saved.apply(image), tuned)
    user.choose(dock.task, "No task")
    assert dock.live.settings.model is None
    assert dock.criteria_fold.isVisible()


def test_a_recipe_of_colours_is_refused_on_a_grey_layer(viewer, load, errors):
    viewer.add_image(shapes(9)[0])
    assert load(colour_recipe()).live.settings.model is None
    assert "from colour pictures, not from grey images" in str(errors.pop())
