"""``napari-maxtree info``"""

import math
from argparse import Namespace
from dataclasses import replace

from ..engine.construction import build_memory
from ..io.errors import AmbiguousFileError, about
from ..io.formats import format_of, main_file
from ..io.image_file import COLOUR, UNKNOWN, ImageFile
from ..io.reading import guessed_axes, open_image, settle
from ..objects.methods import METHODS
from ..recipe import GIVEN_MASK, Recipe, settings_of, spacing_for
from ..recipe.memory import recipe_memory
from ..recipe.steps import colour_of
from ..runtime.machine import available_memory, format_bytes
from ..runtime.units import PIXELS
from .opening import choices_from

BY_SHAPE = {"noncompactness": (1, None)}
USUAL = {
    "a filter by size": [Recipe(criteria={"area": (1, None)})],
    "by shape": [Recipe(criteria={"area": (1, None), "elongation": (1, None)})],
    "a task up to": [Recipe(criteria=BY_SHAPE, objects=name, size=1) for name in METHODS],
}


def _memory(recipe: Recipe, image: ImageFile) -> int:
    """Estimate the bytes that `filter` needs, including all frames of the image and result."""
    shape, unit = image.frames.space_shape, image.geometry.unit or PIXELS
    spacing = spacing_for(recipe, len(shape), image.spacing, unit)
    work = recipe_memory(
        *settings_of(recipe), shape, image.dtype, spacing, recipe.mask == GIVEN_MASK
    )
    return work + 2 * math.prod(image.shape) * image.dtype.itemsize


def run(arguments: Namespace) -> int:
    given = Recipe.load(arguments.recipe) if arguments.recipe else None
    choices = choices_from(arguments)
    if given and not choices.channel:
        choices = replace(choices, channel=colour_of(given))
    with about(arguments.file):
        image, note = open_image(arguments.file, arguments.series), None
        try:
            image = settle(image, choices)
        except AmbiguousFileError as error:
            note = str(error)
    as_space = replace(image, axes=guessed_axes(image).replace(COLOUR, "C"))
    frames = as_space.frames
    needed = build_memory(frames.space_shape, image.dtype)
    recipes = {"recipe": [given]} if given else USUAL
    uses = [
        f"{name} {format_bytes(max(_memory(recipe, as_space) for recipe in several))}"
        for name, several in recipes.items()
        if len(frames.axes) > 1 or several[0].objects not in METHODS
    ]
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
