"""A small neural network, which gives the probability of each class from a voxel's features."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...runtime.jit import kernel

HIDDEN = 64, 32  # units in each layer
STORED = np.dtype("<f2")
ONE_THREAD = 1 << 18  # multiplications, up to which OpenBLAS starts no threads of its own


class Network(NamedTuple):
    """Its arrays are views of one vector, in this order."""

    centre: np.ndarray  # of each feature
    gain: np.ndarray  # which gives it a deviation of 1
    weights: list[np.ndarray]
    biases: list[np.ndarray]

    @staticmethod
    def shapes(inputs: int, outputs: int) -> list[tuple[int, ...]]:
        widths = inputs, *HIDDEN, outputs
        return [(inputs,), (inputs,), *itertools.pairwise(widths), *((n,) for n in widths[1:])]

    @classmethod
    def size(cls, inputs: int, outputs: int) -> int:
        return sum(map(math.prod, cls.shapes(inputs, outputs)))

    @classmethod
    def within(cls, vector: np.ndarray, inputs: int, outputs: int) -> "Network":
        shapes, layers = cls.shapes(inputs, outputs), len(HIDDEN) + 1
        parts = np.split(vector, np.cumsum([*map(math.prod, shapes[:-1])]))
        centre, gain, *rest = map(np.reshape, parts, shapes)
        return cls(centre, gain, rest[:layers], rest[layers:])

    def standardise(self, rows: np.ndarray) -> np.ndarray:
        """Standardise features in place, and compress far values so that none decides alone."""
        _standardise(rows, self.centre, self.gain)
        return rows

    def layers(self, standardised: np.ndarray) -> list[np.ndarray]:
        """Return the values in all layers, from the features to the probabilities."""
        values = [standardised]
        for weights, biases in zip(self.weights, self.biases, strict=True):
            values.append(product(values[-1], weights))
            finish = _softmax if weights is self.weights[-1] else _rectify
            finish(values[-1], biases)
        return values


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply two matrices on the calling thread, a few rows at a time."""
    out = np.empty((len(left), right.shape[1]), np.float32)
    rows = 1 << (max(1, ONE_THREAD // right.size).bit_length() - 1)
    groups, rest = divmod(len(left), rows)
    whole = groups * rows
    if groups:
        stacked = left[:whole].reshape(groups, rows, -1)
        np.matmul(stacked, right, out=out[:whole].reshape(groups, rows, -1))
    if rest:
        np.matmul(left[whole:], right, out=out[whole:])
    return out


@kernel
def _standardise(rows: np.ndarray, centre: np.ndarray, gain: np.ndarray) -> None:
    for row in range(len(rows)):
        for k in range(centre.size):
            value = (rows[row, k] - centre[k]) * gain[k]
            rows[row, k] = value / np.sqrt(np.float32(1) + np.float32(0.25) * abs(value))


@kernel
def _rectify(rows: np.ndarray, biases: np.ndarray) -> None:
    for row in range(len(rows)):
        for k in range(biases.size):
            rows[row, k] = max(rows[row, k] + biases[k], np.float32(0))


@kernel
def _softmax(rows: np.ndarray, biases: np.ndarray) -> None:
    for row in range(len(rows)):
        most, total = np.float32(-np.inf), np.float32(0)
        for k in range(biases.size):
            rows[row, k] += biases[k]
            most = max(most, rows[row, k])
        for k in range(biases.size):
            # Smaller numbers would become denormal in training, which is slow.
            rows[row, k] = np.exp(max(rows[row, k] - most, np.float32(-20)))
            total += rows[row, k]
        for k in range(biases.size):
            rows[row, k] /= total
