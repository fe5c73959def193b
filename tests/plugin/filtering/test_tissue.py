"""Cells and stained slides in the docks."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog
from shapes import ellipsoid, imaged, iou, slide

import napari_maxtree as mt
from napari_maxtree.plugin.samples import tissue_phantom


def shown(dock):
    return np.asarray(dock.live.output.data)


def test_nuclei_in_one_channel_give_the_cells_in_another_for_a_whole_study(
    user, viewer, tmp_path, monkeypatch
):
    membranes, nuclei, truth = tissue_phantom((150, 180), size=26)
    (tmp_path / "in").mkdir()
    pair = np.stack([nuclei, membranes])
    tifffile.imwrite(tmp_path / "in/a.tif", pair, imagej=True, metadata={"axes": "CYX"})
    folders = [str(tmp_path / name) for name in ("in", "nuclei", "in", "nuclei", "cells")]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: folders.pop(0))
    first, second = viewer.open(tmp_path / "in/a.tif", plugin="napari-maxtree")
    dock = user.open("Filter")
    user.choose(dock.build_panel.layer, first.name)
    user.choose(dock.task, "Find nuclei")
    assert not dock.controls.seeds.isVisible()
    user.press(dock.folder.apply)
    user.press(dock.keep)
    kept = viewer.layers.selection.active
    user.choose(dock.build_panel.layer, second.name)
    user.choose(dock.task, "Find cells")
    assert dock.count.text() == f"{truth.max()} objects"
    assert "between bright membranes" in dock.summary.text()
    user.choose(dock.controls.seeds, kept.name)
    assert not dock.fit.native.isVisible()  # nuclei are no examples of cells
    user.press(dock.folder.apply)
    assert np.array_equal(tifffile.imread(tmp_path / "cells/a.tif"), shown(dock))
    assert "nucleus intensity of c0" in pd.read_csv(tmp_path / "cells/objects.csv")

    measure = user.open("Measure")
    user.choose(measure.objects, "The filter's")
    kept.fill(tuple(np.argwhere(kept.data == 2)[0]), 0)
    user.wait()
    numbers = [n for n in range(1, truth.max() + 1) if n != 2]
    assert np.unique(shown(dock))[1:].tolist() == numbers
    table = measure.model.table.values
    assert table["label"].tolist() == numbers
    assert (table["membrane_intensity"] > 2 * table["cytoplasm_intensity"]).all()
    user.click(dock.live.output, np.argwhere(kept.data == 5)[0])
    assert table["label"][measure.models.selection.row] == 5


def test_points_grow_where_there_are_no_membranes(user, viewer):
    viewer.add_image(np.random.default_rng(0).poisson(9, (60, 80)), scale=(0.5, 0.5), units="um")
    points = viewer.add_points([(10, 10), (20, 30)], units="um")
    dock = user.open("Filter")
    user.choose(dock.task, "Find cells")
    assert "no membranes" in dock.advice.text()
    assert dock.controls.sliders["sensitivity"].isVisible()
    user.choose(dock.controls.seeds, points.name)
    user.type(dock.controls.growth, 4)
    discs = ellipsoid((60, 80), (20, 20), 8) + 2 * ellipsoid((60, 80), (40, 60), 8)
    assert np.array_equal(shown(dock), discs)


def test_a_slide_gets_its_stain_and_another_channel_acts_at_once(user, viewer):
    discs = [ellipsoid((60, 170), (30, 25 + 40 * n), 9) for n in range(4)]
    picture = slide(0.5 * sum(discs[:3]), 0.1, 0.6 * sum(discs[2:]))
    viewer.add_image(picture)
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    assert dock.build_panel.channel.currentText() == "Haematoxylin"
    assert "haematoxylin" in dock.summary.text()
    assert np.array_equal(shown(dock), mt.suggest_recipe(picture, "nuclei").apply(picture))
    measure = user.open("Measure")
    user.wait()
    assert (measure.model.table.values["mean_intensity_dab"] > 0.2).tolist() == [False, False, True]
    user.choose(dock.build_panel.channel, "DAB")
    assert dock.count.text() == "2 objects"
    user.choose(dock.build_panel.channel, "Luminance")
    assert (dock.count.text(), dock.build_panel.kind.currentText()) == (
        "4 objects",
        "Automatic: dark",
    )
    user.press(dock.undo)
    assert (dock.count.text(), dock.build_panel.channel.currentText()) == ("2 objects", "DAB")


def test_white_is_picked_from_empty_glass_for_finding_and_measuring(user, viewer):
    discs = [ellipsoid((60, 170), (30, 25 + 40 * n), 9) for n in range(3)]
    layer = viewer.add_image(slide(0.5 * sum(discs)) * np.uint16(9), rgb=True)
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    white = dock.build_panel.white
    assert (white.isVisible(), white.levels.placeholderText()) == (True, "65535")
    user.press(white.pick)
    user.click(layer, (30, 150))
    recipe = mt.Recipe.from_dict(dock.live.output.metadata["napari-maxtree recipe"])
    assert recipe.white == pytest.approx((2250,) * 3, rel=0.01)
    measure = user.open("Measure")
    user.wait()
    densities = measure.model.table.values["mean_intensity_haematoxylin"]
    assert densities.tolist() == pytest.approx([0.5] * 3, abs=0.03)
    user.type(white.levels, "")
    assert (measure.model.table.values["mean_intensity_haematoxylin"] > 1).all()


def test_what_is_left_out_is_shown_and_can_be_kept(user, viewer):
    image = imaged(sum(ellipsoid((90, 170), (30, 25 + 40 * n), 9) for n in range(4)))
    layer = viewer.add_image(image.copy())
    dock = user.open("Filter")
    user.choose(dock.task, "Find nuclei")
    assert not dock.controls.mend.native.isVisible()
    image[70:78, 20:60] = 3000
    layer.data = image
    user.press(dock.build_panel.build)
    assert (dock.count.text(), dock.controls.mend.native.isVisible()) == ("4 objects", True)
    assert dock.controls.left_out.text() == "320 pixels of padding or a scale bar"
    user.press(dock.controls.mend)
    assert shown(dock)[74, 40]
    assert dock.controls.mend.native.isVisible()


def test_after_the_cells_task_a_click_takes_a_cell_up_to_its_neighbours(user, viewer):
    membranes = tissue_phantom()[0]
    layer = viewer.add_image(membranes)
    dock = user.open("Filter")
    user.choose(dock.task, "Find cells")
    cells = np.array(dock.live.output.data)
    cell = cells == cells[len(cells) // 2, cells.shape[1] // 2]
    annotate = user.open("Annotate")
    user.press(annotate.active)
    user.click(layer, np.argwhere(cell).mean(axis=0).round())
    assert iou(annotate.model.clicks.painter.target.data > 0, cell) > 0.95
