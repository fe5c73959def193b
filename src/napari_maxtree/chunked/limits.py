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


def require_room_to_merge(image: Any, build: BuildSettings) -> None:
    """Where each voxel has its own level, most nodes reach a face, and all meet in one merge."""
    needed, room = MERGE_BYTES * math.prod(image.shape), _room()
    if image.dtype.itemsize <= 2 or build.rounded or needed <= room:
        return
    probe = sample_of(image, PROBE_VOXELS)
    levels = np.unique(probe).size
    makes_levels = build.smooth and image.dtype.kind == "f"
    if not makes_levels and levels <= min(1 << 16, probe.size / 4):
        return
    if (needed := int(needed * (1 if makes_levels else levels / probe.size))) > room:
        raise MemoryError(
            f"This {image.dtype} volume has so many grey levels that joining its chunks needs "
            f"about {format_bytes(needed)} of memory in one place, but only {format_bytes(room)} "
            "is available. "
            "Round it to 16 bits: Recipe(rounded=True), --round, or the box in the dock."
        )


def _room() -> int:
    """Return the memory of the largest worker if a cluster is in use, or else of this machine."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # there is no client
            workers = distributed.Client.current().scheduler_info()["workers"].values()
            return max(worker["memory_limit"] for worker in workers) or available_memory()
    return available_memory()
