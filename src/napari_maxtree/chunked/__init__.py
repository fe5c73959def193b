"""Filters, labels and tables of Dask arrays, equal to those in memory.

Dask is imported only when one comes.
"""

from collections.abc import Iterable
from typing import Any

from ..build import BuildSettings
from ..objects.measuring.measured import NO_INPUTS, MeasureInputs
from ..objects.settings import FilterSettings, second_step
from ..runtime.checks import check_spacing
from ..runtime.limits import check_within_limits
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
    inputs: MeasureInputs = NO_INPUTS,
    chunks: Any = None,
) -> Any:
    """Return the lazy result, having refused what cannot be done in chunks."""
    from .graph import ChunkedRun, filter_graph, own_chunks
    from .labels import labels_graph

    if filtering.model:
        raise ValueError(
            "a learned recipe needs the whole image in memory, and does not run in chunks. "
            "Give it a NumPy array, or a part of the image."
        )
    check_within_limits(image.shape)
    chunks = own_chunks(image, chunks or chunks_of(image))
    run = ChunkedRun(image, build, filtering, check_spacing(spacing, len(chunks)), chunks, mask)
    result = labels_graph(run, inputs) if filtering.output == "labels" else filter_graph(run)
    if second := second_step(build, filtering):
        return run_in_chunks(result, *second, spacing)
    return result


def measure_in_chunks(
    labels: Any,
    spacing: tuple[float, ...],
    columns: Iterable[str],
    inputs: MeasureInputs,
    chunks: Any = None,
) -> Any:
    """Return the lazy `Measured` that has these columns. Centre lines cannot be among them."""
    from .measuring import measure_graph

    check_within_limits(labels.shape)
    return measure_graph(labels, chunks or chunks_of(labels), spacing, columns, inputs)
