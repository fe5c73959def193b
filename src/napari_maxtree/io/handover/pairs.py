"""Images with their masks as plain TIFFs, which Cellpose and StarDist train on."""

import re
from pathlib import Path

import numpy as np
import tifffile

from ..file_names import file_names
from ..formats import widened
from .cases import Handover, Labelled, pairs_of, unused

# Cellpose takes a file whose name ends so for one of its own.
_NO_IMAGE = re.compile(r"_(masks|seg|flows(_\d)?|cellprob|cp_output)$", re.IGNORECASE)
IN_SLICES = "Cellpose trains on planes, so each slice of a stack is a pair"
AS_OBJECTS = "each label counts as one object, and names are left out. Separate splits a class"


def write_cellpose(folder: Path, cases: Handover) -> list[str]:
    notes = [AS_OBJECTS] if cases.names.has_names else []
    cases.stems = file_names(_NO_IMAGE.sub(r"-\1", stem) for stem in cases.stems)

    def write(stem: str, case: Labelled) -> None:
        image = case.image()
        for pair in pairs_of(image, cases.labels_on(image, case), in_slices=True):
            _write(folder / f"{stem}{pair.ending}.tif", pair.channels, channel_axis=0)
            _write_mask(folder / f"{stem}{pair.ending}_masks.tif", pair.labels)
            if "_z" in pair.ending:
                notes.append(IN_SLICES)

    cases.for_each(write)
    return notes


def write_stardist(folder: Path, cases: Handover) -> list[str]:
    images, masks = folder / "images", folder / "masks"
    images.mkdir()
    masks.mkdir()

    def write(stem: str, case: Labelled) -> None:
        image = case.image()
        for pair in pairs_of(image, cases.labels_on(image, case)):
            _write(images / f"{stem}{pair.ending}.tif", pair.channels, channel_axis=-1)
            _write_mask(masks / f"{stem}{pair.ending}.tif", pair.labels)

    cases.for_each(write)
    return [AS_OBJECTS] if cases.names.has_names else []


def _write(path: Path, channels: np.ndarray, channel_axis: int) -> None:
    if len(channels) == 1:
        array, layout = channels[0], None
    else:
        array = np.moveaxis(channels, 0, channel_axis)
        layout = "contig" if channel_axis else None
    tifffile.imwrite(unused(path), widened(array), photometric="minisblack", planarconfig=layout)


def _write_mask(path: Path, labels: np.ndarray) -> None:
    wide = labels.astype(np.promote_types(labels.dtype, np.uint16))
    tifffile.imwrite(unused(path), wide, photometric="minisblack", compression="zlib")
