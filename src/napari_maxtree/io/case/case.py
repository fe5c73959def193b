"""One image as it was read, and writing results that lie where it does."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime import units
from ...runtime.calibrated import Calibrated
from ...runtime.checks import check_array, check_spacing
from ...runtime.frames import Frames
from ...runtime.machine import available_memory
from ..formats import EXPORTS, format_to_write
from ..geometry import SPACE
from ..image_file import COLOUR, ImageFile
from ..labels import as_labels, patch_count
from ..reading import Choices, as_viewed, open_image
from ..sequences import open_sequences
from ..writing import save_image, what_is_lost


class Case(Calibrated):
    """An image from a file, with its axes and its place in the world. `read` makes one.

    It serves wherever an image and its spacing do, as in ``recipe.apply(case)``.

    Attributes
    ----------
    path
        The file or folder.
    axes
        A letter for each axis of `data`: X, Y, Z, T for time, C for channels, S for colours.
    spacing, unit
        A voxel's side along each axis of space, in their order. `unit` is None if none is known.
    channel_names
        One for each channel. It is empty where the file names none.

    Examples
    --------
    >>> import tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/scan.tif", np.ones((5, 6), "uint8"))
    ...     read(f"{folder}/scan.tif")
    <Case scan.tif: YX (5, 6), 1 × 1 px>
    """

    def __init__(self, path: Path, image: ImageFile) -> None:
        self.path, self._image = path, image
        self.axes, self.spacing, self.unit = image.axes, image.spacing, image.geometry.unit
        self.channel_names = image.channels
        own = [SPACE.index(axis) for axis in image.space_letters]
        self.axial_axis = int(np.abs(image.geometry.affine[2, own] / self.spacing).argmax())
        grey_shape = image.shape[: len(image.axes.removesuffix(COLOUR))]
        self.frames = Frames(grey_shape, image.frames.axes)

    @cached_property
    def data(self) -> Any:
        """The voxels, read on first use. Those too many for the memory are a Dask array."""
        image = self._image
        if 2 * math.prod(image.shape) * image.dtype.itemsize > available_memory():
            return image.lazily().array()
        return image.load()

    def __repr__(self) -> str:
        shape, sides = self._image.shape, units.format_sides(self.spacing)
        return f"<Case {self.path.name}: {self.axes} {shape}, {sides} {self.unit or units.PIXELS}>"

    def _holding(self, array: Any) -> ImageFile:
        """Give an array the case's geometry. It holds all frames, one channel or one frame."""
        image, shape = self._image, tuple(array.shape)
        without_channels = self.axes.replace("C", "").removesuffix(COLOUR)
        for axes in self.axes.removesuffix(COLOUR), without_channels, image.space_letters:
            if shape == tuple(map(image.length, axes)):
                return ImageFile.of(array, axes, image.geometry)
        raise ValueError(
            f"the array has shape {shape}, but {self.path.name} is {self.axes} {image.shape}."
        )


def read(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    series: int | None = None,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    unit: str | None = None,
) -> Case:
    """Open an image file or a folder of slices, as the docks do.

    Parameters
    ----------
    path
        Several are scans of one subject. They become channels, on the grid of the first.
    series
        Which of several images in the file, from 0.
    axes
        Their letters, such as ``"TYX"``. By default an axis that the file does not name is depth.
    spacing, unit
        These overrule the file's. A `unit` alone converts them.

    Returns
    -------
    Case

    Examples
    --------
    >>> import tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/scan.tif", np.ones((5, 6), "uint8"))
    ...     read(f"{folder}/scan.tif", spacing=(0.5, 0.5), unit="um").unit
    'µm'
    """
    files = [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)]
    if not files or (len(files) > 1 and series is not None):
        raise ValueError("path must name a file or folder, or several without a series.")
    file, length = files[0], units.symbol(unit) if unit else None
    if unit and not length:
        raise ValueError(f"unit must be a length such as 'µm'; got {unit!r}.")
    sides = None if spacing is None else check_spacing(spacing, np.size(spacing))
    image = open_sequences(files) if len(files) > 1 else open_image(file, series)
    image = as_viewed(image, Choices(axes, spacing=sides, unit=length))
    if image.doubt and spacing is None:
        raise ValueError(f"{file.name}: {image.doubt}")
    for note in image.notes:
        warnings.warn(f"{file.name}: {note}.", stacklevel=2)
    return Case(file, _colours_last(as_labels(image) if image.is_labels else image))


def _colours_last(image: ImageFile) -> ImageFile:
    if COLOUR not in image.axes[:-1]:
        return image
    pixels = np.moveaxis(image.pixels(), image.axes.index(COLOUR), -1)
    moved = image.holding(pixels, image.axes.replace(COLOUR, "") + COLOUR, image.geometry)
    return replace(moved, channels=image.channels, white=image.white)


def write(
    path: str | os.PathLike[str], image: ArrayLike, *, like: Case, labels: bool | None = None
) -> None:
    """Save an image or labels so that other programs find them in the place of a case.

    Parameters
    ----------
    path
        Its suffix chooses the format. A file that exists is replaced once all is written, but
        labels never replace their own image.
    image
        It has the shape of the case, or of one of its channels or frames.
    labels
        Whether to mark the file as labels. By default, flat patches of integers on zeros are.

    Examples
    --------
    >>> import tempfile, tifffile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/scan.tif", np.eye(5, dtype="uint8"))
    ...     case = read(f"{folder}/scan.tif", spacing=(2, 2), unit="mm")
    ...     write(f"{folder}/labels.nrrd", case.data > 0, like=case)
    ...     read(f"{folder}/labels.nrrd").spacing
    (2.0, 2.0)
    """
    if not isinstance(like, Case):
        raise TypeError(f"like must be what `read` returns; got {type(like).__name__}.")
    file, array = Path(path), check_array("image", image)
    if labels is None:
        is_whole = isinstance(array, np.ndarray) and array.dtype.kind in "biu"
        labels = is_whole and patch_count(np.atleast_2d(array)) > 0
    is_own_file = file.exists() and like.path.exists() and file.samefile(like.path)
    if labels and is_own_file and not (like._image.is_labels or patch_count(np.asarray(like.data))):
        raise ValueError(f"{file.name} is the image itself. Give its labels another name.")
    result = replace(like._holding(array), is_labels=labels)
    names = like._image.label_list
    if names and format_to_write(file) in EXPORTS and np.array_equal(array, like.data):
        result = replace(result, is_labels=True, label_list=names)
    save_image(file, result)
    for note in what_is_lost(format_to_write(file), result):
        warnings.warn(f"{file.name}: {note}.", stacklevel=2)
