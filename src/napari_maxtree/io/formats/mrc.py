"""MRC and CCP4 maps, through mrcfile. Lengths are in ångström."""

import warnings
from pathlib import Path

import mrcfile
import numpy as np
from mrcfile import utils

from ..image_file import SPACE, UNKNOWN, Geometry, ImageFile, arranged, by_letter


def read(path: Path, _: int | None) -> ImageFile:
    with mrcfile.open(path, header_only=True) as file:
        header = file.header
        shape = tuple(map(int, utils.data_shape_from_header(header)))
        with np.errstate(invalid="ignore", divide="ignore"):
            sides = by_letter(SPACE, [file.voxel_size[axis][()] for axis in "xyz"])
        order = [int(header[field]) for field in ("maps", "mapr", "mapc")]
        axes = "".join(SPACE[i - 1] for i in order) if sorted(order) == [1, 2, 3] else "ZYX"
        # Space group 0 is a stack of images, such as a tilt series; but many tomograms say it too.
        axes = ("T" + axes)[-len(shape) :] if header.ispg or len(shape) == 2 else UNKNOWN + axes[1:]
        origin = by_letter(SPACE, [header.origin[axis][()] for axis in "xyz"])
        # A side is the quotient of two float32, whose last digit is noise.
        sides = {axis: float(f"{side:.6g}") for axis, side in sides.items() if side > 0}
        if not any(origin.values()):  # crystallographic maps give it in voxels
            starts = zip(axes[::-1], (header.nxstart, header.nystart, header.nzstart), strict=False)
            origin = {axis: int(start) * sides[axis] for axis, start in starts if axis in sides}
        geometry = Geometry(sides, "Å" if sides else None, origin)
        dtype = utils.data_dtype_from_header(header)
    return ImageFile(axes, shape, dtype, lambda: mrcfile.read(path), geometry)


def write(path: Path, image: ImageFile) -> None:
    array = arranged(image.load(), image.axes, "ZYX" if "Z" in image.axes else "YX")
    geometry = image.geometry.in_unit("Å")
    # mrcfile warns of NaN, which it stores all the same.
    with warnings.catch_warnings(action="ignore"), mrcfile.new(path) as file:
        file.set_data(np.ascontiguousarray(array, np.uint8 if array.dtype == bool else array.dtype))
        if geometry.spacing:
            file.voxel_size = tuple(geometry.spacing.get(axis, 1) for axis in SPACE)
        file.header.origin = tuple(geometry.origin.get(axis, 0) for axis in SPACE)
