"""What was drawn, as text for an annotation's metadata: its strokes, and its voxels by hand."""

import base64
import zlib
from typing import NamedTuple

import numpy as np

BACKGROUND_STROKE = 2**16 - 1  # the other strokes carry the numbers of their labels


class Drawn(NamedTuple):
    size: int  # of the array
    flat: np.ndarray  # the voxels' indices in it, rising
    numbers: np.ndarray

    @classmethod
    def of(cls, array: np.ndarray) -> "Drawn":
        flat = np.flatnonzero(array != 0)
        return cls(array.size, flat, array.flat[flat])

    @classmethod
    def from_text(cls, text: str, size: int) -> "Drawn":
        try:
            stored = (
                np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8") if text else [size]
            )
            steps, numbers = np.reshape(stored[1:], (2, -1)).astype(np.int64)
            flat = np.cumsum(steps)
            if stored[0] != size or steps.min(initial=0) < 0 or flat.max(initial=0) >= size:
                raise ValueError
        except (ValueError, IndexError, zlib.error):
            raise ValueError("The saved strokes do not fit this image, and are left out.") from None
        return cls(size, flat, numbers)

    def as_text(self) -> str:
        """Base64 of zlib of little-endian int64: the size, the steps from each voxel's index to
        the next, and their numbers."""
        if not self.flat.size:
            return ""
        parts = [self.size], np.diff(self.flat, prepend=0), self.numbers
        stored = np.concatenate(parts, dtype="<i8", casting="unsafe")
        return base64.b64encode(zlib.compress(stored.tobytes())).decode()

    def under(self, flat: np.ndarray, numbers: np.ndarray) -> "Drawn":
        """Return a copy with `numbers` drawn over it at the indices `flat`."""
        flat, firsts = np.unique(np.append(flat, self.flat), return_index=True)
        return Drawn(self.size, flat, np.append(numbers.astype(np.int64), self.numbers)[firsts])

    def still_in(self, labels: np.ndarray) -> np.ndarray:
        """Mark the voxels that have not been changed since."""
        mask = np.zeros(labels.shape, bool)
        mask.flat[self.flat] = labels.flat[self.flat] == self.numbers
        return mask
