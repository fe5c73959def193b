"""A folder with a mask for each label: NIfTI for scans, and TIFF for other images."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....annotation.label_list import Entry, LabelList
from ...file_names import file_names
from ...image_file import ImageFile
from ...labels import drawn_or_named
from .. import NIFTI, TIFF


def write(folder: Path, image: ImageFile) -> None:
    names, labels = image.label_list or LabelList(), image.load()
    numbers, is_scan = drawn_or_named(labels, names), image.geometry.directions is not None
    inside = 1 if is_scan else 255  # as ITK and ImageJ have their masks
    folder.mkdir()
    for number, stem in zip(numbers, file_names(map(names.title_of, numbers)), strict=True):
        mask = ImageFile.of((labels == number) * np.uint8(inside), image.axes, image.geometry)
        # The file's name may not hold all of the label's.
        entry = Entry(names[number].name or names.title_of(number), names.colour_of(number))
        mask = replace(mask, is_labels=True, label_list=LabelList({inside: entry}))
        if is_scan:
            NIFTI.module().write(folder / f"{stem}.nii.gz", mask)
        else:
            TIFF.module().write(folder / f"{stem}.tif", mask, compression="zlib")
