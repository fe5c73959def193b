"""Open a file as the reading flags say."""

from argparse import Namespace

from ..io.reading import Choices
from ..runtime import units


def choices_from(arguments: Namespace) -> Choices:
    unit = units.symbol(arguments.unit)
    if arguments.unit is not None and unit is None:
        raise ValueError(f"--unit must be a length such as um or mm; got {arguments.unit!r}")
    white = getattr(arguments, "white", None)
    return Choices(
        arguments.axes, arguments.channel, arguments.spacing, unit, arguments.series, white
    )
