"""Start napari with the Filter dock and an image."""

import napari
from napari.layers import Layer

from .files.layers import LayerData
from .files.reader import welcome


def launch(layers: list[LayerData]) -> None:
    """Show these layers, or else the vessel phantom, until the window is closed."""
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise ImportError('napari needs a Qt binding: pip install "napari[pyqt6]"') from None
    from napari.qt import get_qapp

    viewer = napari.Viewer()
    welcome(viewer, [])
    if not layers:
        viewer.open_sample("napari-maxtree", "vessels")
        viewer.dims.ndisplay = 3
    for data, options, kind in layers:
        viewer.add_layer(Layer.create(data, options, kind))
    dock = viewer.window.add_plugin_dock_widget("napari-maxtree", "Filter")[1]
    if not layers:
        dock.demonstrate()
    get_qapp().processEvents()  # the canvas has just become narrower
    viewer.fit_to_view()
    welcome(viewer, layers)
    napari.run()
