import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tifffile
from gui import balls, noise
from qtpy.QtWidgets import QApplication, QFileDialog
from skimage import data
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.chunked import graph
from napari_maxtree.cli import main
from napari_maxtree.io.formats import ome_zarr
from napari_maxtree.io.geometry import Geometry
from napari_maxtree.io.image_file import ImageFile
from napari_maxtree.plugin.controls import build_panel
from napari_maxtree.plugin.document import region as regions
from napari_maxtree.plugin.filtering.recipes import current_recipe
from napari_maxtree.tasks import TASKS


@pytest.fixture
def answer(monkeypatch):
    def answer(path):
        for name in "getSaveFileName", "getOpenFileName":
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))

    return answer


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.whole_job
def test_widget_library_and_command_agree(user, viewer, tmp_path, answer, calibrated):
    source, recipe, out = (tmp_path / name for name in ("in.tif", "r.json", "out.tif"))
    metadata = {"axes": "ZYX", "spacing": 0.7, "unit": "um"}
    tifffile.imwrite(source, noise(), imagej=True, resolution=(3, 3), metadata=metadata)
    if calibrated:
        viewer.open(source, plugin="napari-maxtree")
    else:
        viewer.add_image(noise(), scale=(0.6, 0.3, 0.3))
    dock = user.open("Filter")
    user.type(dock.build_panel.options.smooth, 0.2)
    user.choose(dock.build_panel.options.connect_by, "Bridge")
    user.press(dock.build_panel.build)
    user.type(dock.rows[0].minimum, 0.9)
    user.choose(dock.rule, "Flatten the background")
    assert dock.rows[0].unit.text() == ("µm³" if calibrated else "units³")
    shown = np.asarray(dock.live.output.data)
    answer(recipe)
    user.press(dock.save)
    assert main(["filter", str(source), str(out), "--recipe", str(recipe)]) == 0
    assert_identical(tifffile.imread(out), shown)
    assert dock.live.output.metadata["napari-maxtree recipe"] == mt.Recipe.load(recipe).to_dict()
    user.press(dock.copy)
    exec(QApplication.clipboard().text(), namespace := {"image": noise()})
    assert_identical(namespace["result"], shown)


def test_loading_a_recipe(user, viewer, tmp_path, answer, errors):
    recipe = mt.Recipe(
        criteria={"diameter": (1.5, None)}, kind="min", connectivity=26, smooth=0.3, unit="um"
    )
    recipe.save(tmp_path / "r.json")
    layer = viewer.add_image(noise(), scale=(500,) * 3)
    dock = user.open("Filter")
    answer(tmp_path / "r.json")
    user.press(dock.load)
    assert "recipe is in µm" in errors.pop()
    assert user.session.document.build.kind == "max"
    layer.units = "nm"
    user.press(dock.load)
    assert [(row.name, row.minimum.text(), row.unit.text()) for row in dock.rows] == [
        ("diameter", "1.5", "µm")
    ]
    assert_identical(np.asarray(dock.live.output.data), recipe.apply(noise(), spacing=0.5))


@pytest.fixture
def tuned(user, viewer, monkeypatch):
    monkeypatch.setattr(regions, "REGION_VOXELS", 2000)
    viewer.add_image(
        da.from_array(noise((12, 40, 40)), 10), scale=(2, 1, 1), contrast_limits=(0, 200)
    )
    dock = user.open("Filter")
    user.choose(dock.build_panel.region, "Region")
    user.press(dock.build_panel.build)
    user.type(dock.rows[0].minimum, 12)
    return dock


def test_tune_on_a_region_then_apply_to_the_whole_which_leaves_nothing_if_cancelled(
    user, viewer, tuned, tmp_path, answer, errors, gate, monkeypatch
):
    def held(*arguments, original=graph.filter_chunk):
        gate.reached.set()
        assert gate.released.wait(60)
        return original(*arguments)

    image, output = noise((12, 40, 40)), tuned.live.output
    assert 500 < output.data.size <= 2400
    corner = np.rint(viewer.layers[0].world_to_data(output.data_to_world((0, 0, 0)))).astype(int)
    region = tuple(map(slice, corner, corner + output.data.shape))
    options = {"criteria": {"area": (12, None)}, "spacing": (2, 1, 1)}
    assert_identical(np.asarray(output.data), mt.attribute_filter(image[region], **options))

    monkeypatch.setattr(graph, "filter_chunk", held)
    answer(tmp_path / "all.zarr")
    gate.hold()
    user.press(tuned.apply_whole, wait=False)
    assert gate.reached.wait(120)
    user.press(tuned.applying.cancel, wait=False)
    gate.released.set()
    user.wait()
    assert (list(tmp_path.glob("*zarr")), len(viewer.layers)) == ([], 2)

    answer(tmp_path / "all.ome.zarr")
    assert tuned.apply_whole.native.isVisible()
    user.press(tuned.apply_whole)
    assert_identical(np.asarray(viewer.layers["all"].data), mt.attribute_filter(image, **options))
    assert list(viewer.layers["all"].scale) == [2, 1, 1]
    user.press(tuned.apply_whole)
    assert "exists already" in errors.pop()


