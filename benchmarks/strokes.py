"""Strokes and filling between slices on whole labelled sets, beside their baselines.

A simulated user draws two strokes in the structure, one near it and one anywhere outside, and
then pairs: one in what was missed and one in what was taken wrongly, large errors first.
"""

import argparse
import inspect
import itertools
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import load, mirrored, peak_memory, print_machine, print_table
from labelled_sets import Example, examples
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier

import napari_maxtree as mt

ROUNDS, REPORTED = 9, (0, 3, 8)  # which are after 4, 10 and 20 strokes
LONE_SEEDS = 6  # runs on a set of one image


class VoxelForest:
    """The baseline, as in ilastik and Labkit: a bank of filters, and a forest on each voxel."""

    def __init__(self, image: np.ndarray, *, spacing: tuple[float, ...]) -> None:
        self._sigmas = 0.7 * min(spacing) / np.array(spacing)
        parts = image if image.ndim == 3 and spacing[0] > 2 * spacing[-1] else image[None]
        options = {"sigma_min": 0.7, "sigma_max": 11.2, "num_sigma": 5}
        banks = np.stack(
            [multiscale_basic_features(part.astype("f4"), **options) for part in parts]
        )
        self._features = banks.reshape(image.size, -1)

    def segment(self, strokes: np.ndarray, *, everywhere: bool) -> np.ndarray:
        known = strokes.ravel() > 0
        forest = RandomForestClassifier(50, random_state=0).fit(
            self._features[known], strokes.ravel()[known]
        )
        odds = forest.predict_proba(self._features)[:, -1].reshape(strokes.shape)
        inside = np.where(
            strokes > 0, strokes == 2, ndimage.gaussian_filter(odds, self._sigmas) > 0.5
        )
        return 1 + (inside if everywhere else ndimage.binary_propagation(strokes == 2, mask=inside))


def blended_distances(drawn: np.ndarray, *, spacing: tuple[float, ...]) -> np.ndarray:
    """The baseline between slices."""
    filled = drawn > 0
    for planes in itertools.pairwise(np.flatnonzero(filled.any(axis=(1, 2)))):
        low, high = (
            ndimage.distance_transform_edt(filled[z], spacing[1:])
            - ndimage.distance_transform_edt(~filled[z], spacing[1:])
            for z in planes
        )
        for z in range(planes[0] + 1, planes[1]):
            filled[z] = (planes[1] - z) * low + (z - planes[0]) * high > 0
    return filled


def dice(one: np.ndarray, other: np.ndarray) -> float:
    return 2 * np.count_nonzero(one & other) / (np.count_nonzero(one) + np.count_nonzero(other))


