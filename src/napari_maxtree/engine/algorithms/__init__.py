"""The construction algorithms, by name. All give the same tree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...runtime.registry import Registry, require_choice
from ...runtime.workers import Workers
from ..arrays import TreeArrays
from ..levels import KeyedImages
from ..ranked_tile import TileAlgorithm, on_ranks
from ..tiled import build_tiled
from . import cuda
from .flood import flood_tile
from .heap_flood import heap_flood_tile
from .level_compression import level_compression_tile
from .lines import build_lines
from .lockfree import build_lockfree
from .saddles import saddles_tile
from .union_by_rank import union_by_rank_tile
from .union_find import union_find_tile

# Options of `build_tree` that only some algorithms take; the first value is the default.
VARIANTS = {
    "merge": {
        "stitch": "Joins small tiles in one sorted pass. Fast at every bit depth.",
        "connect": "Joins slabs pairwise, as in Wilkinson 2008. Slow on many grey levels.",
    },
    "schedule": {
        "queue": "Threads take the next line as they come free.",
        "blocks": "Each thread has a fixed block of lines.",
    },
}


@dataclass(frozen=True)
class Algorithm:
    name: str
    description: str
    build: Callable[[KeyedImages, int, str, Workers], TreeArrays]
    option: str | None = None  # a key of VARIANTS
    why_unavailable: Callable[[], str | None] = lambda: None

    def variant(self, **given: str | None) -> str:
        """Return the value of this algorithm's option, and refuse the options of others."""
        for option, value in given.items():
            if value is not None and option != self.option:
                takers = [name for name, other in ALGORITHMS.items() if other.option == option]
                raise ValueError(
                    f"{option} applies to the algorithms {', '.join(takers)}; "
                    f"got {option}={value!r} with algorithm={self.name!r}."
                )
        if self.option is None:
            return ""
        choices, value = VARIANTS[self.option], given.get(self.option)
        return next(iter(choices)) if value is None else require_choice(self.option, value, choices)

    def slows_with_depth(self, variant: str) -> bool:
        """Say whether it merges by `connect`, whose cost grows with the number of levels."""
        return variant != "stitch"


def _tiled(name: str, description: str, algorithm: TileAlgorithm) -> Algorithm:
    return Algorithm(name, description, partial(build_tiled, algorithm), "merge")


ALGORITHMS = Registry(
    "algorithm",
    [
        _tiled(
            "auto",
            "The fastest for this image. All algorithms give the same result.",
            on_ranks(flood_tile),
        ),
        _tiled("flood", "Salembier: floods tiles, with a queue per level.", on_ranks(flood_tile)),
        _tiled(
            "heap_flood",
            "Floods with one priority queue for all levels.",
            on_ranks(heap_flood_tile),
        ),
        _tiled(
            "union_find",
            "Berger: sorts the voxels, then merges them from the peaks down.",
            on_ranks(union_find_tile),
        ),
        _tiled(
            "union_by_rank",
            "Najman and Couprie: union-find with balanced sets.",
            on_ranks(union_by_rank_tile),
        ),
        _tiled(
            "level_compression",
            "Union-find with a short cut for flat zones.",
            on_ranks(level_compression_tile),
        ),
        _tiled(
            "saddles",
            "Union-find that merges only where peaks may meet. For many grey levels.",
            saddles_tile,
        ),
        Algorithm(
            "lines",
            "Matas: a tree per line, merged pairwise. For few grey levels.",
            build_lines,
            "schedule",
        ),
        Algorithm(
            "lockfree",
            "Blin: all threads merge into one tree at once. For few grey levels.",
            build_lockfree,
        ),
        Algorithm(
            "cuda",
            "Blin's algorithm on an NVIDIA GPU. So far it has run only in a simulator.",
            cuda.build_cuda,
            why_unavailable=cuda.why_unavailable,
        ),
    ],
)


def resolve(algorithm: Algorithm, source: KeyedImages) -> Algorithm:
    """Decide what ``auto`` runs; docs/algorithms.md has the measurements."""
    if algorithm.name != "auto":
        return algorithm
    return ALGORITHMS["saddles" if source.is_deep else "flood"]


def unavailable_algorithms() -> dict[str, str]:
    """Map the algorithms that cannot run on this machine to the reason."""
    reasons = {name: entry.why_unavailable() for name, entry in ALGORITHMS.items()}
    return {name: reason for name, reason in reasons.items() if reason}
