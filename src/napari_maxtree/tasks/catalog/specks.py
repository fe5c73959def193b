"""Remove specks: all but the largest hundredth of the peaks, within what can be called a speck."""

import math

import numpy as np

from ...build import build_tree
from ...recipe import Recipe
from ..definition import Request, Task, tidy


def _estimate_area(request: Request, kind: str) -> float:
    tree = build_tree(request.image, kind=kind, threads=request.workers.threads)
    is_peak = np.ones(tree.num_nodes, bool)
    is_peak[tree.parent[1:]] = False
    voxels = np.percentile(tree.attribute("area_extinction")[is_peak], 99)
    return tidy(np.clip(voxels, 2**tree.ndim, 6**tree.ndim) * math.prod(request.spacing))


def _suggest(request: Request) -> Recipe:
    both = request.kind == "both"
    kind = "max" if both else request.kind
    area = request.ball(request.size) if request.size else _estimate_area(request, kind)
    return Recipe(criteria={"area": (area, None)}, kind=kind, both_kinds=both)


TASK = Task(
    "specks",
    "Remove small specks",
    "Removes noise and dust, bright, dark or both; no edge is blurred.",
    _suggest,
    ("both_kinds",),
    kinds=("max", "min", "both"),
    rank=0,
)
