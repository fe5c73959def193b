"""What a method of finding objects tells the rest of the program. Each is a file in methods/."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..runtime.workers import Workers
from .agreement import Scorer, of_whole_objects
from .blemishes import Blemishes
from .levels import TRUE_SIZE, Tuning
from .measuring.columns import ColumnChoice
from .working_grid import BYTES_PER_VOXEL, WorkingGrid


class Search(NamedTuple):
    """Where a method is to look, and for what."""

    image: np.ndarray  # prepared and filtered
    unfiltered: Callable[[], np.ndarray]
    kind: str
    grid: WorkingGrid
    size: float
    blemishes: Blemishes  # which are mended in both images
    channel: Callable[[str], np.ndarray]  # gives any of the image's by its name, raw


class Finder(Protocol):
    def find(self, tuning: Tuning, workers: Workers) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way of finding objects. chunked/stage.py tells by its class how to run it in chunks."""

    name: str
    columns: ColumnChoice = field(default_factory=ColumnChoice)  # that its tables have unasked
    scorer: Scorer = of_whole_objects  # by which a fit is judged
    true_size: float = TRUE_SIZE  # the `outline` that lies where an edge has half its height
    takes_seeds: bool = False  # whether its objects can be tied to nuclei
    nothing_found: str = "No objects were found: nothing of this size stands out from the noise."
    size_from_examples: bool = False  # whether a fit also tries their diameter

    @abstractmethod
    def finder(self, search: Search, workers: Workers) -> Finder:
        """Do the part of the work that no `Tuning` changes."""

    def memory(self, grid: WorkingGrid, size: float) -> int:
        """Estimate the peak in bytes, with the labels."""
        return BYTES_PER_VOXEL * math.prod(grid.shape)


def check_size(size: float, spacing: Sequence[float] | np.ndarray) -> None:
    if size < min(spacing):
        raise ValueError(f"size must be at least a voxel, {min(spacing):g}; got {size:g}.")
