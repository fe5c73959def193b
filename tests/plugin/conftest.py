import gc
import threading

import pytest
from gui import Gate, User
from napari.utils.notifications import notification_manager
from npe2 import PluginManifest
from qtpy.QtCore import Qt
from qtpy.QtGui import QCursor, QGuiApplication
from qtpy.QtWidgets import QMessageBox

from napari_maxtree.plugin.background import compiling


@pytest.fixture(autouse=True)
def _quick_collections():
    """napari collects garbage for each layer that goes, and would go through all that is loaded."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _no_rehearsal(monkeypatch):
    """It would run beside every test. test_lifetime.py has its own."""
    monkeypatch.setattr(compiling, "rehearse", lambda *_: None)


@pytest.fixture(autouse=True)
def answers(monkeypatch):
    """To the question about unsaved work. A test must give one for each that it expects."""
    given = []
    monkeypatch.setattr(
        QMessageBox, "exec", lambda _: getattr(QMessageBox.StandardButton, given.pop(0))
    )
    yield given
    assert given == []


@pytest.fixture
def errors():
    """The error notifications so far. A test must take out those that it expects."""
    seen = []

    def record(notification):
        if str(notification.severity) == "error":
            fault = getattr(notification, "exception", None)  # as opposed to a refusal
            seen.append(repr(fault) if fault else notification.message)

    notification_manager.notification_ready.connect(record)
    yield seen
    notification_manager.notification_ready.disconnect(record)
    assert seen == []


@pytest.fixture
def is_on_screen(request):
    """Software OpenGL is slow, so other windows are painted without being shown."""
    return any(map(request.node.get_closest_marker, ["on_screen", "whole_job"]))


@pytest.fixture
def viewer(make_napari_viewer, npe2pm, errors, is_on_screen):
    npe2pm.register(PluginManifest.from_distribution("napari-maxtree"))
    viewer = make_napari_viewer()
    viewer.window._qt_window.setAttribute(Qt.WidgetAttribute.WA_DontShowOnScreen, not is_on_screen)
    viewer.show()
    viewer.window.resize(1024, 768)  # tests of the layout take a laptop's width
    # Under the real cursor, another test's window would make this one see it enter and leave.
    QCursor.setPos(QGuiApplication.primaryScreen().geometry().bottomRight())
    return viewer


@pytest.fixture
def gate(monkeypatch):
    gate = Gate(monkeypatch)
    yield gate
    gate.released.set()


@pytest.fixture
def user(viewer, qtbot, gate, is_on_screen):
    yield User(viewer, qtbot)
    gate.released.set()
    if hasattr(viewer.window, "_qt_window"):
        if not is_on_screen:
            viewer.window._qt_window.hide()
        viewer.window.remove_dock_widget("all")
    qtbot.waitUntil(
        lambda: not any(thread.name.startswith("maxtree") for thread in threading.enumerate()),
        timeout=120_000,
    )
    qtbot.wait(1)
