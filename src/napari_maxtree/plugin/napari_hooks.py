"""All that patches napari, or relies on more of it than it promises. Tests cover each function."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

GUARDED = "napari-maxtree guards the context"  # a property of the window


def unwrapped(viewer: Any) -> Any:
    """Return the viewer behind napari's proxy, whose layers cannot be compared with `is`."""
    return getattr(viewer, "__wrapped__", viewer)


def window_of(viewer: Any) -> Any:
    return viewer.window.main_menu.parentWidget()


def canvas_of(viewer: Any) -> Any:
    from qtpy.QtWidgets import QOpenGLWidget  # the reader and the writer work without Qt

    return window_of(viewer).findChild(QOpenGLWidget)


def intercept(owner: Any, method: str, handler: Callable[..., Any]) -> None:
    """Call ``handler(original, ...)`` in place of one object's method, for want of an event."""
    setattr(owner, method, partial(handler, partial(getattr(type(owner), method), owner)))


def stop_intercepting(owner: Any, method: str) -> None:
    vars(owner).pop(method, None)


def guard_context(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before a layer goes, for the window's lifetime.

    napari deletes a layer's textures in whichever context is current, which can crash the next
    draw. The docks replace layers often, and leave some behind.
    """
    window, canvas = window_of(viewer), canvas_of(viewer)
    if canvas is None or window.property(GUARDED):
        return
    reference = weakref.ref(canvas)

    def make_current() -> None:
        with suppress(RuntimeError):  # the window may be gone
            if (alive := reference()) is not None:
                alive.makeCurrent()

    window.setProperty(GUARDED, True)
    viewer.layers.events.removing.connect(make_current)


def guard_status_bar(layer: Labels) -> None:
    """Make `get_value` accept the direction ``array(None)``, which napari gives it in 3D."""

    def get_value(original: Any, position: Any, *, view_direction: Any = None, **rest: Any) -> Any:
        direction = view_direction if np.ndim(view_direction) else None
        return original(position, view_direction=direction, **rest)

    intercept(layer, "get_value", get_value)


def read_only(layer: Labels) -> Labels:
    """Forbid painting for good: napari allows it again at every change of data or view."""
    layer.events.editable.connect(_forbid_painting)
    layer.editable = False
    return layer


def allow_painting(layer: Layer) -> None:
    layer.events.editable.disconnect(_forbid_painting)
    layer.editable = True


def _forbid_painting(event: Any) -> None:
    if event.source.editable:
        event.source.editable = False


def quiet_contours(layer: Labels) -> None:
    """Skip contours in the 3D view, where napari warns each time that it draws none."""

    def calculate(original: Any, labels: np.ndarray, *rest: Any) -> Any:
        return original(labels, *rest) if labels.ndim == 2 else None

    intercept(layer, "_calculate_contour", calculate)


def set_voxels(layer: Labels, index: tuple[np.ndarray, ...], values: Any) -> None:
    """Paint, even in a hidden layer. napari writes into its slice, which it may not have made."""
    if not layer.visible:
        layer.set_view_slice()
    layer.data_setitem(index, values)


def can_undo(layer: Labels) -> bool:
    return bool(layer._undo_history)


def can_redo(layer: Labels) -> bool:
    return bool(layer._redo_history)


def has_been_painted(layer: Labels) -> bool:
    """Count a stroke that is under way too, which napari announces only when it ends."""
    return bool(layer._staged_history or layer._undo_history)


def forget_history(layer: Labels) -> None:
    layer._reset_history()


def unlist(viewer: Any, layer: Layer) -> None:
    """Hide a layer's row in the list, and the number that its brush paints."""
    window = viewer.window._qt_viewer
    window.layers.setRowHidden(len(viewer.layers) - 1 - viewer.layers.index(layer), True)
    if isinstance(layer, Labels):
        number = window.controls.widgets[layer]._label_control
        number.label_color.hide()
        number.label_color_label.hide()


def stretch(layer: Layer, scale: np.ndarray, ndisplay: int) -> None:
    """Lay a sample over the whole layer until it is sliced again, as for too large a texture."""
    to_data = layer._transforms["tile2data"]
    to_data.scale = scale
    to_data.translate = scale // 2 * (ndisplay == 3)  # in 2D it counts from a pixel's corner


def slice_again(viewer: Any) -> None:
    """Slice all layers anew after a change of unit, which napari ignores until the view moves."""
    viewer.dims.events.point(value=viewer.dims.point)
    for layer in viewer.layers:  # or one that was sliced in between stays black
        layer.refresh()


def painted_voxels(part: Any) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Return the voxels of one part of an undo step, with their values before and after.

    napari records a change by its voxels, or by a box and perhaps a mask within that.
    """
    if len(part) == 3:
        voxels, before, after = part
    else:
        box, mask, before, after = part
        within = np.nonzero(np.ones(before.shape, bool) if mask is None else mask)
        voxels = tuple(axis + (own.start or 0) for axis, own in zip(within, box, strict=True))
    return voxels, np.ravel(before), np.broadcast_to(after, np.size(before))
