"""Criteria from examples of what to keep and what to remove."""

from typing import NamedTuple

import numpy as np

from ...attributes import ATTRIBUTES, Components
from ..selection import Bounds
from .sample import sample_for
from .search import WANTED, WeightedCases, best_bounds

CANDIDATES = (
    *("area", "diameter", "noncompactness", "elongation", "flatness", "sparseness", "extent"),
    *("contrast", "mean_intensity", "peak_intensity"),
)
UNWANTED_SAY = 0.1  # bounds are tried mostly near the values of what is wanted
FINEST = 1 / 24  # of the examples' contrast: smaller steps would cost time and change little
THRESHOLDS = np.geomspace(1 / 16, 2, 16)  # times the examples' contrast


class InseparableWarning(UserWarning):
    """No criteria were found that keep all examples to keep and remove all others."""


class Answer(NamedTuple):
    criteria: dict[str, Bounds]
    is_met: np.ndarray  # for each example, those to keep first
    rows: np.ndarray  # the node or object that stands for each

    @property
    def problem(self) -> str:
        if self.is_met.all():
            return ""
        return (
            "No criteria were found that tell all examples apart. The best ones get "
            f"{np.count_nonzero(~self.is_met)} of {self.is_met.size} wrong."
        )


def answer_for(c: Components, keep: np.ndarray, remove: np.ndarray) -> Answer:
    sample = sample_for(c, keep, remove)
    contrast = sample.contrast or 1.0
    chains = sample.chains.merged(contrast * FINEST)
    say = np.where(sample.role == WANTED, 1, UNWANTED_SAY)
    cases = WeightedCases(sample.role, sample.importance, chains.first, chains.steps, say)
    names = [name for name in CANDIDATES if c.ndim in ATTRIBUTES[name].dimensions]
    candidates = {name: ATTRIBUTES[name].values(c)[chains.nodes] for name in names}
    count = len(keep) + len(remove)
    criteria = best_bounds(cases, candidates, contrast * THRESHOLDS, count, c.workers)

    own = chains.only(np.arange(sample.role.size) < count)
    passes = np.ones(own.nodes.size, bool)
    for name, (lower, upper) in criteria.items():
        values = ATTRIBUTES[name].values(c)[own.nodes]
        passes &= (lower is None or values >= lower) & (upper is None or values <= upper)
    left = np.bincount(own.voxel, own.steps * passes)
    weight = own.steps * np.where(passes, 1, 1e-9)  # so a kept node comes before any other
    best = [a + weight[a:b].argmax() for a, b in zip(own.first, own.first[1:], strict=False)]
    return Answer(criteria, _is_met(left, len(keep), contrast), own.nodes[best])


def _is_met(left: np.ndarray, kept: int, contrast: float) -> np.ndarray:
    """Judge the examples' brightness at the threshold that gets most of them right."""
    is_right = (left >= contrast * THRESHOLDS[:, None]) == (np.arange(left.size) < kept)
    return np.asarray(is_right[is_right.sum(axis=1).argmax()])
