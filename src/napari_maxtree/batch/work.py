"""How each file of a batch is read and treated."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..io.image_file import ImageFile
from ..io.reading import Choices
from ..recipe import Recipe, spacing_for
from ..runtime import units
from ..tasks import suggest_recipe
from ..tasks.definition import resized
from .jobs import Job
from .side_files import SideFiles

IMAGES = "out", "labels"  # the outputs that are images


class Opened(NamedTuple):
    """A job whose files are open, and whose outputs go to temporary `paths`."""

    job: Job
    recipe: Recipe
    image: ImageFile
    mask: ImageFile | None
    side_files: SideFiles
    spacing: tuple[float, ...]  # in the recipe's unit
    paths: dict[str, Path]

    @property
    def unit(self) -> str:
        return self.recipe.unit or self.image.geometry.unit or units.PIXELS


@dataclass(frozen=True)
class Work:
    recipe: Recipe
    own_recipe: Callable[[ImageFile], Recipe] | None = None  # in its place, one for each file
    choices: Choices = field(default_factory=Choices)
    assumed: Choices = field(default_factory=Choices)  # for files that are silent
    engine: Mapping[str, Any] = field(default_factory=dict)
    binary_mask: bool = False
    only_channel: int | None = None
    centre_lines: bool = False
    in_chunks: Callable[[Opened, "Work"], object] | None = None
    always_in_chunks: bool = False
    measures: bool = True  # whether a study has tables and overlays
    note: Callable[[str], object] = lambda _: None  # on the results
    hint: Callable[[str], object] = lambda _: None  # of less weight
    cancel: threading.Event | None = None


def with_own_size(image: ImageFile, recipe: Recipe) -> Recipe:
    """Give a task's recipe the size that the file's first frame has, and keep the rest."""
    assert recipe.objects
    frames, unit = image.frames, image.geometry.unit
    spacing = spacing_for(recipe, len(frames.axes), image.spacing, unit or units.PIXELS)
    first = frames.of(image.load(), next(frames.frames()))
    size = suggest_recipe(first, recipe.objects, kind=recipe.kind, spacing=spacing).size
    return resized(recipe, size, spacing)
