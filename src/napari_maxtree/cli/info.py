"""``napari-maxtree info``"""

import math
from argparse import Namespace
from dataclasses import replace

from ..batch.errors import about
from ..engine.construction import build_memory
from ..io.errors import AmbiguousFileError
from ..io.formats import format_of, main_file
from ..io.image_file import COLOUR, UNKNOWN
from ..io.reading import open_image, settle
from ..runtime.machine import available_memory, format_bytes
from .opening import choices_from


def run(arguments: Namespace) -> int:
    with about(arguments.file):
        image, note = open_image(arguments.file, arguments.series), None
        try:
            image = settle(image, choices_from(arguments))
        except AmbiguousFileError as error:
            note = str(error)
    # For the estimate, take what is unknown as space.
    frames = replace(image, axes=image.axes.replace(UNKNOWN, "Z").replace(COLOUR, "C")).frames
    needed = build_memory(frames.space_shape, image.dtype)
    known = [(axis, image.geometry.spacing.get(axis)) for axis in image.axes]
    unit = {"T": "s"}
    spacing = [
        f"{a} {side:.6g} {unit.get(a, image.geometry.unit or '')}".strip()
        for a, side in known
        if side
    ]
    available = format_bytes(available_memory())
    lines = {
        "format": format_of(main_file(arguments.file)).name,
        "axes": image.axes.replace(UNKNOWN, "?"),
        "shape": " x ".join(map(str, image.shape)),
        "dtype": f"{image.dtype}, {format_bytes(math.prod(image.shape) * image.dtype.itemsize)}",
        "spacing": ", ".join(spacing) or "none",
        "a build": f"about {format_bytes(needed)} more; {available} is available",
        "channels": ", ".join(image.channels) if "C" in image.axes and any(image.channels) else "",
    }
    for name, value in *lines.items(), *(("note", each) for each in (note, *image.notes)):
        if value:
            print(f"{name + ':':8} {value}")
    return 0
