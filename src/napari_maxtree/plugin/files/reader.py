"""Files and folders as layers: one for each image and channel, with its calibration."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_info

from ...batch.errors import about
from ...batch.jobs import LABELS_SUFFIX
from ...io.errors import SeveralImagesError
from ...io.formats import DICOM, ZARR, files_in, find_format, main_file, slices, split_name
from ...io.image_file import COLOUR, UNKNOWN, ImageFile, arranged
from ...io.reading import Choices, guessed_axes, in_colour, open_image, settle
from ..session.placing import FILE_KEY, FromFile, placement

LayerData = tuple[Any, dict[str, Any], str]
LARGE = 256 * 2**20  # bytes from which a file is read only as it is viewed
MOST_IMAGES, MOST_CHANNELS = 24, 12
COLOURS = "green", "magenta", "cyan", "yellow", "red", "blue"
IN_PARTS = "its slices have uneven gaps, so each evenly spaced part is a layer"
FILES_AS_DEPTH = (
    "its files' names do not say that they are slices. They are stacked as depth, which you can "
    "change under Read as in a dock"
)


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    first = path if isinstance(path, str) else path[0]
    return read if Path(first).exists() else None  # an address is for another plugin


def read(path: str | Sequence[str]) -> list[LayerData]:
    """Several paths are the slices of one image."""
    paths = [Path(each) for each in ([path] if isinstance(path, str) else path)]
    first = main_file(paths[0]) if len(paths) == 1 else paths[0].parent
    name = split_name(first.absolute())[0]
    with about(first):
        images, notes = all_images(
            lambda series: (
                open_image(first, series) if len(paths) == 1 else slices.read_files(paths, series)
            )
        )
        share, layers = LARGE / len(images), []
        for image in images:
            if first.is_dir() and image.axes[0] == UNKNOWN and find_format(first) is None:
                notes.append(FILES_AS_DEPTH)
            title = f"{name} {image.name}".strip() if len(images) > 1 else name
            # The parts of a series lie side by side, but other images would cover each other.
            is_shown = image is images[0] or IN_PARTS in notes
            for data, options, kind in layers_of(image, title, str(first), share):
                layers.append((data, options | {"visible": is_shown}, kind))
    for own in ZARR.module().labels_of(first) if find_format(first) is ZARR else ():
        with about(own):
            title = f"{name} {split_name(own)[0]}"
            layers += layers_of(replace(open_image(own), is_labels=True), title, str(own))
    is_slice = first.is_file() and find_format(first) is DICOM and images[0].shape[0] == 1
    if is_slice and sum(find_format(each) is DICOM for each in files_in(first.parent)[:9]) > 1:
        notes.append("it is one slice. File > Open Folder opens the whole series")
    for note in dict.fromkeys([*notes, *(note for image in images for note in image.notes)]):
        show_info(f"{first.name}: {note}.")
    return layers


def all_images(opener: Callable[[int | None], ImageFile]) -> tuple[list[ImageFile], list[str]]:
    notes: list[str] = []
    try:
        images = [opener(None)]
    except SeveralImagesError as several:
        count, images = len(several.names), []
        for series in range(count if count <= MOST_IMAGES else 1):
            try:
                images.append(opener(series))
            except ValueError as error:
                notes.append(f"{several.names[series]} is left out, since {error}")
        if not images:
            raise ValueError(notes[0]) from None
        if count > MOST_IMAGES:
            notes.append(
                f"this is the first of {count:,} images. "
                "For another, start napari-maxtree FILE --series N"
            )
    if any(image.sound_parts for image in images):
        notes.append(IN_PARTS)
        images = [each for image in images for each in [*map(opener, image.sound_parts)] or [image]]
    return images, notes


def layers_of(
    image: ImageFile,
    name: str,
    path: str = "",
    large: float = LARGE,
    choices: Choices | None = None,
) -> list[LayerData]:
    """Space axes come last, in the file's order, so that the dock and the command agree."""
    is_large = math.prod(image.shape) * image.dtype.itemsize > large
    is_labels = image.is_labels or (
        bool(LABELS_SUFFIX.search(name)) and image.dtype.kind in "iu" and COLOUR not in image.axes
    )
    image = _settled(image.lazily() if is_large else image, choices or Choices(), is_labels)
    pixels = image.pixels() if image.in_chunks and is_large else image.load()
    coarser = [] if is_labels and not is_large else image.coarser()
    levels = [pixels, *(level for level in coarser if level.ndim == pixels.ndim)]
    has_colours = COLOUR in image.axes and image.shape[image.axes.index(COLOUR)] in (3, 4)
    own = image.axes if has_colours or "C" in image.axes else image.axes.replace(COLOUR, "C")
    space = _as_in_viewer({own[axis]: image.shape[axis] for axis in image.frames.axes})
    count = image.shape[own.index("C")] if "C" in own else 1
    is_split = count <= MOST_CHANNELS
    single = [a for a, n in zip(own, image.shape, strict=True) if n == 1 and a not in space]
    axes = "".join(a for a in own if a not in [*space, *single, COLOUR, *"C" * is_split]) + space
    colours, layers = cycle(COLOURS), []
    for channel in range(count if is_split else 1):
        order = "C" * is_split + axes + COLOUR * has_colours
        data = [arranged(level, own, order) for level in levels]
        data = [_native(level[channel] if is_split else level) for level in data]
        is_one_of_several = is_split and count > 1
        from_file = FromFile(image.geometry, path, channel if is_one_of_several else None)
        options = {
            "name": name,
            "metadata": {FILE_KEY: from_file},
            **placement(axes, image.geometry),
        }
        if is_one_of_several:
            title = image.channels[channel] if len(image.channels) == count else ""
            options["name"] = f"{name} c{channel} {title}".strip()
        if not is_labels:
            options |= {
                "rgb": has_colours,
                "contrast_limits": _range_at_centre(data[-1], has_colours),
            }
            if is_one_of_several:
                options |= {"colormap": next(colours), "blending": "additive"}
            elif image.shows_low_as_white:
                options["colormap"] = "gray_r"
        layers.append((data if coarser else data[0], options, "labels" if is_labels else "image"))
    return layers


