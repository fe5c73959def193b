"""An image from a file as layers: one for each channel, with its calibration."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...annotation.census import Census, checksums
from ...io.case.belonging import Laid, laid_on
from ...io.case.naming import is_named_as_labels
from ...io.image_file import COLOUR, ImageFile, arranged
from ...io.labels import check_as_labels, patch_count, whole_numbers, with_room
from ...io.reading import Choices, as_viewed
from ...io.regridding import Grid
from ...runtime.channels import channel_keys
from ...runtime.limits import check_within_limits
from ...runtime.safe_writing import stamp
from ..document.keeping.saved import AS_OPENED_KEY, SAVED_KEY, Content, Saved, lazy_state
from ..layers.belonging import FOUND_IN_KEY
from ..layers.label_looks import LABELS_KEY, LAST_NUMBER_KEY, colormap_for
from ..layers.placing import FILE_KEY, FromFile, placement
from ..layers.windows import first_window, sample_of, whole_range
from .open_images import OpenImage, with_axes_of_image

LayerData = tuple[Any, dict[str, Any], str]
MOST_CHANNELS = 12
NOT_WHOLE = "its values are not whole numbers, so it opens as an image"
COLOURS = "green", "magenta", "cyan", "yellow", "red", "blue"
MOST_STRUCTURES = 255  # in labels that only their content gives away


@dataclass
class Opening:
    """The layers read from a file so far, with notes for the user."""

    under: list[OpenImage]
    large: float  # bytes from which an image is read only as it is viewed
    choices: Choices = field(default_factory=Choices)
    layers: list[LayerData] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    new_places: dict[Any, dict[str, Any]] = field(default_factory=dict)  # of open images

    def add(self, image: ImageFile, name: str, origin: FromFile, visible: bool = True) -> None:
        """Add a layer for each channel. Space axes come last, as the command has them."""
        path = Path(origin.path)
        is_ours = image.label_list and image.label_list.is_ours  # so it has been in memory
        is_large = math.prod(image.shape) * image.dtype.itemsize > self.large and not is_ours
        image = self._recognised(image.lazily() if is_large else image, path, is_large)
        is_lazy = image.in_chunks and is_large
        image = as_viewed(image, self.choices)
        laid, on = None, None
        if image.is_labels:
            check_as_labels(image)
            if not is_lazy:
                image = image.holding(image.load(), image.axes, image.geometry)
            images = [each for each in self.under if each.is_image]
            laid = laid_on(image, path, [each.case for each in images], is_lazy)
            image, on = laid.labels, None if laid.on is None else images[laid.on]
            self.notes += filter(None, [laid.note])
        axes, channels = self._channels(image, is_lazy, on)
        place, is_one_of_several = placement(axes, image.geometry), len(channels) > 1
        for channel, levels in enumerate(channels):
            from_file = origin._replace(
                geometry=image.geometry,
                channel=channel if is_one_of_several else None,
                white=image.white,
                channel_names=tuple(channel_keys(image.channels, len(channels))),
            )
            options = {"name": name, "visible": visible, "metadata": {FILE_KEY: from_file}, **place}
            if is_one_of_several:
                title = image.channels[channel] if len(image.channels) == len(channels) else ""
                options["name"] = f"{name} c{channel} {title}".strip()
            if laid:
                self._add_labels(levels, options, laid, on, axes)
            else:
                self._add_image(levels, options, image, axes)
        if not laid:
            grid = Grid(axes, channels[0][0].shape[: len(axes)], image.geometry)
            mark = origin.path, origin.series
            added = OpenImage(mark, mark, name, grid, image.geometry, place, takes_resampled=False)
            self.under.append(added)

    def _recognised(self, image: ImageFile, path: Path, is_large: bool) -> ImageFile:
        """Settle whether it is labels, and if so give it whole numbers."""
        is_named = is_named_as_labels(path) and COLOUR not in image.axes
        image = with_axes_of_image(image, is_named, self.under)
        if is_large and image.in_chunks:
            if image.is_labels and image.dtype.kind == "f":
                whole = image.pixels().round().astype("u4")
                return replace(image, pixels=lambda: whole, dtype=whole.dtype, coarser=list)
            is_labels = image.is_labels or (is_named and image.dtype.kind != "f")
            return replace(image, is_labels=is_labels)
        image = replace(image, pixels=cache(image.load))
        count = patch_count(image.load()) if image.label_list or self._lies_on_one(image) else 0
        is_described = count > 0 if image.label_list else 1 < count <= MOST_STRUCTURES
        if not (image.is_labels or is_named or is_described):
            return image
        values = image.load()
        try:
            labels = with_room(whole_numbers(values))
        except ValueError:
            if image.is_labels or is_named:
                self.notes.append(NOT_WHOLE)
            return replace(image, is_labels=False)
        return replace(image, pixels=lambda: labels, dtype=labels.dtype, is_labels=True, boxes=None)

    def _lies_on_one(self, image: ImageFile) -> bool:
        """Say whether it has the lengths of an image that was open before."""
        lengths = sorted(n for n in image.shape if n > 1)
        grids = [each.grid for each in self.under if each.is_image and each.takes_resampled]
        is_grey = COLOUR not in image.axes and "C" not in image.axes
        return is_grey and any(lengths == sorted(n for n in each.shape if n > 1) for each in grids)

    def _channels(
        self, image: ImageFile, is_lazy: bool, on: OpenImage | None
    ) -> tuple[str, list[list[Any]]]:
        """Return the layers' axes, and each one's levels."""
        coarser = [] if image.is_labels and not is_lazy else image.coarser()
        check_within_limits((coarser[-1] if coarser else image).shape)
        pixels = image.pixels() if is_lazy else image.load()
        levels = [pixels, *(level for level in coarser if level.ndim == pixels.ndim)]
        is_rgb = COLOUR in image.axes and image.shape[image.axes.index(COLOUR)] in (3, 4)
        own = image.axes if is_rgb or "C" in image.axes else image.axes.replace(COLOUR, "C")
        lengths = dict(zip(own, image.shape, strict=True))
        if on and _long_axes(own, image.shape) == _long_axes(on.grid.axes, on.grid.shape):
            return on.grid.axes, [[_native(arranged(each, own, on.grid.axes)) for each in levels]]
        space = self._as_open({own[axis]: image.shape[axis] for axis in image.frames.axes}, on)
        count = lengths.get("C", 1)
        is_split = count <= MOST_CHANNELS or image.label_list is not None
        first, last = "C" if is_split else "", COLOUR if is_rgb else ""
        left_out = [*first, *space, COLOUR]
        axes = "".join(a for a in own if a not in left_out and lengths[a] > 1) + space
        data = [arranged(level, own, first + axes + last) for level in levels]
        channels = [[level[i] for level in data] for i in range(count)] if is_split else [data]
        return axes, [[*map(_native, each)] for each in channels]

    def _as_open(self, lengths: dict[str, int], on: OpenImage | None) -> str:
        """Order the space axes as an open layer of the same size has them, so that they overlay."""
        for each in [on] if on else self.under:
            axes, shape = (own[-len(lengths) :] for own in (each.grid.axes, each.grid.shape))
            if dict(zip(axes, shape, strict=True)) == lengths:
                return str(axes)
        return "".join(lengths)

    def _add_image(
        self, levels: list[Any], options: dict[str, Any], image: ImageFile, axes: str
    ) -> None:
        from_file = options["metadata"][FILE_KEY]
        channel, is_scan = from_file.channel, from_file.is_scan
        is_rgb = options["rgb"] = levels[0].ndim > len(axes)
        is_grey = not is_rgb and levels[0].dtype != bool
        # napari does not look into lazy data, and would show floats from 0 to 1.
        if is_grey and (is_scan or not isinstance(levels[-1], np.ndarray)):
            sample = sample_of(levels[-1])
            options["contrast_limits"] = first_window(sample) if is_scan else whole_range(sample)
            options["metadata"][FILE_KEY] = from_file._replace(levels=whole_range(sample))
        if channel is not None and is_scan:  # sequences are seen one at a time
            options["visible"] = options["visible"] and channel == 0
        elif channel is not None:
            options |= {"colormap": COLOURS[channel % len(COLOURS)], "blending": "additive"}
        elif image.shows_low_as_white:
            options["colormap"] = "gray_r"
        self._append(levels, options, "image")

    def _add_labels(
        self,
        levels: list[Any],
        options: dict[str, Any],
        laid: Laid,
        on: OpenImage | None,
        axes: str,
    ) -> None:
        metadata, names = options["metadata"], laid.labels.label_list
        from_file = metadata[FILE_KEY]._replace(is_labels=True, is_whole=laid.is_whole)
        metadata[FILE_KEY] = from_file
        if on:
            metadata[FOUND_IN_KEY], geometry = on.origin or on.mark, on.grid.geometry
            if laid.gives_place:
                geometry = from_file.geometry
                self.new_places[on.mark] = placement(on.grid.axes, geometry)
            is_alike = axes == on.grid.axes and not laid.gives_place
            options |= on.place if is_alike else placement(axes, geometry)
            is_turned_alike = (geometry.directions is None) == (on.as_read.directions is None)
            known = on.as_read if is_alike or is_turned_alike else geometry
            metadata[FILE_KEY] = from_file._replace(geometry=known)
        is_in_memory = isinstance(levels[0], np.ndarray)
        if names:
            numbers = Census.of(levels[0]).numbers if is_in_memory else np.zeros(0, int)
            if from_file.channel is not None:  # a layer of overlapping segments has its own
                metadata[LAST_NUMBER_KEY] = max(names.entries, default=0)
                others = set(names.entries) - set(numbers.tolist())
                if not from_file.channel:  # but the first also has those that are empty
                    others &= set(Census.of(laid.labels.load()).numbers.tolist())
                names = names.changed(dict.fromkeys(others))
            metadata[LABELS_KEY] = names
            options["colormap"] = colormap_for(names, levels[0].dtype, numbers)
        if is_in_memory:
            content = Content.of(checksums(levels[0]), names, options)
            if laid.is_whole and from_file.channel is None and not from_file.series:
                path, is_ours = Path(from_file.path), bool(names and names.is_ours)
                metadata[SAVED_KEY] = Saved(content, path.absolute(), stamp(path), is_ours)
            else:
                metadata[SAVED_KEY] = Saved(content)
        self._append(levels, options, "labels")

    def _append(self, levels: list[Any], options: dict[str, Any], kind: str) -> None:
        if hasattr(levels[0], "dask"):
            options["metadata"][AS_OPENED_KEY] = lazy_state(levels[0], options)
        self.layers.append((levels if len(levels) > 1 else levels[0], options, kind))


def _long_axes(axes: str, shape: tuple[int, ...]) -> dict[str, int]:
    return {axis: length for axis, length in zip(axes, shape, strict=True) if length > 1}


def _native(array: Any) -> Any:
    dtype = np.dtype(array.dtype).newbyteorder("=")
    if isinstance(array, np.ndarray):  # labels are painted in, and the engine reads rows
        return np.require(array, dtype, ["C", "W"])
    return array.astype(dtype)
