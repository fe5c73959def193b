"""MetaImage and DICOM, through SimpleITK, which sorts slices and applies DICOM's rescaling."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from ..image_file import UNKNOWN, Geometry, ImageFile, choose_series
from . import DICOM, find_format

sitk: Any = SimpleITK
META_SUFFIXES = ".mhd", ".mha"
LPS_TO_RAS = np.diag([-1, -1, 1, 1])


@contextmanager
def _quietly() -> Iterator[None]:
    """ITK's readers print their complaints past Python, and then raise them too."""
    sys.stderr.flush()
    saved = os.dup(2)
    with Path(os.devnull).open("w") as sink:
        os.dup2(sink.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _header(name: str) -> Any:
    reader = sitk.ImageFileReader()
    reader.SetFileName(name)
    if name.lower().endswith(META_SUFFIXES):
        reader.SetImageIO("MetaImageIO")  # ITK knows them in lower case only
    reader.ReadImageInformation()
    return reader


def _dtype(reader: Any) -> np.dtype:
    sample = sitk.Image([1, 1], reader.GetPixelID())
    return np.dtype(sitk.GetArrayViewFromImage(sample).dtype)


def read(path: Path, series: int | None) -> ImageFile:
    with _quietly():
        names = _series_files(path, series) if path.is_dir() else [str(path)]
        headers = [_header(name) for name in names]
    first = headers[0]
    size, ndim = list(first.GetSize()), min(3, first.GetDimension())
    affine = np.eye(4)
    directions = np.reshape(first.GetDirection(), (first.GetDimension(), -1))
    affine[:ndim, :ndim] = directions[:ndim, :ndim] * first.GetSpacing()[:ndim]
    affine[:ndim, 3] = first.GetOrigin()[:ndim]
    if len(names) > 1:
        size[2] = len(names)
        steps = np.diff([header.GetOrigin() for header in headers], axis=0)
        affine[:3, 2] = steps.mean(axis=0)
        gaps = np.linalg.norm(steps, axis=1)
        if np.ptp(gaps) > 0.01 * gaps.mean():
            affine[:3, 2] = 0  # no spacing at all, so that the user is asked for one
    is_dicom = path.suffix.lower() not in META_SUFFIXES
    geometry = Geometry.from_affine(LPS_TO_RAS @ affine, "mm" if is_dicom else None)
    axes, shape = (UNKNOWN * 2 + "ZYX")[-len(size) :], tuple(size[::-1])
    if first.GetNumberOfComponents() > 1:
        axes, shape = axes + "S", (*shape, first.GetNumberOfComponents())
    # Each slice may have its own rescaling, and so its own dtype.
    dtype = np.result_type(*map(_dtype, headers))

    def pixels() -> np.ndarray:
        with _quietly():
            slabs = [sitk.GetArrayFromImage(header.Execute()) for header in headers]
        return np.concatenate(slabs, dtype=dtype) if len(slabs) > 1 else slabs[0]

    return ImageFile(axes, shape, dtype, pixels, geometry)


def _series_files(folder: Path, series: int | None) -> list[str]:
    reader = sitk.ImageSeriesReader
    each = [
        reader.GetGDCMSeriesFileNames(str(folder), uid)
        for uid in reader.GetGDCMSeriesIDs(str(folder))
    ]
    if sum(map(len, each)) < sum(find_format(child) is DICOM for child in folder.iterdir()):
        raise ValueError("some of its files cannot be read as slices")
    return list(each[choose_series([f"{len(names)} slices" for names in each], series)])
