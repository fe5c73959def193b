"""The user's data folder: unsaved annotations, and where each image's was last saved."""

import hashlib
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...io.formats import tiff
from ...io.image_file import ImageFile
from ...runtime.machine import data_folder
from ...runtime.safe_writing import replacing

KEPT_DAYS = 30
SAMPLE_VOXELS = 1 << 18  # by which an image without a file is known again


def key_of(origin: tuple[str, str] | None, data: Any, name: str) -> str:
    """Return what an image is known by: its file, or else its voxels, or else its name."""
    known: object = name
    if origin:
        known = str(Path(origin[0]).resolve()), origin[1]
    elif isinstance(data, np.ndarray):
        count = round(SAMPLE_VOXELS ** (1 / data.ndim))
        known = data[tuple(slice(None, None, max(1, n // count)) for n in data.shape)].tobytes()
    return hashlib.sha256(repr(known if origin else (known, data.shape)).encode()).hexdigest()[:16]


def new_file(key: str) -> Path:
    return data_folder("recovery") / f"{key}-{secrets.token_hex(4)}.tif"


def write(path: Path, labels: ImageFile) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with replacing(path, durable=True) as temporary:
        tiff.write(
            temporary, labels, compression="zlib", compressionargs={"level": 1}, maxworkers=1
        )


def files_of(key: str) -> list[Path]:
    """List an image's recovery files, having cleared everyone's old ones."""
    for path in data_folder("recovery").glob("*.tif"):
        with suppress(OSError):  # another napari may be at it too
            if time.time() - path.stat().st_mtime > KEPT_DAYS * 86400:
                path.unlink()
    return list(data_folder("recovery").glob(f"{key}-*.tif"))


def remember(key: str, saved: Path) -> None:
    with suppress(OSError):  # the annotation is saved all the same
        data_folder("saved").mkdir(0o700, parents=True, exist_ok=True)
        (data_folder("saved") / key).write_bytes(os.fsencode(saved.absolute()))


def last_saved(key: str) -> Path | None:
    with suppress(OSError):
        path = Path(os.fsdecode((data_folder("saved") / key).read_bytes()))
        return path if path.name and path.exists() else None
    return None
