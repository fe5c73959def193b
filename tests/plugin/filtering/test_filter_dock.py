import threading

import numpy as np
import pytest
import tifffile
from gui import noise, offers
from napari.components import ViewerModel
from napari.layers import Labels
from npe2 import PluginManifest
from numba.core import event
from qtpy.QtCore import QPointF, Qt
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.attributes import attributes_for
from napari_maxtree.operators.painting import NodeImage
from napari_maxtree.plugin.controls.fields import HEADING
from napari_maxtree.plugin.samples import vessel_phantom


def shown(dock):
    return np.asarray(dock.live.output.data)


def on_screen(dock):
    return dock.live.output._slice.image.raw


@pytest.mark.parametrize("ndisplay", [2, 3])
def test_build_and_drag_gives_the_librarys_result(user, viewer, gate, ndisplay):
    image = noise()
    viewer.add_image(image, scale=(2, 1, 1), units="um")
    viewer.dims.ndisplay = ndisplay
    dock = user.built()
    assert dock.build_panel.status.text().startswith("Ready. Built in")
    row = dock.rows[0]
    assert dock.live.output is None
    user.type(row.minimum, 3)
    output = dock.live.output
    middle = row.slider.height() / 2
    user.drag(row.slider, QPointF(8, middle), QPointF(row.slider.width() / 3, middle))

    lower = float(row.minimum.text())
    assert 10 < lower < 100
    assert row.unit.text() == "µm³"
    expected = mt.attribute_filter(image, {"area": (lower, None)}, spacing=(2, 1, 1))
    assert_identical(shown(dock), expected)
    assert_identical(
        on_screen(dock), expected[viewer.dims.current_step[0]] if ndisplay == 2 else expected
    )
    assert (dock.live.output, len(viewer.layers), gate.builds) == (output, 2, 1)
    assert_identical(image, noise())


def watch_painting(monkeypatch):
    """Return the list of all parts of lazy images that are computed, each with its thread."""
    painted = []

    def watch(name, paint):
        def watched(*arguments):
            painted.append((part := paint(*arguments), threading.current_thread()))
            return part

        monkeypatch.setattr(NodeImage, name, watched)

    for name in "__getitem__", "compute_on":
        watch(name, getattr(NodeImage, name))
    return painted


def test_a_2d_view_computes_only_its_slice_and_the_console_gets_an_array(user, viewer, monkeypatch):
    viewer.add_image(noise())
    dock = user.built()
    painted = watch_painting(monkeypatch)
    user.type(dock.rows[0].minimum, 9)
    viewer.dims.set_current_step(0, 1)
    assert {np.size(part) for part, _ in painted} == {1, 20 * 24}  # one voxel loads the kernel
    expected, data = mt.attribute_filter(noise(), {"area": (9, None)}), dock.live.output.data
    assert_identical(on_screen(dock), expected[1])

    assert_identical((data > 99) | (1 + data == 1), (expected > 99) | (expected == 0))
    assert (data.max(), data.sum(axis=0).shape) == (expected.max(), expected.shape[1:])
    data.copy()[:] = 0
    with pytest.raises(TypeError, match="Keep result"):
        data += 1
    assert_identical(np.asarray(data), expected)


def test_after_100_quick_moves_the_last_one_shows(user, viewer):
    viewer.add_image(noise((40, 90, 90)))
    viewer.dims.ndisplay = 3
    dock, results = user.built(), []
    dock.live.shown.connect(lambda: results.append(dock.live.result.settings))
    for position in range(100):
        dock.rows[0].slider.setValue((300 - position, 1000))
    user.wait()
    assert len(results) < 100
    criteria = {"area": (float(dock.rows[0].minimum.text()), None)}
    assert_identical(on_screen(dock), mt.attribute_filter(noise((40, 90, 90)), criteria))


