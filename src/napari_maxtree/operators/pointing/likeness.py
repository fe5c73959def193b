"""Which unmarked things the user would keep, judged by the examples."""

import numpy as np

SAME = 0.1  # in the logarithms of lengths and ratios: things that differ by less look the same
SURELY, PERHAPS = 1.7, 2.5  # how many of their spreads the examples to keep reach


def guess(
    looks: np.ndarray, kept: np.ndarray, removed: np.ndarray, to_remove: int
) -> tuple[np.ndarray, np.ndarray]:
    """Say which rows of `looks` are wanted, and how certain that is, from 0 to 1.

    `removed` has the looks of those of the examples `to_remove` that are objects at all.
    """
    if not len(kept):
        return _distance(looks, removed, np.array(SAME)) > PERHAPS, np.ones(len(looks))
    spread = np.sqrt(kept.var(axis=0) + SAME**2)

    def from_middle(rows: np.ndarray) -> np.ndarray:
        return np.asarray((np.abs(rows - np.median(kept, axis=0)) / spread).max(axis=1))

    to_kept, to_removed = (_distance(looks, each, spread) for each in (kept, removed))
    is_wanted = (to_kept < to_removed) & ((from_middle(looks) < SURELY) | (to_kept < 1))
    is_in_doubt = (to_kept < to_removed) & (from_middle(looks) < PERHAPS)
    # If the user removes only background, the image may hold no other kind of object.
    of_other_kinds = np.count_nonzero(from_middle(removed) >= PERHAPS)
    certainty = min(1, 2 * of_other_kinds / to_remove) if to_remove else 1
    return is_wanted, np.where(is_wanted, 1, certainty * ~is_in_doubt)


def _distance(looks: np.ndarray, examples: np.ndarray, spread: np.ndarray) -> np.ndarray:
    apart = np.linalg.norm((looks[:, None] - examples) / spread, axis=2)
    return np.asarray(apart.min(axis=1, initial=np.inf))