def _as_in_viewer(lengths: dict[str, int]) -> str:
    """Order the space axes as an open layer of the same size has them, so that the two overlay."""
    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if FILE_KEY in layer.metadata and layer.ndim >= len(lengths):
            axes = [str(label).upper() for label in layer.axis_labels[-len(lengths) :]]
            sides = layer.level_shapes[0][: layer.ndim][-len(lengths) :]
            if dict(zip(axes, sides, strict=True)) == lengths:
                return "".join(axes)
    return "".join(lengths)


def _settled(image: ImageFile, choices: Choices, is_labels: bool) -> ImageFile:
    """Do without the choices that the command asks for: the dock has its own."""
    unknown = [n for axis, n in zip(image.axes, image.shape, strict=True) if axis == UNKNOWN]
    if choices.axes is None and max(unknown, default=1) > 1:
        choices = replace(choices, axes=guessed_axes(image.axes))
    if image.palette is not None and not choices.channel:
        if is_labels or image.palette_is_for_display:
            image = replace(image, palette=None)
        else:
            image = in_colour(image)
            choices = replace(choices, axes=choices.axes and choices.axes + COLOUR)
    return settle(image, choices, keep_colour=not choices.channel, whole_spacing=False)


def _native(array: Any) -> Any:
    dtype = np.dtype(array.dtype).newbyteorder("=")
    if isinstance(array, np.ndarray):  # labels are painted in, and the engine reads rows
        return np.require(array, dtype, ["C", "W"])
    return array.astype(dtype)


def _range_at_centre(array: Any, has_colours: bool) -> tuple[float, float] | None:
    """napari does not look into lazy data, and would show floats from 0 to 1."""
    if has_colours or array.dtype == bool or isinstance(array, np.ndarray):
        return None
    box: list[Any] = [length // 2 for length in array.shape[:-2]]
    box += [slice(max(0, length // 2 - 512), length // 2 + 512) for length in array.shape[-2:]]
    sample = np.asarray(array[tuple(box)])
    sample = sample[np.isfinite(sample)]
    varies = sample.size and sample.min() < sample.max()
    return (float(sample.min()), float(sample.max())) if varies else None