def test_cancel(user, viewer, gate, qtbot):
    viewer.add_image(noise())
    panel = user.open("Filter").build_panel
    gate.hold()
    user.press(panel.build, wait=False)
    qtbot.waitUntil(lambda: panel.building.progress.value() >= 50, timeout=120_000)
    assert panel.building.progress.isVisible()
    user.press(panel.building.cancel, wait=False)
    gate.released.set()
    user.wait()
    qtbot.waitUntil(lambda: "Compiling" not in panel.status.text())
    assert (panel.status.text(), len(viewer.layers)) == ("Cancelled.", 1)
    user.press(panel.build)
    assert panel.status.text().startswith("Ready")


def test_it_says_when_it_is_compiling(user, viewer, qtbot):
    def check(panel):
        note = panel.fold.button if panel.fold else panel.status
        qtbot.waitUntil(lambda: "Compiling" not in note.text(), timeout=20_000)
        height = panel.height()
        with event.trigger_event("numba:compile"):
            qtbot.waitUntil(lambda: "Compiling" in note.text())
            qtbot.wait(30)
            assert (note.isVisible(), panel.height()) == (True, height)
        qtbot.waitUntil(lambda: "Compiling" not in note.text())

    viewer.add_image(noise())
    for name in "Filter", "Annotate":
        dock = user.built(name)
        check(dock.build_panel)
        user.close(dock)
        user.wait()


