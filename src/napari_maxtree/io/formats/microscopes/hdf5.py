"""HDF5, through h5py, with the axes and voxel size that ilastik and Fiji's plugin write."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from ...errors import RefusedFileError, choose_series
from ...geometry import Geometry, by_letter
from ...image_file import ImageFile, named_axes


def open_file(path: Path) -> Any:
    """h5py closes it when nothing refers to it any more."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  # further compressions, such as Imaris's LZ4
    return h5py.File(path, "r", locking=False)


def check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    if not all(
        h5py.h5z.filter_avail(settings.get_filter(i)[0]) for i in range(settings.get_nfilters())
    ):
        raise ImportError("this file's compression needs hdf5plugin: pip install hdf5plugin")


def read(path: Path, series: int | None) -> ImageFile:
    with open_file(path) as file:
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        names = [
            name
            for name, each in found.items()
            if isinstance(each, h5py.Dataset) and each.ndim >= 2 and each.dtype.kind in "biuf"
        ]
        if not names:
            raise RefusedFileError("it holds no array of two or more dimensions")
        name = names[choose_series([f"{each} {found[each].shape}" for each in names], series)]
        dataset = found[name]
        check_filters(dataset)
        labels = [each.label for each in dataset.dims]
        if "axistags" in dataset.attrs:
            labels = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
        sides = dataset.attrs.get("element_size_um", ())[::-1]
        if len(sides) == dataset.ndim == 3 and not any(labels):
            labels = list("zyx")
        return ImageFile.from_boxes(
            named_axes(labels, dataset.ndim),
            dataset.shape,
            dataset.dtype,
            lambda: open_file(path)[name],
            geometry=Geometry(by_letter("XYZ", sides), "µm" if len(sides) else None),
            name=name,
        )
