"""The tool that tidies labels: one operation at a time, on the current label or on all."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Labels

from ...annotation.cleaning import Cleaner, Lasso
from ...annotation.label_list import LabelList
from ...runtime.frames import Frame
from ...runtime.workers import Workers
from ..document.keeping.annotation import Annotation
from ..layers.label_looks import colormap_for
from ..layers.source import Source
from .brush import Brush
from .lasso import LassoInput
from .proposal import ProposalJob, ProposingTool
from .settings import CLEAN
from .tool import Workbench

LENGTH, SIZE, OUTLINE, PLANE, RANGE = "length", "size", "outline", "plane", "range"
SPECK = 100  # voxels


class Operation(NamedTuple):
    title: str
    advice: str
    reshape: Callable[..., Any] | None = None  # a method of Cleaner
    takes: str = ""
    usual: int = 0  # in voxels: of a length or a size, or the step to the plane that is copied


OPERATIONS = (
    Operation(
        "Smooth the outline",
        "Evens out bumps and dents of this width.",
        Cleaner.smoothed,
        LENGTH,
        3,
    ),
    Operation("Fill holes", "Fills what a label encloses.", Cleaner.without_holes),
    Operation("Keep the largest piece", "Drops all other pieces.", Cleaner.largest_piece),
    Operation("Drop pieces below", "Drops specks.", Cleaner.without_pieces_below, SIZE, SPECK),
    Operation("Grow by", "Adds a margin.", Cleaner.grown, LENGTH, 1),
    Operation("Shrink by", "Takes off a margin.", Cleaner.shrunk, LENGTH, 1),
    Operation(
        "Cut with an outline",
        "Shift + drag around what is to go, in 2D or 3D. Draw again to change it.",
        Cleaner.cut,
        OUTLINE,
    ),
    *(
        Operation(
            f"Copy the {name} plane",
            "Go to the plane that is to take its neighbour's outline.",
            Cleaner.with_plane_copied,
            PLANE,
            step,
        )
        for name, step in (("previous", -1), ("next", 1))
    ),
    Operation("Paint within a range", "The brush paints only values in this range.", takes=RANGE),
)


class CleanTool(ProposingTool):
    name, description = CLEAN, "Smooth, grow, cut or drop parts of labels."

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.operation: Operation | None = None
        self.amounts: tuple[float | None, ...] = ()  # a length, a size, or the ends of a range
        self.all_labels = self.all_planes = False
        self._brush, self._strokes = Brush(self.session.layers, self._on_stroke, self.accept), 0
        self._input: LassoInput | None = None
        self._outline: Lasso | None = None

    def choose(self, operation: Operation | None) -> None:
        source, document = self.targets.source(), self.session.document
        self.operation, self.amounts, self._outline = operation, (), None
        if operation and source and document:
            usual = {
                LENGTH: [operation.usual * min(source.spacing) * 1.005],  # to be rounded up
                SIZE: [operation.usual * source.voxel_size[0]],
                RANGE: document.layer.contrast_limits,
            }
            self.amounts = tuple(float(f"{each:.3g}") for each in usual.get(operation.takes, ()))
        self.take_mouse()
        self.change()

    def change(self, **settings: Any) -> None:
        vars(self).update(settings)
        self.follow()
        self.changed.emit()

    def set_amount(self, index: int, amount: float | None) -> None:
        if self.takes != RANGE and not (amount and amount > 0):
            raise ValueError("Type a number above 0.")
        self.change(amounts=(*self.amounts[:index], amount, *self.amounts[index + 1 :]))

    @property
    def takes(self) -> str:
        return self.operation.takes if self.operation else ""

    def take_mouse(self) -> None:
        annotation = self.targets.ensure()
        if self.takes == RANGE:
            self.paint_in(self._layer_for(annotation))
        else:
            self.session.viewer.layers.selection.active = annotation.layer
            annotation.layer.mode = "pan_zoom"

    def set_chosen(self, is_chosen: bool) -> None:
        if not is_chosen:
            self.operation = None
        super().set_chosen(is_chosen)

    def follow(self) -> None:
        takes = self.takes if self.is_chosen and self.targets.current else ""
        if takes != RANGE:
            self._brush.remove()
        if takes == OUTLINE and self._input is None:
            self._input = LassoInput(self.session.viewer, self._on_outline)
        elif takes != OUTLINE and self._input is not None:
            self._input.stop()
            self._input = None
        super().follow()

    def _layer_for(self, annotation: Annotation) -> Labels:
        source = self.targets.source()
        assert source
        if not self._brush.is_for(annotation):
            layer = self._brush.start(annotation, source, np.zeros(source.shape, np.uint8))
            layer.colormap = colormap_for(LabelList(palette=("#ffffff",)), np.uint8, np.zeros(0))
            layer.opacity = 0.2
        return self._brush.lay_on(source)

    def _on_stroke(self) -> None:
        self._strokes += 1
        self.follow_soon()

    def _on_outline(self, places: np.ndarray, direction: Any) -> None:
        source, viewer = self.targets.source(), self.session.viewer
        if source is None:
            return
        points = np.array([source.from_viewer(viewer, each) for each in places])
        if direction is None:
            across = np.ones(len(source.axes))
            across[source.shown_axes(viewer)] = 0
        else:
            across = (source.from_viewer(viewer, places[0] + direction) - points[0])[[*source.axes]]
        self._outline = Lasso(points[:, source.axes], across, is_flat=direction is None)
        self._on_stroke()

    def withdraw(self) -> None:
        self._outline = None
        super().withdraw()

    def accepted(self, annotation: Annotation) -> None:
        """End the operation, unless the user can repeat it by drawing or scrolling."""
        source = self.targets.source()
        if source and self.takes == RANGE:
            self._brush.wipe(source.index(source.frame_in_view(self.session.viewer)))
        elif self.takes not in (OUTLINE, PLANE):
            self.choose(None)

    def inputs(self, annotation: Annotation, source: Source) -> object:
        own = self.operation, self.amounts, self.all_labels, self.all_planes
        plane = self.takes == PLANE and self.plane_in_view(source)
        return own, self._strokes, plane, annotation.layer.selected_label

    def _arguments(self, source: Source) -> tuple[Any, ...] | None:
        """Return what the operation takes after the patch, or None while that is lacking."""
        if self.takes == OUTLINE:
            outline = self._outline
            return outline and (outline._replace(is_flat=outline.is_flat and not self.all_planes),)
        if self.takes == PLANE and self.operation:
            plane = self.plane_in_view(source)
            return plane and (plane[0], plane[1] + self.operation.usual, plane[1])
        if self.takes == SIZE:
            return (self.amounts[0] / source.voxel_size[0],)  # type: ignore[operator]
        return self.amounts

    def job(self, annotation: Annotation, source: Source, frame: Frame) -> ProposalJob | None:
        operation, locked = self.operation, annotation.names.locked
        current, preserve = int(annotation.layer.selected_label), self.settings.preserve
        if operation is None or (arguments := self._arguments(source)) is None:
            return None
        wanted = annotation.census.numbers.tolist() if self.all_labels else [current]
        numbers = {*wanted} - {0, *locked}

        def is_free(labels: np.ndarray) -> np.ndarray:
            return np.asarray(labels == 0 if preserve else ~np.isin(labels, [*locked, *numbers]))

        if (method := operation.reshape) is None:
            annotation.make_room(current)
            brushed = self._layer_for(annotation).data[source.index(frame)]
            painted = partial(_within, source, frame, brushed, *arguments)
            return lambda labels, _: np.where(painted() & is_free(labels), current, labels)

        def job(labels: np.ndarray, cancel: threading.Event) -> np.ndarray:
            with Workers(None, cancel=cancel) as workers:
                cleaner = Cleaner(np.array(source.spacing), labels.shape, workers)
                return cleaner.applied(
                    labels,
                    lambda patch: method(cleaner, patch, *arguments),
                    numbers,
                    is_free(labels),
                )

        return job


def _within(
    source: Source, frame: Frame, brushed: np.ndarray, low: float | None, high: float | None
) -> np.ndarray:
    mask = brushed != 0
    values = source.load(frame)[mask]
    values = values[:, :3].mean(axis=1) if source.rgb else values
    mask[mask] = (low is None or values >= low) & (high is None or values <= high)
    return mask
