"""Image and Labels layers as files that lie where their source did."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Labels, Layer
from napari.utils.notifications import show_info

from ..document.keeping.layer_files import (
    IS_BEING_READ,
    check_is_not_being_read,
    is_source_of,
    save_layer,
)
from ..document.keeping.saved import AS_OPENED_KEY, COPY_KEY, SAVED_KEY, lazy_state
from ..layers.belonging import file_under
from ..layers.placing import FILE_KEY, PLACEMENT


def write_image_layer(path: str, data: Any, options: Mapping[str, Any]) -> list[str]:
    return _write(Path(path), data, options, is_labels=False)


def write_labels_layer(path: str, data: Any, options: Mapping[str, Any]) -> list[str]:
    return _write(Path(path), data, options, is_labels=True)


def _write(path: Path, data: Any, options: Mapping[str, Any], is_labels: bool) -> list[str]:
    viewer, metadata = napari.current_viewer(), options["metadata"]
    levels = list(data) if options.get("multiscale") else [data]
    is_source = is_source_of(path, metadata) and path.exists()
    if is_source and metadata.get(AS_OPENED_KEY) == lazy_state(levels[0], options):
        show_info(f"{path.name} holds this layer already, and stays as it is.")
        return [str(path)]
    if path.is_dir() and any(hasattr(level, "dask") for level in levels):
        raise ValueError(f"{path.name} {IS_BEING_READ}")
    check_is_not_being_read(viewer, path)
    layers = list(viewer.layers) if viewer else []
    if FILE_KEY not in metadata:
        options = _over_its_source(options, levels[0], layers)
    notes, saved = save_layer(path, levels[0], options, is_labels)
    if saved:
        metadata[SAVED_KEY] = saved
        if copy := metadata.pop(COPY_KEY, None):
            copy.unlink(missing_ok=True)
        for layer in layers:
            if layer.metadata is metadata:
                layer.events.metadata()
    for note in notes:
        show_info(note)
    return [str(path)]


def _over_its_source(
    options: Mapping[str, Any], data: Any, layers: list[Layer]
) -> Mapping[str, Any]:
    """Give a layer that napari or another plugin made the geometry of the file under it."""
    shape = data.shape[:-1] if options.get("rgb") else data.shape
    place = {name: options[name] for name in (*PLACEMENT, "affine")}
    source = file_under(Labels(np.broadcast_to(np.uint8(0), shape), **place), layers)
    if source is None:
        return options
    taken = {name: getattr(source, name) for name in ("scale", "translate", "units", "axis_labels")}
    from_file = source.metadata[FILE_KEY]._replace(is_labels=False)
    return {**options, **taken, "metadata": {**options["metadata"], FILE_KEY: from_file}}
