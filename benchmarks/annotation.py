"""Simulated clicks, and fitting to a few examples, on whole labelled sets."""

from collections.abc import Iterator

import numpy as np
from labelled_sets import Example, Score, object_f1
from scipy import ndimage

import napari_maxtree as mt

CLICKS, EXAMPLES = 3, 5
STRIDES = np.array([1 << 40, 1 << 20, 1])  # which make one number of a voxel


def deepest(mask: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    depth = ndimage.distance_transform_edt(np.pad(mask[box], 1), spacing)
    return np.unravel_index(depth.argmax(), depth.shape) + np.array([s.start - 1 for s in box])


def largest_piece(mask: np.ndarray) -> np.ndarray:
    pieces, count = ndimage.label(mask)
    return pieces == 1 + np.bincount(pieces.ravel())[1:].argmax() if count else mask


def click_session(
    picker: mt.Picker, true: np.ndarray, spacing: tuple[float, ...]
) -> Iterator[float]:
    """Yield the IoU after each click: at the deepest voxel, then of the largest error."""
    points, exclude, found = [], [], true[:0]
    for _ in range(CLICKS):
        both = np.vstack([true, found])
        corner = both.min(axis=0)
        wanted, got = np.zeros((2, *(both.max(axis=0) + 1 - corner)), bool)
        wanted[tuple((true - corner).T)] = got[tuple((found - corner).T)] = True
        missed, extra = largest_piece(wanted & ~got), largest_piece(got & ~wanted)
        if missed.any() or extra.any():
            adds = missed.sum() >= extra.sum()
            (points if adds else exclude).append(
                corner + deepest(missed if adds else extra, spacing)
            )
            found = np.column_stack(picker.pick(points, exclude=exclude))
        shared = np.intersect1d(
            true @ STRIDES[-true.shape[1] :], found @ STRIDES[-true.shape[1] :]
        ).size
        yield shared / (len(true) + len(found) - shared)


def true_objects(example: Example) -> list[np.ndarray]:
    indices = ndimage.value_indices(example.truth, ignore_value=0)
    return [np.column_stack(voxels) for voxels in indices.values()]


def clicks(example: Example, kind: str) -> list[list[float]]:
    picker = mt.Picker(example.image, kind=kind, spacing=example.spacing, either_kind=True)
    return [list(click_session(picker, true, example.spacing)) for true in true_objects(example)]


def tree_picks(example: Example, kind: str) -> list[float]:
    """The baseline: one click on the tree of the image, smoothed by a voxel."""
    smoothed = mt.smooth(example.image, min(example.spacing), spacing=example.spacing)
    tree, scores = mt.build_tree(smoothed, kind=kind, spacing=example.spacing), []
    for true in true_objects(example):
        mask = np.zeros(np.ptp(true, axis=0) + 1, bool)
        mask[tuple((true - true.min(axis=0)).T)] = True
        found = tree.component(tree.pick(true.min(axis=0) + deepest(mask, example.spacing)))
        shared = (example.truth[found] == example.truth[tuple(true[0])]).sum()
        scores.append(shared / (len(true) + found[0].size - shared))
    return scores


def fitted(example: Example, kind: str, seed: int = 0) -> Score:
    """Fit to objects drawn at random, and score all of the image's."""
    labels = np.unique(example.truth)[1:]
    chosen = np.random.default_rng(seed).permutation(labels)[:EXAMPLES]
    drawn = example.truth * np.isin(example.truth, chosen)
    recipe = mt.fit_recipe(example.image, drawn, "nuclei", kind=kind, spacing=example.spacing)
    return object_f1(recipe.apply(example.image, spacing=example.spacing), example)
