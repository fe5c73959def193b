"""Working through a study in the dock."""

import gc
import json
import os
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from gui import LEFT, cells
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QFileDialog
from releases import users_files
from shapes import best_iou, ellipsoid, imaged, three_channels

from napari_maxtree.cli import main
from napari_maxtree.plugin.console import docks
from napari_maxtree.plugin.studying import visit
from napari_maxtree.study.opening import open_study

SHAPE = 40, 60
RELEASES = Path(__file__).parents[2] / "releases"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def discs(count, row=20):
    return sum((n + 1) * ellipsoid(SHAPE, (row, 10 + 14 * n), 5) for n in range(count)).astype("u1")


def save_images(counts, masks=False):
    Path("in").mkdir()
    for name, count in zip("abcdef", counts, strict=False):
        tifffile.imwrite(f"in/{name}.tif", imaged(discs(count) > 0, seed=count))
        if masks:
            tifffile.imwrite(f"in/{name}_mask.tif", discs(count))


@pytest.fixture
def open_folder(user, monkeypatch):
    def open_it(name, *further, dock=None):
        dock, answers = (
            dock or user.open("Study"),
            [str(Path(e).absolute()) for e in (name, *further)],
        )
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: answers.pop(0))
        user.press(dock.open)
        if not dock.beginning.isHidden():
            user.press(dock.beginning.begin)
        return dock

    return open_it


def shown(viewer):
    return [layer.name for layer in viewer.layers]


def paint(user, mask, number):
    user.viewer.layers[1].data_setitem(np.nonzero(mask), number)
    user.wait()


def sort_by(user, table, column):
    header = table.horizontalHeader()
    where = QPoint(header.sectionViewportPosition(column) + 15, 8)
    user.qtbot.mouseClick(header.viewport(), LEFT, pos=where)
    user.wait()


@pytest.mark.whole_job
def test_from_a_folder_of_images_to_a_training_set(user, viewer, open_folder):
    save_images([1, 2, 3, 4])
    annotate, dock = user.open("Annotate"), open_folder("in", "raw")
    assert cells(dock.table, 1) == ["new"] * 4
    user.bring_to_front(annotate)
    user.press(annotate.labels.add)
    user.type(annotate.labels.table.indexWidget(annotate.labels.table.model().index(0, 1)), "gland")
    user.press(annotate.active)
    user.click(viewer.layers[0], (20, 10))
    assert cells(dock.table, 1)[0] == "in work"
    first = weakref.ref(viewer.layers[0].data)
    user.key(Qt.Key.Key_D)
    assert shown(viewer)[:2] == ["b", "b labels"]
    assert cells(annotate.labels.table, 1) == ["gland"]
    assert viewer.layers[1].data[20, [10, 24, 38]].tolist() == [1, 1, 0]  # as it was learned
    user.key(Qt.Key.Key_D)
    assert "learned from 2 cases" in dock.learning.text()
    assert "Dice 1.00" in dock.learning.text()
    assert viewer.layers[1].data[20, [10, 24, 38]].tolist() == [1, 1, 1]
    table = pd.read_csv("in_study/summary.csv")
    assert table["status"].tolist() == ["done", "done", "proposed", "proposed"]
    assert table["corrected"].tolist() == ["yes", "no", "no", "no"]
    sizes = table["gland: area (px²)"]
    np.testing.assert_allclose(sizes / sizes[0], [1, 2, 3, 4], rtol=0.2)
    gc.collect()
    assert first() is None
    dock.export.native.menu().actions()[0].trigger()
    user.wait()
    (about,) = Path("raw").glob("*/dataset.json")
    assert json.loads(about.read_text())["labels"] == {"background": 0, "gland": 1}
    assert len([*about.parent.glob("labelsTr/*")]) == 2


@pytest.mark.parametrize("output", ["labels", "filtered"])
def test_the_odd_result_of_a_run_is_found_and_corrected(user, viewer, open_folder, output):
    save_images([2, 1, 4, 2])
    line = f"filter in out --keep level=2600: --keep area=9: --output {output} --study --quiet"
    assert main(line.split()) == 0
    dock = open_folder("out")
    assert cells(dock.table, 2) == ["2", "1", "4", "2"]
    for _ in range(2):
        sort_by(user, dock.table, 2)
    user.click_cell(dock.table, 0, 0)
    assert (shown(viewer), viewer.layers[1].data.max()) == (["c", "c labels"], 4)
    paint(user, viewer.layers[1].data == 4, 0)
    user.type(dock.note, "dust")
    user.press(dock.done)
    assert shown(viewer)[0] in "ad"
    user.press(dock.flag)
    for _ in range(2):
        row = pd.read_csv("out/summary.csv").iloc[2]
        assert [*row[["objects", "status", "corrected", "note"]]] == [3, "done", "yes", "dust"]
        objects = pd.read_csv("out/objects.csv")
        assert objects.groupby("corrected").size().to_dict() == {"no": 5, "yes": 3}
        assert main(line.split()) == 0


