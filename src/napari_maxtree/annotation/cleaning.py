"""Small edits of whole labels. Each turns a label's mask into a new one."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import measure

from ..objects.patch import Patch, connected, patches_of
from ..preparation.gaussian import blur
from ..runtime.workers import Workers

Reshape = Callable[[Patch], Patch]
ROUNDING = 1e-6  # of a length, so that a whole number of sides reaches that many voxels


class Cleaner(NamedTuple):
    """Edits the masks of labels in an image of `shape`. Lengths are in units of `spacing`."""

    spacing: np.ndarray
    shape: tuple[int, ...]
    workers: Workers

    def _padded(self, patch: Patch, length: float) -> Patch:
        return patch.padded(np.ceil(length / self.spacing).astype(int) + 1, self.shape)

    def smoothed(self, patch: Patch, length: float) -> Patch:
        """Even out bumps and dents of about this width."""
        patch, sigmas = self._padded(patch, 2 * length), (length / 2 / self.spacing).tolist()
        once = blur(patch.mask.astype(np.float32), sigmas, self.workers)
        # Adding back what a second blur takes keeps round shapes from shrinking.
        return patch._replace(mask=2 * once - blur(once, sigmas, self.workers) > 0.5)

    def without_holes(self, patch: Patch) -> Patch:
        return patch._replace(mask=ndimage.binary_fill_holes(patch.mask))

    def largest_piece(self, patch: Patch) -> Patch:
        pieces = connected(patch.mask)
        return patch._replace(mask=pieces == np.bincount(pieces[patch.mask]).argmax())

    def without_pieces_below(self, patch: Patch, voxels: float) -> Patch:
        pieces = connected(patch.mask)
        is_large = np.bincount(pieces.ravel()) >= voxels * (1 - ROUNDING)
        return patch._replace(mask=patch.mask & is_large[pieces])

    def grown(self, patch: Patch, length: float) -> Patch:
        patch = self._padded(patch, length)
        return patch._replace(mask=self._distance_to(patch.mask) <= length * (1 + ROUNDING))

    def shrunk(self, patch: Patch, length: float) -> Patch:
        """Erode by a length, but not from the image's edge."""
        patch = self._padded(patch, 0)
        return patch._replace(mask=self._distance_to(~patch.mask) > length * (1 + ROUNDING))

    def _distance_to(self, mask: np.ndarray) -> np.ndarray:
        if not mask.any():
            return np.full(mask.shape, np.inf)
        return np.asarray(ndimage.distance_transform_edt(~mask, self.spacing))

    def with_plane_copied(self, patch: Patch, axis: int, source: int, target: int) -> Patch:
        """Copy the label's `source` plane over its `target` plane, unless the source is empty."""
        patch = self._padded(patch, abs(target - source) * self.spacing[axis])
        planes = np.moveaxis(mask := patch.mask.copy(), axis, 0)
        source, target = source - patch.corner[axis], target - patch.corner[axis]
        if 0 <= source < len(planes) and 0 <= target < len(planes) and planes[source].any():
            planes[target] = planes[source]
        return patch._replace(mask=mask)

    def cut(self, patch: Patch, outline: "Lasso") -> Patch:
        mask, voxels = patch.mask.copy(), np.column_stack(patch.voxels())
        mask[patch.mask] = ~outline.holds(voxels)
        return patch._replace(mask=mask)

    def applied(
        self, labels: np.ndarray, reshape: Reshape, numbers: Collection[int], yielding: np.ndarray
    ) -> np.ndarray:
        """Return a copy of the labels in which each of `numbers` is reshaped.

        A label may grow into the mask `yielding`, and into what another has given up. A voxel that
        several would gain goes to the nearest.
        """
        result, changes = labels.copy(), []
        for number, old in patches_of(labels * np.isin(labels, list(numbers))).items():
            self.workers.check_cancelled()
            new = reshape(old)
            had = old.within(new.corner, new.stop).mask
            result[new.box][had & ~new.mask] = 0
            changes.append((number, new, had))
        is_free = yielding | (result != labels)
        nearest = np.full(labels.shape if len(numbers) > 1 else 0, np.inf, np.float32)
        for number, new, had in changes:
            gains = new.mask & ~had & is_free[new.box]
            if nearest.size and gains.any():
                distance = self._distance_to(had)
                gains &= distance < nearest[new.box]
                nearest[new.box][gains] = distance[gains]
            result[new.box][gains] = number
        return result


class Lasso(NamedTuple):
    """An outline on the screen, and all that lies behind it."""

    points: np.ndarray  # in voxels, all in one plane that faces the viewer
    direction: np.ndarray  # of the view
    is_flat: bool = False  # whether it takes only its own plane

    def holds(self, voxels: np.ndarray) -> np.ndarray:
        """Mark the `voxels`, one a row, that lie inside the lasso. In 2D `direction` is zeros."""
        from scipy.linalg import null_space  # slow to import

        screen = null_space(self.direction[None]) if self.direction.any() else np.eye(2)
        places, corners = voxels @ screen, self.points @ screen
        is_in = ((corners.min(axis=0) <= places) & (places <= corners.max(axis=0))).all(axis=1)
        if self.is_flat:
            along = self.direction / np.abs(self.direction).max(initial=ROUNDING)
            is_in &= np.abs((voxels - np.floor(self.points[0] + 0.5)) @ along) < 0.5
        is_in[is_in] = measure.points_in_poly(places[is_in], corners)
        return np.asarray(is_in)
