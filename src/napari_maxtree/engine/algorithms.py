"""The construction algorithms, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from .arrays import TreeArrays
from .flood import flood_tile
from .levels import KeyedImages
from .registry import Registry
from .tiled import build_tiled
from .workers import Workers


@dataclass(frozen=True)
class Algorithm:
    name: str
    description: str
    build: Callable[[KeyedImages, int, Workers], TreeArrays]


_flood = partial(build_tiled, flood_tile)

ALGORITHMS = Registry(
    "algorithm",
    [
        Algorithm("auto", "Let the plugin choose. All algorithms give the same result.", _flood),
        Algorithm("flood", "Floods each tile from its peaks down, one queue per level.", _flood),
    ],
)
