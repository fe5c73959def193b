"""The user's data folder: unsaved annotations, and where each image's was last saved."""

import hashlib
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer

from ....io.formats import tiff
from ....io.image_file import ImageFile
from ....recipe import Recipe
from ....runtime.machine import data_folder
from ....runtime.safe_writing import replacing, stamp
from ...layers.belonging import origin_of

KEPT_DAYS = 30
SAMPLES, SAMPLE_BYTES = 8, 1 << 14  # by which a file is known again
SAMPLE_VOXELS = 1 << 18  # by which an image without a file is known again


class Key(NamedTuple):
    """What an image is known by. Either part is enough, since files are renamed and rewritten."""

    place: str
    content: str


def key_of(origin: tuple[str, str] | None, data: Any, name: str) -> Key:
    """Return an image's key: from its file, or else its voxels, or else its name."""
    if origin:
        path, series = Path(origin[0]), origin[1]
        return Key(_digest((str(path.resolve()), series)), _digest((_sample(path), series)))
    known: object = name
    if isinstance(data, np.ndarray):
        count = round(SAMPLE_VOXELS ** (1 / data.ndim))
        known = data[tuple(slice(None, None, max(1, n // count)) for n in data.shape)].tobytes()
    digest = _digest((known, data.shape))
    return Key(digest, digest)


def _digest(known: object) -> str:
    return hashlib.sha256(repr(known).encode()).hexdigest()[:16]


def _sample(path: Path) -> object:
    """Return what renaming leaves alone: a file's time and some bytes, or a folder's identity."""
    try:
        state = path.stat()
        if path.is_dir():
            return state.st_ino, state.st_mtime_ns
        parts = []
        with path.open("rb") as file:
            for part in range(SAMPLES):
                file.seek(state.st_size * part // SAMPLES)
                parts.append(file.read(SAMPLE_BYTES))
        return state.st_size, state.st_mtime_ns, parts
    except OSError:
        return str(path)


def new_file(key: Key) -> Path:
    return data_folder("recovery") / f"{key.place}-{key.content}-{secrets.token_hex(4)}.tif"


def write(path: Path, labels: ImageFile) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with replacing(path, durable=True) as temporary:
        tiff.write(
            temporary, labels, compression="zlib", compressionargs={"level": 1}, maxworkers=1
        )


def write_recipe(key: Key, recipe: Recipe) -> None:
    data_folder("recovery").mkdir(0o700, parents=True, exist_ok=True)
    recipe.save(data_folder("recovery") / f"{key.place}-{key.content}-kept.json")


def kept_recipe(key: Key) -> Path | None:
    """Return the newest recipe. An image whose file was rewritten or renamed has several."""
    paths = sorted(files_of(key, ".json"), key=lambda path: (stamp(path) or (0, 0))[1])
    return paths[-1] if paths else None


def files_of(key: Key, suffix: str = ".tif") -> list[Path]:
    """List an image's recovery files, after deleting the expired ones of all images."""
    for path in data_folder("recovery").glob(f"*{suffix}"):
        with suppress(OSError):  # another napari may be at it too
            if time.time() - path.stat().st_mtime > KEPT_DAYS * 86400:
                path.unlink()
    patterns = f"{key.place}-*{suffix}", f"*-{key.content}-*{suffix}"
    return list({path for each in patterns for path in data_folder("recovery").glob(each)})


def remember(key: Key, saved: Path) -> None:
    with suppress(OSError):  # the annotation is saved all the same
        data_folder("saved").mkdir(0o700, parents=True, exist_ok=True)
        (data_folder("saved") / key.place).write_bytes(os.fsencode(saved.absolute()))


def last_saved(key: Key) -> Path | None:
    with suppress(OSError):
        path = Path(os.fsdecode((data_folder("saved") / key.place).read_bytes()))
        return path if path.name and path.exists() else None
    return None


class Home(NamedTuple):
    """The image that an annotation is of. It may have been closed since."""

    key: Key  # in the data folder
    path: str | None
    name: str

    @classmethod
    def of(cls, image: Layer) -> "Home":
        origin = origin_of(image)
        return cls(key_of(origin, image.data, image.name), origin and origin[0], image.name)
