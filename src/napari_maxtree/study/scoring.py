"""How well proposed labels agree with finished ones, from 0 to 1."""

import numpy as np

MATCH = 0.5  # the intersection over union beyond which two objects are the same


def agreement(found: np.ndarray, finished: np.ndarray, are_objects: bool) -> float:
    """Return the F1 score of separate objects, or the mean Dice of kinds of structure."""
    is_either = (found != 0) | (finished != 0)
    numbers, places = np.unique([found[is_either], finished[is_either]], return_inverse=True)
    own, other = places.reshape(2, -1)
    sizes = [np.bincount(each, minlength=numbers.size) * (numbers != 0) for each in (own, other)]
    if not numbers.size:
        return 1.0
    if not are_objects:
        shared, total = np.bincount(own[own == other], minlength=numbers.size), np.add(*sizes)
        return float(np.mean(2 * shared[numbers != 0] / total[numbers != 0]))
    pairs, shared = np.unique(own * numbers.size + other, return_counts=True)
    first, second = (s[i] for s, i in zip(sizes, np.divmod(pairs, numbers.size), strict=True))
    is_match = (first > 0) & (second > 0) & (shared > MATCH * (first + second - shared))
    return float(2 * is_match.sum() / np.count_nonzero(sizes))
