"""Sharing trees, freeing them, and leaving nothing behind."""

import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from gui import noise
from napari.layers import Image
from npe2 import PluginManifest
from qtpy.QtCore import QCoreApplication, QEvent
from qtpy.QtGui import QOpenGLContext

from napari_maxtree.plugin.background import compiling
from napari_maxtree.plugin.viewing.view import View

DOCKS = "Filter", "Annotate", "Measure", "Explore", "Study"


def test_the_manifest():
    contributions = PluginManifest.from_distribution("napari-maxtree").contributions
    assert tuple(widget.display_name for widget in contributions.widgets) == DOCKS
    assert (
        contributions.menus["napari/layers/filter"][0].command == contributions.widgets[0].command
    )


def test_docks_share_one_tree_per_layer(user, viewer, gate):
    viewer.add_image(noise(), name="first")
    viewer.add_image(noise(seed=1), name="second")
    panels = [user.open(name).build_panel for name in DOCKS[:3]]  # Explore builds by itself
    user.press(panels[0].build)
    tree = user.session.built.tree
    user.choose(panels[1].layer, "first")
    assert [panel.layer.currentText() for panel in panels] == ["first"] * 3
    user.press(panels[2].build)
    user.choose(panels[0].layer, "second")
    assert (user.session.built.tree, gate.builds) == (tree, 2)


@pytest.mark.on_screen
def test_docks_are_tabs_that_fit_a_small_window_with_their_options_open(user, viewer):
    viewer.add_image(noise((2, 3, 9, 9)), name="a long name " * 20)
    (window := viewer.window._qt_window).resize(1366, 768)
    for others, name in enumerate(DOCKS):
        user.build_again(dock := user.open(name))
        assert window.size().width() == 1366, name
        assert dock.width() < 420, name
        assert dock.horizontalScrollBar().maximum() == 0, name
        assert len(window.tabifiedDockWidgets(dock.parent())) == others
    assert dock.height() > 600


def test_a_fold_opens_and_closes(user, viewer):
    viewer.add_image(np.eye(9))
    panel = user.open("Filter").build_panel
    for visible, arrow in (True, "▾"), (False, "▸"):
        panel.options_fold.button.click()
        user.wait()
        assert (panel.options.isVisible(), panel.options_fold.button.text()[0]) == (visible, arrow)


def test_the_cache_keeps_to_its_budget(user, viewer, gate):
    viewer.add_image(noise((5, 6, 12, 12)))
    user.built()
    user.session.trees.cache.budget = 2.5 * user.session.built.tree.nbytes
    for frame in range(5):
        viewer.dims.set_current_step(0, frame)
        user.wait()
    assert 1 <= len(user.session.trees.cache) <= 3


def test_a_tree_is_freed_with_its_layer(user, viewer):
    source = viewer.add_image(noise())
    docks = [user.open(name) for name in DOCKS]
    user.press(docks[1].active)
    user.type(docks[0].rows[0].minimum, 1)
    user.hover(source, (3, 10, 10))
    nodes = weakref.ref(user.session.built.tree.node_map.base)
    inputs = weakref.ref(user.session.built.inputs)
    viewer.layers.remove(source)
    user.wait()
    gc.collect()
    assert (nodes(), inputs()) == (None, None)
    assert type(viewer.layers[0].data) is np.ndarray


def test_an_image_is_let_go_with_its_layer_after_its_objects_were_kept(user, viewer):
    source = viewer.add_image(noise())
    dock = user.built()
    user.choose(dock.output, "Objects")
    user.press(dock.keep)
    assert not dock.live.output.visible
    inputs = weakref.ref(user.session.built.inputs)
    viewer.layers.remove(source)
    user.wait()
    gc.collect()
    assert inputs() is None


def bindings(viewer):
    mouse = viewer.mouse_move_callbacks, viewer.mouse_drag_callbacks, viewer.mouse_wheel_callbacks
    return [list(callbacks) for callbacks in mouse], dict(viewer.keymap)


