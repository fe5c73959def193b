"""Fitting one network to samples, by AdamW (Loshchilov and Hutter, 2019)."""

from typing import NamedTuple

import numpy as np

from ...objects.learned.network import STORED, Network, product
from ...runtime.jit import kernel
from ...runtime.workers import Workers

BATCH, STEPS, WARM_UP = 256, 1200, 50
RATE, DECAY = 0.01, 0.3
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
    vector, slopes, mean, square = np.zeros((4, Network.size(inputs, outputs)), np.float32)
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
    learned = [each[2 * inputs :] for each in (vector, slopes, mean, square)]
    steps = min(STEPS, max(STEPS // 4, len(rows) // 50))
    batches, shifts = (
        rng.integers(len(rows), size=(steps, BATCH)),
        rng.integers(NOISE_ROWS, size=steps),
    )
    for step, (batch, shift) in enumerate(zip(batches, shifts, strict=True)):
        workers.check_cancelled()
        noisy = rows.take(batch, axis=0)
        noisy += noises[shift : shift + BATCH]
        *layers, chances = network.layers(noisy)
        error = (chances - wanted.take(batch, axis=0)) * weights.take(batch, axis=0)
        backpropagate(network, layers, error, gradient)
        rate = RATE * min((step + 1) / WARM_UP, 1 - step / steps)
        _descend(*learned, np.float32(rate), np.float32(1 - 0.99 ** (step + 1)))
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
def _descend(
    values: np.ndarray,
    slopes: np.ndarray,
    mean: np.ndarray,
    square: np.ndarray,
    rate: float,
    warmth: float,
) -> None:
    """`warmth` is how much of its full value the running mean of squares has reached."""
    tiny = np.float32(1e-16)  # which also keeps the means from becoming denormal
    for i in range(values.size):
        mean[i] += np.float32(0.1) * (slopes[i] + tiny - mean[i])
        square[i] += np.float32(0.01) * (slopes[i] * slopes[i] + tiny - square[i])
        values[i] -= rate * (mean[i] / np.sqrt(square[i] / warmth) + np.float32(DECAY) * values[i])
