"""Start napari with the Filter dock and an image."""

from typing import Any

import napari
import numpy as np

from ..io.image_file import COLOUR, SPACE, ImageFile, arranged


def launch(opened: tuple[ImageFile, Any] | None, name: str) -> None:
    """Show a file with its pixels, or else the vessel phantom, until the window is closed."""
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise ImportError('napari needs a Qt binding: pip install "napari[pyqt6]"') from None
    from napari.qt import get_qapp

    viewer = napari.Viewer()
    if opened is None:
        viewer.open_sample("napari-maxtree", "vessels")
        viewer.dims.ndisplay = 3
    else:
        add_file(viewer, *opened, name)
    viewer.window.add_plugin_dock_widget("napari-maxtree", "Filter")
    get_qapp().processEvents()  # the canvas has just become narrower
    viewer.fit_to_view()
    napari.run()


def add_file(viewer: Any, image: ImageFile, pixels: Any, name: str) -> None:
    """Add a layer whose space axes come last, in the file's order, with its calibration."""
    space = "".join(image.axes[axis] for axis in image.frames.axes if image.axes[axis] != COLOUR)
    axes = "".join(axis for axis in image.axes if axis not in space + COLOUR) + space
    geometry, rgb = image.geometry, COLOUR in image.axes
    coarser = [level for level in image.coarser() if level.ndim == pixels.ndim]
    levels = [arranged(level, image.axes, axes + COLOUR * rgb) for level in (pixels, *coarser)]
    levels = [level.astype(np.dtype(level.dtype).newbyteorder("="), copy=False) for level in levels]
    if rgb and levels[0].shape[-1] < 3:  # grey with alpha
        levels, rgb = [level[..., 0] for level in levels], False
    upright = geometry.directions is None
    viewer.add_image(
        levels if coarser else levels[0],
        contrast_limits=_range_at_centre(levels[-1]) if image.in_chunks else None,
        name=name,
        rgb=rgb,
        axis_labels=list(axes.lower()),
        scale=[geometry.spacing.get(axis) or 1 if axis in SPACE else 1 for axis in axes],
        translate=[geometry.origin.get(axis, 0) * upright for axis in axes],
        units=[geometry.unit if axis in SPACE and geometry.unit else "pixel" for axis in axes],
    )


def _range_at_centre(array: Any) -> tuple[float, float] | None:
    """napari does not look into lazy data, and would show floats from 0 to 1."""
    box = tuple(slice(max(0, length // 2 - 128), length // 2 + 128) for length in array.shape)
    box = (0,) * (array.ndim - 3) + box[-3:]
    sample = np.asarray(array[box])
    sample = sample[np.isfinite(sample)]
    varies = sample.size and sample.min() < sample.max()
    return (float(sample.min()), float(sample.max())) if varies else None
