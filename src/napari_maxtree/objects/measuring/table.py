"""What a table is measured on, and its positions in the world."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .measured import LazyInput

if TYPE_CHECKING:
    import pandas as pd

OneOrNamed = ArrayLike | Mapping[str, ArrayLike] | None


def named(argument: str, given: Any) -> dict[str, LazyInput]:
    if not isinstance(given, Mapping):
        return {} if given is None else {"": LazyInput.of(given)}
    found = {str(name): LazyInput.of(array) for name, array in given.items()}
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