def test_a_click_paints_a_cell_that_the_study_has_missed(user, viewer, open_folder):
    Path("in").mkdir()
    three_channels("in/a.ome.tif")
    assert main(["filter", "in", "out", "--task=cells", "--only-channel=1", "--study"]) == 0
    annotate = user.open("Annotate")
    open_folder("out")
    user.bring_to_front(annotate)
    labels = viewer.layers[-1]
    cell = labels.data == labels.data[75, 95]
    labels.data_setitem(np.nonzero(cell), 0)
    user.press(annotate.active)
    user.click(labels, np.argwhere(cell).mean(axis=0))
    assert best_iou(labels.data, cell) > 0.8


def test_a_case_is_not_measured_on_an_image_that_was_open_before(user, viewer, open_folder):
    save_images([1, 2], masks=True)
    viewer.open("in/b.tif", plugin="napari-maxtree")
    measuring = user.open("Measure")
    open_folder("in")
    user.bring_to_front(measuring)
    user.choose(measuring.objects, "a labels")
    assert [c for c in docks(viewer).table if "mean intensity" in c] == ["mean intensity"]


def test_a_newer_proposal_replaces_one_that_nobody_has_touched(user, viewer, open_folder):
    save_images([2, 2, 2])
    dock = open_folder("in")
    paint(user, discs(2) > 0, 1)
    user.press(dock.done)
    paint(user, viewer.layers[1].data > 0, 2)
    user.press(dock.done)
    proposed = tifffile.imread("in_study/proposals/c.tif")
    assert (shown(viewer)[1], 2 in proposed) == ("c labels", True)
    np.testing.assert_array_equal(viewer.layers[1].data, proposed)


def test_a_stroke_that_begins_while_proposals_are_compared_stays(
    user, viewer, open_folder, monkeypatch
):
    save_images([2, 2])
    dock, take, held = open_folder("in"), visit.Visit.take, []
    monkeypatch.setattr(visit.Visit, "take", lambda *arguments: held.append(arguments))
    paint(user, discs(2) > 0, 1)
    user.press(dock.done)
    layer = viewer.layers[1]
    assert (layer.data.any(), held[-1][1].differs_much) == (False, True)
    with layer.block_history():  # as while the mouse's button is down
        layer.data_setitem(np.diag_indices(1), 5)
        take(*held[-1])
    user.wait()
    assert (layer.data[0, 0], np.count_nonzero(layer.data)) == (5, 1)
    user.press(dock.done)


def test_a_deleted_label_stays_in_the_study_only_if_another_case_has_it(user, viewer, open_folder):
    save_images([2, 2, 2])
    annotate, dock = user.open("Annotate"), open_folder("in")
    user.bring_to_front(annotate)
    for row, name in enumerate(["gland", "mistake"]):
        user.press(annotate.labels.add)
        user.rename(annotate.labels.table, row, name)
    paint(user, discs(2) > 0, 1)
    user.press(dock.done)
    for row in 1, 0:
        user.click_cell(annotate.labels.table, row, 2)
        user.press(annotate.labels.delete)
    user.press(dock.done)
    assert cells(annotate.labels.table, 1) == ["gland"]


def test_two_people_keep_to_their_own_cases(user, viewer, open_folder, errors):
    save_images([1, 2, 3, 4], masks=True)
    dock = open_folder("in")
    other = open_study(Path("in_study"))
    first, second, third, _ = other.cases.listed()
    with pytest.raises(BlockingIOError):
        other.cases.hold(first)
    other.cases.change_state(third, status="in work")
    with other.cases.hold(second):
        user.press(dock.done)
        assert shown(viewer)[0] == "d"
        other.cases.hold(first).close()
        user.click_cell(dock.table, 1, 0)
        assert "b.tif is open in another window" in errors.pop()
    user.click_cell(dock.table, 0, 0)
    tifffile.imwrite("in_study/a.tif", discs(3))  # as on a share without locks
    names = other.shared().labels | {"labels": {"1": {"name": "theirs"}}}
    other.change_shared(lambda _: {"labels": names})
    dock.review.visit.annotation.edit(1, name="mine")
    paint(user, discs(2) == 2, 1)
    assert 'named label 1 "theirs"' in errors.pop()
    user.press(dock.skip)
    assert tifffile.imread("in_study/a.edited.tif").max() == 3
    assert np.array_equal(tifffile.imread("in_study/a.tif"), discs(2) > 0)
    assert np.array_equal(tifffile.imread("in/a_mask.tif"), discs(1))


