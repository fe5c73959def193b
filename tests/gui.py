"""Drive the docks as a user would: through Qt, in a real viewer."""

import threading
import time

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication
from shapes import ellipsoid

from napari_maxtree.build import BuildSettings

LEFT, NO_BUTTON = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
NO_MODIFIER = Qt.KeyboardModifier.NoModifier
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
CENTRES = (30, 30), (30, 48), (60, 85)  # of two discs that touch, and one alone
ORGANS = [ellipsoid((80, 110), centre, 10) for centre in CENTRES]


def noise(shape=(8, 20, 24), seed=0):
    return np.random.default_rng(seed).integers(0, 200, shape, np.uint16)


def balls(shape, *centres_radii_levels):
    """Draw balls with a faint core and halo, so that there is something to grow and shrink to."""
    image = np.zeros(shape, np.uint16)
    for centre, radius, level in centres_radii_levels:
        distance = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1)
        inside = level * (distance <= radius) + 9 * (distance <= radius / 2)
        image = np.maximum(image, inside + 4 * np.clip(radius + 3 - distance, 0, 3))
    return image.astype(np.uint16)


def send_mouse(widget, kind, position, button, buttons, held=NO_MODIFIER):
    position = QPointF(position)
    event = QMouseEvent(kind, position, widget.mapToGlobal(position), button, buttons, held)
    QApplication.sendEvent(widget, event)


def cells(table, column):
    rows = table.model()
    return [rows.index(row, column).data() for row in range(rows.rowCount())]


def offers(choice, index):
    # Never hold the item: once Qt deletes it, PySide6 takes a new object at its address for it.
    return choice.model().item(index).isEnabled()


class User:
    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot, self.session = viewer, qtbot, None

    def open(self, name):
        _, widget = self.viewer.window.add_plugin_dock_widget("napari-maxtree", name)
        self.session = widget.session
        return widget

    def bring_to_front(self, widget):
        self.qtbot.wait(1)  # a dock that has just opened takes its tab first
        widget.parent().raise_()
        self.qtbot.waitUntil(lambda: not widget.visibleRegion().isEmpty())

    def close(self, widget):
        self.viewer.window.remove_dock_widget(widget)

    def wait(self):
        deadline = time.monotonic() + 180
        for _ in range(2):  # what ends may post more
            while self.session.busy:
                assert time.monotonic() < deadline
                self.qtbot.wait(2)  # waitUntil looks every 10 ms, and most jobs take less
            QApplication.processEvents()

    def press(self, button, wait=True):
        assert button.native.isEnabled()
        button.native.click()
        if wait:
            self.wait()

    def build_again(self, dock, wait=True):
        """Once the tree is ready, Build is offered only with its options."""
        dock.build_panel.options_fold.show_open(True)
        self.press(dock.build_panel.build, wait)

    def built(self, name="Filter"):
        widget = self.open(name)
        self.press(widget.build_panel.build)
        return widget

    def filtered(self):
        """Return the Filter dock with a result, for which it needs a bound."""
        dock = self.built()
        self.type(dock.rows[0].minimum, 1)
        return dock

    def choose(self, choice, text):
        index = choice.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0, text
        assert choice.isEnabled()
        choice.setCurrentIndex(index)
        choice.activated.emit(index)
        self.wait()

    def type(self, field, text):
        field.clear()
        self.qtbot.keyClicks(field, str(text))
        self.qtbot.keyClick(field, Qt.Key.Key_Return)
        self.wait()

    def click_cell(self, table, row, column, held=NO_MODIFIER, twice=False):
        index = table.model().index(row, column)
        table.scrollTo(index)
        box = table.visualRect(index)
        where = QPoint(box.left() + 10, box.center().y())  # where a tick box is
        self.qtbot.mouseClick(table.viewport(), LEFT, held, where)
        if twice:
            self.qtbot.mouseDClick(table.viewport(), LEFT, held, where)
        self.wait()

    def rename(self, table, row, text):
        self.click_cell(table, row, 1, twice=True)
        self.type(table.indexWidget(table.model().index(row, 1)), text)

    def drag(self, widget, start, stop, held=NO_MODIFIER):
        send_mouse(widget, QEvent.Type.MouseMove, start, NO_BUTTON, NO_BUTTON)
        send_mouse(widget, QEvent.Type.MouseButtonPress, start, LEFT, LEFT, held)
        for i in range(1, 6):
            self.qtbot.wait(15)
            send_mouse(
                widget, QEvent.Type.MouseMove, start + (stop - start) * i / 5, NO_BUTTON, LEFT, held
            )
        send_mouse(widget, QEvent.Type.MouseButtonRelease, stop, LEFT, NO_BUTTON, held)
        self.wait()

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas

    def on_screen(self, layer, voxel):
        QApplication.processEvents()
        world = np.take(layer.data_to_world(voxel), self.viewer.dims.displayed)
        view = self.canvas.view
        mapped = (view.transform * view.scene.transform).map(world[::-1])
        return QPointF(*(mapped[:2] / mapped[3]))

    def hover(self, layer, voxel, held=NO_MODIFIER):
        self.qtbot.wait(20)  # vispy drops moves that come too fast
        position = self.on_screen(layer, voxel)
        send_mouse(self.canvas.native, QEvent.Type.MouseMove, position, NO_BUTTON, NO_BUTTON, held)
        self.qtbot.wait(40)
        self.wait()

    def click(self, layer, voxel, held=NO_MODIFIER):
        position = self.on_screen(layer, voxel)
        send_mouse(self.canvas.native, QEvent.Type.MouseButtonPress, position, LEFT, LEFT, held)
        send_mouse(
            self.canvas.native, QEvent.Type.MouseButtonRelease, position, LEFT, NO_BUTTON, held
        )
        self.wait()

    def key(self, key):
        self.qtbot.keyClick(self.canvas.native, key)
        self.wait()


class Gate:
    """Counts builds, and can hold them in the middle for as long as a test needs."""

    def __init__(self, monkeypatch):
        self.builds, self.reached, self.released = 0, threading.Event(), threading.Event()
        self.released.set()
        original = BuildSettings.build

        def build(settings, image, spacing, mask=None, progress=None, cancel=None):
            def held(fraction):
                if progress:
                    progress(fraction)
                if fraction >= 0.5:
                    self.reached.set()
                    assert self.released.wait(60)

            assert threading.current_thread() is not threading.main_thread() or cancel is None
            self.builds += 1
            return original(settings, image, spacing, mask, held, cancel)

        monkeypatch.setattr(BuildSettings, "build", build)

    def hold(self):
        self.reached.clear()
        self.released.clear()
