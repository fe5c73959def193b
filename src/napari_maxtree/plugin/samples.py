"""Sample images that need no network."""

from importlib.resources import files
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage, spatial

SampleLayers = list[tuple[np.ndarray, dict[str, Any], str]]
AXES = {"axis_labels": ("z", "y", "x")}


def nuclei() -> SampleLayers:
    """A crop of the Allen Institute for Cell Science's nuclei (cells3d, CC0)."""
    with (files(__package__) / "data" / "nuclei.tif").open("rb") as file:
        image = tifffile.imread(file)
    options = {"name": "nuclei", "scale": (0.29, 0.26, 0.26), "units": "um", **AXES}
    return [(image, options | {"contrast_limits": (2000, 32000)}, "image")]


def vessels() -> SampleLayers:
    """Branching vessels among blobs that are as bright, so that no threshold parts them."""
    options = {"name": "vessels", "scale": (0.5, 0.5, 0.5), "units": "um", **AXES}
    return [(vessel_phantom(), options | {"contrast_limits": (200, 1800)}, "image")]


def cells() -> SampleLayers:
    """A simulated patch of tissue, with a stain for membranes and one for nuclei."""
    membranes, nuclei, _ = tissue_phantom()
    shared = {"scale": (0.4, 0.4), "units": "um", "axis_labels": ("y", "x"), "blending": "additive"}
    return [
        (nuclei, shared | {"name": "nuclei", "colormap": "magenta"}, "image"),
        (membranes, shared | {"name": "membranes", "colormap": "green"}, "image"),
    ]


def slide() -> SampleLayers:
    """Colonic glands in haematoxylin and DAB, as scikit-image ships them."""
    from skimage.data import immunohistochemistry  # slow to import

    return [(immunohistochemistry(), {"name": "slide", "rgb": True}, "image")]


def tissue_phantom(
    shape: tuple[int, ...] = (360, 480), spacing: Any = 1, size: float = 32, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return membranes, nuclei and the true cells: those around jittered points, within an oval."""
    rng, extent = np.random.default_rng(seed), np.multiply(shape, spacing)
    voxels = np.moveaxis(np.indices(shape), 0, -1) * spacing
    centres = np.indices(np.ceil(extent / size).astype(int)).reshape(len(shape), -1).T + 0.5
    centres = (centres + rng.uniform(-0.28, 0.28, centres.shape)) * size
    is_cell = np.linalg.norm((2 * centres / extent - 1)[:, -2:], axis=1) < 0.8
    distance, nearest = spatial.KDTree(centres).query(voxels, 2)
    wall = np.exp(-np.square(np.diff(distance)[..., 0] / 3)) * is_cell[nearest].any(axis=-1)
    wall *= rng.uniform(0.5, 1.3, 101)[nearest.sum(axis=-1) % 101]
    truth = (np.cumsum(is_cell) * is_cell)[nearest[..., 0]]
    nuclei = ndimage.gaussian_filter(1.0 * ((distance[..., 0] < size / 5) & (truth > 0)), 0.8)
    membranes, nuclei = (rng.poisson(8 + 2 * (truth > 0) + 60 * each) for each in (wall, nuclei))
    return membranes.astype(np.uint16), nuclei.astype(np.uint16), truth


def vessel_phantom(shape: tuple[int, int, int] = (72, 160, 160), seed: int = 3) -> np.ndarray:
    rng = np.random.default_rng(seed)
    image = np.zeros(shape, np.float32)

    def ball(centre: np.ndarray, radius: float) -> tuple[tuple[slice, ...], np.ndarray]:
        ends = np.clip([centre - radius - 1, centre + radius + 2], 0, shape).astype(int)
        box = tuple(map(slice, *ends))
        distance = np.sqrt(
            sum((axis - c) ** 2 for axis, c in zip(np.ogrid[box], centre, strict=True))
        )
        return box, np.clip(radius + 0.5 - distance, 0, 1)

    def grow(position: np.ndarray, direction: np.ndarray, radius: float) -> None:
        for _ in range(int(shape[1] * rng.uniform(0.13, 0.22))):
            direction = direction + rng.normal(0, 0.05, 3)
            direction += 0.04 * (1 - 2 * position / shape) ** 3 * (1, 0, 1)  # turn from the walls
            direction /= np.linalg.norm(direction)
            position = position + direction
            box, inside = ball(position, radius)
            image[box] = np.maximum(image[box], inside * (900 + 100 * radius))
        if radius > 1.2:
            fork = np.cross(direction, [1, *rng.normal(0, 0.6, 2)])
            for side in -0.6, 0.6:
                grow(position, direction + side * fork / np.linalg.norm(fork), radius * 0.78)

    grow(np.array([shape[0] / 2, 2, shape[2] / 2]), np.array([0.0, 1, 0]), 3.6)
    for _ in range(image.size // 9000):
        centre, radius = rng.uniform(6, np.subtract(shape, 6)), rng.uniform(1.5, 5)
        box, margin = ball(centre, radius + 4)
        if not image[box][margin > 0].any():
            box, inside = ball(centre, radius)
            image[box] += inside * rng.uniform(700, 1400)
    image = ndimage.gaussian_filter(image, 0.6) + 300 + 60 * rng.standard_normal(shape, np.float32)
    return image.clip(0, 4095).astype(np.uint16)
