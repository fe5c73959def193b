"""The simplified tree on screen. It is painted pixel by pixel, so 500 branches cost what 5 do."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QRectF, QSize, Qt

from ..controls.fields import theme_colour
from ..controls.range_plot import pg
from .explorer import Explorer

REACH = 7  # screen pixels within which the cursor is on a branch
PALE = 0.25  # what the Filter dock removes
LEFT = Qt.MouseButton.LeftButton


class _View(pg.ViewBox):
    """A drag that starts on a branch belongs to it. Any other moves the view."""

    def __init__(self, dragged: Callable[[Any], bool]) -> None:
        super().__init__(enableMenu=False)
        self._dragged = dragged

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if axis is None and event.button() == LEFT and self._dragged(event):
            event.accept()
        else:
            super().mouseDragEvent(event, axis)


class TreePlot(pg.PlotWidget):
    def __init__(self, model: Explorer, chosen: Callable[[int], object]) -> None:
        super().__init__(viewBox=_View(self._drag))
        self._model, self._chosen = model, chosen
        self._figure: object = None
        self._dragged: int | None = None
        self._raster: tuple[object, Any] = None, None
        self.image = pg.ImageItem(axisOrder="row-major")
        self.joins, self.thresholds = (pg.PlotCurveItem(connect="pairs") for _ in range(2))
        self.marker = pg.ScatterPlotItem(size=11, brush=pg.mkBrush("yellow"), pen=pg.mkPen("black"))
        for item in self.joins, self.image, self.thresholds, self.marker:
            self.addItem(item, ignoreBounds=True)
        self.hideButtons()
        self.hideAxis("bottom")
        self.getAxis("left").enableAutoSIPrefix(False)
        self.setMinimumHeight(220)
        view = self.getViewBox()
        view.disableAutoRange()
        view.sigRangeChanged.connect(self.paint_tree)
        view.sigResized.connect(self.paint_tree)
        self.scene().sigMouseMoved.connect(self._hover)
        self.scene().sigMouseClicked.connect(self._click)

    def refresh(self) -> None:
        viewer, drawing = self._model.session.viewer, self._model.drawing
        text, axis = theme_colour(viewer, "text"), self.getAxis("left")
        self.setBackground(theme_colour(viewer, "background"))
        axis.setPen(text)
        axis.setTextPen(text)
        axis.setLabel("grey level" if drawing else "")
        self.joins.setData(
            *(drawing.connectors() if drawing else ([], [])),
            pen=pg.mkPen(theme_colour(viewer, "secondary")),
        )
        self.thresholds.setPen(pg.mkPen(text, width=2))
        if drawing and drawing.figure is not self._figure:
            self.show_all()
        self._figure = drawing and drawing.figure
        self.paint_tree()

    def show_all(self) -> None:
        if drawing := self._model.drawing:
            figure, view = drawing.figure, self.getViewBox()
            ends = figure.levels[0], figure.levels[0] + figure.sign * figure.span
            low, high = min(ends) - 0.03 * figure.span, max(ends) + 0.03 * figure.span
            view.invertY(figure.sign < 0)
            view.setLimits(
                xMin=-0.02,
                xMax=1.02,
                yMin=low,
                yMax=high,
                minXRange=1e-4,
                minYRange=figure.span * 1e-6,
            )
            view.setRange(xRange=(-0.02, 1.02), yRange=(low, high), padding=0)

    def paint_tree(self, *_: object) -> None:
        model, drawing, view = self._model, self._model.drawing, self.getViewBox()
        for item in self.image, self.thresholds:
            item.setVisible(drawing is not None)
        self.marker.setVisible((model.hovered, model.marked) != (None, None))
        if drawing is None:
            self._raster = None, None
            return
        (left, right), (low, high) = view.viewRange()
        width, height = max(2, int(view.width())), max(2, int(view.height()))
        if self._raster[0] != (key := (drawing, left, right, low, high, width, height)):
            xs = left + (np.arange(width) + 0.5) * (right - left) / width
            levels = low + (np.arange(height) + 0.5) * (high - low) / height
            self._raster = key, drawing.raster(xs, levels)
        self.image.setImage(
            self._pixels(*self._raster[1]),
            levels=None,
            rect=QRectF(left, low, right - left, high - low),
        )
        lines = []
        for own in (place for branch, place in model.chosen.items() if branch < drawing.count):
            (x, level), half = drawing.position(own), drawing.figure.widths[own] * drawing.scale / 2
            half += 4 * (right - left) / width
            lines += [(x - half, level), (x + half, level)]
        self.thresholds.setData(*np.reshape(lines, (-1, 2)).T)
        if (place := model.hovered if model.marked is None else model.marked) is not None:
            self.marker.setData(*([each] for each in drawing.position(place)))

    def _pixels(self, places: np.ndarray, cover: np.ndarray) -> np.ndarray:
        model, viewer = self._model, self._model.session.viewer
        assert model.drawing
        own, palette = model.colours()
        is_light = theme_colour(viewer, "background").lightness() > 128
        colours = np.full((len(palette), 4), 255, np.uint8)
        colours[:, :3] = (215 if is_light else 255) * palette
        colours[0] = 140, 145, 152, 255
        pixels = colours.view(np.uint32)[own[places]].view(np.uint8).reshape(*places.shape, 4)
        if (first := model.hovered) is not None:
            inside = (places >= first) & (places < model.drawing.figure.branches.spine.end[first])
            pixels[inside] = 250, 205, 0, 255
        opacity = 1 if model.kept is None else np.where(model.kept[places], 1, PALE)
        pixels[..., 3] = 255 * cover * opacity
        return pixels

    def _at(self, scene_position: Any) -> tuple[int | None, float]:
        """Return the branch under the cursor, and the level there."""
        drawing, view = self._model.drawing, self.getViewBox()
        point = view.mapSceneToView(scene_position)
        if drawing is None or not view.sceneBoundingRect().contains(scene_position):
            return None, point.y()
        across, up = (REACH * each for each in view.viewPixelSize())
        return drawing.branch_at(point.x(), point.y(), (across, up)), point.y()

    def _place(self, branch: int, level: float) -> int:
        assert self._model.drawing
        return int(self._model.drawing.figure.place_at(branch, level))

    def _hover(self, position: Any) -> None:
        if self._dragged is None:
            branch, level = self._at(position)
            self._model.point_at(None if branch is None else self._place(branch, level))

    def _click(self, event: Any) -> None:
        branch, level = self._at(event.scenePos())
        if branch is None:
            if event.double():
                self.show_all()
        elif event.button() == LEFT:
            self._choose(self._place(branch, level))
        else:
            self._model.drop(branch)

    def _choose(self, place: int) -> None:
        self._model.choose(place)
        self._chosen(place)

    def _drag(self, event: Any) -> bool:
        if event.isStart():
            self._dragged = self._at(event.buttonDownScenePos())[0]
        branch, drawing = self._dragged, self._model.drawing
        if event.isFinish():
            self._dragged = None
        self._model.session.drag.set_held(self._dragged is not None)
        if branch is not None and drawing and branch < drawing.count:
            place = self._place(branch, self._at(event.scenePos())[1])
            self._model.point_at(place)
            self._model.choose(place)
            if event.isFinish():
                self._chosen(place)
        return branch is not None

    def sizeHint(self) -> QSize:
        return self.minimumSize()  # and it takes whatever room there is

    def leaveEvent(self, event: Any) -> None:
        self._model.point_at(None)
        super().leaveEvent(event)
