"""A recipe's labels as a Dask array."""

import dask.array as da

from ..objects.measuring.measured import LazyInput, MeasureInputs
from ..objects.methods import GIVEN_LABELS
from .graph import ChunkedRun, packed_graph
from .graph_builder import Graph
from .measuring import kept, packed_labels
from .stage import stage_graph


def labels_graph(run: ChunkedRun, inputs: MeasureInputs) -> da.Array:
    image, _, filtering, spacing, chunks, *_ = run
    if are_given := filtering.objects == GIVEN_LABELS:
        volume = packed_labels(Graph(), "labels", image, chunks)
    else:
        volume = (stage_graph if filtering.objects else packed_graph)(Graph(), run)
        inputs = inputs._replace(images={"": LazyInput.of(image), **inputs.images})
    if filtering.keeping.is_choosy:
        volume = kept(volume, chunks, spacing, filtering.keeping, inputs, renumber=not are_given)
    labels = volume.as_dask(chunks)
    return labels.astype(image.dtype.newbyteorder("=")) if are_given else labels
