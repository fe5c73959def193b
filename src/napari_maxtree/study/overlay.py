"""A small picture of an image with its objects' outlines, for checking by eye."""

from pathlib import Path

import numpy as np
from PIL import Image

SIDE, GAP = 512, 4  # pixels
COLOURS = np.array([(255, 214, 0), (0, 229, 255), (255, 64, 200), (118, 255, 3), (255, 130, 40)])


def draw(
    image: np.ndarray, labels: np.ndarray, spacing: tuple[float, ...], kind: str
) -> np.ndarray:
    """Return an RGB picture. A volume shows its most labelled plane beside a projection."""
    if image.ndim < 3:
        return _panel(np.atleast_2d(image), np.atleast_2d(labels), (spacing * 2)[-2:])
    axis = int(np.argmin(image.shape))
    image, labels = np.moveaxis(image, axis, 0), np.moveaxis(labels, axis, 0)
    sides = spacing[:axis] + spacing[axis + 1 :]
    fullest = int(np.argmax([np.count_nonzero(plane) for plane in labels]))
    projection = (np.fmax if kind == "max" else np.fmin).reduce(image, axis=0)
    panels = (
        _panel(image[fullest], labels[fullest], sides),
        _panel(projection, labels.max(axis=0), sides),
    )
    return np.hstack([panels[0], np.full((len(panels[0]), GAP, 3), 255, np.uint8), panels[1]])


def _panel(image: np.ndarray, labels: np.ndarray, sides: tuple[float, ...]) -> np.ndarray:
    extent = np.multiply(image.shape, sides)
    shape = np.maximum(np.rint(extent * SIDE / extent.max()), 1).astype(int)
    finite = image[np.isfinite(image)].astype(float)
    low, high = np.percentile(finite, [0.1, 99.9]) if finite.size else (0, 1)
    shade = np.nan_to_num(np.clip((image - low) / ((high - low) or 1), 0, 1)) ** 0.8
    grey = Image.fromarray((255 * shade).astype(np.uint8)).resize((shape[1], shape[0]))
    places = [
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for new, old in zip(shape, image.shape, strict=True)
    ]
    small = labels[np.ix_(*places)].astype(np.int64)
    if (shape < image.shape).any():  # shrinking must lose no spot
        rows, columns = np.nonzero(labels)
        shrunk = rows * shape[0] // len(image), columns * shape[1] // image.shape[1]
        small[shrunk] = labels[rows, columns]
    from skimage.segmentation import find_boundaries  # slow to import

    picture, edge = np.dstack([np.asarray(grey)] * 3), find_boundaries(small, mode="inner")
    picture[edge] = COLOURS[small[edge] % len(COLOURS)]
    return picture


def write(rows: list[np.ndarray], path: Path) -> None:
    Image.fromarray(np.vstack(rows)).save(path, "PNG")
