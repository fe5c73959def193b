"""An image's earlier annotations, and where to save a new one."""

import glob
import itertools
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ....io.case.naming import image_name_in, is_named_as_labels
from ....io.formats import DICOM, NIFTI, ZARR, find_format, split_name
from . import recovery

SUFFIXES = {
    "3D Slicer": ".seg.nrrd",
    "NIfTI, with ITK-SNAP's label descriptions": ".nii.gz",
    "OME-Zarr": ".ome.zarr",
    "TIFF": ".tif",
}


class Offer(NamedTuple):
    modified: float
    path: Path
    is_unsaved: bool

    @property
    def text(self) -> str:
        if not self.is_unsaved:
            return f"Go on with {self.path.name}"
        when = time.strftime("%d %b, %H:%M", time.localtime(self.modified))
        return f"Recover unsaved work of {when}"


def offers_for(key: recovery.Key, origin: tuple[str, str] | None) -> list[Offer]:
    """List an image's recovery files and saved annotations, the newest first."""
    unsaved, found = recovery.files_of(key), []
    beside = _beside(Path(origin[0]).absolute()) if origin and not origin[1] else []
    for path in {*unsaved, *beside, *filter(None, [recovery.last_saved(key)])}:
        with suppress(OSError):
            found.append(Offer(path.stat().st_mtime, path, path in unsaved))
    return sorted(found, reverse=True)


def _beside(image: Path) -> list[Path]:
    stem = split_name(image)[0]
    with suppress(OSError):
        named = (each for each in image.parent.glob(f"{glob.escape(stem)}*") if split_name(each)[2])
        labels = (each for each in named if each != image and is_named_as_labels(each))
        return [each for each in labels if image_name_in(each) == stem]
    return []


def proposed_path(image: str | None, name: str, has_frames: bool) -> Path:
    """Return a free name beside the image, in a format that goes with the image's."""
    safe_name = re.sub(r"[^\w ()-]", "_", name) or "image"
    path = Path(image).absolute() if image else Path.home() / safe_name
    stem, own_suffix, kind = split_name(path)
    kind = DICOM if image and path.exists() and find_format(path) is DICOM else kind
    is_scan = kind is DICOM or own_suffix.lower() in (".nrrd", ".nhdr", ".mha", ".mhd")
    if kind is NIFTI or (is_scan and has_frames):
        suffix = ".nii.gz"
    elif kind is ZARR:
        suffix = ".ome.zarr"
    else:
        suffix = ".seg.nrrd" if is_scan else ".tif"
    numbers = itertools.chain([""], (f" {n}" for n in itertools.count(2)))
    paths = (path.with_name(f"{stem}_annotation{number}{suffix}") for number in numbers)
    return next(each for each in paths if not each.exists())
