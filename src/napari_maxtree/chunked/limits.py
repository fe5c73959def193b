"""Refusing a volume whose border trees would not fit."""

import math
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ..build import BuildSettings
from ..objects.large.survey import sample_of
from ..runtime.machine import available_memory, format_bytes

MERGE_BYTES = 40  # per voxel that has a level of its own
PROBE_VOXELS = 1 << 20


def require_room_to_merge(image: Any, mask: Any, build: BuildSettings) -> None:
    """Where each voxel has its own level, most nodes reach a face, and all meet in one merge."""
    most, room = MERGE_BYTES * math.prod(image.shape), _room()
    if image.dtype.itemsize <= 2 or most <= room:
        return
    shares: dict[str, float] = {}
    if not build.rounded:
        is_smoothed = build.smooth and image.dtype.kind == "f"
        shares["volume"] = 1 if is_smoothed else _own_levels(image)
    if mask is not None and mask.dtype.itemsize > 2:
        shares["mask"] = _own_levels(mask)
    advice = {
        "volume": "Round it to 16 bits: Recipe(rounded=True), --round, or the box in the dock.",
        "mask": "Round the mask first, by applying Recipe(rounded=True) to it.",
    }
    for name, share in shares.items():
        if share * most > room:
            raise MemoryError(
                f"This {name} has so many grey levels that joining its chunks needs about "
                f"{format_bytes(share * most)} of memory in one place, but only "
                f"{format_bytes(room)} is available. {advice[name]}"
            )


def _own_levels(image: Any) -> float:
    """Estimate the share of voxels that have a level of their own."""
    probe = sample_of(image, PROBE_VOXELS)
    levels = np.unique(probe).size
    return 0 if levels <= min(1 << 16, probe.size / 4) else levels / probe.size


def _room() -> int:
    """Return the memory of the largest worker if a cluster is in use, or else of this machine."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # there is no client
            workers = distributed.Client.current().scheduler_info()["workers"].values()
            return max(worker["memory_limit"] for worker in workers) or available_memory()
    return available_memory()
