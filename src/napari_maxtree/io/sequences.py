"""Several scans of one subject, such as T1, T2 and FLAIR, as the channels of one image."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..runtime.channels import channel_keys
from .errors import RefusedFileError, about
from .formats import split_name
from .geometry import SPACE
from .image_file import ImageFile, arranged
from .reading import Choices, as_viewed, open_image
from .regridding import Grid, Overlay

MOST_SEQUENCES = 8  # more files of one subject are its slices or time points


def sequence_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return channel names for these files' names, without their common leading words."""
    starts = [match.end() for match in re.finditer(r"^|[_\-. ]", names[0])]
    shared = max(n for n in starts if all(name[:n] == names[0][:n] for name in names))
    return tuple(channel_keys([name[shared:] for name in names], len(names)))


def on_grid_of(grid: Grid, grid_name: str, name: str, image: ImageFile) -> np.ndarray:
    """Resample an image onto a grid. Voxels outside the image get its lowest value."""
    from scipy import ndimage  # slow to import

    if {*image.axes, *grid.axes} - {*SPACE}:
        raise RefusedFileError(f"{name} and {grid_name} must each be one grey volume or plane.")
    if (overlay := Overlay.of(image, grid)) is None:
        raise RefusedFileError(f"{name} does not say where it lies on {grid_name}.")
    volume, back = arranged(image.load(), image.axes, SPACE), np.linalg.inv(overlay.matrix)
    if not overlay.is_same:
        if not overlay.overlaps:
            raise RefusedFileError(
                f"{name} lies elsewhere than {grid_name}. Register them first, as 3D Slicer does."
            )
        volume = ndimage.affine_transform(
            volume,
            back,
            output_shape=tuple(grid.lengths),
            output=volume.dtype if overlay.is_exact else np.result_type(volume, np.float32),
            order=0 if overlay.is_exact else 1,
            mode="grid-constant",
            cval=float(np.nanmin(volume)),
        )
    return np.ascontiguousarray(arranged(volume, SPACE, grid.axes))


def open_sequences(paths: Sequence[Path]) -> ImageFile:
    """Open several files as the channels of one image, on the grid of the first."""
    images = []
    for path in paths:
        with about(path):
            images.append(as_viewed(open_image(path), Choices()).without_single_axes())
    names, first = [split_name(path.absolute())[0] for path in paths], images[0]
    pairs = zip(names, images, strict=True)
    stack = np.stack([on_grid_of(Grid.of(first), names[0], name, each) for name, each in pairs])
    joined = first.holding(stack, "C" + first.axes, first.geometry)
    return replace(joined, channels=sequence_names(names))
