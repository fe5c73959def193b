"""Laying one file on the voxels of another, by where both lie in the world."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .geometry import SPACE, Geometry
from .image_file import ImageFile, arranged

NO_DISTANCE = (
    "it does not state the distance between its slices. Without its series, that is taken from "
    "their thickness and gaps"
)
SAME_VOXEL = 0.2  # of a voxel: headers round their sides, and that adds up along a row


class Grid(NamedTuple):
    axes: str
    shape: tuple[int, ...]
    geometry: Geometry

    @classmethod
    def of(cls, image: ImageFile) -> "Grid":
        return cls(image.axes, image.shape, image.geometry)

    @property
    def lengths(self) -> np.ndarray:
        own = dict(zip(self.axes, self.shape, strict=True))
        return np.array([own.get(axis, 1) for axis in SPACE])

    @property
    def corners(self) -> np.ndarray:
        return np.array([*itertools.product(*((0, n - 1) for n in self.lengths), [1])]).T

    def bounds(self, matrix: np.ndarray) -> np.ndarray:
        """Return the lowest and highest X, Y and Z of the transformed corners: shape (2, 3)."""
        return np.sort(matrix @ self.corners)[:3, [0, -1]].T

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Say for each column of voxel coordinates whether it lies within the grid."""
        is_within = (points[:3] >= -0.501) & (points[:3] < self.lengths[:, None] - 0.499)
        return np.asarray(is_within.all(axis=0))

    def is_as_long_as(self, image: ImageFile) -> bool:
        """Say whether an image has as many voxels along each of X, Y and Z."""
        return np.array_equal(self.lengths, Grid.of(image).lengths)


class Overlay(NamedTuple):
    """An image, a target grid, and the transform between their voxels."""

    image: ImageFile
    grid: Grid
    matrix: np.ndarray  # from the image's X, Y and Z in voxels to the grid's

    @classmethod
    def of(cls, image: ImageFile, grid: Grid) -> "Overlay | None":
        """Relate an image to a grid. Return None if their geometries do not suffice for that.

        A NIfTI may state two grids, of which another program's labels have only one.
        """
        image = _on_slices_of(image, grid)
        own, other = image.geometry.beside(grid.geometry), grid.geometry
        pairs = (own, other), (own, other.as_itk_places()), (own.as_itk_places(), other)
        matrices = (
            _between(Grid.of(image)._replace(geometry=ours), grid._replace(geometry=theirs))
            for ours, theirs in pairs
        )
        return cls.best([cls(image, grid, each) for each in matrices if each is not None])

    @staticmethod
    def best(overlays: "list[Overlay]") -> "Overlay | None":
        """Prefer the same grid, and then one that needs no resampling."""
        return max(overlays, key=lambda each: (each.is_same, each.is_exact), default=None)

    @property
    def is_same(self) -> bool:
        return self.grid.is_as_long_as(self.image) and np.array_equal(self.matrix, np.eye(4))

    @property
    def is_exact(self) -> bool:
        """Whether voxels fall on voxels, though cropped, mirrored or in another order."""
        return not (self.matrix % 1).any() and is_signed_permutation(self.matrix[:3, :3])

    @property
    def covers(self) -> bool:
        corners = np.linalg.solve(self.matrix, self.grid.corners)
        return bool(Grid.of(self.image).contains(corners).all())

    @property
    def overlaps(self) -> bool:
        """Whether the box around the image meets the grid."""
        low, high = Grid.of(self.image).bounds(self.matrix)
        return bool(((high > -0.5) & (low < self.grid.lengths - 0.5)).all())

    def share_inside(self) -> float:
        """Return the fraction of the image's non-zero voxels that lie within the grid."""
        if self.grid.contains(self.matrix @ Grid.of(self.image).corners).all():
            return 1.0
        voxels = np.nonzero(self._frames().any(axis=0))
        places = self.matrix @ [*voxels, np.ones(voxels[0].size)]
        return float(self.grid.contains(places).mean()) if voxels[0].size else 0.0

    @property
    def difference(self) -> str:
        turn = self.matrix[:3, :3]
        if not np.allclose(turn, np.diag(np.abs(np.diag(turn))), atol=1e-3):
            return "another orientation"
        if not np.allclose(turn, np.eye(3), atol=1e-4):
            return "another voxel size"
        return "another position" if self.matrix[:3, 3].any() else "another extent"

    @property
    def _others(self) -> str:
        return "".join(axis for axis in self.image.axes if axis not in SPACE)

    def _frames(self) -> np.ndarray:
        pixels = arranged(self.image.load(), self.image.axes, self._others + SPACE)
        return np.asarray(pixels.reshape(-1, *pixels.shape[-3:]))

    def on_grid(self) -> ImageFile:
        """Give each voxel of the grid the nearest one's value, and 0 beyond the image."""
        image, back = self.image, np.linalg.inv(self.matrix)
        frames = [_sampled(frame, back, self.grid.lengths) for frame in self._frames()]
        shape = [image.shape[image.axes.index(axis)] for axis in self._others]
        axes = self._others + "".join(axis for axis in self.grid.axes if axis in SPACE)
        pixels = np.stack(frames).reshape(*shape, *self.grid.lengths)
        return image.holding(arranged(pixels, self._others + SPACE, axes), axes, self.grid.geometry)


def is_signed_permutation(whole: np.ndarray) -> bool:
    """Say whether a 3 x 3 matrix of whole numbers only reorders and mirrors the axes."""
    return np.array_equal(whole @ whole.T, np.eye(3))


