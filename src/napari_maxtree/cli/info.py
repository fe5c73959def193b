"""``napari-maxtree info``"""

import math
from argparse import Namespace
from dataclasses import replace

from ..batch.errors import about
from ..engine.construction import build_memory
from ..io.errors import AmbiguousFileError
from ..io.formats import format_of, main_file
from ..io.image_file import COLOUR, UNKNOWN, ImageFile
from ..io.reading import open_image, settle
from ..recipe import Recipe, settings_of, spacing_for
from ..recipe.memory import recipe_memory
from ..runtime.machine import available_memory, format_bytes
from .opening import choices_from

USUAL = {
    "a filter by size": Recipe(criteria={"area": (1, None)}),
    "by shape": Recipe(criteria={"area": (1, None), "elongation": (1, None)}),
    "a task up to": Recipe(criteria={"noncompactness": (1, None)}, objects="vessels", size=1),
}


def _memory(recipe: Recipe, image: ImageFile) -> str:
    shape = image.frames.space_shape
    spacing = spacing_for(recipe, len(shape), image.spacing, image.geometry.unit)
    return format_bytes(recipe_memory(*settings_of(recipe), shape, image.dtype, spacing))


def run(arguments: Namespace) -> int:
    with about(arguments.file):
        image, note = open_image(arguments.file, arguments.series), None
        try:
            image = settle(image, choices_from(arguments))
        except AmbiguousFileError as error:
            note = str(error)
    # For the estimate, take what is unknown as space.
    as_space = replace(image, axes=image.axes.replace(UNKNOWN, "Z").replace(COLOUR, "C"))
    frames = as_space.frames
    needed = build_memory(frames.space_shape, image.dtype)
    recipes = {"recipe": Recipe.load(arguments.recipe)} if arguments.recipe else USUAL
    uses = [f"{name} {_memory(recipe, as_space)}" for name, recipe in recipes.items()]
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
        "in all": ", ".join(uses),
        "channels": ", ".join(image.channels) if "C" in image.axes and any(image.channels) else "",
    }
    for name, value in *lines.items(), *(("note", each) for each in (note, *image.notes)):
        if value:
            print(f"{name + ':':8} {value}")
    return 0