def draw(strokes: np.ndarray, where: np.ndarray, number: int, rng: np.random.Generator) -> None:
    """From a random voxel, draw the longest of eight straight lines that stay in its piece."""
    pieces, count = ndimage.label(where)
    if not count:
        return
    odds = np.bincount(pieces[where])[1:].astype(float) ** 2
    piece = pieces == 1 + rng.choice(count, p=odds / odds.sum())
    *plane, y, x = np.unravel_index(rng.choice(np.flatnonzero(piece)), piece.shape)
    flat, reach, best = piece[tuple(plane)], max(10, where.shape[-1] // 12), None
    for turn in np.linspace(0, np.pi, 8, endpoint=False):
        points = np.outer(np.arange(-reach, reach + 1), (np.sin(turn), np.cos(turn))) + np.array(
            [y, x]
        )
        line, start = np.zeros((2, *flat.shape), bool)
        line[tuple(np.rint(points).clip(0, np.subtract(flat.shape, 1)).astype(int).T)] = start[
            y, x
        ] = True
        line = ndimage.binary_propagation(start, np.ones((3, 3)), line & flat)
        best = line if best is None or line.sum() > best.sum() else best
    strokes[tuple(plane)][ndimage.binary_dilation(best) & flat] = number


def session(
    segmenter: Any, truth: np.ndarray, everywhere: bool, rng: np.random.Generator
) -> Iterator[float]:
    strokes, near = np.zeros(truth.shape, np.uint8), np.zeros_like(truth)
    (box,) = ndimage.find_objects(truth.view(np.uint8))
    near[tuple(slice(max(0, side.start - 8), side.stop + 8) for side in box)] = True
    wanted = [(truth, 2), (truth, 2), (near & ~truth, 1), (~truth, 1)]
    for _ in range(ROUNDS):
        for where, number in wanted:
            draw(strokes, where, number, rng)
        found = segmenter.segment(strokes, everywhere=everywhere) == 2
        yield dice(found, truth)
        wanted = [(truth & ~found, 2), (found & ~truth, 1)]


def sessions(make: Any, images: list[Example], everywhere: bool, seed: int) -> np.ndarray:
    scores = []
    for number, example in enumerate(images):
        segmenter = make(example.image, spacing=example.spacing)
        for own in range(seed, seed + (LONE_SEEDS if len(images) == 1 else 1)):
            rng = np.random.default_rng([own, number])
            scores.append([*session(segmenter, example.truth > 0, everywhere, rng)])
    return np.array(scores)


def spoilt(example: Example, rng: np.random.Generator) -> np.ndarray:
    """Return the truth with two bites, a leak and an island, each an ellipsoid."""
    truth, sides = example.truth > 0, np.array(example.spacing)
    inwards, outwards = (ndimage.distance_transform_edt(e, sides) for e in (truth, ~truth))
    reach, mask = 1.2 * inwards.max(), truth.copy()
    rim, away = truth & ~ndimage.binary_erosion(truth), abs(outwards - 1.5 * reach) < sides.max()
    for where, size, value in (rim, 1, 0), (rim, 0.8, 0), (rim, 1, 1), (away, 0.6, 1):
        if where.any():
            centre, radii = rng.choice(np.argwhere(where)), size * reach * rng.uniform(0.7, 1.3, 3)
            axes = zip(np.indices(truth.shape, sparse=True), centre, radii / sides, strict=True)
            mask[sum(((axis - middle) / radius) ** 2 for axis, middle, radius in axes) < 1] = value
    return mask


def corrections(images: list[Example], seed: int, is_local: bool) -> np.ndarray:
    """Each round has a stroke in either kind of error. The baseline changes only their voxels."""
    scores = []
    for number, example in enumerate(images):
        segmenter, truth = mt.Segmenter(example.image, spacing=example.spacing), example.truth > 0
        for own in range(seed, seed + (LONE_SEEDS if len(images) == 1 else 1)):
            rng = np.random.default_rng([own, number])
            scores.append([dice(found := spoilt(example, rng), truth)])
            for _ in range(4):
                strokes = np.zeros(truth.shape, np.uint8)
                draw(strokes, truth & ~found, 2, rng)
                draw(strokes, found & ~truth, 1, rng)
                painted = np.where(strokes, strokes, found + 1)
                found = (segmenter.segment(strokes, start=found + 1) if is_local else painted) == 2
                scores[-1].append(dice(found, truth))
    return np.array(scores)


def correcting(folder: Path, seed: int) -> list[str]:
    images = list(examples(folder))
    ours, brush = (corrections(images, seed, is_local) for is_local in (True, False))
    figures = *ours.mean(axis=0)[[0, 1, 4]], max(0, -np.diff(ours).min()), brush[:, 4].mean()
    return [f"{folder.name} ({len(images)})", *(f"{each:.3f}" for each in figures)]


def between(fill: Any, example: Example) -> float:
    """Every fifth plane and the last are given, and only the others are scored."""
    truth = example.truth > 0
    planes = np.flatnonzero(truth.any(axis=(1, 2)))
    is_given = np.isin(np.arange(len(truth)), [*planes[::5], planes[-1]])
    filled = fill((truth * is_given[:, None, None]).astype(np.uint8), spacing=example.spacing) > 0
    return dice(filled[~is_given], truth[~is_given])


def accuracy(folder: Path, arguments: argparse.Namespace) -> Iterator[str]:
    images, everywhere = list(examples(folder)), folder.name in arguments.everywhere
    scores = sessions(mt.Segmenter, images, everywhere, arguments.seed)
    yield f"{folder.name} ({len(images)})"
    yield from (f"{scores[:, i].mean():.3f}" for i in REPORTED)
    yield from (f"{scores[:, -1].min():.2f}", f"{-np.diff(scores[:, REPORTED[1] :]).min():.2f}")
    for fill in mt.fill_between_slices, blended_distances:
        yield f"{np.mean([between(fill, each) for each in images]):.3f}"
    if arguments.forest:
        yield f"{sessions(VoxelForest, images, everywhere, arguments.seed)[:, -1].mean():.3f}"


def speed(example: Example) -> Iterator[list[str]]:
    strokes, truth, rng = (
        np.zeros(example.truth.shape, np.uint8),
        example.truth > 0,
        np.random.default_rng(0),
    )
    for where, number in [(truth, 2), (~truth, 1)] * 5:
        draw(strokes, where, number, rng)
    mt.Segmenter(example.image, spacing=example.spacing).segment(strokes)  # which compiles
    times = []
    for make in mt.Segmenter, VoxelForest:
        ticks, segmenter = [time.perf_counter()], make(example.image, spacing=example.spacing)
        for _ in range(6):
            segmenter.segment(strokes, everywhere=False)
            ticks.append(time.perf_counter())
        times.append([ticks[1] - ticks[0], np.median(np.diff(ticks[1:]))])
    for name, ours, theirs in zip(("The first", "A later one"), *times, strict=True):
        yield [name, f"{ours:.2f} s", f"{theirs / ours:.1f}×"]


def seconds(job: Callable[[], object]) -> float:
    return min(timeit.repeat(job, number=1, repeat=5))


def relative_costs(example: Example) -> Iterator[list[str]]:
    truth, rng = example.truth > 0, np.random.default_rng(0)
    segmenter, mask = mt.Segmenter(example.image, spacing=example.spacing), spoilt(example, rng)
    fresh, mending = np.zeros((2, *truth.shape), np.uint8)
    for strokes, errors in (fresh, (~truth, truth)), (mending, (mask & ~truth, truth & ~mask)):
        for number, where in enumerate(errors, 1):
            draw(strokes, where, number, rng)
    start = mask.astype(np.uint8) + 1
    outlining = seconds(partial(segmenter.segment, fresh))
    for name, own in ("Adding", mending == 2), ("Removing", mending == 1), ("Both", mending > 0):
        taken = seconds(partial(segmenter.segment, mending * own, start=start))
        yield [f"{name}, against outlining afresh", f"{taken / outlining:.2f}"]
    times = []
    for count in 9, 31:
        labels = np.zeros((6, 10 * count, 10 * count), np.uint16)
        labels[::5] = np.kron(
            1 + np.arange(count**2).reshape(count, -1), np.pad(np.ones((6, 6)), 2)
        )
        times.append(seconds(partial(mt.fill_between_slices, labels)) / count**2)
    yield ["Filling, for each label: 961, against 81", f"{times[1] / times[0]:.2f}"]


def first_result(image: np.ndarray) -> np.ndarray:
    strokes = np.zeros(image.shape, np.uint8)
    row = strokes[tuple(n // 2 for n in image.shape[:-1])]
    row[:9], row[row.size * 3 // 8 : row.size * 5 // 8] = 1, 2
    return mt.Segmenter(image).segment(strokes)


def cost(image: np.ndarray) -> list[str]:
    peak, taken = peak_memory(image, "first_result(image)", setup=inspect.getsource(first_result))
    return [f"{image.size / 1e6:.0f} M", f"{1e9 * taken / image.size:.0f}", f"{peak:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="labelled sets")
    parser.add_argument("--everywhere", nargs="*", default=[], metavar="SET", help="to find all in")
    parser.add_argument("--seed", type=int, default=0, help="of the strokes")
    parser.add_argument("--forest", action="store_true", help="also the baseline, which is slow")
    parser.add_argument("--correct", action="store_true", help="mend spoilt masks instead")
    parser.add_argument("--speed", action="store_true", help="time the first image instead")
    parser.add_argument("--volume", help="with --speed, a larger image to measure memory on")
    arguments = parser.parse_args()
    if arguments.speed:
        print_machine()
        print_table(
            ["Result", "Ours", "Against the forest"], speed(next(examples(arguments.folders[0])))
        )
        print_table(["Time", "Ratio"], relative_costs(next(examples(arguments.folders[0]))))
        if arguments.volume:
            image = load(arguments.volume)
            larger = mirrored(image, (*image.shape[:-2], 2 * image.shape[-2], 5 * image.shape[-1]))
            print_table(
                ["Voxels", "ns per voxel", "Peak bytes per voxel"], map(cost, (image, larger))
            )
        return
    if arguments.correct:
        header = ["Set (images)", "Spoilt", "2 strokes", "8", "Worst fall", "The brush alone, 8"]
        print_table(header, (correcting(folder, arguments.seed) for folder in arguments.folders))
        return
    header = ["Set (images)", "4 strokes", "10", "20", "Worst run", "Worst fall after 10"]
    header += ["Filling", "Blended distances", *["Forest, 20"] * arguments.forest]
    print_table(header, (accuracy(folder, arguments) for folder in arguments.folders))


if __name__ == "__main__":
    main()
