"""Image and Labels layers as files that lie where their source did."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_info
from napari.utils.transforms import CompositeAffine

from ...batch.jobs import LABELS_SUFFIX
from ...io.errors import SeveralImagesError
from ...io.formats import ZARR, find_format, format_to_write, split_name
from ...io.image_file import WORDS, ImageFile
from ...io.reading import open_image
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
    if path.exists():
        _check_replaceable(path, replace(image, is_labels=is_labels), options["metadata"])
    with replacing(path) as temporary:
        write_image(temporary, replace(image, is_labels=is_labels))
    for note in what_is_lost(kind, image):
        show_info(f"{path.name}: {note}.")
    return [str(path)]


def _check_replaceable(path: Path, new: ImageFile, metadata: Mapping[str, Any]) -> None:
    """Whoever agrees to replace a file may not think of all that it holds."""
    source = getattr(metadata.get(FILE_KEY), "path", "")
    is_source = bool(source) and Path(source).resolve() == path.resolve()
    if not (is_source or path.is_dir()):
        return
    try:
        old = open_image(path)
    except SeveralImagesError:
        lost = "several images"
    except ValueError:  # what cannot be read may be written anew
        return
    else:
        is_larger = is_source and math.prod(old.shape) > math.prod(new.shape)
        held_labels = old.is_labels or LABELS_SUFFIX.search(split_name(path)[0])
        is_raw = is_source and new.is_labels and not held_labels
        found = {
            "labels as well": (path / "labels").is_dir(),
            "more than this layer": is_larger,
            "the image under these labels": is_raw,
        }
        lost = next((what for what, holds in found.items() if holds), "")
    if lost:
        raise ValueError(f"{path.name} holds {lost}, which would be lost. Choose another name.")


def _with_source(options: Mapping[str, Any], shape: tuple[int, ...]) -> Mapping[str, Any]:
    """A layer that napari or another plugin made does not know the file that it lies over."""
    viewer, place = napari.current_viewer(), ("scale", "translate")
    if viewer is None or FILE_KEY in options["metadata"]:
        return options
    layers = [
        layer
        for layer in viewer.layers
        if FILE_KEY in layer.metadata and tuple(layer.level_shapes[0]) == shape
    ]
    alike = [
        layer
        for layer in layers
        if all(np.allclose(options[name], getattr(layer, name), atol=0) for name in place)
    ]
    has_no_place = set(options["scale"]) == {1} and not any(options["translate"])
    layers = alike or (layers if has_no_place else [])
    layers = [layer for layer in layers if layer.visible] or layers
    if not layers:
        return options
    *others, source = layers
    for other in others:
        own, theirs = (layer.metadata[FILE_KEY].geometry for layer in (source, other))
        if own.unit != theirs.unit or not np.allclose(own.affine, theirs.affine, atol=1e-4):
            raise ValueError(
                f"This layer could lie over {source.name} or {other.name}, which are placed "
                "differently. Hide the one that it does not belong to, and save again."
            )
    names = *place, "units", "axis_labels", "metadata"
    return {**options, **{name: getattr(source, name) for name in names}}


def _letters(labels: Any) -> str:
    """Unnamed axes are, from the last on, X, Y, Z and T, as far as those are not taken."""
    named = [WORDS.get(str(label).lower()) for label in labels]
    spare = (letter for letter in "XYZTC" if letter not in named)
    axes = "".join(letter or next(spare, "?") for letter in reversed(named))[::-1]
    if "?" in axes or len(set(axes)) < len(axes):
        raise ValueError(f"A file has at most the axes t, c, z, y and x, once each; got {labels}.")
    return axes
