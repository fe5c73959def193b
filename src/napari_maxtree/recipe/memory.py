"""The memory that a recipe will take, foreseen from an image's shape and dtype."""

import math

import numpy as np

from ..attributes.memory import attribute_memory
from ..build import BuildSettings, too_large_advice
from ..engine.construction import build_memory
from ..objects.methods import GIVEN_LABELS
from ..objects.settings import FilterSettings
from ..objects.working_grid import WorkingGrid
from ..runtime.machine import require_memory

# By the size of a level: above those of the volumes in docs/performance.md. Pure noise has more.
NODES_PER_VOXEL = {1: 0.1, 2: 0.25, 4: 1.0}
MASKED_NODES = 0.5
LABELLING = 22  # bytes per node


def recipe_memory(
    build: BuildSettings,
    filtering: FilterSettings,
    shape: tuple[int, ...],
    dtype: np.dtype,
    spacing: tuple[float, ...],
    has_given_mask: bool = False,
) -> int:
    """Estimate the peak, in bytes beyond the input."""
    voxels, masked = math.prod(shape), has_given_mask or build.mask is not None
    image = voxels * dtype.itemsize
    if filtering.objects == GIVEN_LABELS:
        return 3 * image
    steps = [*build.image_steps(), *filter(None, [build.mask_step()])]
    peaks = [voxels * step.bytes_per_voxel(dtype) + image for step in steps]
    held = image if build.image_steps() else 0
    labels = 4 * voxels if filtering.output == "labels" else 0
    if filtering.needs_tree:
        is_narrowed = build.rounded and dtype.itemsize > 2 and not has_given_mask
        keys = np.dtype(np.uint16) if is_narrowed else dtype
        peaks.append(held + build_memory(shape, keys, masked))
        nodes = voxels * max(NODES_PER_VOXEL[min(keys.itemsize, 4)], MASKED_NODES if masked else 0)
        held = int(4 * voxels + nodes * (4 + dtype.itemsize))
        for name in filtering.criteria:
            peaks.append(held + attribute_memory(name, nodes, voxels, keys.itemsize > 2))
            held += int(8 * nodes)
        peaks.append(held + int(LABELLING * nodes) + max(2 * image, labels))
        if filtering.both_kinds:
            peaks.append(held + image + max(peaks))
        held += 2 * image  # before and after the filter
    if filtering.method:
        grid = WorkingGrid.of(shape, spacing)
        peaks.append(held + filtering.method.memory(grid, filtering.size))
    return max(peaks)


def require_recipe_memory(needed: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
    purpose = f"The work on this {'x'.join(map(str, shape))} {dtype} image"
    require_memory(needed, purpose, too_large_advice(dtype))
