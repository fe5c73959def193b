"""A layer as a file, and the checks before one is replaced."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from ....annotation.census import checksums
from ....io.case.naming import is_named_as_labels
from ....io.errors import SeveralImagesError
from ....io.formats import EXPORTS, WITH_NAMES, ZARR, format_to_write
from ....io.geometry import Geometry
from ....io.image_file import ImageFile
from ....io.reading import open_image
from ....io.writing import check_is_no_other_folder, save_image, what_is_lost
from ....runtime.safe_writing import stamp
from ...layers.label_looks import LABELS_KEY
from ...layers.placing import FILE_KEY, FromFile, geometry_at, letters_of
from .saved import Content, Saved

IS_BEING_READ = (
    "may be what a layer is being read from, so it is not replaced. Choose another name."
)


def is_source_of(path: Path, metadata: Mapping[str, Any]) -> bool:
    source = getattr(metadata.get(FILE_KEY), "path", "")
    return bool(source) and Path(source).resolve() == path.resolve()


def check_is_not_being_read(viewer: Any, path: Path) -> None:
    """Refuse to replace a file from which a lazy layer reads, which would then show nonsense."""
    if not (viewer and path.exists()):
        return
    for layer in viewer.layers:
        source = getattr(layer.metadata.get(FILE_KEY), "path", "") or layer.source.path
        is_lazy = isinstance(layer, Image | Labels) and not isinstance(layer.data, np.ndarray)
        if is_lazy and source and Path(source).resolve().is_relative_to(path.resolve()):
            raise ValueError(f"{path.name} {IS_BEING_READ}")


def file_of(data: Any, options: Mapping[str, Any], is_labels: bool) -> ImageFile:
    if is_labels and isinstance(data, np.ndarray) and data.min() >= 0:
        data = data.astype(np.min_scalar_type(data.max()))  # ImageJ has at most 16 bits
    metadata, axes = options["metadata"], letters_of(options["axis_labels"])
    image = ImageFile.of(data, axes + "C" * (data.ndim - len(axes)), geometry_at(options, metadata))
    names = metadata.get(LABELS_KEY) if is_labels else None
    as_read = metadata.get(FILE_KEY, FromFile(Geometry())).geometry.affine
    names = names and replace(names, drawn_on=tuple(as_read.ravel().tolist()))
    return replace(image, is_labels=is_labels, label_list=names)


def save_layer(
    path: Path, data: Any, options: Mapping[str, Any], is_labels: bool
) -> tuple[list[str], Saved | None]:
    """Write a layer. Return notes on what is lost, and `Saved` if labels are stored in full."""
    kind, is_lazy = format_to_write(path), hasattr(data, "dask")
    check_is_no_other_folder(path)
    data = data if kind is ZARR and is_lazy else np.asarray(data)
    image = file_of(data, options, is_labels)
    if path.exists():
        _check_replaceable(path, image, options["metadata"], is_lazy)
    save_image(path, image)
    notes, names = [f"{path.name}: {note}." for note in what_is_lost(kind, image)], image.label_list
    loses_names = names and names.has_names and kind not in WITH_NAMES
    if not is_labels or is_lazy or loses_names or kind in EXPORTS:
        return notes, None
    state = Content.of(checksums(data), names, options)
    return notes, Saved(state, path.absolute(), stamp(path), is_ours=True)


def _check_replaceable(
    path: Path, new: ImageFile, metadata: Mapping[str, Any], is_lazy: bool
) -> None:
    """Refuse to replace a layer's own file, or a folder, if that holds more than the layer."""
    is_source = is_source_of(path, metadata)
    if is_source and is_lazy:
        raise ValueError(f"{path.name} {IS_BEING_READ}")
    if not (is_source or path.is_dir()):
        return
    try:
        old = open_image(path)
    except SeveralImagesError:
        lost = "several images"
    except ValueError:  # what cannot be read may be written anew
        return
    else:
        has_layers = "C" in old.axes and old.shape[old.axes.index("C")] > 1 and "C" not in new.axes
        is_larger = is_source and (has_layers or math.prod(old.shape) > math.prod(new.shape))
        is_larger |= is_source and not metadata[FILE_KEY].is_whole
        held_labels = old.is_labels or is_named_as_labels(path)
        held_labels |= is_source and metadata[FILE_KEY].is_labels
        is_raw = new.is_labels and not held_labels
        found = {
            "labels as well": (path / "labels").is_dir(),
            "more than this layer": is_larger,
            "the image under these labels" if is_source else "an image": is_raw,
        }
        lost = next((what for what, holds in found.items() if holds), "")
    if lost:
        raise ValueError(f"{path.name} holds {lost}, which would be lost. Choose another name.")