@pytest.mark.parametrize("what", ["source", "mask", "output", "docks", "viewer"])
@pytest.mark.on_screen
def test_removing_things_in_mid_build(user, viewer, gate, qtbot, what):
    """The fixtures fail on any error, and on any thread that is left."""
    viewer.bind_key("G", lambda _: None)
    View.of(viewer)  # whose keys stay with the window
    before = bindings(viewer)
    source, mask = viewer.add_image(noise()), viewer.add_labels(noise() % 2, name="mask")
    docks = [user.open(name) for name in DOCKS]
    user.press(docks[1].active)
    user.type(docks[0].rows[0].minimum, 1)
    user.hover(source, (3, 10, 10))
    user.choose(docks[0].build_panel.options.connect_by, "Layer: mask")
    session, output = user.session, docks[0].live.output
    gate.hold()
    user.build_again(docks[0], wait=False)
    assert gate.reached.wait(120)
    if what == "viewer":
        viewer.close()
    elif what != "docks":
        viewer.layers.remove({"source": source, "mask": mask, "output": output}[what])
        gate.released.set()
        user.wait()
        assert (session.built is None or session.document.layer is output) == (what == "source")
    if what != "viewer":
        for dock in docks:
            user.close(dock)
    gate.released.set()
    qtbot.waitUntil(lambda: session.document is None and not session.busy, timeout=60_000)
    qtbot.wait(10)
    assert bindings(viewer) == before
    assert "outline" not in viewer.layers
    assert all(
        type(layer.data) is np.ndarray for layer in viewer.layers if isinstance(layer, Image)
    )


def test_refreshing_labels_during_a_build_does_not_abort():
    code = """
import napari, numpy as np
from qtpy.QtWidgets import QApplication
viewer, rng = napari.Viewer(show=False), np.random.default_rng(0)
viewer.add_image(rng.integers(0, 4000, (100, 220, 220), np.uint16))
labels = viewer.add_labels(rng.integers(0, 2**20, (1, 200, 200), np.uint32))
session = viewer.window.add_plugin_dock_widget("napari-maxtree", "Filter")[1].session
session.build()
refreshes = 0
while session.busy:
    labels.refresh()
    refreshes += 1
    QApplication.processEvents()
print(refreshes > 0, session.built is not None)
# The script ends with the dock open, which must not abort either.
"""
    environment = os.environ | {"NUMBA_THREADING_LAYER": "workqueue"}
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stdout.splitlines()[-1:]) == (0, ["True True"]), run.stderr


@pytest.mark.on_screen
def test_layers_go_in_the_canvass_context_even_after_the_docks(user, viewer):
    viewer.add_image(noise())
    user.close(user.built())
    user.wait()
    user.canvas.native.doneCurrent()
    viewer.layers.pop()
    assert QOpenGLContext.currentContext() is user.canvas.native.context()


def test_garbage_is_collected_as_usual_during_a_build(user, viewer, gate):
    def collector():
        return list(gc.callbacks), gc.get_threshold(), gc.isenabled()

    viewer.add_image(noise())
    before, panel = collector(), user.open("Filter").build_panel
    frozen = gc.get_freeze_count()  # by conftest.py; it falls as those objects are freed
    gate.hold()
    user.press(panel.build, wait=False)
    assert gate.reached.wait(120)
    assert collector() == before
    assert frozen / 2 < gc.get_freeze_count() <= frozen


def test_a_closed_dock_holds_nothing(user, viewer):
    viewer.add_image(noise())
    for name in DOCKS:
        dock = user.built(name)
        workspace = weakref.ref(dock.workspace)
        user.close(dock)
        user.wait()
        dock = user.session = None
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        gc.collect()
        assert workspace() is None, name


def test_an_image_s_kind_is_rehearsed_once_and_closing_stops_that(user, viewer, monkeypatch):
    seen = []
    monkeypatch.setattr(
        compiling,
        "rehearse",
        lambda ndim, dtype, cancel: seen.append((ndim, dtype)) or cancel.wait(),
    )
    viewer.add_image(np.zeros((4, 4), np.uint8))
    dock = user.open("Filter")
    user.session.choose_layer(viewer.add_image(np.ones((5, 5), np.uint8)))
    user.wait()
    rehearsals = user.session.compiling.rehearsals
    user.close(dock)
    user.qtbot.waitUntil(lambda: not rehearsals.busy)
    assert seen == [(2, np.uint8)]
