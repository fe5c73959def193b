"""The file formats. Each module has ``read(path, series)`` and perhaps ``write(path, image)``."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ..errors import CONVERT, RefusedFileError
from ..geometry import SPACE
from ..image_file import ImageFile

WHOLE_DTYPES = "? u1 i1 u2 i2 u4 i4 u8 i8"
ALL_DTYPES = f"{WHOLE_DTYPES} f2 f4 f8"
SEG_NAME_BYTES = 64


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    module_name: str
    dtypes: str = ""  # those it can write without loss; none if it is only read
    axes: str = "XYZTC"
    calibrated: bool = True
    instead: str = ".tif"  # what results are written as, if it is only read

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
        for axis in image.long_axes:
            if axis not in self.axes:
                raise ValueError(
                    f"{self.name} cannot hold a {axis} axis. Write .tif or .zarr instead"
                )
        if self is DICOM_SEG and image.geometry.series is None:
            raise ValueError(
                "DICOM SEG refers to the DICOM series that was labelled, and these labels are not "
                "on one. Open that series first, or write .seg.nrrd instead"
            )


TIFF = Format(
    "TIFF", (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8"), "tiff", ALL_DTYPES
)
ZARR = Format("OME-Zarr", (".ome.zarr", ".zarr"), "ome_zarr", ALL_DTYPES)
ZIPPED_ZARR = Format(
    "zipped Zarr", (".ome.zarr.zip", ".zarr.zip", ".ozx"), "ome_zarr", instead=".ome.zarr"
)
NIFTI = Format("NIfTI", (".nii.gz", ".nii"), "nifti", ALL_DTYPES)
NRRD = Format("NRRD", (".nrrd",), "nrrd", ALL_DTYPES)
WITH_NAMES = TIFF, ZARR, NIFTI, NRRD  # which hold the list of labels
MRC = Format("MRC", (".mrc", ".map", ".rec"), "mrc", "? u1 i1 u2 i2 f2 f4", SPACE)
DICOM = Format("DICOM", (".dcm", ".dicom", ".ima"), "dicom", instead=".nii.gz")
SLICES = Format("a folder of slices", (), "slices")
PICTURES = (
    Format("PNG", (".png",), "picture", "? u1 u2", "XY", calibrated=False),
    Format("JPEG", (".jpg", ".jpeg"), "picture"),
    Format("BMP", (".bmp",), "picture"),
)
PACKED_MRC = tuple(suffix + packing for suffix in MRC.suffixes for packing in (".gz", ".bz2"))
FORMATS = (
    TIFF,
    *PICTURES,
    NIFTI,
    Format("Analyze or NIfTI", (".hdr", ".hdr.gz"), "nifti", instead=".nii.gz"),
    Format("MGH", (".mgz", ".mgh"), "nifti", instead=".nii.gz"),
    NRRD,
    Format("NRRD", (".nhdr",), "nrrd", instead=".nii.gz"),
    Format("MetaImage", (".mhd", ".mha"), "metaimage", instead=".nii.gz"),
    MRC,
    Format("MRC", (".mrcs", ".ccp4", ".st", ".ali", *PACKED_MRC), "mrc", instead=".mrc"),
    Format("npy", (".npy",), "npy", ALL_DTYPES, calibrated=False),
    ZARR,
    ZIPPED_ZARR,
    DICOM,
    Format("LSM", (".lsm",), "tiff"),
    Format("CZI", (".czi",), "microscopes.czi"),
    Format("LIF", (".lif",), "microscopes.lif"),
    Format("ND2", (".nd2",), "microscopes.nd2"),
    Format("Imaris", (".ims",), "microscopes.imaris"),
    Format("HDF5", (".h5", ".hdf5", ".hdf"), "microscopes.hdf5"),
)
# Only labels are written as these. They are not among FORMATS, so a folder's images are not them.
DICOM_SEG = Format("DICOM SEG", (".dcm",), "exports.dicom_seg", WHOLE_DTYPES, SPACE)
GEOJSON = Format("GeoJSON", (".geojson",), "exports.geojson", WHOLE_DTYPES, "XYZT")
ROI_SET = Format("an ImageJ ROI set", (".zip",), "exports.imagej", WHOLE_DTYPES, "XYZT")
MASKS = Format("a folder of masks", (".masks",), "exports.masks", WHOLE_DTYPES, "XYZT")
EXPORTS = DICOM_SEG, GEOJSON, ROI_SET, MASKS
# Files that hold only pixels or only metadata, with the suffixes of the file to open instead.
PARTS = {
    ".img": (".hdr", ".HDR"),
    ".img.gz": (".hdr.gz",),
    **dict.fromkeys((".raw", ".zraw", ".raw.gz"), (".mhd", ".nhdr")),
}
ZARR_MARKS = "zarr.json", ".zgroup", ".zarray"


def split_name(path: Path) -> tuple[str, str, Format | None]:
    """Return a name's stem, its suffix, and the format that the suffix stands for."""
    for kind in FORMATS:
        for suffix in kind.suffixes:
            if path.name.lower().endswith(suffix):
                return path.name[: -len(suffix)], path.name[-len(suffix) :], kind
    return path.name, "", None


