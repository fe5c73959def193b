"""NIfTI 1 and 2 as one file or a pair, Analyze, and FreeSurfer's MGH, through nibabel."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ...runtime import units
from ..geometry import Geometry, by_letter, disagreement
from ..image_file import UNKNOWN, ImageFile, arranged
from ..labels import with_list
from ..reorienting import as_saved, stamped
from . import itk_snap, widened

ORDER = "XYZTC"
UNIT_NAMES = {"m": "meter", "mm": "mm", "µm": "micron"}
LABEL_INTENT = 1002
OUR_LIST = b"napari-maxtree labels "  # how the comment begins that holds it
OUR_UNIT = b"napari-maxtree unit "


def _load(path: Path) -> Any:
    if ".nii" not in "".join(path.suffixes[-2:]).lower():
        return nibabel.load(path, mmap=False)
    with nibabel.openers.ImageOpener(str(path)) as file:
        is_second = nibabel.Nifti2Header.may_contain_header(file.read(540))
    kind: Any = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    return kind.from_file_map(_exactly(path), mmap=False)


def _geometry(image: Any) -> tuple[Geometry, tuple[str, ...]]:
    header, affine = image.header, None
    zooms, code, qform = by_letter("XYZT", header.get_zooms()), 2, None
    if isinstance(image, nibabel.MGHImage):
        length, time, affine = "mm", "ms", image.affine
    elif isinstance(image, nibabel.Nifti1Pair):
        length, time = header.get_xyzt_units()
        forms = [form for form in (header.get_sform(True), header.get_qform(True)) if form[1]]
        forms = [
            (matrix, int(own))
            for matrix, own in forms
            if np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix[:3, :3]) >= 2
        ]
        affine, code = forms[0] if forms else (None, 2)
        qform = forms[1] if len(forms) == 2 else None
        time = "s" if time == "unknown" and zooms.get("T") != 1 else time
    else:  # Analyze, whose programs disagree on the orientation
        length, time = header["vox_units"].item(), None
    zooms["T"] = zooms.get("T", 0) * (units.seconds(time) or 0)
    unit, ours = units.symbol(length), _comment(header, OUR_UNIT)
    itk_unit = "mm" if unit else units.symbol(ours) or units.PIXELS
    plain = Geometry(zooms, unit or units.symbol(ours), itk_unit=itk_unit)
    if affine is None:
        return plain, ()
    geometry = Geometry.from_affine(affine, plain.unit)
    notes = disagreement(geometry, "its affine", plain, "pixdim")
    # The affine decides, but where the two agree the zooms are the rounder numbers.
    sides = {
        a: s for a, s in geometry.spacing.items() if not np.isclose(s, zooms.get(a, 0), 1e-5, 0)
    }
    if qform is None and sides.keys() & plain.spacing.keys():  # ITK goes by pixdim even so
        qform = plain.affine, 0
    spacing = zooms | sides
    geometry = replace(geometry, spacing=spacing, space_code=code, qform=qform, itk_unit=itk_unit)
    return geometry, notes


def read(path: Path, _: int | None) -> ImageFile:
    image = _load(path)
    proxy, shape = image.dataobj, tuple(map(int, image.shape))
    geometry, notes = _geometry(image)
    axes, dtype = (ORDER + UNKNOWN * 2)[: len(shape)], proxy.dtype
    if dtype.names:  # RGB or RGBA
        return ImageFile(
            axes + "S",
            (*shape, len(dtype.names)),
            np.dtype("u1"),
            lambda: np.stack([proxy[...][n] for n in dtype.names], -1),
            geometry,
        )
    if (proxy.slope, proxy.inter) != (1, 0):
        dtype = np.dtype(np.float64)
    file = ImageFile(
        axes,
        shape,
        dtype,
        lambda: np.asarray(proxy, dtype.newbyteorder("=")),
        geometry,
        # In a compressed file, each box would unpack all that comes before it.
        boxes=None if path.suffix.lower() in (".gz", ".mgz") else lambda: proxy,
        is_labels=isinstance(image, nibabel.Nifti1Pair)
        and int(image.header["intent_code"]) == LABEL_INTENT,
        notes=notes,
    )
    ours = _comment(image.header, OUR_LIST)
    return itk_snap.with_descriptions(as_saved(with_list(file, ours), ours), path)


def _comment(header: Any, start: bytes) -> bytes | None:
    comments = (each.content for each in getattr(header, "extensions", ()))
    return next((each.removeprefix(start) for each in comments if each.startswith(start)), None)


def write(path: Path, image: ImageFile) -> None:
    order = ORDER[: max(2, *(ORDER.index(axis) + 1 for axis in image.axes))]
    array, geometry = widened(arranged(image.load(), image.axes, order)), image.geometry
    if hides_unit := geometry.would_change_as_nifti:
        geometry = geometry.as_itk_reads()
    elif geometry.unit not in UNIT_NAMES:
        geometry = geometry.in_unit("µm")
    kind = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
    result: Any = kind(array, None, dtype=array.dtype)
    if geometry.directions is not None or any(geometry.origin.values()):
        result.set_sform(geometry.to_ras, geometry.space_code)
        result.set_qform(_unsheared(geometry.to_ras), geometry.space_code, update_affine=False)
    result.header.set_zooms([geometry.spacing.get(axis, 1) for axis in order])
    if geometry.qform:
        result.set_qform(*geometry.qform, update_affine=False)
    if image.is_labels:
        result.header.set_intent(LABEL_INTENT)
    if image.label_list:
        comment = OUR_LIST + stamped(image.label_list, result.header.get_best_affine()).encode()
        result.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    if hides_unit:
        comment = OUR_UNIT + str(geometry.unit).encode()
        result.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment))
    time = "sec" if "T" in geometry.spacing else None
    result.header.set_xyzt_units(None if hides_unit else UNIT_NAMES.get(geometry.unit or ""), time)
    result.to_file_map(_exactly(path))


def _unsheared(affine: np.ndarray) -> np.ndarray:
    """A qform holds no shear. Stack the slices along their normal, as ITK does a tilted series."""
    square, upper = np.linalg.qr(affine[:3, :3])
    result = affine.copy()
    result[:3, :3] = square * np.copysign(np.linalg.norm(affine[:3, :3], axis=0), upper.diagonal())
    return result


def _exactly(path: Path) -> dict[str, Any]:
    """Return a file map, since nibabel would change the case of a name such as ``a.Nii``."""
    return {"image": nibabel.FileHolder(str(path))}
