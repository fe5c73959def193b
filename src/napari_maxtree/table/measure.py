"""`measure`: a table of any label image's objects."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..chunked import is_chunked, measure_in_chunks
from ..objects.measuring.columns import OF_AN_IMAGE, ColumnChoice, parse
from ..objects.measuring.measured import LazyInput, Measured, MeasureInputs, OneOrNamed, named
from ..objects.measuring.runs import check_label_shape
from ..runtime.calibrated import Calibrated, with_spacing
from ..runtime.checks import check_array, check_kind, check_spacing, check_threads

if TYPE_CHECKING:
    import pandas as pd


def measure(
    labels: ArrayLike,
    image: OneOrNamed = None,
    *,
    spacing: float | Sequence[float] | None = None,
    origin: Sequence[float] | None = None,
    count: OneOrNamed = None,
    nuclei: ArrayLike | None = None,
    centres: str | None = None,
    centre_lines: bool = False,
    diameters: bool = False,
    percentiles: bool = False,
    threads: int | None = None,
) -> "pd.DataFrame":
    """Return one row for each label that is present, in rising order. 0 is the background.

    Parameters
    ----------
    labels
        Whole numbers in 1 to 3 dimensions, however large or sparse. A Dask or Zarr array is
        measured chunk by chunk, without `centre_lines`, `diameters` and `percentiles`.
    image
        An image of the same shape, or a mapping of names to such images. A name is appended to
        its columns, as in ``mean_intensity_dapi``.
    spacing, origin
        A voxel's sides, and where the first voxel lies.
    count
        Objects to count in each label, by their centroids: a label image, or points in voxel
        coordinates. Or a mapping of names to these.
    nuclei
        A label image. Add each image's mean in the nucleus, the cytoplasm and the membrane.
    centres : {None, "max", "min"}
        Add the sub-voxel centres of bright or dark spots, in the first image.
    centre_lines
        Add the length, mean radius, branch points and end points of vessels. This is slower.
    diameters
        Add the longest diameter, and the longest one in an axial plane with the one across it.
        Axial planes are those across the first axis, unless `labels` or `image` is a `Case`.
    percentiles
        Add the median and the 10th, 25th, 75th and 90th percentile of each image.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> table = measure([[7, 7, 0, 9]], [[1, 3, 5, 8]], spacing=0.5)
    >>> table[["label", "area", "mean_intensity"]]
       label  area  mean_intensity
    0      7  0.50             2.0
    1      9  0.25             8.0
    """
    cases = [each for each in (labels, image) if isinstance(each, Calibrated)]
    image, spacing = with_spacing(image, spacing)
    labels, spacing = with_spacing(labels, spacing)
    array = check_label_shape("labels", labels)
    images, counted, ndim = named("image", image), named("count", count), len(array.shape)
    sides, threads = check_spacing(spacing, ndim), check_threads(threads)
    if (centre_lines or diameters) and ndim == 1:
        raise ValueError(f"{'diameters' if diameters else 'centre_lines'} needs 2D or 3D labels.")
    has_chunked_image = any(is_chunked(each.load()) for each in images.values())
    needs_whole = centre_lines or diameters or percentiles
    in_chunks = is_chunked(array) or (has_chunked_image and not needs_whole)
    choice = ColumnChoice(
        centre_lines=centre_lines,
        centres=centres is not None,
        in_chunks=in_chunks,
        diameters=diameters,
        percentiles=percentiles,
    )
    for note in choice.notes:
        warnings.warn(f"{note}.", stacklevel=2)
    first = {"": next(iter(images.values()))} if images and "" not in images else {}
    inputs = MeasureInputs(
        images | first,
        counted,
        nuclei=None if nuclei is None else LazyInput.of(nuclei),
        kind=check_kind(centres or "max"),
        axial_axis=cases[0].axial_axis if cases else 0,
    )
    if inputs.nuclei:
        inputs.source_of("nucleus_intensity")  # raises if there is no image
    if centres:
        inputs.source_of("centre-0")  # raises if there is no image
    names = inputs.columns(choice, ndim)
    if first:
        names = [n for n in names if parse(n).of or parse(n).column.group not in OF_AN_IMAGE]
    if in_chunks:
        measured = measure_in_chunks(array, sides, names, inputs).compute(num_workers=threads)
    else:
        measured = Measured.of(array, sides, threads)
    table = measured.table(names, inputs)
    if origin is None:
        return table
    shift = np.asarray(check_array("origin", origin), float)
    if shift.shape != (ndim,) or not np.isfinite(shift).all():
        raise ValueError(f"origin must be {ndim} finite numbers; got {origin!r}.")
    for stem in "centroid", "centre":
        if f"{stem}-0" in table:
            table[[f"{stem}-{axis}" for axis in range(ndim)]] += shift
    return table
