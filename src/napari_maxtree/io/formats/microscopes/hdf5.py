"""HDF5, through h5py, with the axes and voxel size of ilastik, Fiji and BigDataViewer."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import RefusedFileError, choose_series
from ...geometry import SPACE, Geometry, by_letter, disagreement, unit_notes
from ...image_file import ImageFile, named_axes
from ...lazy import Planes
from . import big_data_viewer


def open_file(path: Path) -> Any:
    """Open a file for reading. h5py closes it when nothing refers to it any more."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  # further compressions, such as Imaris's LZ4
    # Locking must match this process's other handles, and be off while another process writes.
    for locking in None, False:
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking=True)


def check_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    filters = (settings.get_filter(i)[0] for i in range(settings.get_nfilters()))
    if not all(map(h5py.h5z.filter_avail, filters)):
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
        if series is None and (volumes := big_data_viewer.time_series(file, names)):
            return _from_volumes(path, file, volumes)
        name = names[choose_series([f"{each} {found[each].shape}" for each in names], series)]
        if big_data_viewer.is_volume(file, name):
            return replace(_from_volumes(path, file, [[name]]), name=name)
        dataset = found[name]
        check_filters(dataset)
        labels, geometry, notes = _described(dataset)
        return ImageFile.from_boxes(
            named_axes(labels, dataset.shape),
            dataset.shape,
            dataset.dtype,
            lambda: open_file(path)[name],
            geometry=geometry,
            name=name,
            notes=notes,
        )


def _described(dataset: Any) -> tuple[list[str], Geometry, tuple[str, ...]]:
    """Return the axes' names, the voxel size, and notes on that."""
    labels, sides = [each.label for each in dataset.dims], dataset.attrs.get("element_size_um", ())
    by_fiji = Geometry(by_letter(SPACE, sides[::-1]), "µm" if len(sides) else None)
    if "axistags" not in dataset.attrs:
        is_volume = len(sides) == dataset.ndim == 3 and not any(labels)
        return list("zyx") if is_volume else labels, by_fiji, ()
    tags = json.loads(dataset.attrs["axistags"])["axes"]
    axis_units = json.loads(dataset.attrs.get("axis_units", "{}"))
    names = {axis.upper(): name for axis, name in axis_units.items()}
    sides = {tag["key"].upper(): tag["resolution"] for tag in tags if tag.get("resolution")}
    by_ilastik, labels = Geometry.from_axes(sides, names), [tag["key"] for tag in tags]
    notes = unit_notes(*(names.get(axis) for axis in SPACE))
    if by_fiji.unit and not by_ilastik.unit:
        return labels, by_fiji, notes
    notes += disagreement(by_ilastik, "axistags", by_fiji, "element_size_um")
    return labels, by_ilastik, notes


def _volumes(path: Path, names: list[list[str]]) -> Planes:
    file = open_file(path)
    return Planes(np.shape(names), lambda index: file[names[index[0]][index[1]]])


def _from_volumes(path: Path, file: Any, names: list[list[str]]) -> ImageFile:
    """BigDataViewer's setups are taken as channels."""
    first = names[0][0]
    check_filters(file[first])
    shape, dtype = file[first].shape, big_data_viewer.value_dtype(file, first)
    image = ImageFile.from_boxes(
        "TCZYX",
        (len(names), len(names[0]), *shape),
        dtype,
        partial(_volumes, path, names),
        geometry=big_data_viewer.geometry(path, file, first),
    )
    return image.at({axis: 0 for axis in (0, 1) if image.shape[axis] == 1})
