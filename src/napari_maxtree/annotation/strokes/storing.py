"""Strokes as text, for an annotation's metadata. They carry the numbers of its labels."""

import base64
import zlib

import numpy as np

BACKGROUND_STROKE = 2**16 - 1


def as_text(strokes: np.ndarray) -> str:
    """Base64 of zlib of little-endian int64: the array's size, the steps from each drawn voxel's
    flat index to the next, and their numbers."""
    drawn = np.flatnonzero(strokes != 0)
    if not drawn.size:
        return ""
    numbers = np.concatenate([[strokes.size], np.diff(drawn, prepend=0), strokes.flat[drawn]])
    return base64.b64encode(zlib.compress(numbers.astype("<i8").tobytes())).decode()


def from_text(text: str, shape: tuple[int, ...]) -> np.ndarray:
    strokes = np.zeros(shape, np.uint16)
    try:
        if text:
            numbers = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
            steps, values = numbers[1:].reshape(2, -1)
            if numbers[0] != strokes.size:
                raise ValueError
            strokes.flat[np.cumsum(steps)] = values
    except (ValueError, IndexError, zlib.error):
        raise ValueError("The saved strokes do not fit this image, and are left out.") from None
    return strokes
