"""Fitting one network to samples, by AdamW (Loshchilov and Hutter, 2019)."""

from typing import NamedTuple

import numpy as np

from ...objects.learned.network import STORED, Network, product
from ...runtime.jit import kernel
from ...runtime.workers import Workers

BATCH, STEPS, WARM_UP = 256, 1200, 50  # twice the steps gain nothing, and half of them lose
RATE, DECAY = 0.01, 0.3  # the rate falls from there to 0
NOISE_ROWS = 4096  # from which each batch takes a stretch, since drawing afresh is slow


class Samples(NamedTuple):
    rows: np.ndarray  # of features
    targets: np.ndarray  # the right output for each
    weights: np.ndarray


def train(
    samples: Samples, outputs: int, noise: np.ndarray, rng: np.random.Generator, workers: Workers
) -> bytes:
    """Return the network as it is stored. `noise` is added to each feature, in its deviations."""
    rows, inputs = samples.rows, samples.rows.shape[1]
    state = np.zeros((4, Network.size(inputs, outputs)), np.float32)
    vector, slopes = state[:2]
    network, gradient = (Network.within(each, inputs, outputs) for each in (vector, slopes))
    some = rows[:: -(-len(rows) // NOISE_ROWS)]
    network.centre[:] = some.mean(axis=0).astype(STORED)
    network.gain[:] = (1 / np.maximum(some.std(axis=0), 1e-3)).astype(STORED)
    network.standardise(rows)
    for each in network.weights:
        each[:] = rng.normal(0, len(each) ** -0.5, each.shape)
    noises = rng.standard_normal((NOISE_ROWS + BATCH, inputs), np.float32) * noise.astype("f4")
    weights = (samples.weights / samples.weights.mean() / BATCH).astype(np.float32)[:, None]
    wanted = np.eye(outputs, dtype=np.float32)[samples.targets]
    size, steps = min(BATCH, len(rows)), min(STEPS, len(rows))
    batches = rng.integers(len(rows), size=(steps, size))
    shifts = rng.integers(NOISE_ROWS, size=steps)
    for step, (batch, shift) in enumerate(zip(batches, shifts, strict=True)):
        workers.check_cancelled()
        noisy = rows.take(batch, axis=0)
        noisy += noises[shift : shift + size]
        *layers, chances = network.layers(noisy)
        error = (chances - wanted.take(batch, axis=0)) * weights.take(batch, axis=0)
        backpropagate(network, layers, error, gradient)
        rate = RATE * min((step + 1) / WARM_UP, 1 - step / steps)
        _descend(state, 2 * inputs, rate, 1 - 0.99 ** (step + 1))
    return vector.astype(STORED).tobytes()


def backpropagate(
    network: Network, layers: list[np.ndarray], error: np.ndarray, gradient: Network
) -> None:
    """Fill `gradient`, given the loss's derivative by the last layer's sums."""
    for layer in reversed(range(len(layers))):
        gradient.weights[layer][:] = product(layers[layer].T, error)
        error.sum(axis=0, out=gradient.biases[layer])
        if layer:
            error = product(error, network.weights[layer].T)
            error *= layers[layer] > 0


@kernel
def _descend(state: np.ndarray, first: int, rate: float, warmth: float) -> None:
    """Take one AdamW step on the values from `first` on. `warmth` is the bias correction.

    The rows of `state` are the values, their gradients, and the first and second moments of those.
    """
    values, slopes = state[0, first:], state[1, first:]
    mean, square = state[2, first:], state[3, first:]
    step, decay = np.float32(rate * np.sqrt(warmth)), np.float32(rate * DECAY)
    tiny = np.float32(1e-16)  # which also keeps the means from becoming denormal
    for i in range(values.size):
        mean[i] += np.float32(0.1) * (slopes[i] + tiny - mean[i])
        square[i] += np.float32(0.01) * (slopes[i] * slopes[i] + tiny - square[i])
        values[i] -= step * mean[i] / np.sqrt(square[i]) + decay * values[i]
