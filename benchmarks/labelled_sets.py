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


def examples(folder: Path) -> Iterator[Example]:
    for path in sorted(folder.glob("*.tif")):
        labels, points, fov = (
            path.with_name(path.stem + end) for end in ("_labels.tif", "_points.csv", "_fov.tif")
        )
        if not (labels.exists() or points.exists()):
            continue
        with tifffile.TiffFile(path) as file:
            image, side = file.asarray(), 1 / file.pages[0].resolution[0]
            spacing = ((file.imagej_metadata or {}).get("spacing", 1), side, side)[-image.ndim :]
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


VARIANTS: dict[str, Callable[[Example], Example]] = {
    "flipped": _flipped,
    "gain and offset": lambda e: replace(e, image=e.image.astype(np.int32) * 7 + 1000),
    "float, 0 to 1": lambda e: replace(e, image=(e.image / e.image.max()).astype(np.float32)),
    "enlarged": _enlarged,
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
