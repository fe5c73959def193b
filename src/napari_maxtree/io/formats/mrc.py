"""MRC and CCP4 maps, through mrcfile. Lengths are in ångström."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ..errors import DamagedFileError, without_warnings
from ..geometry import SPACE, Geometry, by_letter
from ..image_file import UNKNOWN, ImageFile, arranged

HEADER_BYTES = 1024
IMOD_STAMP, IMOD_OFFSET, IMOD_SIGNED = 1146047817, 152, 1
OTHER_MODES = {3: "complex numbers", 16: "colours", 101: "4-bit values"}


def _open(path: Path, header_only: bool) -> Any:
    """Open permissively: many programs write an odd machine stamp, and old ones no "MAP"."""
    with without_warnings():
        return mrcfile.open(path, permissive=True, header_only=header_only)


def read(path: Path, _: int | None) -> ImageFile:
    with _open(path, header_only=True) as file:
        header, is_plain = file.header, type(file) is mrcfile.mrcfile.MrcFile
    if int(header.mode) in OTHER_MODES:
        raise NotImplementedError(
            f"it holds {OTHER_MODES[int(header.mode)]}; IMOD's mrc2tif reads it"
        )
    shape, dtype = tuple(map(int, utils.data_shape_from_header(header))), _dtype(header)
    start = HEADER_BYTES + int(header.nsymbt)
    end = start + np.prod(shape, dtype=float) * dtype.itemsize
    if min(shape) < 0 or (is_plain and end > path.stat().st_size):
        raise DamagedFileError("the file is shorter than its header says")
    order = [int(header[field]) for field in ("maps", "mapr", "mapc")]
    space = "".join(SPACE[i - 1] for i in order) if sorted(order) == [1, 2, 3] else "ZYX"
    # Space group 0 is a stack of images, such as a tilt series; but many tomograms say it too.
    axes = ("T" + space)[-len(shape) :] if header.ispg or len(shape) == 2 else UNKNOWN + space[1:]

    def pixels() -> np.ndarray:
        with _open(path, header_only=False) as file:
            if file.data is None:
                raise DamagedFileError("the file is shorter than its header says")
            return np.asarray(file.data.view(dtype).astype(dtype.newbyteorder("=")))

    boxes = partial(np.memmap, path, dtype, "r", start, shape) if is_plain else None
    return ImageFile(axes, shape, dtype, pixels, _geometry(header, space), boxes=boxes)


def _dtype(header: Any) -> np.dtype:
    """Return the dtype. Bytes are signed by IMOD's flag, or else by their range and version."""
    dtype: np.dtype = utils.data_dtype_from_header(header)
    if header.mode != 0:
        return dtype
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, IMOD_OFFSET)
    if stamp == IMOD_STAMP:
        is_signed = flags & IMOD_SIGNED
    else:
        is_signed = header.dmax < 128 and (header.dmin < 0 or header.nversion >= 20140)
    return np.dtype("i1" if is_signed else "u1")


def _geometry(header: Any, space: str) -> Geometry:
    counts = int(header.mx), int(header.my), int(header.mz)
    # A side is the quotient of two float32, whose last digit is noise.
    cell = (
        float(f"{length / n:.6g}") if n > 0 else 0
        for length, n in zip(header.cella.item(), counts, strict=True)
    )
    geometry = Geometry(by_letter(SPACE, cell), "Å", directions=_directions(header.cellb.item()))
    if not geometry.spacing:
        return Geometry()
    geometry = replace(geometry, itk_unit="Å")
    origin = by_letter(SPACE, [header.origin[axis][()] for axis in "xyz"])
    if not any(origin.values()):  # crystallographic maps give it in voxels
        starts = dict(zip(space, (header.nzstart, header.nystart, header.nxstart), strict=True))
        origin = by_letter(SPACE, geometry.affine[:3, :3] @ [int(starts[axis]) for axis in SPACE])
    return replace(geometry, origin=origin)


def _directions(degrees: tuple[float, ...]) -> np.ndarray | None:
    """Place a crystal's cell as usual: its first edge along X, its second in the XY plane."""
    alpha, beta, gamma = np.cos(np.radians(degrees))
    products = np.array([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    has_volume = np.linalg.eigvalsh(np.nan_to_num(products))[0] > 1e-6
    if np.allclose(degrees, 90, atol=1e-3) or not has_volume:
        return None
    return np.linalg.cholesky(products).T


def write(path: Path, image: ImageFile) -> None:
    array = arranged(image.load(), image.axes, "ZYX" if "Z" in image.axes else "YX")
    geometry = image.geometry.in_unit("Å")
    # mrcfile warns of NaN, which it stores all the same.
    with without_warnings(), mrcfile.new(path) as file:
        file.set_data(np.ascontiguousarray(array, np.uint8 if array.dtype == bool else array.dtype))
        if geometry.unit or set(image.spacing) != {1}:
            file.voxel_size = tuple(geometry.spacing.get(axis, 0) for axis in SPACE)
        file.header.origin = tuple(geometry.origin.get(axis, 0) for axis in SPACE)
        if geometry.directions is not None and geometry.lean < 1:
            x, y, z = geometry.directions.T
            file.header.cellb = tuple(np.degrees(np.arccos([y @ z, x @ z, x @ y])))