def is_dicom(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def main_file(path: Path) -> Path:
    """Return what to open, given one of the files that make up an image."""
    name = path.name
    if name.upper() == "DICOMDIR" or name in (*ZARR_MARKS, ".zattrs"):
        return path.parent
    if name.lower().endswith(".companion.ome"):
        from .tiff.metadata import first_member

        return first_member(path)
    for suffix, others in PARTS.items():
        if name.lower().endswith(suffix):
            for other in others:
                if (header := path.with_name(name[: -len(suffix)] + other)).is_file():
                    return header
    return path


def find_format(path: Path) -> Format | None:
    """Tell the format of an existing file or folder; None for a folder of other things."""
    if not path.is_dir():
        is_index = path.name.upper() in ("DICOMDIR", "DIRFILE")
        return split_name(path)[2] or (DICOM if not is_index and is_dicom(path) else None)
    if any((path / name).is_file() for name in ZARR_MARKS):
        return ZARR
    kinds = [find_format(child) for child in files_in(path)]
    previews = PICTURES if kinds.count(DICOM) > 1 else ()
    others = {*kinds} - {None, DICOM, *previews}
    return DICOM if not others and (DICOM in kinds or (path / "DICOMDIR").is_file()) else None


def files_in(folder: Path) -> list[Path]:
    return sorted(each for each in folder.iterdir() if each.is_file() and each.name[0] != ".")


def format_of(path: Path) -> Format:
    if kind := find_format(path):
        return kind
    if path.is_dir():
        return SLICES
    if path.suffix.lower() == ".zip":
        return ZIPPED_ZARR
    known = ", ".join(dict.fromkeys(kind.name for kind in FORMATS))
    advice = CONVERT
    if path.suffix.lower() in PARTS:
        advice = "It needs its header beside it, or Fiji's File > Import > Raw and saving as TIFF"
    raise RefusedFileError(f"its format is not known. {advice}. These are read: {known}")


def format_to_write(path: Path) -> Format:
    is_listed = path.parent.name == "labels" and find_format(path.parent.parent) is ZARR
    kind = split_name(path)[2] or (ZARR if is_listed else None)
    if kind in (None, DICOM):
        kind = next((each for each in EXPORTS if path.suffix.lower() in each.suffixes), None)
    if kind is None or not kind.dtypes:
        known = " ".join(suffix for kind in FORMATS if kind.dtypes for suffix in kind.suffixes)
        known += ", or for labels " + " ".join(kind.suffixes[0] for kind in EXPORTS)
        raise ValueError(f"cannot write {path.name}: the name must end in one of {known}")
    return kind


def widened(array: np.ndarray) -> np.ndarray:
    """Return bool and float16, which few formats know, in the next dtype that holds them."""
    wider = {"?": np.uint8, "e": np.float32}
    return array.astype(wider.get(array.dtype.char, array.dtype), copy=False)
