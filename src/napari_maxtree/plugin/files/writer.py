"""Image and Labels layers as files that lie where their source did."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_info
from napari.utils.transforms import CompositeAffine

from ...io.formats import ZARR, find_format, format_to_write
from ...io.image_file import WORDS, ImageFile
from ...io.writing import what_is_lost, write_image
from ...runtime.safe_writing import replacing
from ..session.placing import FILE_KEY, geometry_of


def write_image_layer(path: str, data: Any, options: Mapping[str, Any]) -> list[str]:
    return _write(Path(path), data, options, is_labels=False)


def write_labels_layer(path: str, data: Any, options: Mapping[str, Any]) -> list[str]:
    return _write(Path(path), data, options, is_labels=True)


def _write(path: Path, data: Any, options: Mapping[str, Any], is_labels: bool) -> list[str]:
    kind, data = format_to_write(path), data[0] if options.get("multiscale") else data
    if path.is_dir() and not (kind is ZARR is find_format(path)):
        raise ValueError(f"{path} is a folder of other things, and is never replaced.")
    if not (kind is ZARR and hasattr(data, "dask")):
        data = np.asarray(data)
        if is_labels and data.min() >= 0:  # ImageJ has no integers of more than 16 bits
            data = data.astype(np.min_scalar_type(data.max()), copy=False)
    ndim = data.ndim - bool(options.get("rgb"))
    options = _with_source(options, data.shape[:ndim])
    axes = _letters(options["axis_labels"])
    parts = {name: options[name] for name in ("scale", "translate", "rotate", "shear")}
    to_world = options["affine"] @ CompositeAffine(**parts, ndim=ndim).affine_matrix
    geometry = geometry_of(axes, to_world, options["units"], options["metadata"])
    image = ImageFile.of(data, axes + "C" * (data.ndim - ndim), geometry)
    with replacing(path) as temporary:
        write_image(temporary, replace(image, is_labels=is_labels))
    for note in what_is_lost(kind, image):
        show_info(f"{path.name}: {note}.")
    return [str(path)]


def _with_source(options: Mapping[str, Any], shape: tuple[int, ...]) -> Mapping[str, Any]:
    """A layer that napari or another plugin made does not know the file that it lies over."""
    viewer = napari.current_viewer()
    if viewer is None or FILE_KEY in options["metadata"]:
        return options
    for layer in reversed(viewer.layers):
        if FILE_KEY not in layer.metadata or tuple(layer.level_shapes[0]) != shape:
            continue
        own = {name: getattr(layer, name) for name in ("scale", "translate")}
        is_placed_alike = all(np.allclose(options[name], own[name], atol=0) for name in own)
        has_no_place = set(options["scale"]) == {1} and not any(options["translate"])
        if is_placed_alike or has_no_place:
            names = "units", "axis_labels", "metadata"
            return {**options, **own, **{name: getattr(layer, name) for name in names}}
    return options


def _letters(labels: Any) -> str:
    """Unnamed axes are, from the last on, X, Y, Z and T, as far as those are not taken."""
    named = [WORDS.get(str(label).lower()) for label in labels]
    spare = (letter for letter in "XYZTC" if letter not in named)
    axes = "".join(letter or next(spare, "?") for letter in reversed(named))[::-1]
    if "?" in axes or len(set(axes)) < len(axes):
        raise ValueError(f"A file has at most the axes t, c, z, y and x, once each; got {labels}.")
    return axes
