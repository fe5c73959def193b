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
    viewer = napari.Viewer()
    if opened is None:
        viewer.open_sample("napari-maxtree", "vessels")
        viewer.dims.ndisplay = 3
    else:
        add_file(viewer, *opened, name)
    viewer.window.add_plugin_dock_widget("napari-maxtree", "Filter")
    napari.run()


def add_file(viewer: Any, image: ImageFile, pixels: Any, name: str) -> None:
    """Add a layer whose space axes come last, in the file's order, with its calibration."""
    space = "".join(image.axes[axis] for axis in image.frames.axes if image.axes[axis] != COLOUR)
    axes = "".join(axis for axis in image.axes if axis not in space + COLOUR) + space
    geometry, rgb = image.geometry, COLOUR in image.axes
    pixels = arranged(pixels, image.axes, axes + COLOUR * rgb)
    if rgb and pixels.shape[-1] < 3:  # grey with alpha
        pixels, rgb = pixels[..., 0], False
    upright = geometry.directions is None
    viewer.add_image(
        pixels.astype(np.dtype(pixels.dtype).newbyteorder("="), copy=False),
        name=name,
        rgb=rgb,
        axis_labels=list(axes.lower()),
        scale=[geometry.spacing.get(axis) or 1 if axis in SPACE else 1 for axis in axes],
        translate=[geometry.origin.get(axis, 0) * upright for axis in axes],
        units=[geometry.unit if axis in SPACE and geometry.unit else "pixel" for axis in axes],
    )
