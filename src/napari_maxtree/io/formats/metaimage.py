"""MetaImage, through SimpleITK. The format names no unit."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from ...runtime.units import PIXELS
from ..errors import is_main_thread
from ..geometry import LPS_TO_RAS, Geometry
from ..image_file import UNKNOWN, ImageFile

sitk: Any = SimpleITK


@contextmanager
def _quietly() -> Iterator[None]:
    """ITK's readers print their complaints past Python, and then raise them too.

    The error stream is the whole process's, so workers leave it alone.
    """
    if not is_main_thread() or sys.stderr is None:
        yield
        return
    sys.stderr.flush()
    saved = os.dup(2)
    with Path(os.devnull).open("w") as sink:
        os.dup2(sink.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def read(path: Path, _: int | None) -> ImageFile:
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    reader.SetImageIO("MetaImageIO")  # ITK knows its suffixes in lower case only
    with _quietly():
        reader.ReadImageInformation()
    shape, affine = tuple(reader.GetSize()[::-1]), np.eye(4)
    ndim, directions = min(3, len(shape)), np.reshape(reader.GetDirection(), (len(shape), -1))
    affine[:ndim, :ndim] = directions[:ndim, :ndim] * reader.GetSpacing()[:ndim]
    affine[:ndim, 3] = reader.GetOrigin()[:ndim]
    axes = (UNKNOWN * 2 + "ZYX")[-len(shape) :]
    if (samples := reader.GetNumberOfComponents()) > 1:
        axes, shape = axes + "S", (*shape, samples)
    sample = sitk.Image([1, 1], reader.GetPixelID())
    dtype = np.dtype(sitk.GetArrayViewFromImage(sample).dtype)

    def pixels() -> np.ndarray:
        with _quietly():
            return np.asarray(sitk.GetArrayFromImage(reader.Execute()))

    geometry = replace(Geometry.from_affine(LPS_TO_RAS @ affine, None), itk_unit=PIXELS)
    return ImageFile(axes, shape, dtype, pixels, geometry)
