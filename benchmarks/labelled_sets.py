"""Folders of labelled images, and how a result is scored against them.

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
    is_lit: bool = False  # whether empty space is bright
    has_membranes: bool = False

    @property
    def has_colours(self) -> bool:
        return self.image.ndim > len(self.spacing)

    def varied(self, vary: Callable[["Example"], "Example"]) -> "Example":
        if not self.has_colours:
            return vary(self)
        colours = [vary(replace(self, image=each)) for each in np.moveaxis(self.image, -1, 0)]
        return replace(colours[0], image=np.stack([each.image for each in colours], axis=-1))


def examples(folder: Path, in_colour: bool = False, kind: str = "max") -> Iterator[Example]:
    """Unless they are wanted `in_colour`, green is taken from colour pictures."""
    has_membranes = folder.name.startswith("cells")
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
            truth = tifffile.imread(labels)
        else:
            truth = np.loadtxt(points, delimiter=",", skiprows=1, ndmin=2)
        yield Example(
            path.stem,
            image,
            spacing,
            truth,
            scored=tifffile.imread(fov) > 0 if fov.exists() else None,
            has_points=not labels.exists(),
            is_lit=image.ndim > grey.ndim or (kind == "min") != has_membranes,
            has_membranes=has_membranes,
        )


# A score is a numerator and a denominator, so that those of a whole set can be pooled.
Score = tuple[float, float]


def only_scored(labels: np.ndarray, example: Example) -> np.ndarray:
    """Drop the objects that lie mostly where nothing is scored."""
    if example.scored is None:
        return labels
    flat = labels.ravel().astype(np.intp)
    return labels * (2 * np.bincount(flat, example.scored.ravel()) > np.bincount(flat))[labels]


def object_f1(labels: np.ndarray, example: Example) -> Score:
    """Objects match if their intersection over union is above a half, which makes pairs unique."""
    found = only_scored(labels, example).ravel().astype(np.intp)
    true = example.truth.ravel().astype(np.intp)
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
    voxels = np.nonzero(only_scored(labels, example))
    _, owner, sizes = np.unique(labels[voxels], return_inverse=True, return_counts=True)
    if not sizes.size:
        return 0, len(example.truth)
    centres = np.stack([np.bincount(owner, axis) / sizes for axis in voxels], axis=1)
    near = sparse.csr_array(spatial.distance.cdist(centres, example.truth) <= example.tolerance)
    return 2 * (maximum_bipartite_matching(near) >= 0).sum(), len(centres) + len(example.truth)
