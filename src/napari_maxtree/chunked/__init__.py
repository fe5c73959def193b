"""Filters, labels and tables of Dask arrays, equal to those in memory.

Dask is imported only when one comes.
"""

from collections.abc import Iterable
from typing import Any

from ..build import BuildSettings
from ..objects.filtering import FilterSettings
from ..objects.measuring.measured import ALONE, Companions
from .sizing import chunks_of


def is_chunked(array: Any) -> bool:
    """Say whether this is a Dask or a Zarr array."""
    return type(array).__module__.partition(".")[0] in ("dask", "zarr")


def run_in_chunks(
    image: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    mask: Any = None,
    companions: Companions = ALONE,
    chunks: Any = None,
) -> Any:
    """Return the lazy result, having refused what cannot be done in chunks."""
    from .graph import filter_graph
    from .labels import labels_graph

    given = image, mask, build, filtering, spacing, chunks or chunks_of(image)
    return (
        labels_graph(*given, companions) if filtering.output == "labels" else filter_graph(*given)
    )


def measure_in_chunks(
    labels: Any,
    spacing: tuple[float, ...],
    columns: Iterable[str],
    companions: Companions,
    chunks: Any = None,
) -> Any:
    """Return the lazy `Measured` that has these columns. Centre lines cannot be among them."""
    from .measuring import measure_graph

    return measure_graph(labels, chunks or chunks_of(labels), spacing, columns, companions)
