"""Why a file is not read: it is unreadable, of a kind that we do not read, or needs a choice."""

import re
import threading
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from gzip import BadGzipFile
from pathlib import Path

CONVERT = (
    "Convert it to OME-TIFF with Bio-Formats (in Fiji, or its bfconvert), or to OME-Zarr with "
    "bioformats2raw"
)
NOT_UTF8 = "is not encoded as UTF-8, so the labels' names cannot be read"

_DAMAGE = re.compile(
    r"truncated|corrupt|checksum|decompress|failed to read \d+ bytes|Expected \d+ bytes", re.I
)


class UnreadableFileError(ValueError):
    """Reading failed, through the fault of the file or of a library."""


class DamagedFileError(UnreadableFileError):
    """The file holds less than its header says, or what cannot be unpacked."""

    def __str__(self) -> str:
        return f"it is damaged or cut short: {super().__str__()}"


class RefusedFileError(ValueError):
    """The file is sound, but cannot be read as it is."""


class AmbiguousFileError(RefusedFileError):
    """The file is sound, but the user must say how to read it."""


class SeveralImagesError(AmbiguousFileError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def choose_series(names: Sequence[str], series: int | None, what: str = "") -> int:
    """Return the index of the image to read, or raise an error that lists the `names`.

    `what` describes a container, such as a plate, in which even a single image must be chosen.
    """
    if not names:
        raise DamagedFileError("it holds no image")
    if series is None and len(names) == 1 and not what:
        return 0
    if series is None or not 0 <= series < len(names):
        listed = "; ".join(f"{i}: {text}" for i, text in enumerate(names[:8]))
        if len(names) > 8:
            listed += f"; and so on to {len(names) - 1}"
        start = f"it is {what}, and" if what else "it"
        raise SeveralImagesError(
            f"{start} holds {len(names)} image(s). Choose one with --series ({listed})", names
        )
    return series


@contextmanager
def explaining(name: str) -> Iterator[None]:
    """Turn a library's errors, while reading the format `name`, into this module's."""
    try:
        yield
    except (MemoryError, ImportError, PermissionError, RefusedFileError, UnreadableFileError):
        raise
    except Exception as error:
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        if isinstance(error, NotImplementedError):
            raise RefusedFileError(
                f"this kind of {name} is not read: {detail}. {CONVERT}"
            ) from error
        if isinstance(error, EOFError | zlib.error | BadGzipFile) or _DAMAGE.search(detail):
            raise DamagedFileError(detail) from error
        raise UnreadableFileError(
            f"it could not be read as {name}: {detail}. If other programs open it, "
            "save it there as OME-TIFF"
        ) from error


# What goes wrong with files and settings, as opposed to a fault of ours.
EXPECTED_ERRORS = ValueError, TypeError, OSError, MemoryError, ImportError


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before an error."""
    try:
        yield
    except EXPECTED_ERRORS as error:
        raise ValueError(f"{path}: {one_line(error)}") from error


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def without_warnings() -> AbstractContextManager[object]:
    """Silence a library. Warning filters are the whole process's, so workers leave them alone."""
    return warnings.catch_warnings(action="ignore") if is_main_thread() else nullcontext()