def test_the_output_lies_over_the_source_looks_like_it_and_hides_it_only_as_an_image(user, viewer):
    source = viewer.add_image(
        noise(), scale=(4, 1, 1), translate=(5, 6, 7), rotate=30, units="nm", colormap="magma"
    )
    source.affine = np.diag([1, 2, 2, 1])
    source.contrast_limits = (10, 90)
    dock = user.filtered()
    output = dock.live.output
    assert (output.colormap.name, output.contrast_limits) == ("magma", [10, 90])
    assert output.units == source.units
    assert user.session.built.tree.spacing == (4, 2, 2)
    source.translate = (0, 9, 0)
    np.testing.assert_allclose(output.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
    assert (user.session.stale, source.visible) == (None, False)
    output.contrast_limits = 20, 90
    for text in "What was removed", "Filtered":
        user.choose(dock.output, text)
    assert list(dock.live.output.contrast_limits) == [20, 90]
    user.choose(dock.output, "Objects")
    assert source.visible
    user.choose(dock.output, "Filtered")
    viewer.layers.remove(dock.live.output)
    assert source.visible


def test_connectivity_suits_the_layer(user, viewer):
    viewer.add_image(noise(), name="volume")
    viewer.add_image(noise((9, 9)), name="plane")
    panel = user.open("Filter").build_panel
    choice = panel.options.connectivity
    assert [item[0].split()[0] for item in choice.items] == ["4", "8"]
    user.choose(choice, "8")
    user.choose(panel.layer, "volume")
    assert [item[0].split()[0] for item in choice.items] == ["6", "18", "26"]
    user.choose(choice, "26")
    user.press(panel.build)
    assert user.session.built.tree.connectivity == 3


def test_criteria_rules_and_outputs(user, viewer):
    viewer.add_image(noise())
    dock, tree = user.built(), mt.build_tree(noise())
    assert [item[1] for item in dock.rows[0].attribute.items if item[1] is not HEADING] == (
        attributes_for(3)
    )
    user.type(dock.rows[0].maximum, 30)
    user.choose(dock.add, "sphericity")
    user.type(dock.rows[1].maximum, 0.6)
    assert dock.rows[1].bars.histogram.counts.sum() == tree.num_nodes - 1
    keep = tree.select({"area": (None, 30), "sphericity": (None, 0.6)})
    for rule in mt.RULES:
        user.choose(dock.rule, mt.RULES[rule].title)
        assert_identical(shown(dock), tree.filter(keep, rule))
    user.choose(dock.output, "What was removed")
    assert_identical(shown(dock), tree.residue(keep, rule))
    for text, innermost in ("Objects", False), ("Innermost", True):
        user.choose(dock.output, text)
        assert_identical(shown(dock), tree.labels(keep, innermost))
        assert dock.count.text() == f"{shown(dock).max()} objects"
    assert len(viewer.layers) == 2
    assert not dock.live.output.editable
    user.press(dock.rows[0].remove)
    assert [row.name for row in dock.rows] == list(dock.live.settings.criteria) == ["sphericity"]


def test_every_attribute_gets_a_working_slider(user, viewer):
    viewer.add_image(noise().astype(np.float32) - 100)
    dock = user.built()
    for name in attributes_for(3):
        dock.rows[0].attribute.activated.emit(
            [i[1] for i in dock.rows[0].attribute.items].index(name)
        )
        user.wait()
        dock.rows[0].slider.setValue((0, 400))
        user.wait()
        assert 0 < user.session.built.tree.select(dock.live.settings.criteria).mean() < 1, name


def test_bad_bounds_are_explained_and_change_nothing(user, viewer, errors):
    viewer.add_image(noise())
    dock = user.built()
    user.type(dock.rows[0].maximum, 5)
    user.type(dock.rows[0].minimum, 9)
    assert "lower bound 9 is above the upper bound 5" in errors.pop()
    user.type(dock.rows[0].minimum, "1,5")
    assert "not a number" in errors.pop()
    assert (dock.rows[0].minimum.text(), dock.live.settings.criteria) == ("", {"area": (None, 5)})


def test_preparation_and_masks(user, viewer):
    viewer.add_image(noise(), scale=(2, 2, 2))
    dock = user.open("Filter")
    options = dock.build_panel.options
    user.choose(dock.build_panel.kind, "Dark")
    user.type(options.smooth, 1.5)
    user.type(options.flatten, 8)
    common = {"kind": "min", "spacing": 2}
    image = mt.flatten_background(mt.smooth(noise(), 1.5, spacing=2), 8, **common)
    masks = {"Bridge": mt.closing_mask, "Join": mt.dilation_mask, "Cut": mt.opening_mask}
    for text, make in masks.items():
        user.choose(options.connect_by, text)
        user.press(dock.build_panel.build)
        user.type(dock.rows[0].minimum, 80)
        expected = mt.attribute_filter(
            image, {"area": (80, None)}, mask=make(image, 2, **common), **common
        )
        assert_identical(shown(dock), expected)


def test_a_layer_as_mask(user, viewer, errors):
    viewer.add_image(noise())
    mask = viewer.add_labels((noise(seed=1) > 90) * 3, name="mask")
    viewer.add_labels(np.zeros((3, 3, 3), int), name="small")
    dock = user.open("Filter")
    user.choose(dock.build_panel.options.connect_by, "Layer: small")
    user.press(dock.build_panel.build)
    assert "mask layer has shape (3, 3, 3)" in errors.pop()
    user.choose(dock.build_panel.options.connect_by, "Layer: mask")
    user.press(dock.build_panel.build)
    user.type(dock.rows[0].minimum, 4)
    assert_identical(
        shown(dock), mt.attribute_filter(noise(), {"area": (4, None)}, mask=mask.data > 0)
    )
    mask.paint((1, 1, 1), 7)
    assert "the mask has changed" in dock.build_panel.status.text()


def test_a_kept_result_is_an_ordinary_layer(user, viewer, npe2pm, tmp_path):
    npe2pm.register(PluginManifest.from_distribution("napari"))
    for output in "Filtered", "Objects":
        (folder := tmp_path / output).mkdir()
        viewer.add_image(noise())
        dock = user.built()
        user.type(dock.rows[0].maximum, 6)
        user.choose(dock.output, output)
        expected = shown(dock)
        user.press(dock.keep)
        dock.live.output.save(str(folder / "live.tif"))
        user.type(dock.rows[0].maximum, 2)
        kept = viewer.layers[1]
        assert type(kept.data) is np.ndarray, output
        kept.save(str(folder / "kept.tif"))
        for name in "kept.tif", "live.tif":
            np.testing.assert_array_equal(tifffile.imread(folder / name), expected)
        if isinstance(kept, Labels):
            assert len(kept.features) == expected.max()
        viewer.layers.clear()
        user.wait()


def test_samples(npe2pm):
    npe2pm.register(PluginManifest.from_distribution("napari-maxtree"))
    viewer = ViewerModel()
    for key in "vessels", "nuclei":
        (layer,) = viewer.open_sample("napari-maxtree", key)
        assert (layer.ndim, str(layer.units[0])) == (3, "micrometer")
    assert_identical(viewer.layers[0].data, vessel_phantom())


def test_the_algorithm_choice_is_real(user, viewer):
    viewer.add_image(noise())
    panel = user.built().build_panel
    options = panel.options
    assert options.algorithm.currentText() == "automatic: flood"
    assert options.caution.isHidden()
    assert options.algorithm.count() == len(mt.ALGORITHMS)
    for name, shown in ("union find", ["merge"]), ("lockfree", []), ("lines", ["schedule"]):
        user.choose(options.algorithm, name)
        assert [option for option, each in options.variants.items() if not each.isHidden()] == shown
    user.choose(options.variants["schedule"], "blocks")
    assert not options.caution.isHidden()
    user.press(panel.build)
    assert user.session.built.tree.report.algorithm == "lines"
    assert user.session.built.tree.report.variant == "blocks"
    gpu = options.algorithm.findText("cuda")
    reason = mt.ALGORITHMS["cuda"].why_unavailable()
    assert offers(options.algorithm, gpu) == (reason is None)
    assert (reason or "GPU") in options.algorithm.itemData(gpu, Qt.ItemDataRole.ToolTipRole)


def test_the_background_is_never_counted_or_accepted_silently(user, viewer, errors):
    viewer.add_image(noise())
    dock, annotate, measure = user.built(), user.open("Annotate"), user.open("Measure")
    assert annotate.accept.native.isHidden()
    assert (dock.count.text(), dock.advice.isHidden()) == ("", True)
    assert "covers most" in measure.notes.text()
    user.type(dock.rows[0].minimum, 1)
    user.press(annotate.accept)
    assert "covers most of the image" in errors.pop()
    assert dock.count.text() == ""
    user.choose(dock.output, "Objects")
    assert (dock.count.text(), dock.advice.isHidden()) == ("1 object", False)
    user.type(dock.rows[0].maximum, 9)
    assert (dock.advice.isHidden(), measure.notes.text()) == (True, "")


def test_an_image_that_is_opened_is_chosen(user, viewer):
    viewer.add_image(noise(), name="first")
    dock = user.built()
    viewer.add_image(noise(), name="computed")
    assert dock.build_panel.layer.currentText() == "first"
    viewer.open_sample("napari-maxtree", "nuclei")
    assert dock.build_panel.layer.currentText() == "nuclei"


def test_the_gui_thread_is_never_the_first_to_call_a_kernel(user, viewer, monkeypatch):
    viewer.add_image(noise())
    dock = user.open("Filter")
    user.wait()
    painted = watch_painting(monkeypatch)
    user.press(dock.build_panel.build)
    user.choose(dock.output, "Objects")
    callers = {part.dtype: thread for part, thread in reversed(painted)}
    assert len(callers) == 2
    assert threading.main_thread() not in callers.values()


def test_criteria_have_plain_names_under_headings_that_cannot_be_chosen(user, viewer):
    for shape, size in ((20, 24), "area"), ((8, 20, 24), "volume"):
        viewer.add_image(noise(shape))
        dock = user.built()
        assert dock.rows[0].attribute.currentText() == size
        add = dock.add
        headings = [add.itemText(i) for i in range(add.count()) if not offers(add, i)]
        assert headings == ["SIZE", "SHAPE", "INTENSITY", "PEAKS AND EDGES"]
        user.choose(add, "threshold")
        assert list(dock.live.settings.criteria) == ["area", "level"]
        viewer.layers.clear()
        user.wait()