def test_work_that_could_not_be_saved_comes_back(user, viewer, open_folder, monkeypatch, errors):
    save_images([1, 2], masks=True)
    dock = open_folder("in")
    paint(user, discs(1, row=8), 5)
    wanted = viewer.layers[1].data.copy()
    with monkeypatch.context() as patch:  # which leaves on the disk what a kill would
        patch.setattr(visit, "save_image", lambda *_: os.close(-1))
        user.press(dock.done)
    assert "Bad file descriptor" in errors.pop()
    assert cells(dock.table, 1) == ["in work", "proposed"]
    user.close(dock)
    viewer.layers.clear()
    dock = open_folder("in")
    assert np.array_equal(viewer.layers[1].data, wanted)
    user.close(dock)
    user.wait()
    assert np.array_equal(tifffile.imread("in_study/a.tif"), wanted)
    assert pd.read_csv("in_study/summary.csv")["objects"].tolist() == [2, 2]


def test_an_edit_that_is_taken_back_leaves_a_case_done(user, viewer, open_folder, answers):
    save_images([1, 2], masks=True)
    earlier = viewer.add_image(discs(3))
    dock = open_folder("in")
    assert not earlier.visible
    viewer.layers.remove(earlier)
    user.press(dock.done)
    for take_back in lambda: viewer.layers[1].undo(), viewer.layers.remove_selected:
        user.click_cell(dock.table, 0, 0)
        paint(user, discs(1, row=8), 5)
        assert cells(dock.table, 1)[0] == "in work"
        answers += ["Discard"] if take_back == viewer.layers.remove_selected else []
        take_back()
        user.press(dock.skip)
        assert (cells(dock.table, 1)[0], shown(viewer)) == ("done", ["b", "b labels"])
    assert tifffile.imread("in_study/a.tif").max() == 1


def test_bad_files_are_passed_by_and_a_result_can_be_taken(
    user, viewer, open_folder, errors, answers
):
    save_images([1, 2, 3])
    Path("in/a.tif").write_bytes(b"II*\0junk")
    tifffile.imwrite("in/b_mask.tif", np.ones((7, 90), "u1"))
    filtering, dock = user.open("Filter"), open_folder("in")
    assert "a.tif" in errors.pop()
    for name in "bcb":
        assert shown(viewer) == [name, f"{name} labels"]
        user.press(dock.skip)
    user.choose(filtering.task, "Find nuclei")
    answers.append("Yes")
    user.press(dock.done)
    assert shown(viewer) == ["b", "b labels"]
    assert (cells(dock.table, 0)[0], tifffile.imread("in_study/c.tif").max()) == ("⚠ a", 3)


def test_strokes_go_on_from_case_to_case(user, viewer, open_folder, answers):
    save_images([1, 2, 3], masks=True)
    annotate, dock = user.open("Annotate"), open_folder("in")
    user.bring_to_front(annotate)
    user.press(annotate.tools["Strokes"])
    viewer.layers[1].opacity = 0.2
    user.key(Qt.Key.Key_D)
    assert viewer.layers[1].opacity == 0.2
    user.key(Qt.Key.Key_X)
    image = viewer.layers[0]
    user.drag(user.canvas.native, *(user.on_screen(image, (20, x)) for x in (7, 13)))
    answers += "Cancel", "Yes"
    user.key(Qt.Key.Key_D)
    assert shown(viewer)[0] == "b"
    user.key(Qt.Key.Key_D)
    assert shown(viewer) == ["c", "c labels", "strokes"]
    viewer.layers.save("selected.tif", selected=True, plugin="napari-maxtree")
    assert np.array_equal(tifffile.imread("selected.tif"), discs(3))
    assert tifffile.imread("in_study/b.tif")[20, [10, 24]].tolist() == [0, 2]
    assert cells(dock.table, 1) == ["done", "done", "proposed"]


def test_strokes_that_are_not_accepted_teach_their_own_label(user, viewer, open_folder, answers):
    save_images([2, 3])
    annotate, dock = user.open("Annotate"), open_folder("in")
    user.press(annotate.tools["Strokes"])
    for ends in [(20, 7), (20, 13)], [(11, 5), (11, 55)]:
        user.drag(user.canvas.native, *(user.on_screen(viewer.layers[0], end) for end in ends))
        user.key(Qt.Key.Key_X)
    answers.append("No")
    user.press(dock.skip)
    assert "the strokes in 1 case" in dock.learning.text()
    assert viewer.layers[1].data[[20, 20, 5], [10, 38, 30]].tolist() == [1, 1, 0]


def test_studies_of_earlier_releases_open(user, viewer, open_folder, tmp_path):
    dock = user.open("Study")
    for place, stored in enumerate(sorted(RELEASES.glob("*/*.study"))):
        users_files.restore_study(stored, folder := tmp_path / str(place))
        open_folder(folder / "out", dock=dock)
        assert cells(dock.table, 1) == ["proposed", "new", "new"]
        assert (cells(dock.table, 2)[0], viewer.layers[1].data.max()) == ("6", 6)
        paint(user, viewer.layers[1].data == 6, 0)
        user.press(dock.done)
        table = pd.read_csv(folder / "out/objects.csv")
        assert len(table) == 5
        assert {*pd.read_csv(stored / "finished/objects.csv")} <= {*table}
    assert place == 3
