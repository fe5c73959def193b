"""Open a file as the reading flags say."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..io.reading import Choices
from ..runtime import units
from . import EXPECTED_ERRORS, one_line


def choices_from(arguments: Namespace) -> Choices:
    unit = units.symbol(arguments.unit)
    if arguments.unit is not None and unit is None:
        raise ValueError(f"--unit must be a length such as um or mm; got {arguments.unit!r}")
    return Choices(arguments.axes, arguments.channel, arguments.spacing, unit, arguments.series)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name before an error."""
    try:
        yield
    except EXPECTED_ERRORS as error:
        raise ValueError(f"{path}: {one_line(error)}") from error
