"""Why a file is not read: it is damaged, of a kind that we do not read, or needs a choice."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

CONVERT = (
    "Convert it to OME-TIFF with Bio-Formats (in Fiji, or its bfconvert), or to OME-Zarr with "
    "bioformats2raw"
)


class DamagedFileError(ValueError):
    """The file is not what its name or its header says."""


class RefusedFileError(ValueError):
    """The file is sound, but cannot be read as it is."""


class AmbiguousFileError(RefusedFileError):
    """The file is sound, but the user must say how to read it."""


class SeveralImagesError(AmbiguousFileError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def choose_series(names: Sequence[str], series: int | None, what: str = "") -> int:
    """Return which of a file's images to read. Given `what` it is, even one is asked for."""
    if series is None and len(names) == 1 and not what:
        return 0
    if series is None or not 0 <= series < len(names):
        listed = "; ".join(f"{i}: {text}" for i, text in enumerate(names[:8]))
        listed += f"; and so on to {len(names) - 1}" * (len(names) > 8)
        start = f"it is {what}, and" if what else "it"
        raise SeveralImagesError(
            f"{start} holds {len(names)} image(s). Choose one with --series ({listed})", names
        )
    return series


@contextmanager
def explaining(name: str) -> Iterator[None]:
    """Libraries raise all kinds of errors for a bad file; make them one kind, in one line."""
    try:
        yield
    except (MemoryError, ImportError, PermissionError, RefusedFileError, DamagedFileError):
        raise
    except Exception as error:
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1]
        if isinstance(error, NotImplementedError):
            raise RefusedFileError(
                f"this kind of {name} is not read: {detail}. {CONVERT}"
            ) from error
        raise DamagedFileError(f"it is damaged, cut short or not {name}: {detail}") from error
