"""The controls of the objects stage that need no new preparation."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """Each runs from -1 to 1. Levels follow the image, so the same values suit a dimmer one."""

    sensitivity: float = 0.0  # fewer objects, or more
    outline: float = 0.0  # tighter, or wider
    splitting: float = 0.0  # touching objects joined, or parted
