"""A recipe's labels as a Dask array."""

from typing import Any

import dask.array as da

from ..build import BuildSettings
from ..objects.filtering import FilterSettings
from ..objects.measuring.measured import Companion, Companions
from ..objects.stage import GIVEN_LABELS
from ..runtime.checks import check_spacing
from .graph import own_chunks, packed_graph
from .graph_builder import Graph
from .measuring import kept, packed_labels
from .stage import stage_graph


def labels_graph(
    image: Any,
    mask: Any,
    build: BuildSettings,
    filtering: FilterSettings,
    spacing: Any,
    chunks: Any,
    companions: Companions,
) -> da.Array:
    graph, chunks, keeping = Graph(), own_chunks(image, chunks), filtering.keeping
    spacing, are_given = check_spacing(spacing, len(chunks)), filtering.objects == GIVEN_LABELS
    if are_given:
        volume = packed_labels(graph, "labels", image, chunks)
    else:
        find = stage_graph if filtering.objects else packed_graph
        volume = find(graph, image, mask, build, filtering, spacing, chunks)
        companions = companions._replace(images={"": Companion.of(image), **companions.images})
    if keeping.is_choosy:
        volume = kept(volume, chunks, spacing, keeping, companions, renumber=not are_given)
    labels = volume.as_dask(chunks)
    return labels.astype(image.dtype.newbyteorder("=")) if are_given else labels
