"""Three linked planes.

napari's one canvas lies over the plane that was last used, and the others are pictures. A press in
one of those brings the canvas there and goes on to it, so that every tool works in each plane.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QEvent, QPointF, QRect, Qt
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QApplication, QGridLayout, QSizePolicy, QWidget

from ..background.job_queue import JobQueue
from ..background.mailbox import post
from ..controls.fields import label
from ..document.results.clicks import CLICK_SLACK
from ..napari_hooks import canvas_of
from .anatomy import Plane, show_plane
from .marks import PlaneMarks
from .picturing import LayerSnapshot, Sight, picture

HELP = (
    "Every tool works in each plane.\nA click or a stroke moves the cross-hair.\n"
    "Ctrl + wheel goes through the planes.\nnapari's 3D button shows the volume here."
)
FILLED = 0.9  # of a pane, at first
LAYOUTS = 3  # nested, from the sliders to the panes
TAKES_CANVAS = QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick, QEvent.Type.Wheel
PASSED_ON = QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease


class Pane(QWidget):
    def __init__(self, canvas: QWidget, take_canvas: Callable[[], None]) -> None:
        super().__init__()
        self._canvas, self._take_canvas = canvas, take_canvas
        self.pixels, self.marks = np.zeros((1, 1, 3), np.uint8), PlaneMarks()
        self.resized: Callable[[], None] = lambda: None
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.Resize, QEvent.Type.Move):
            self.resized()
        if event.type() in TAKES_CANVAS:
            self._take_canvas()
        if event.type() in TAKES_CANVAS + PASSED_ON and self._canvas.geometry() == self.geometry():
            QApplication.sendEvent(self._canvas, event.clone())
            return True
        return bool(super().event(event))

    def paintEvent(self, _: object) -> None:
        height, width, _ = self.pixels.shape
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("black"))
            image = QImage(self.pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
            painter.drawImage(0, 0, image)
            self.marks.draw(painter, self.rect())


class ThreePlanes:
    def __init__(self, viewer: Any, planes: list[Plane], letters: Callable[[Plane], str]) -> None:
        self._viewer, self.planes, self._letters = viewer, planes, letters
        self._canvas, self.queue = canvas_of(viewer), JobQueue()
        self._centre = np.array(viewer.layers.extent.world.mean(axis=0))
        self._zoom, self._is_turning, self._is_due = 1.0, True, False
        self.panes = [Pane(self._canvas, partial(self._go_to, each)) for each in planes]
        self._help, self._grid = label(HELP, wrap=True), QGridLayout()
        self._help.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._help.setSizePolicy(self.panes[0].sizePolicy())
        self._grid.setSpacing(2)
        self._least = self._canvas.minimumSize()
        self._canvas.setMinimumSize(1, 1)
        self._outer = self._canvas.parentWidget().layout()
        self._outer.removeWidget(self._canvas)
        self._outer.insertLayout(0, self._grid, 1)
        for place, widget in enumerate([*self.panes, self._help]):
            self._grid.addWidget(widget, *divmod(place, 2))
            widget.show()
        for pane in self.panes:
            pane.resized = self._place_canvas
        self._outer.activate()
        extents = np.ptp(viewer.layers.extent.world, axis=0)[[*planes[0].axes]]
        self._zoom = FILLED * min(self.panes[0].width(), self.panes[0].height()) / extents.max()
        for emitter, callback in self._links():
            emitter.connect(callback)
        viewer.mouse_drag_callbacks.append(self._on_press)
        self._follow_view()

    def _links(self) -> list[tuple[Any, Callable[[], None]]]:
        dims, camera = self._viewer.dims.events, self._viewer.scene.camera.events
        return [
            *((each, self._follow_view) for each in (dims.order, dims.ndisplay)),
            *((each, self._follow_camera) for each in (camera.zoom, camera.center)),
            *((each, self.redraw) for each in (dims.point, self._viewer.layers.events)),
        ]

    def close(self) -> None:
        for emitter, callback in self._links():
            emitter.disconnect(callback)
        self._viewer.mouse_drag_callbacks.remove(self._on_press)
        self.queue.cancel()
        for widget in *self.panes, self._help:
            widget.hide()
            widget.deleteLater()
        self.panes = []
        self._outer.removeItem(self._grid)
        self._grid.deleteLater()
        self._canvas.setMinimumSize(self._least)
        self._outer.insertWidget(0, self._canvas, 1)
        self._outer.activate()
        self._viewer.fit_to_view()

    @property
    def in_canvas(self) -> Plane | None:
        dims = self._viewer.dims
        return next((e for e in self.planes if {*e.axes[1:]} == {*dims.displayed}), None)

    def _go_to(self, plane: Plane) -> None:
        self._is_turning, self._viewer.dims.ndisplay = True, 2
        self._is_turning = True  # following the first change has ended it
        show_plane(self._viewer, plane)
        for _ in range(LAYOUTS):  # for a moment napari has had room for two sliders
            QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
        self._follow_view()
        self._canvas.setFocus()

    def _place_canvas(self) -> None:
        if not self.panes:
            return
        if plane := self.in_canvas:
            self._canvas.setGeometry(self.panes[self.planes.index(plane)].geometry())
        else:
            _, right, below = self.panes
            self._canvas.setGeometry(right.x(), below.y(), right.width(), below.height())
        self._canvas.raise_()
        self.redraw()

    def _follow_view(self) -> None:
        """Move the canvas to the plane shown, and restore the camera, which napari has reset."""
        plane, camera, self._is_turning = self.in_canvas, self._viewer.scene.camera, True
        self._place_canvas()
        self._shown = self._viewer.dims.displayed
        if plane:
            camera.zoom, camera.center = self._zoom, self._centre[[*self._shown]]
        else:
            self._viewer.fit_to_view()
        self._is_turning = False

    def _follow_camera(self) -> None:
        camera, shown = self._viewer.scene.camera, self._viewer.dims.displayed
        if self.in_canvas and shown == self._shown and not self._is_turning:
            self._zoom, self._centre[[*shown]] = camera.zoom, camera.center[-2:]
            self.redraw()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """Move the cross-hair to a click or a stroke, but not to a drag that pans the view."""
        start, place, pans = np.array(event.pos), event.position, viewer.scene.camera.mouse_pan
        is_meant = event.button == 1 and self.in_canvas
        yield
        while event.type == "mouse_move":
            yield
        if is_meant and not (pans and np.abs(event.pos - start).max() > CLICK_SLACK):
            for axis in viewer.dims.displayed:
                first, _, step = viewer.dims.range[axis]
                viewer.dims.set_point(axis, first + step * round((place[axis] - first) / step))

    def _sight(self, plane: Plane, box: QRect) -> Sight:
        centre, shown = np.array(self._viewer.dims.point), [*plane.axes[1:]]
        centre[shown] = self._centre[shown]
        return Sight(plane, centre, self._zoom, (box.height(), box.width()))

    def marks(self, plane: Plane, box: QRect) -> PlaneMarks:
        row, column = self._sight(plane, box).in_pane(np.array(self._viewer.dims.point))
        return PlaneMarks(self._letters(plane), plane.name, QPointF(column, row))

    def redraw(self) -> None:
        if not self._is_due:
            self._is_due = True
            post(self._draw)

    def _draw(self) -> None:
        viewer, self._is_due = self._viewer, False
        if not self.panes or viewer.dims.ndim != self._centre.size:
            return
        layers = [e for e in viewer.layers if isinstance(e, Image | Labels) and e.visible]
        shown = [LayerSnapshot.of(layer, viewer) for layer in layers]
        for pane, plane in zip(self.panes, self.planes, strict=True):
            if plane != self.in_canvas:
                self._draw_pane(pane, plane, shown)

    def _draw_pane(self, pane: Pane, plane: Plane, layers: list[LayerSnapshot]) -> None:
        sight, marks = self._sight(plane, pane.rect()), self.marks(plane, pane.rect())

        def done(pixels: np.ndarray) -> None:
            pane.pixels, pane.marks = pixels, marks
            pane.update()

        self.queue.submit(lambda _: picture(layers, sight), done, key=plane)
