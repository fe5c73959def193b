"""Write an image in the format that its name asks for."""

from pathlib import Path

import numpy as np

from ..annotation.label_list import LabelList
from ..runtime.safe_writing import remove_leftovers, replacing
from .formats import (
    DICOM,
    DICOM_SEG,
    EXPORTS,
    MRC,
    NIFTI,
    NRRD,
    SEG_NAME_BYTES,
    TIFF,
    WITH_NAMES,
    ZARR,
    Format,
    find_format,
    format_to_write,
    itk_snap,
)
from .geometry import SPACE
from .image_file import ImageFile
from .labels import drawn_or_named


def write_image(path: Path, image: ImageFile, kind: Format | None = None) -> None:
    kind = kind or format_to_write(path)
    if kind in EXPORTS and not image.is_labels:
        raise ValueError(f"{kind.name} holds only labels, and this is taken as a grey image")
    kind.check_holds(image, image.dtype)
    kind.module().write(path, image)


def check_is_no_other_folder(path: Path) -> None:
    if path.is_dir() and not (find_format(path) is ZARR is format_to_write(path)):
        raise ValueError(f"{path} is a folder of other things, and is never replaced")
    is_dicom = path.is_file() and find_format(path) is DICOM
    if is_dicom and DICOM.module().holds_other_than_segments(path):
        raise ValueError(f"{path} is DICOM but no segmentation, and is never replaced")


def save_image(path: Path, image: ImageFile) -> None:
    """Replace a file only once all is written, and add what lets other programs find its labels."""
    kind = format_to_write(path)
    check_is_no_other_folder(path)
    if kind is ZARR and image.is_labels and kind.module().labelled_image(path) is not None:
        path.parent.mkdir(exist_ok=True)
    remove_leftovers(path.parent)
    with replacing(path, durable=True) as temporary:
        write_image(temporary, image)
        if kind is NIFTI and image.label_list:
            itk_snap.write_descriptions(path, image)
    if kind is ZARR and image.is_labels:
        kind.module().list_labels(path)


def what_is_lost(kind: Format, image: ImageFile) -> list[str]:
    if kind in EXPORTS:
        return _lost_in_seg(image) if kind is DICOM_SEG and image.is_labels else []
    geometry, notes = image.geometry, []
    is_turned = geometry.directions is not None and not np.allclose(geometry.directions, np.eye(3))
    if geometry.unit and not kind.calibrated:
        notes.append(f"{kind.name} does not store the spacing")
    lacking = (image.long_axes.keys() & set(SPACE)) - geometry.spacing.keys()
    if geometry.unit and lacking and kind.calibrated and kind is not ZARR:
        notes.append(
            f"the side along {min(lacking)} is unknown, and may be read from {kind.name} as "
            f"1 {geometry.unit}. Give the voxel size first"
        )
    if is_turned and kind in (MRC, TIFF, ZARR):
        notes.append(
            f"other programs find no orientation in {kind.name}; NIfTI and NRRD lie over the source"
        )
    if image.label_list and image.label_list.has_names and kind not in WITH_NAMES:
        notes.append(f"{kind.name} does not store the labels' names")
    if kind is NIFTI and geometry.would_change_as_nifti:
        notes.append(
            f"the unit {geometry.as_itk_reads().unit} is only in a comment, so that ITK and "
            "3D Slicer find the same size as in the source"
        )
    if kind is NRRD and geometry.as_itk_places() is not geometry:
        notes.append("the source states two grids, and NRRD holds the one that ITK and Slicer use")
    if kind is MRC and geometry.itk_unit and geometry.as_itk_reads().unit not in (None, "Å"):
        notes.append("MRC is in Å, which ITK does not convert; NIfTI and NRRD lie over the source")
    if kind is MRC and not geometry.unit and set(image.spacing) != {1}:
        notes.append("the spacing has no unit, and MRC will call it Å")
    return notes


def _lost_in_seg(image: ImageFile) -> list[str]:
    names, notes = image.label_list or LabelList(), []
    numbers = drawn_or_named(image.load(), names)
    if numbers != list(range(1, len(numbers) + 1)):
        notes.append("DICOM SEG allows no gaps, so other programs number its segments from 1 on")
    titles = map(names.title_of, numbers)
    if any("\\" in title or len(title.encode()) > SEG_NAME_BYTES for title in titles):
        notes.append(f"DICOM SEG cuts names to {SEG_NAME_BYTES} bytes, and holds no backslash")
    return notes
