"""How each file of a batch is read and treated."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..chunked.frames import StoredFrame
from ..io.image_file import ImageFile
from ..io.reading import Choices
from ..recipe import Recipe, spacing_for
from ..runtime import units
from ..runtime.frames import Frame
from ..tasks import WHOLE_VOXELS, suggest_recipe
from ..tasks.definition import resized
from ..tasks.series import telling_frame
from .jobs import Job
from .side_files import SideFiles
from .source import Correction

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
    channel_for: Callable[[ImageFile], str] | None = None  # of a picture, if none is chosen
    correction: Correction | None = None
    unit: str | None = None  # of all files' lengths, if the recipe names none
    gives_lengths: bool = False  # whether any setting is in that unit
    binary_mask: bool = False
    only_channel: int | None = None
    centre_lines: bool = False
    in_chunks: Callable[[Opened, "Work"], object] | None = None
    always_in_chunks: bool = False
    measures: bool = True  # whether a study has tables and overlays
    note: Callable[[str], object] = lambda _: None  # on the results
    hint: Callable[[str], object] = lambda _: None  # of less weight
    cancel: threading.Event | None = None


def frame_for_task(image: ImageFile) -> Any:
    """Return the first frame of the first channel that has something in it."""
    frames, is_large = image.frames, math.prod(image.shape) > WHOLE_VOXELS
    pixels = image.stored() if is_large else image.load()

    def read(frame: Frame) -> Any:
        return StoredFrame(frames, frame, pixels) if is_large else frames.of(pixels, frame)

    channels = [axis for axis, letter in enumerate(image.axes) if letter == "C"]
    return read(telling_frame(frames, read, next(frames.frames()), channels))


def with_own_size(image: ImageFile, recipe: Recipe) -> Recipe:
    """Give a task's recipe the size that the file's objects have, and keep the rest."""
    assert recipe.objects
    unit = image.geometry.unit or units.PIXELS
    spacing = spacing_for(recipe, len(image.frames.axes), image.spacing, unit)
    own = suggest_recipe(frame_for_task(image), recipe.objects, kind=recipe.kind, spacing=spacing)
    return resized(recipe, own.size, spacing)
