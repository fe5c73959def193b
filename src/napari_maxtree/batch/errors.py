"""Errors that name their file, in one line."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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
