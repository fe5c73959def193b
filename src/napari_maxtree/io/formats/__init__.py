"""The file formats. Each module has ``read(path, series)`` and perhaps ``write(path, image)``."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ..image_file import SPACE, ImageFile

ALL_DTYPES = "? u1 i1 u2 i2 u4 i4 u8 i8 f2 f4 f8"


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    module_name: str
    dtypes: str = ""  # those it can write without loss; none if it is only read
    axes: str = "XYZTC"
    calibrated: bool = True

    def module(self) -> ModuleType:
        try:
            return import_module(f".{self.module_name}", __name__)
        except ModuleNotFoundError as error:
            package = {"nrrd": "pynrrd"}.get(str(error.name), error.name)
            raise ImportError(
                f"{self.name} needs the package {package}: pip install {package}"
            ) from None

    def check_holds(self, image: ImageFile, dtype: np.dtype) -> None:
        """Refuse what writing would clip or flatten."""
        if dtype not in [np.dtype(code) for code in self.dtypes.split()]:
            raise ValueError(f"{self.name} cannot hold {dtype} values. Write .tif or .zarr instead")
        for axis, length in zip(image.axes, image.shape, strict=True):
            if length > 1 and axis not in self.axes:
                raise ValueError(
                    f"{self.name} cannot hold a {axis} axis. Write .tif or .zarr instead"
                )


TIFF = Format(
    "TIFF", (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8"), "tiff", ALL_DTYPES
)
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), "ome_zarr", ALL_DTYPES)
DICOM = Format("DICOM", (".dcm",), "itk")
FORMATS = (
    TIFF,
    Format("PNG", (".png",), "picture", "? u1 u2", "XY", calibrated=False),
    Format("JPEG", (".jpg", ".jpeg"), "picture"),
    Format("NIfTI", (".nii.gz", ".nii"), "nifti", ALL_DTYPES),
    Format("NRRD", (".nrrd",), "nrrd", ALL_DTYPES),
    Format("NRRD", (".nhdr",), "nrrd"),
    Format("MetaImage", (".mhd", ".mha"), "itk"),
    Format("MRC", (".mrc", ".map", ".rec"), "mrc", "? u1 i1 u2 i2 f2 f4", SPACE),
    Format("npy", (".npy",), "npy", ALL_DTYPES, calibrated=False),
    ZARR,
    DICOM,
)


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """Return a name's stem, its suffix, and the format that the suffix stands for."""
    for kind in FORMATS:
        for suffix in kind.suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], kind
    return path.name, "", None


def _is_dicom(path: Path) -> bool:
    if not path.is_file() or path.name.upper() == "DICOMDIR":
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def find_format(path: Path) -> Format | None:
    """Tell the format of an existing file or folder; None for a folder of other things."""
    if not path.is_dir():
        return split_name(path)[2] or (DICOM if _is_dicom(path) else None)
    if any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray")):
        return ZARR
    kinds = {find_format(child) for child in path.iterdir() if child.is_file()}
    return DICOM if kinds - {None} == {DICOM} else None


def format_of(path: Path) -> Format:
    if (kind := find_format(path)) is None:
        known = " ".join(
            suffix for kind in FORMATS for suffix in kind.suffixes if "ome" not in suffix
        )
        raise ValueError(f"its format is not known. These are read: {known}, and DICOM folders")
    return kind


def format_to_write(path: Path) -> Format:
    kind = split_name(path)[2]
    if kind is None or not kind.dtypes:
        known = " ".join(suffix for kind in FORMATS if kind.dtypes for suffix in kind.suffixes)
        raise ValueError(f"cannot write {path.name}: the name must end in one of {known}")
    return kind


def widened(array: np.ndarray) -> np.ndarray:
    """Return bool and float16, which few formats know, in the next dtype that holds them."""
    return array.astype(
        {"?": np.uint8, "e": np.float32}.get(array.dtype.char, array.dtype), copy=False
    )
