"""The view of one window. It goes on when the docks are closed."""

from typing import Any

import numpy as np
import psygnal
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, QRect, QTimer

from ..controls.fields import explained, label
from ..layers.belonging import FOUND_IN_KEY, family_of, home_of
from ..layers.label_looks import LABELS_KEY
from ..layers.placing import FILE_KEY, to_voxels
from ..napari_hooks import window_of
from .anatomy import Anatomy, Plane, plane_shown, planes_of, show_plane
from .marks import CanvasMarks, PlaneMarks
from .three_planes import ThreePlanes

PLANES_KEY, NEXT_KEY = "T", "N"
USUAL_OPACITY, ON_A_SCAN = 0.7, 0.35  # of labels: napari's would hide the tissue
FOLLOWED = {
    "inserted",
    "removed",
    "reordered",
    "visible",
    "axis_labels",
    "affine",
    "rotate",
    "scale",
}


class View(QObject):
    changed = psygnal.Signal()
    flipped = psygnal.Signal(object)  # to another of an image's sequences or channels

    @classmethod
    def of(cls, viewer: Any) -> "View":
        window = window_of(viewer)
        return window.findChild(cls) or cls(window, viewer)

    def __init__(self, window: Any, viewer: Any) -> None:
        super().__init__(window)
        self._viewer = viewer
        self._anatomy: Anatomy | None = None
        self.three_planes: ThreePlanes | None = None
        self.on_canvas, self.values = CanvasMarks(viewer, self._marks), label()
        self._usual = viewer.scene.camera.orientation
        self._order = viewer.dims.order
        self._before = -1  # the axis across the plane that was shown before this one
        self._is_turning = False
        self._wanted: Plane | None = None  # once napari has done its turn
        self._soon = QTimer(self, singleShot=True, timeout=self._follow)  # it ends with the window
        window.statusBar().insertWidget(0, self.values)
        for key, action in (PLANES_KEY, self._toggle_planes), (NEXT_KEY, self.show_next):
            if not any(str(each) == key for each in viewer.keymap):
                viewer.bind_key(key, lambda _, action=action: explained(action))
        layers, dims, camera = viewer.layers.events, viewer.dims.events, viewer.scene.camera.events
        layers.inserted.connect(self._on_inserted)
        layers.connect(self._on_layers)
        dims.order.connect(self._on_order, position="last")
        for event in dims.ndisplay, dims.point, camera.zoom, camera.center, camera.orientation:
            event.connect(self._show_marks)
        for event in viewer.cursor.events.position, dims.point:
            event.connect(self._show_values)
        self._follow()

    @property
    def image(self) -> Layer | None:
        """The layer that orients the view: the top visible image, or the source of that result."""
        images = [each for each in self._viewer.layers if isinstance(each, Image)]
        layers = images or [each for each in self._viewer.layers if FILE_KEY in each.metadata]
        top = max(reversed(layers), key=lambda each: each.visible, default=None)
        if top and FOUND_IN_KEY in top.metadata:
            return home_of(top, images) or top
        return top

    def _on_inserted(self, event: Any) -> None:
        layer, from_file = event.value, event.value.metadata.get(FILE_KEY)
        if from_file and from_file.levels:
            ends = *from_file.levels, *layer.contrast_limits
            layer.contrast_limits_range = min(ends), max(ends)
        is_scan = from_file and from_file.is_scan
        if is_scan and isinstance(layer, Labels) and layer.opacity == USUAL_OPACITY:
            layer.opacity = ON_A_SCAN

    def _on_layers(self, event: Any) -> None:
        if event.type in FOLLOWED:
            self._soon.start(0)

    def _follow(self) -> None:
        image, dims = self.image, self._viewer.dims
        anatomy = image and Anatomy.of(image, dims.ndim)
        was_split = self.three_planes is not None
        if self.three_planes and self.three_planes.planes != self._planes():
            self.set_three_planes(False)
        self._set_upright()
        if anatomy != self._anatomy:
            self._anatomy = anatomy
            if anatomy:
                self._turn_to(anatomy.plane(anatomy.acquired))
            else:
                self._viewer.scene.camera.orientation, dims.order = self._usual, range(dims.ndim)
        self.set_three_planes(was_split and bool(self._planes()))
        self._show_values()

    def _planes(self) -> list[Plane]:
        return planes_of(self.image, self._viewer.dims.ndim) if self.image else []

    def _turn_to(self, plane: Plane) -> None:
        self._is_turning, self._wanted = True, None
        try:
            show_plane(self._viewer, plane)
        finally:
            self._is_turning = False
        self._viewer.fit_to_view()

    def _on_order(self) -> None:
        """Set each plane upright. napari's roll would then go between two of them only."""
        dims, last = self._viewer.dims, self._order
        planes = {each.axes[0]: each for each in self._planes()}
        across, was_across = (-1, *dims.order)[-3], (-1, *last)[-3]
        self._order = dims.order
        if across != was_across and across in planes and not self._is_turning:
            is_roll = dims.order[-3:] == (last[-1], *last[-3:-1])
            if self._anatomy or self.three_planes:
                if is_roll and across == self._before and self.three_planes is None:
                    (across,) = planes.keys() - {across, was_across}
                self._wanted = planes[across]
                self._soon.start(0)
            self._before = was_across
        self._show_marks()

    def _set_upright(self) -> None:
        plane, self._wanted = self._wanted, None
        if plane and plane_shown(self._viewer)[1:] != plane[1:]:
            self._turn_to(plane)

    # -- three planes

    def _toggle_planes(self) -> None:
        self.set_three_planes(self.three_planes is None)

    def set_three_planes(self, is_wanted: bool) -> None:
        try:
            if is_wanted and self.three_planes is None:
                if not (planes := self._planes()):
                    raise ValueError("Three planes need a volume.")
                self.three_planes = ThreePlanes(self._viewer, planes, self.letters)
            elif self.three_planes and not is_wanted:
                last, self.three_planes = self.three_planes, None
                if self._anatomy is None:
                    self._viewer.scene.camera.orientation = self._usual
                last.close()
        finally:
            self._show_marks()
            self.changed.emit()

    def letters(self, plane: Plane) -> str:
        """Return the sides at the top, the bottom, the left and the right."""
        anatomy, pairs = self._anatomy, zip(plane.axes[1:], plane.signs[1:], strict=True)
        return "".join(anatomy.letters(*pair) if anatomy else "  " for pair in pairs)

    def _marks(self, box: QRect) -> PlaneMarks:
        shown = plane_shown(self._viewer)
        if self.three_planes and (own := self.three_planes.in_canvas):
            return self.three_planes.marks(shown._replace(name=f"● {own.name}"), box)
        return PlaneMarks(self.letters(shown))

    def _show_marks(self) -> None:
        has_marks = self._anatomy is not None or self.three_planes is not None
        self.on_canvas.setVisible(has_marks and self._viewer.dims.ndisplay == 2)
        self.on_canvas.update()

    # -- sequences and values

    def show_next(self) -> None:
        """Show the image's next sequence or channel alone."""
        image, layers = self.image, self._viewer.layers
        family = [e for e in layers if isinstance(e, Image) and family_of(e) == family_of(image)]
        if len(family) < 2:
            raise ValueError("This image has no other sequence or channel.")
        following = family[(family.index(image) + 1) % len(family)]
        for each in sorted(family, key=lambda each: each is not following):
            each.visible = each is following
        self.flipped.emit(following)
        self._show_values()

    def _show_values(self) -> None:
        """Show all images' values and labels' names at the cursor. napari shows one layer's."""
        viewer, texts = self._viewer, []
        position = np.array(viewer.cursor.position, float)
        is_flat = viewer.dims.ndisplay == 2 and position.size == viewer.dims.ndim
        for layer in viewer.layers if is_flat else ():
            names = layer.metadata.get(LABELS_KEY)
            if layer.visible and (names or isinstance(layer, Image)):
                value = layer.get_value(to_voxels(layer, position, viewer.layers.extent.units))
                value = value[1] if isinstance(value, tuple) else value  # with its level
                if names and value:
                    texts.append(names.title_of(int(value))[:30])
                elif not names and value is not None and not np.ndim(value):
                    texts.append(f"{layer.name[-30:]}: {value:.5g}")
        self.values.setText("   ".join(texts))