@pytest.mark.parametrize("frames", [(), (2,)])
def test_objects_of_the_whole_open_with_their_table(
    user, viewer, monkeypatch, tmp_path, answer, frames
):
    monkeypatch.setattr(regions, "REGION_VOXELS", 20_000)
    centres = (7, 24, 24), (7, 44, 44), (7, 9, 54)
    image = (
        balls((14, 64, 64), *((centre, 6, 500) for centre in centres)) + noise((14, 64, 64)) // 9
    )
    stored = da.from_array(np.broadcast_to(image, (*frames, *image.shape)), 20)
    viewer.add_image(stored, contrast_limits=(0, 500), axis_labels=list("tzyx")[-stored.ndim :])
    dock = user.open("Filter")
    user.choose(dock.build_panel.region, "Region")
    user.choose(dock.task, "Find nuclei")
    answer(tmp_path / "all")
    user.press(dock.apply_whole)
    layer, table = viewer.layers["all"], pd.read_csv(tmp_path / "all.csv")
    expected = current_recipe(dock.live).apply(image)
    np.testing.assert_array_equal(layer.data, np.broadcast_to(expected, stored.shape))
    sizes = np.bincount(expected.ravel())[1:].tolist()
    assert (len(sizes), table["voxels"].tolist()) == (3, sizes * (1 + len(frames)))
    assert table["t"].tolist() == [0, 0, 0, 1, 1, 1] if frames else len(layer.features) == 3


def test_the_whole_with_a_mask_layer(user, viewer, tuned, tmp_path, answer):
    image, mask = noise((12, 40, 40)), noise((12, 40, 40), seed=1) % 3
    viewer.add_labels(mask, name="mask")
    user.choose(tuned.build_panel.options.connect_by, "Layer: mask")
    user.press(tuned.build_panel.build)
    answer(tmp_path / "all")
    user.press(tuned.apply_whole)
    expected = mt.attribute_filter(image, {"area": (12, None)}, spacing=(2, 1, 1), mask=mask > 0)
    assert_identical(np.asarray(viewer.layers["all"].data), expected)


def test_a_pyramid_opens_as_one_and_its_region_follows_the_zoom(user, viewer, tmp_path):
    pixels = noise((2, 600, 600)) / 2
    ome_zarr.write(tmp_path / "a.zarr", ImageFile.of(pixels, "ZYX", Geometry()))
    viewer.open(tmp_path / "a.zarr", plugin="napari-maxtree")
    assert (viewer.layers[0].multiscale, viewer.layers[0].contrast_limits) == (True, [0, 99.5])
    panel = user.open("Filter").build_panel
    user.choose(panel.level, "0")
    viewer.scene.camera.center, viewer.scene.camera.zoom = (100, 400), viewer.canvas.size[0] / 40
    user.choose(panel.region, "Region")
    _, rows, columns = user.session.document.reading.region
    assert (*rows, sum(columns) / 2) == pytest.approx((80, 120, 400), abs=1)


def test_a_name_without_suffix_gets_one_and_replaces_nothing(
    user, viewer, tmp_path, answer, errors
):
    viewer.add_image(noise())
    dock = user.built()
    answer(tmp_path / "mine")
    for _ in range(2):
        user.press(dock.save)
    assert mt.Recipe.load(tmp_path / "mine.json").dimensions == 3
    assert "exists already" in errors.pop()


def test_rounding_is_offered_for_large_floats_and_goes_into_the_recipe(user, viewer, monkeypatch):
    monkeypatch.setattr(build_panel, "ROUNDING_PAYS_FROM", 1000)
    viewer.add_image(np.zeros((4, 4), np.uint16))
    dock = user.open("Filter")
    box, image = dock.build_panel.rounded, np.random.default_rng(0).random((400, 400))
    assert box.isHidden()
    user.session.choose_layer(viewer.add_image(image))
    assert (box.isHidden(), box.isChecked()) == (False, False)
    box.click()
    user.press(dock.build_panel.build)
    recipe = current_recipe(dock.live)
    assert recipe.rounded
    np.testing.assert_array_equal(dock.live.output.data, recipe.apply(image))


def test_a_study_takes_the_voxel_size_that_was_corrected(user, viewer, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    image = np.pad(np.full((10, 10), 9, np.uint8), 20)
    for name, side in ("a", 0.5), ("b", 0.5), ("c", 0.25):
        calibration = {"resolution": (1 / side,) * 2, "metadata": {"unit": "um"}}
        tifffile.imwrite(tmp_path / f"in/{name}.tif", image, imagej=True, **calibration)
    folders = [str(tmp_path / name) for name in ("in", "as read", "in", "corrected")]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: folders.pop(0))
    viewer.open(tmp_path / "in/a.tif", plugin="napari-maxtree")
    dock = user.built()
    dock.live.update(criteria={"level": (5, None)}, output="labels")
    user.press(dock.folder.apply)
    assert dock.folder.study.problems == []
    user.type(dock.build_panel.voxel_size.sides, "0.8")
    user.press(dock.folder.apply)
    areas = pd.read_csv(tmp_path / "corrected/objects.csv")["area (µm²)"]
    assert areas.tolist() == pytest.approx([64, 64, 6.25])
    assert (
        "c.tif: its voxel size is not the one that was corrected" in dock.folder.study.problems[2]
    )


