"""Compiled kernels on disk: one checked file for each, and no index.

Numba's own files share an index, through which two processes can swap their entries, and a
damaged one fails every later run.
"""

import hashlib
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from .numba_hooks import dumps
from .safe_writing import replacing

# No kernel can import from these, so an edit there leaves the cache alone.
ABOVE_KERNELS = {"plugin", "cli", "study", "io", "table", "rehearsal.py"}
CHECK_BYTES = 4


class KernelFiles:
    """Takes the place of Numba's `IndexDataCacheFile` for one kernel."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        package, _, below = function.__module__.partition(".")
        is_above = below.partition(".")[0] in ABOVE_KERNELS
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self._source = f"{self._stem}.{_source_digest(package, is_above):08x}"
        self._folder = Path(folder)
        # Numba passes over a folder that it cannot write, which an administrator may have filled.
        self._installed = Path(function.__code__.co_filename).with_name("__pycache__")

    def _name(self, key: tuple[Any, ...]) -> str:
        signature, *machine = key
        about = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK, machine
        text = repr((about, [_described(each) for each in signature]))
        return f"{self._source}.{hashlib.sha256(text.encode()).hexdigest()[:16]}.nbc"

    def load(self, key: tuple[Any, ...]) -> Any:
        for folder in self._folder, self._installed:
            with suppress(OSError):
                content = (folder / self._name(key)).read_bytes()
                if content[CHECK_BYTES:] and content[:CHECK_BYTES] == _check(content[CHECK_BYTES:]):
                    return pickle.loads(content[CHECK_BYTES:])
        return None

    def save(self, key: tuple[Any, ...], compiled: Any) -> None:
        content = dumps(compiled)
        with suppress(OSError):  # a full disk costs only time
            with replacing(self._folder / self._name(key)) as temporary:
                temporary.write_bytes(_check(content) + content)
            for path in self._folder.glob(f"{self._stem}.*.nbc"):
                if not path.name.startswith(self._source):
                    path.unlink(missing_ok=True)


def _check(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(CHECK_BYTES)


def _described(kind: Any) -> object:
    """Describe a Numba type for the cache key, with the tuple fields that `str` leaves out."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", None), [_described(each) for each in kind]
    return str(kind)


@cache
def _source_digest(package: str, everything: bool) -> int:
    """Checksum a package's source, since helpers and constants from other files are compiled in."""
    module = sys.modules[package]
    folder, digest = Path(str(module.__file__)).parent, 0
    paths = folder.rglob("*.py") if hasattr(module, "__path__") else folder.glob("*.py")
    for path in sorted(paths):
        if everything or path.relative_to(folder).parts[0] not in ABOVE_KERNELS:
            with suppress(OSError):  # an editor's lock file, for one
                digest = zlib.crc32(path.read_bytes(), digest)
    return digest
