"""NumPy's own format, which names no axes."""

from functools import partial
from pathlib import Path

import numpy as np

from ..image_file import ImageFile, named_axes


def read(path: Path, _: int | None) -> ImageFile:
    mapped = np.lib.format.open_memmap(path, mode="r")  # which never unpickles
    axes = named_axes((), mapped.shape)
    load = partial(np.load, path, allow_pickle=False)
    return ImageFile(axes, mapped.shape, mapped.dtype, load, boxes=partial(load, mmap_mode="r"))


def write(path: Path, image: ImageFile) -> None:
    with path.open("wb") as file:  # given a name in capitals, NumPy would append ".npy"
        np.save(file, image.load(), allow_pickle=False)