def test_calibrating_keeps_what_has_been_tuned(user, viewer, tmp_path, monkeypatch):
    source = viewer.add_image(data.coins())
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    dock.live.update(
        criteria={"area": (900, None)},
        object_criteria={"surface_area": (None, 160)},
        region=[[(0, 0), (0, 230), (303, 230), (303, 0)]],
    )
    user.wait()
    found, size = np.array(dock.live.output.data), dock.live.settings.size
    assert 3 < found.max() < 24
    user.type(dock.build_panel.voxel_size.sides, 0.25)
    user.choose(dock.build_panel.voxel_size.unit, "µm")
    np.testing.assert_array_equal(dock.live.output.data, found)
    assert (dock.live.settings.size, dock.rows[0].minimum.text()) == (size / 4, "56.25")
    user.press(dock.undo)
    assert (dock.live.settings.size, dock.live.count) == (size / 4, 24)

    mt.Recipe(criteria={"area": (7, None)}, unit="µm").save(path := tmp_path / "recipe.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    user.press(dock.load)
    source.scale = 2, 2
    assert dock.live.settings.criteria == {"area": (7, None)}


def test_a_scale_set_by_code_keeps_bounds_inclusive_and_reaches_a_task_at_work(user, viewer):
    source = viewer.add_image(np.pad(np.ones((2, 5), np.uint8), 20))
    dock = user.built()
    on_row = {"centroid-0": (20, 21)}
    dock.live.update(criteria={"area": (10, 10)}, object_criteria=on_row, output="labels")
    source.scale = 0.1625, 0.6501
    user.wait()
    assert (user.session.stale, dock.live.count) == (None, 1)

    user.session.choose_layer(coins := viewer.add_image(data.coins()))
    dock.task_runner.start(TASKS["nuclei"])
    coins.scale = 0.25, 0.25
    user.wait()
    assert dock.live.settings.size == mt.suggest_recipe(data.coins(), "nuclei").size / 4


def test_the_dock_and_the_command_have_one_table(user, viewer, tmp_path, answer):
    source, recipe, ours, theirs = (tmp_path / n for n in ("a.ome.tif", "r.json", "a.csv", "b.csv"))
    image = np.stack([balls((40, 60), ((20, 15), 6, 90), ((20, 42), 8, 70)), noise((40, 60))])
    tifffile.imwrite(source, image, metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    viewer.layers.selection.active = viewer.open(source, plugin="napari-maxtree")[0]
    dock = user.built()
    dock.live.update(criteria={"level": (50, None)}, output="labels")
    answer(recipe)
    user.press(dock.save)
    measuring = user.open("Measure")
    user.wait()
    answer(ours)
    user.press(measuring.export)
    line = source, tmp_path / "b.tif", "--recipe", recipe, "--only-channel", 0, "--measure", theirs
    assert main(["filter", *map(str, line)]) == 0
    tables = [pd.read_csv(path).drop(columns="image") for path in (ours, theirs)]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0]["mean intensity of GFP"].size == 2


def test_a_recipe_that_would_lack_a_step_is_not_saved(user, viewer, tmp_path, answer, errors):
    viewer.add_image(noise(seed=1), name="mask")
    viewer.add_image(noise())
    dock = user.open("Filter")
    user.choose(dock.build_panel.options.connect_by, "Layer: mask")
    for _ in range(3):
        user.press(dock.build_panel.build)
        user.type(dock.rows[0].minimum, 3)
        before = set(viewer.layers)
        user.press(dock.keep)
        (kept,) = set(viewer.layers) - before
        user.session.choose_layer(kept)
    user.press(dock.build_panel.build)
    answer(tmp_path / "r.json")
    user.press(dock.save)
    assert "mask" in errors.pop()
    assert not (tmp_path / "r.json").exists()


def test_saving_asks_if_the_voxel_size_is_not_the_files(user, tmp_path, answer, answers):
    source, metadata = tmp_path / "in.tif", {"unit": "um"}
    tifffile.imwrite(source, noise((20, 24)), imagej=True, resolution=(2, 2), metadata=metadata)
    user.viewer.open(source, plugin="napari-maxtree")
    user.type(user.open("Filter").build_panel.voxel_size.sides, 3)
    answer(tmp_path / "r.json")
    dock = user.filtered()
    for choice in "Cancel", "Save":
        answers.append(choice)
        user.press(dock.save)
        assert (answers, (tmp_path / "r.json").exists()) == ([], choice == "Save")
