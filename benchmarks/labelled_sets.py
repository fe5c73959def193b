"""Folders of labelled images, their variants, and how a result is scored against them.

A folder holds NAME.tif with NAME_labels.tif, or with NAME_points.csv (a header, then voxel
coordinates). NAME_fov.tif, if present, marks where to score.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, sparse, spatial
from scipy.sparse.csgraph import maximum_bipartite_matching

SPOT_TOLERANCE = 3.0  # pixels


@dataclass(frozen=True)
class Example:
    name: str
    image: np.ndarray
    spacing: tuple[float, ...]
    truth: np.ndarray  # labels, or points
    scored: np.ndarray | None = None
    has_points: bool = False
    tolerance: float = SPOT_TOLERANCE

    @property
    def has_colours(self) -> bool:
        return self.image.ndim > len(self.spacing)

    def varied(self, vary: Callable[["Example"], "Example"]) -> "Example":
        if not self.has_colours:
            return vary(self)
        colours = [vary(replace(self, image=each)) for each in np.moveaxis(self.image, -1, 0)]
        return replace(colours[0], image=np.stack([each.image for each in colours], axis=-1))


def examples(folder: Path, in_colour: bool = False) -> Iterator[Example]:
    """Unless they are wanted `in_colour`, green is taken from colour pictures."""
    for path in sorted(folder.glob("*.tif")):
        labels, points, fov = (
            path.with_name(path.stem + end) for end in ("_labels.tif", "_points.csv", "_fov.tif")
        )
        if not (labels.exists() or points.exists()):
            continue
        with tifffile.TiffFile(path) as file:
            image, side = file.asarray(), 1 / file.pages[0].resolution[0]
            grey = image[..., 1] if file.series[0].axes.endswith("S") else image
            spacing = ((file.imagej_metadata or {}).get("spacing", 1), side, side)[-grey.ndim :]
        image = image if in_colour else grey
        if labels.exists():
            scored = tifffile.imread(fov) > 0 if fov.exists() else None
            yield Example(path.stem, image, spacing, tifffile.imread(labels), scored)
        else:
            truth = np.loadtxt(points, delimiter=",", skiprows=1, ndmin=2)
            yield Example(path.stem, image, spacing, truth, has_points=True)


def _flipped(example: Example) -> Example:
    image, truth, scored = example.image, example.truth, example.scored
    truth = np.subtract(image.shape, 1) - truth if example.has_points else np.flip(truth)
    scored = None if scored is None else np.flip(scored)
    return replace(example, image=np.flip(image), truth=truth, scored=scored)


def _enlarged(example: Example) -> Example:
    """Interpolate to twice the voxels along each axis, and keep the spacing as it was."""

    def doubled(array: np.ndarray, order: int = 0) -> np.ndarray:
        return ndimage.zoom(array, 2, order=order, mode="nearest", grid_mode=True)

    truth = 2 * example.truth + 0.5 if example.has_points else doubled(example.truth)
    scored = None if example.scored is None else doubled(example.scored)
    image, tolerance = doubled(example.image, 1), 2 * example.tolerance
    return replace(example, image=image, truth=truth, scored=scored, tolerance=tolerance)


def _turned(example: Example) -> Example:
    """ZYX becomes XYZ, as in a NIfTI file."""
    truth = example.truth[:, ::-1] if example.has_points else example.truth.T
    scored = None if example.scored is None else example.scored.T
    image, spacing = np.ascontiguousarray(example.image.T), example.spacing[::-1]
    return replace(example, image=image, spacing=spacing, truth=truth, scored=scored)


def _blemished(example: Example) -> Example:
    """Add 20 hot pixels, a bead ten times as bright as all else, a scale bar, and black padding.

    The bead and the bar lie as far from the true objects as they can.
    """
    image, rng = example.image.astype(np.float32), np.random.default_rng(0)
    (height, width), low, high = image.shape[-2:], float(image.min()), float(image.max())
    taken = np.zeros(image.shape, bool) if example.has_points else example.truth > 0
    if example.has_points:
        taken[tuple(example.truth.astype(int).clip(0, np.subtract(image.shape, 1)).T)] = True
    crowding = taken.reshape(-1, height, width).mean(axis=0)

    def free_place(*sides: int) -> tuple[slice, ...]:
        load = ndimage.uniform_filter(crowding, np.add(sides, 4), mode="constant", cval=1)
        centre = np.unravel_index(load.argmin(), load.shape)
        box = tuple(slice(c - n // 2, c - n // 2 + n) for c, n in zip(centre, sides, strict=True))
        crowding[box] = 1
        return box

    bead = np.zeros(image.shape, np.float32)
    bead[(*(n // 2 for n in image.shape[:-2]), *(s.start + 6 for s in free_place(13, 13)))] = 1
    bead = ndimage.gaussian_filter(bead, 1.5 * example.spacing[-1] / np.array(example.spacing))
    image += 10 * (high - low) * bead / bead.max()
    bar = ..., *free_place(4, max(20, width // 5))
    image[bar] = full = low + 16 * (high - low)
    image.flat[rng.choice(image.size, 20)] = full
    margins = [(0, 0)] * (image.ndim - 2) + [(0, height // 8), (0, width // 4)]
    truth = example.truth if example.has_points else np.pad(example.truth, margins)
    if not example.has_points:
        truth[bar] = 0
    scored = None if example.scored is None else np.pad(example.scored, margins)
    image = np.pad(image if example.image.dtype.kind == "f" else np.rint(image), margins)
    return replace(example, image=image, truth=truth, scored=scored)


VARIANTS: dict[str, Callable[[Example], Example]] = {
    "flipped": _flipped,
    "gain and offset": lambda e: replace(e, image=e.image.astype(np.int32) * 7 + 1000),
    "float, 0 to 1": lambda e: replace(e, image=(e.image / e.image.max()).astype(np.float32)),
    "enlarged": _enlarged,
    "axes reversed": _turned,
    "blemished": _blemished,
}

# A score is a numerator and a denominator, so that those of a whole set can be pooled.
Score = tuple[float, float]


def object_f1(labels: np.ndarray, example: Example) -> Score:
    """Objects match if their intersection over union is above a half, which makes pairs unique."""
    found, true = labels.ravel().astype(np.intp), example.truth.ravel().astype(np.intp)
    both = (found > 0) & (true > 0)
    pairs, shared = np.unique(found[both] << 32 | true[both], return_counts=True)
    sizes, true_sizes = np.bincount(found), np.bincount(true)
    union = sizes[pairs >> 32] + true_sizes[pairs & 0xFFFFFFFF] - shared
    return 2 * (2 * shared > union).sum(), (sizes[1:] > 0).sum() + (true_sizes[1:] > 0).sum()


def cell_f1(labels: np.ndarray, example: Example) -> Score:
    """Cells that lie mostly outside the labelled tissue are not counted."""
    tissue, found = ndimage.maximum_filter(example.truth, 5) > 0, labels.astype(np.intp)
    is_inside = 2 * np.bincount(found.ravel(), tissue.ravel()) > np.bincount(found.ravel())
    return object_f1(found * is_inside[found], example)


def dice(labels: np.ndarray, example: Example) -> Score:
    where = ... if example.scored is None else example.scored
    found, true = labels[where] > 0, example.truth[where] > 0
    return 2 * (found & true).sum(), found.sum() + true.sum()


def point_f1(labels: np.ndarray, example: Example) -> Score:
    """Each true point matches at most one object's centroid within the tolerance."""
    voxels = np.nonzero(labels)
    _, owner, sizes = np.unique(labels[voxels], return_inverse=True, return_counts=True)
    if not sizes.size:
        return 0, len(example.truth)
    centres = np.stack([np.bincount(owner, axis) / sizes for axis in voxels], axis=1)
    near = sparse.csr_array(spatial.distance.cdist(centres, example.truth) <= example.tolerance)
    return 2 * (maximum_bipartite_matching(near) >= 0).sum(), len(centres) + len(example.truth)
