"""NumPy's own format, which names no axes."""

from pathlib import Path

import numpy as np

from ..image_file import UNKNOWN, ImageFile


def read(path: Path, _: int | None) -> ImageFile:
    mapped = np.lib.format.open_memmap(path, mode="r")  # which never unpickles
    axes = (UNKNOWN * mapped.ndim + "YX")[-mapped.ndim :]
    return ImageFile(axes, mapped.shape, mapped.dtype, lambda: np.load(path, allow_pickle=False))


def write(path: Path, image: ImageFile) -> None:
    with path.open("wb") as file:  # given a name in capitals, NumPy would append ".npy"
        np.save(file, image.load(), allow_pickle=False)
