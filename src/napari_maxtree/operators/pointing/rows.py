"""Criteria from examples for whole objects, which are the rows of a table."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...runtime.workers import Workers
from ..selection import select
from . import Answer
from .likeness import guess
from .search import UNWANTED, WANTED, WeightedCases, best_bounds

UNMARKED_SAY = 0.25  # against the examples, which must come out right if they can


def answer_for_rows(
    columns: Mapping[str, np.ndarray], looks: np.ndarray, keep: Sequence[int], remove: Sequence[int]
) -> Answer:
    """Find bounds on `columns` that pass the rows `keep` and fail the rows `remove`.

    `looks` has a row for each object, as `guess` takes it.
    """
    kept, removed = np.array(keep, int), np.array(remove, int)
    is_wanted, certainty = guess(looks, looks[kept], looks[removed], len(remove))
    if removed.size:  # no more is dropped than those need
        certainty *= is_wanted
    importance = UNMARKED_SAY * certainty / max(1, np.count_nonzero(is_wanted))
    is_wanted[removed], is_wanted[kept] = False, True
    examples, count = np.append(kept, removed), len(looks)
    importance[examples] = 1 / examples.size
    role = np.where(is_wanted, WANTED, UNWANTED)
    cases = WeightedCases(role, importance, np.arange(count + 1), np.ones(count), importance)
    criteria = best_bounds(cases, columns, np.array([0.5]), examples.size, Workers(1))
    passes = select(count, [(columns[name], ends) for name, ends in criteria.items()], Workers(1))
    return Answer(criteria, passes[examples] == (np.arange(examples.size) < len(keep)), examples)
