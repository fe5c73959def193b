"""`measure`: a table of any label image's objects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...runtime.checks import check_array, check_kind, check_spacing, check_threads
from . import columns
from .measured import Companion, Companions, Measured
from .runs import check_labels

if TYPE_CHECKING:
    import pandas as pd

OneOrNamed = ArrayLike | Mapping[str, ArrayLike] | None


def measure(
    labels: ArrayLike,
    image: OneOrNamed = None,
    *,
    spacing: float | Sequence[float] | None = None,
    origin: Sequence[float] | None = None,
    count: OneOrNamed = None,
    centres: str | None = None,
    centre_lines: bool = False,
    threads: int | None = None,
) -> "pd.DataFrame":
    """Return one row for each label that is present, in rising order. 0 is the background.

    Parameters
    ----------
    labels
        Whole numbers in 1 to 3 dimensions, however large or sparse.
    image
        An image of the same shape, or a mapping of names to such images. A name is appended to
        its columns, as in ``mean_intensity_dapi``.
    spacing, origin
        A voxel's sides, and where the first voxel lies.
    count
        Objects to count in each label, by their centroids: a label image, or points in voxel
        coordinates. Or a mapping of names to these.
    centres : {None, "max", "min"}
        Add the sub-voxel centres of bright or dark spots, in the first image.
    centre_lines
        Add the length, mean radius, branch points and end points of vessels. This is slower.

    Examples
    --------
    >>> table = measure([[7, 7, 0, 9]], [[1, 3, 5, 8]], spacing=0.5)
    >>> table[["label", "area", "mean_intensity"]]
       label  area  mean_intensity
    0      7  0.50             2.0
    1      9  0.25             8.0
    """
    array = check_labels("labels", labels)
    images, counted = named("image", image), named("count", count)
    measured = Measured.of(array, check_spacing(spacing, array.ndim), check_threads(threads))
    if centre_lines and array.ndim == 1:
        raise ValueError("centre_lines needs 2D or 3D labels.")
    groups = [columns.SHAPE, columns.SURFACE, *[columns.LINES] * bool(centre_lines)]
    groups += [columns.CENTRE] * (centres is not None)
    names = columns.names(array.ndim, groups, list(images), list(counted))
    if images:
        images.setdefault("", next(iter(images.values())))
    table = measured.table(names, Companions(images, counted, None, check_kind(centres or "max")))
    if origin is None:
        return table
    shift = np.asarray(check_array("origin", origin), float)
    if shift.shape != (array.ndim,) or not np.isfinite(shift).all():
        raise ValueError(f"origin must be {array.ndim} finite numbers; got {origin!r}.")
    for stem in "centroid", "centre":
        if f"{stem}-0" in table:
            table[[f"{stem}-{axis}" for axis in range(array.ndim)]] += shift
    return table


def named(argument: str, given: Any) -> dict[str, Companion]:
    if not isinstance(given, Mapping):
        return {} if given is None else {"": Companion.of(given)}
    found = {str(name): Companion.of(array) for name, array in given.items()}
    if len(found) < len(given):
        raise ValueError(f"the names of {argument} must differ as text; got {list(given)}.")
    return found


def with_world(
    table: "pd.DataFrame", spacing: tuple[float, ...], to_world: np.ndarray
) -> "pd.DataFrame":
    """Add the positions that an affine matrix on voxel coordinates gives."""
    added: dict[str, np.ndarray] = {}
    for stem in "centroid", "centre":
        if f"{stem}-0" in table:
            voxels = table[[f"{stem}-{axis}" for axis in range(len(spacing))]].to_numpy() / spacing
            world = np.einsum("na,wa->wn", voxels, to_world[:, :-1]) + to_world[:, -1:]
            added |= {f"{stem}_world-{axis}": values for axis, values in enumerate(world)}
    place = list(table).index("centroid-0")
    order = [*table.columns[:place], *added, *table.columns[place:]]
    return table.assign(**added)[order]
