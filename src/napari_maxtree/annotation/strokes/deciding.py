"""Each region's score for each class, of which the first is the background.

Three things count: what a region looks like to a small forest, how many edges lie between it and
each class's strokes, and how far it is from a structure's. Scores are on the scale of log odds.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ...runtime.workers import Workers
from .guessing import Guess, first_guess
from .regions import Regions
from .scene import Scene

TREES, LEAF, FEATURE_SHARE = 24, 3, 0.3
DOUBT = 0.03  # added to the forest's shares, which are never as sure as they say
# Most of an image is no structure, so this many unmarked regions stand in for the background.
UNMARKED, UNMARKED_WEIGHT = 500, 0.6
GUESSED, GUESSED_WEIGHT = 300, 0.5  # likewise for a structure, from its first guess
BY_STROKE = 0.3  # from 0, where each region counts the same, to 1, where each stroke does
LOOKS = {3: 0.5, 12: 1.5}  # the forest's weight after so many steps of diffusion
# In the usual step under the structures' strokes: beyond WALL an edge stops no more, and at SHUT
# it stops most diffusion. A side of even ground costs as much as a step of EVEN_GROUND.
WALL, SHUT, EVEN_GROUND = 4.0, 2.0, 0.45
# The weights of the edges on the way to a stroke, and of the distance from a structure's strokes,
# which stops counting at REMOTE times their radius.
EDGES, REMOTENESS, REMOTE = 0.7, 0.7, 4.0
GENEROSITY = 0.2  # to structures, whose convex outlines cohesion would draw in
RELUCTANCE = 0.01  # to shift a class's scores so that they fit the strokes
COHESION, COHESION_ROUNDS = 4.0, 6
NEAR = 3.0  # the cost within which a stroke is as near as can be
SURE = 8.0  # a marked region's score


class Marked(NamedTuple):
    """The regions under one class's strokes."""

    regions: np.ndarray
    weights: np.ndarray
    strokes: int = 0

    @classmethod
    def of(cls, regions: Regions, marked: np.ndarray) -> "Marked":
        """Weigh the regions so that a short correcting stroke counts beside long first ones."""
        count, strokes = sparse.csgraph.connected_components(regions.contacts[marked][:, marked])
        weights = np.bincount(strokes)[strokes] ** -BY_STROKE
        return cls(marked, weights / (weights.sum() or 1), count)

    def beside(self, guessed: np.ndarray, trust: float) -> "Marked":
        """Add a sample of `guessed` regions, with a weight that follows `trust`, from 0 to 1."""
        some, share = guessed[:: max(1, guessed.size // GUESSED)], GUESSED_WEIGHT * trust
        weights = np.append(self.weights, np.full(some.size, share / some.size))
        return Marked(np.append(self.regions, some), weights / (1 + share))


def _joined(marks: list[Marked]) -> tuple[np.ndarray, np.ndarray]:
    rows, weights, _ = zip(*marks, strict=True)
    return np.concatenate(rows), np.concatenate(weights)


def scores_of(scene: Scene, marks: list[Marked], everywhere: bool, workers: Workers) -> np.ndarray:
    """Return a row of scores for each region, with a column for each of `marks`."""
    regions, structures = scene.regions, marks[1:]
    is_marked = np.zeros(len(regions), bool)
    is_marked[np.concatenate([each.regions for each in structures])] = True
    usual = scene.steps[is_marked[regions.ends[0]]].mean() + 1e-4
    edges = np.minimum(scene.steps / usual, WALL)
    costs = edges**2 / EVEN_GROUND**2 + regions.lengths
    within_edges = regions.averaging(np.exp(-np.square(edges / SHUT)) + 0.02)

    def guess_for(k: int) -> Guess:
        others = _joined(marks[:k] + marks[k + 1 :])[0]
        return first_guess(scene, marks[k].regions, others, usual, within_edges)

    jobs: list[Callable[[], Any]] = [partial(guess_for, k) for k in range(1, len(marks))]
    jobs += [partial(regions.distances, costs, each.regions) for each in marks]
    if not everywhere:
        jobs += [partial(regions.distances, regions.lengths, each.regions) for each in structures]
    done = workers.together(*jobs)
    guesses, found = done[: len(structures)], done[len(structures) :]
    hindered = np.column_stack(found[: len(marks)])
    remoteness = np.zeros((len(regions), len(marks)), np.float32)
    for k, (plain, own) in enumerate(zip(found[len(marks) :], structures, strict=False), 1):
        remoteness[:, k] = plain / (1 + regions.spread(own.regions))

    taught, is_guessed = [marks[0]], np.zeros(len(regions), bool)
    for k, (own, guess) in enumerate(zip(structures, guesses, strict=True), 1):
        trust = guess.clarity ** marks[0].strokes  # each background stroke casts doubt on it
        remoteness[guess.regions, k] *= 1 - trust
        is_guessed[guess.regions] = everywhere
        taught.append(own.beside(guess.regions, trust))
    unmarked = _unmarked(remoteness[:, 1:].min(axis=1), hindered, everywhere)
    unmarked = unmarked[~is_guessed[unmarked]]
    looks = _diffused(_forest(scene.features, taught, unmarked, workers), within_edges)
    if everywhere:  # some of the unmarked are what is being looked for
        unmarked = unmarked[looks[unmarked, 1:].max(axis=1) < 0]
        looks = _diffused(_forest(scene.features, taught, unmarked, workers), within_edges)
    if marks[0].regions.size:
        looks += _shifts(looks, marks)
    else:
        hindered[:, 0] = regions.distances(costs, unmarked[looks[unmarked].argmax(axis=1) == 0])
    scores = looks - EDGES * np.log(NEAR + hindered.clip(0, 1e4))
    scores[:, 1:] += GENEROSITY - REMOTENESS * np.minimum(remoteness[:, 1:], REMOTE)
    for k, own in enumerate(marks):
        scores[own.regions] = SURE * (np.arange(len(marks)) == k)
    return _cohered(scores, within_edges, regions.blurring)


def _unmarked(remoteness: np.ndarray, hindered: np.ndarray, everywhere: bool) -> np.ndarray:
    """Sample regions that stand in for the background: mostly near structures, behind edges.

    The random numbers are fixed, so a new stroke changes little of the sample.
    """
    chances = np.ones(remoteness.size)
    if not everywhere:
        own, background = hindered[:, 1:].min(axis=1), hindered[:, 0]
        behind = own / (own + np.where(np.isfinite(background), background, 0) + 1e-6)
        chances = (remoteness / (1 + remoteness)) ** 2 / (1 + (remoteness / 3) ** 2) * behind
    lots = np.random.default_rng(0).random(chances.size)
    return np.flatnonzero(lots * chances.sum() < UNMARKED * chances)


def _forest(
    features: np.ndarray, marks: list[Marked], unmarked: np.ndarray, workers: Workers
) -> np.ndarray:
    stand_ins = Marked(unmarked, np.ones(unmarked.size) / max(1, unmarked.size))
    rows, weights = _joined([marks[0], stand_ins])
    return forest_logs(features, [Marked(rows, UNMARKED_WEIGHT * weights), *marks[1:]], workers)


def forest_logs(
    features: np.ndarray, marks: list[Marked], workers: Workers, count: int = TREES
) -> np.ndarray:
    """Train `count` extra trees, and return each region's log probability of each class.

    Regression on one-hot targets splits as Gini does. scikit-learn's classifiers and forests would
    change the whole process's warning filters.
    """
    from sklearn.tree import ExtraTreeRegressor  # slow to import

    classes = np.repeat(range(len(marks)), [each.regions.size for each in marks])
    rows, weights = _joined(marks)
    options, taught = {"min_samples_leaf": LEAF, "max_features": FEATURE_SHARE}, features[rows]
    wanted, shares = np.eye(len(marks))[classes], np.zeros((len(features), len(marks)), "f4")
    trees = workers.map(
        lambda seed: ExtraTreeRegressor(**options, random_state=seed).fit(
            taught, wanted, weights, check_input=False
        ),
        range(count),
    )
    votes = [(tree.tree_.value[..., 0] / count).astype(np.float32) for tree in trees]

    def predict(span: slice) -> None:
        for tree, own in zip(trees, votes, strict=True):
            shares[span] += own.take(tree.tree_.apply(features[span]), axis=0)

    workers.over_range(predict, len(features), 1 << 13)
    return np.log(shares + np.float32(DOUBT))


def _diffused(odds: np.ndarray, averaging: sparse.csr_array) -> np.ndarray:
    total, against = np.zeros_like(odds), odds[:, 1:] - odds[:, :1]
    for step in range(1, max(LOOKS) + 1):
        against = averaging @ against
        total[:, 1:] += LOOKS.get(step, 0) * against
    return total


def _shifts(looks: np.ndarray, marks: list[Marked]) -> np.ndarray:
    """Return the offset of each class's scores that best fits the strokes.

    Diffusion wears small structures down, and the unmarked regions may include a large one.
    """
    from scipy import optimize  # slow to import

    rows, weights = _joined(marks)
    wanted = np.repeat(np.eye(len(marks)), [each.regions.size for each in marks], axis=0)

    def loss(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(looks[rows] + np.append(0, shifts), axis=1)
        slope = weights @ (np.exp(logs) - wanted)[:, 1:] + 2 * RELUCTANCE * shifts
        return RELUCTANCE * shifts @ shifts - weights @ (logs * wanted).sum(axis=1), slope

    return np.append(0, optimize.minimize(loss, np.zeros(len(marks) - 1), jac=True).x).astype("f4")


def _cohered(own: np.ndarray, *averagings: sparse.csr_array) -> np.ndarray:
    """Let regions lean to their neighbours' classes, which takes off frays and thin leaks."""
    own = scores = np.ascontiguousarray(own.T)
    for _ in range(COHESION_ROUNDS):
        shares = special.softmax(scores, axis=0)
        for averaging in averagings:
            shares[1:] = [averaging @ share for share in shares[1:]]
        shares[0] = 1 - shares[1:].sum(axis=0)
        scores = own + COHESION * shares
    return np.asarray(scores.T)
