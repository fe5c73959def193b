"""From the regions' scores to smooth outlines on the voxels."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import ndimage, sparse

from ...preparation.gaussian import blur
from ...runtime.grid import Box, grown, shape_of, within
from ...runtime.workers import Workers
from .deciding import Marked, scores_of
from .scene import Scene

SOFTNESS = 4.0  # the score from which on a region's say in the outline hardly grows
SMOOTHING = 0.5  # the σ that takes out the regions' steps, in their sides
FAINT_EDGE = 0.3  # of the variance along the outline: a weaker edge does not draw it


@dataclass(frozen=True, eq=False)
class Decision:
    """The regions' scores for the strokes' classes, of which 0 is the background."""

    scene: Scene
    voxels: tuple[np.ndarray, ...]  # of the strokes
    classes: np.ndarray  # theirs
    scores: np.ndarray
    everywhere: bool

    @classmethod
    def of(
        cls,
        scene: Scene,
        voxels: tuple[np.ndarray, ...],
        classes: np.ndarray,
        everywhere: bool,
        workers: Workers,
    ) -> "Decision":
        regions, count = scene.regions, int(classes.max()) + 1
        marked, places = np.unique(regions.labels[voxels], return_inverse=True)
        votes = np.zeros((marked.size, count), int)
        np.add.at(votes, (places, classes), 1)
        own = [marked[votes.argmax(axis=1) == k] for k in range(count)]
        marks = [
            Marked.of(regions, e if e.size else marked[votes[:, k] > 0]) for k, e in enumerate(own)
        ]
        if len(regions) > 1:
            scores = scores_of(scene, marks, everywhere, workers)
        else:
            scores = votes.astype(np.float32)
        return cls(scene, voxels, classes, scores, everywhere)

    @cached_property
    def _margin(self) -> np.ndarray:
        """Each region's best score for a structure, less that for the background."""
        margin, regions = self.scores[:, 1:].max(axis=1) - self.scores[:, 0], self.scene.regions
        if self.everywhere:
            return np.asarray(margin)
        inside = np.flatnonzero(margin > 0)
        pieces = np.full(len(regions), -1)
        pieces[inside] = sparse.csgraph.connected_components(regions.contacts[inside][:, inside])[1]
        touched = pieces[regions.labels[self.voxels][self.classes > 0]]
        return np.where(np.isin(pieces, touched), margin, -np.abs(margin))

    @cached_property
    def box(self) -> Box:
        """A box that holds all structures."""
        drawn = np.column_stack(self.voxels)[self.classes > 0]
        return box_around(self.scene, self._margin > 0, drawn)

    def doubt(self) -> np.ndarray:
        """Return for each region how many of its voxels could as well have another class."""
        regions = self.scene.regions
        *_, second, first = np.sort(self.scores, axis=1).T
        is_near = regions.contacts @ (self._margin > 0).astype(np.float32) > 0
        return np.asarray(regions.sizes * np.exp(second - first) * is_near)

    def draw(self, workers: Workers, part: Box | None = None) -> np.ndarray:
        """Return the classes in `box`; or in a `part`, which may differ in a few voxels."""
        scene, shape = self.scene, self.scene.regions.labels.shape
        box = self.box if part is None else grown(part, _reach(scene), shape)
        inside = guided_inside(scene, np.tanh(self._margin / SOFTNESS), box, workers)
        count = self.scores.shape[1]
        found = inside.astype(np.min_scalar_type(count))
        if count > 2:  # several structures share what is inside
            best = np.full(shape_of(box), -np.inf, np.float32)
            for k in range(1, count):
                rival = np.delete(self.scores, [0, k], axis=1).max(axis=1)
                lead = np.tanh((self.scores[:, k] - rival) / SOFTNESS).astype(np.float32)
                own = _smooth(scene, lead[scene.regions.labels[box]], workers)
                found[inside & (own > best)] = k
                np.maximum(best, own, out=best)
        places = [axis - side.start for axis, side in zip(self.voxels, box, strict=True)]
        is_in = np.all(
            [(p >= 0) & (p < n) for p, n in zip(places, found.shape, strict=True)], axis=0
        )
        drawn, classes = tuple(axis[is_in] for axis in places), self.classes[is_in]
        found[drawn] = classes
        if part is not None:
            return found[within(part, box)]
        if self.everywhere:
            return found
        for k in range(1, count):
            pieces, number = ndimage.label(found == k)
            is_loose = np.ones(number + 1, bool)
            is_loose[[0, *np.unique(pieces[drawn][classes == k])]] = False
            found[is_loose[pieces]] = 0
        return found


def _reach(scene: Scene) -> list[int]:
    return np.ceil(3 * scene.regions.side / scene.spacing).astype(int).tolist()


def box_around(scene: Scene, is_chosen: np.ndarray, points: np.ndarray) -> Box:
    """Return a box with room to draw the chosen regions, which also holds the points."""
    places = np.vstack([scene.regions.centres[is_chosen] / scene.spacing, points]).astype(int)
    tight = tuple(map(slice, places.min(axis=0).tolist(), (places.max(axis=0) + 1).tolist()))
    return grown(tight, _reach(scene), scene.regions.labels.shape)


def _smooth(scene: Scene, volume: np.ndarray, workers: Workers) -> np.ndarray:
    sigmas = max(1, SMOOTHING * scene.regions.side) / scene.spacing
    return blur(volume, sigmas.tolist(), workers)


def guided_inside(scene: Scene, margins: np.ndarray, box: Box, workers: Workers) -> np.ndarray:
    """Mark the voxels of the regions whose margin, from -1 to 1, is above 0.

    This is a guided filter (He et al. 2013): nearby, the margin is taken as a line of the level.
    """
    smooth = partial(_smooth, scene, workers=workers)
    margin = margins.astype(np.float32)[scene.regions.labels[box]]
    level = scene.smoothed[_telling_channel(scene, margins > 0)][box]
    mean, middle = smooth(margin), smooth(level)
    variance = np.maximum(smooth(level * level) - middle * middle, 0)
    on_outline = variance[np.abs(mean) < 0.3]
    variance += FAINT_EDGE * (on_outline.mean() if on_outline.size else 0) + 1e-6
    margin *= level
    return np.asarray(mean + (smooth(margin) - middle * mean) / variance * (level - middle) > 0)


def _telling_channel(scene: Scene, is_inside: np.ndarray) -> int:
    """Return the channel that changes most across the outline."""
    if scene.levels.shape[1] == 1:
        return 0
    one, other = scene.regions.ends
    across = is_inside[one] & ~is_inside[other]
    steps = scene.levels[one[across]] - scene.levels[other[across]]
    return int(np.abs(steps.sum(axis=0)).argmax())
