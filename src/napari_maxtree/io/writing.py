"""Write an image in the format that its name asks for."""

from pathlib import Path

import numpy as np

from .formats import MRC, TIFF, ZARR, Format, format_to_write
from .image_file import ImageFile


def write_image(path: Path, image: ImageFile) -> None:
    kind = format_to_write(path)
    kind.check_holds(image, image.dtype)
    kind.module().write(path, image)


def what_is_lost(kind: Format, image: ImageFile) -> list[str]:
    geometry, notes = image.geometry, []
    is_turned = geometry.directions is not None and not np.allclose(geometry.directions, np.eye(3))
    if geometry.unit and not kind.calibrated:
        notes.append(f"{kind.name} does not store the spacing")
    if is_turned and kind in (MRC, TIFF, ZARR):
        notes.append(
            f"other programs find no orientation in {kind.name}; NIfTI and NRRD lie over the source"
        )
    if kind is MRC and not geometry.unit and set(image.spacing) != {1}:
        notes.append("the spacing has no unit, and MRC will call it Å")
    return notes
