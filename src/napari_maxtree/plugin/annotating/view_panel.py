"""The controls for looking at an annotation: planes, outlines, windows and sequences."""

from functools import partial

from napari.layers import Image
from qtpy.QtWidgets import QWidget

from ..controls.fields import HEADING, Choice, Item, Listen, button, offer, pack, row, tick_box
from ..document.session import Session
from ..document.targets import Targets
from ..layers.windows import CT_WINDOWS, FAT, Window, robust_window, sample_of
from ..napari_hooks import quiet_contours
from ..viewing.sequences import is_lone_scan, join
from ..viewing.view import NEXT_KEY, ON_A_SCAN, PLANES_KEY, View

AUTOMATIC = "Automatic"


class ViewPanel(QWidget):
    def __init__(self, session: Session, targets: Targets, listen: Listen) -> None:
        super().__init__()
        self._session, self._targets = session, targets
        self._view, self._queue = View.of(session.viewer), session.background.new_queue()
        self._opacity = ON_A_SCAN  # of filled labels
        self.planes = tick_box(f"3 planes ({PLANES_KEY})", self._view.set_three_planes)
        self.outlines = tick_box(
            "Rims only", self._set_outlines, "See the image inside the labels."
        )
        self.window_choice = Choice(self._set_window, tooltip="The values from black to white.")
        self.window_choice.setPlaceholderText("Window…")
        self.join = button(
            "Join the open scans as sequences",
            self._join,
            "If they are of one subject: put them on this image's grid. Strokes then learn from "
            f"all, and {NEXT_KEY} flips between them.",
        )
        pack(self, self.join, row(self.planes, self.outlines, self.window_choice))
        for signal in self._view.changed, session.changed, targets.switched:
            listen(signal, self._refresh)
        listen(self._view.flipped, session.choose_layer)
        self._refresh()

    def _set_outlines(self, is_wanted: bool) -> None:
        layer = self._targets.ensure().layer
        quiet_contours(layer)
        self._opacity = layer.opacity if is_wanted else self._opacity
        layer.contour, layer.opacity = int(is_wanted), 1 if is_wanted else self._opacity
        self._refresh()

    def _set_window(self, window: Window | str) -> None:
        if (image := self._view.image) is None:
            return
        show = partial(_show_window, image)
        data = image.data[-1] if image.multiscale else image.data
        if isinstance(window, str):
            self._queue.submit(lambda _: robust_window(sample_of(data)), show)
        else:
            show(window)

    def _other_scans(self) -> list[Image]:
        document = self._session.document
        if document is None or not is_lone_scan(document.layer):
            return []
        images = self._session.layers.users(Image)
        return [each for each in images if each is not document.layer and is_lone_scan(each)]

    def _join(self) -> None:
        if document := self._session.document:
            others = self._other_scans()
            join(self._session.viewer, document.layer, others, self._queue, self._refresh)

    def _refresh(self) -> None:
        source, image, annotation = self._targets.source(), self._view.image, self._targets.current
        offer(self, source)
        offer(self.join, self._other_scans())
        offer(self.planes, source and len(source.axes) == 3)
        self.planes.native.setChecked(self._view.three_planes is not None)
        items: list[Item] = [(AUTOMATIC, AUTOMATIC)]
        if isinstance(image, Image):
            if image.contrast_limits_range[0] <= FAT:
                items += [("CT", HEADING), *CT_WINDOWS.items()]
            self.window_choice.show_value(tuple(image.contrast_limits), items)
        self.outlines.native.setChecked(bool(annotation and annotation.layer.contour))


def _show_window(image: Image, window: Window | None) -> None:
    if window:
        image.contrast_limits = window