def _on_slices_of(image: ImageFile, grid: Grid) -> ImageFile:
    """Restack a segmentation at the grid's slice distance, if each plane lies on a slice."""
    if not (image.takes_slices and grid.geometry.has_position):
        return image
    if (matrix := _in_the_world(Grid.of(image), grid)) is None:
        return image
    across, z = int(np.abs(matrix[:3, :2]).sum(axis=1).argmin()), image.axes.index("Z")
    planes = np.moveaxis(image.load(), z, 0)
    held = np.flatnonzero([plane.any() for plane in planes])
    corners = np.tile(Grid.of(image).corners.T, (held.size, 1, 1))
    corners[..., 2] = held[:, None]
    places = corners @ matrix[across]
    slices = np.rint(places[:, 0]).astype(int)
    if not held.size or np.abs(places - slices[:, None]).max() > SAME_VOXEL:
        return image
    step = np.eye(4)
    step[:, 2], step[2, 3] = np.linalg.inv(matrix)[:, across], held[slices.argmin()]
    slices -= slices.min()
    stack = np.zeros((slices.max() + 1, *planes.shape[1:]), planes.dtype)
    stack[slices] = planes[held]
    geometry = Geometry.from_affine(image.geometry.affine @ step, image.geometry.unit)
    laid = image.holding(np.moveaxis(stack, 0, z), image.axes, geometry)
    notes = tuple(note for note in image.notes if note != NO_DISTANCE)
    return replace(laid, takes_slices=False, notes=notes)


def _between(own: Grid, grid: Grid) -> np.ndarray | None:
    """Return the matrix from the voxels of `own` to those of `grid`, by position or by extent."""
    one, other = own.geometry, grid.geometry
    matrix = _in_the_world(own, grid) if one.has_position else None
    if matrix is not None:
        matrix = _snapped(matrix, own)
        fills_grid = np.array_equal(own.bounds(matrix), [np.zeros(3), grid.lengths - 1])
        if other.has_position or fills_grid:
            return matrix
    elif one.has_position and other.has_position:
        return None
    by_extent = _by_extent(own, grid)
    return matrix if by_extent is None else _snapped(by_extent, own)


def _snapped(matrix: np.ndarray, own: Grid) -> np.ndarray:
    """Round a matrix if it then only shifts, reorders and mirrors, and no voxel moves far."""
    whole = np.rint(matrix)
    is_near = np.abs((matrix - whole) @ own.corners).max() < SAME_VOXEL
    return whole if is_near and is_signed_permutation(whole[:3, :3]) else matrix


def _by_extent(own: Grid, grid: Grid) -> np.ndarray | None:
    """Return the matrix between two grids of equal physical extent, or None if that differs."""
    one, other = own.geometry.in_unit(grid.geometry.unit), grid.geometry
    long = [a for a, n in zip(SPACE, np.maximum(own.lengths, grid.lengths), strict=True) if n > 1]
    are_sized = one.has_sides and other.has_sides
    known = [axis for axis in long if are_sized and axis in one.spacing and axis in other.spacing]
    ratios = np.array([one.spacing[a] / other.spacing[a] if a in known else 1 for a in SPACE])
    slack = np.maximum(ratios, 1) * (own.lengths != grid.lengths) * (ratios != 1)
    if (np.abs(ratios * own.lengths - grid.lengths) >= slack + SAME_VOXEL).any():
        return None
    matrix = np.diag([*ratios, 1])
    matrix[:3, 3] = (ratios - 1) / 2
    return matrix


def _in_the_world(own: Grid, grid: Grid) -> np.ndarray | None:
    one, other = own.geometry.in_unit(grid.geometry.unit), grid.geometry
    sides = {axis: side for axis, side in (one.spacing | other.spacing).items() if axis in SPACE}
    ours, theirs = (replace(each, spacing=sides | each.spacing).to_ras for each in (one, other))
    matrix = np.linalg.lstsq(theirs, ours, rcond=None)[0]
    are_flat = own.lengths[2] == grid.lengths[2] == 1
    if are_flat and (one.directions is None or other.directions is None):
        matrix[2], matrix[:, 2] = np.eye(4)[2], np.eye(4)[2]  # two pictures, at any depth
    return matrix if np.linalg.matrix_rank(matrix) == 4 else None


def _sampled(volume: np.ndarray, back: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Resample by nearest neighbour. `back` maps the result's voxels to those of `volume`."""
    from scipy import ndimage  # slow to import

    turn, shift = back[:3, :3], back[:3, 3] - 1e-6  # so that halves go down, as blocks do
    sources = np.abs(turn).argmax(axis=0)
    if np.count_nonzero(np.abs(turn) > 1e-9) > 3:
        values = volume.view(np.uint8) if volume.dtype == bool else volume
        options = {"output_shape": tuple(lengths), "order": 0, "mode": "grid-constant"}
        return np.asarray(ndimage.affine_transform(values, turn, shift, **options), volume.dtype)
    result, volume, box = np.zeros(lengths, volume.dtype), volume.transpose(sources), []
    for axis, source in enumerate(sources):
        nearest = np.rint(turn[source, axis] * np.arange(lengths[axis]) + shift[source]).astype(int)
        within = np.flatnonzero((nearest >= 0) & (nearest < volume.shape[axis]))
        volume = volume.take(nearest[within], axis)
        box.append(slice(within[0], within[-1] + 1) if within.size else slice(0))
    result[tuple(box)] = volume
    return result
