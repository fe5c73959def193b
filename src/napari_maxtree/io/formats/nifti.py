"""NIfTI 1 and 2, through nibabel."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError

from ...runtime import units
from ..image_file import UNKNOWN, Geometry, ImageFile, arranged, by_letter
from . import widened

ORDER = "XYZTC"
UNIT_NAMES = {"m": "meter", "mm": "mm", "µm": "micron"}
SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def read(path: Path, _: int | None) -> ImageFile:
    with nibabel.openers.ImageOpener(str(path)) as file:
        is_second = nibabel.Nifti2Header.may_contain_header(file.read(540))
    kind: Any = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    image = kind.from_file_map(_exactly(path), mmap=False)
    header, proxy, ndim = image.header, image.dataobj, len(image.shape)
    length, time = header.get_xyzt_units()
    zooms = by_letter("XYZT", header.get_zooms())
    geometry = Geometry(unit=units.symbol(length))
    if code := int(header["sform_code"] or header["qform_code"]):
        geometry = replace(Geometry.from_affine(image.affine, geometry.unit), space_code=code)
    # The affine decides, but where the two agree the zooms are the rounder numbers.
    sides = {
        a: s for a, s in geometry.spacing.items() if not np.isclose(s, zooms.get(a, 0), 1e-5, 0)
    }
    if "T" in zooms:
        zooms["T"] *= SECONDS.get(time, 1.0)
    axes, shape, dtype = (ORDER + UNKNOWN * 2)[:ndim], image.shape, proxy.dtype
    geometry = replace(geometry, spacing=zooms | sides)
    if dtype.names:  # RGB or RGBA
        shape = (*shape, len(dtype.names))
        return ImageFile(
            axes + "S",
            shape,
            np.dtype("u1"),
            lambda: np.stack([proxy[...][n] for n in dtype.names], -1),
            geometry,
        )
    if (proxy.slope, proxy.inter) != (1, 0):
        dtype = np.dtype(np.float64)
    return ImageFile(axes, shape, dtype, lambda: np.asarray(proxy, dtype), geometry)


def write(path: Path, image: ImageFile) -> None:
    order = ORDER[: max(2, *(ORDER.index(axis) + 1 for axis in image.axes))]
    array, geometry = widened(arranged(image.load(), image.axes, order)), image.geometry
    if geometry.unit not in UNIT_NAMES:
        geometry = geometry.in_unit("µm")
    kind = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
    result: Any = kind(array, None, dtype=array.dtype)
    if geometry.directions is not None or any(geometry.origin.values()):
        result.set_sform(geometry.affine, geometry.space_code)
        with suppress(HeaderDataError):  # it cannot hold a shear
            result.set_qform(geometry.affine, geometry.space_code, strip_shears=False)
    result.header.set_zooms([geometry.spacing.get(axis, 1) for axis in order])
    time = "sec" if "T" in geometry.spacing else None
    result.header.set_xyzt_units(UNIT_NAMES.get(geometry.unit or ""), time)
    result.to_file_map(_exactly(path))


def _exactly(path: Path) -> dict[str, Any]:
    """Given a name, nibabel would change the case of a suffix such as ``.Nii``."""
    return {"image": nibabel.FileHolder(str(path))}
