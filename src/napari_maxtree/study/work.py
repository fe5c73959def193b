"""How each file of a batch is read and treated."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..chunked.frames import StoredFrame
from ..io.case.opening import SpacingCorrection, channels_in
from ..io.geometry import SPACE
from ..io.image_file import ImageFile
from ..io.reading import Choices
from ..objects.measuring.columns import ColumnChoice
from ..objects.settings import FilterSettings
from ..recipe import Recipe, spacing_for, takes_labels
from ..recipe.case_run import CaseRun
from ..recipe.steps import channel_of, channels_of, check_channels, colour_of
from ..runtime import units
from ..runtime.channels import find_channel
from ..runtime.colours import PRIMARIES
from ..runtime.frames import Frame
from ..table.table import Space
from ..tasks import WHOLE_VOXELS, suggest_recipe
from ..tasks.definition import resized
from ..tasks.series import telling_frame
from .jobs import Job
from .ownership import Note

IMAGES = "out", "labels"  # the outputs that are images


class OpenJob(NamedTuple):
    """A job whose files are open, and whose outputs go to temporary `paths`."""

    job: Job
    recipe: Recipe
    image: ImageFile
    run: CaseRun
    paths: dict[str, Path]

    @property
    def unit(self) -> str:
        return self.recipe.unit or self.image.geometry.unit or units.PIXELS

    @property
    def about(self) -> dict[str, str]:
        return {"image": self.job.name}

    def holds_labels(self, role: str) -> bool:
        """Say whether one of the output `IMAGES` is a label image."""
        return role == "labels" or self.recipe.output == "labels"

    def space(self, for_readers: bool) -> Space:
        """Return a table's coordinates. One `for_readers` prefers the file's unit to pixels."""
        image, unit, spacing = self.image, self.unit, self.run.spacing
        if for_readers and unit == units.PIXELS and image.geometry.unit:
            unit, spacing = image.geometry.unit, image.spacing
        if unit == units.PIXELS and (image.geometry.unit or image.spacing != spacing):
            to_world = np.diag([*spacing, 0])[:-1]
        else:
            geometry = image.geometry if unit == units.PIXELS else image.geometry.in_unit(unit)
            own = [SPACE.index(axis) for axis in image.space_letters]
            to_world = geometry.affine[np.ix_(own, [*own, 3])]
        axes = image.space_letters.lower()
        frame_axes = [image.axes[axis].lower() for axis in image.frames.frame_axes]
        shown = units.shown(unit, spacing)
        return Space(axes, frame_axes, spacing, shown, to_world, image.label_list)


@dataclass(frozen=True)
class Work:
    recipe: Recipe
    own_recipe: Callable[[ImageFile], Recipe] | None = None  # in its place, one for each file
    choices: Choices = field(default_factory=Choices)
    assumed: Choices = field(default_factory=Choices)  # for files that state no axes or scale
    engine: Mapping[str, Any] = field(default_factory=dict)
    channel_for: Callable[[ImageFile], str] | None = None  # of a picture, if none is chosen
    correction: SpacingCorrection | None = None
    unit: str | None = None  # of all files' lengths, if the recipe names none
    gives_lengths: bool = False  # whether any setting is in that unit
    binary_mask: bool = False
    only_channel: int | None = None
    wanted: ColumnChoice = field(default_factory=ColumnChoice)  # besides the method's own
    names_channels: bool = True  # in tables, as their files do
    in_chunks: Callable[[OpenJob, "Work"], object] | None = None
    always_in_chunks: bool = False
    measures: bool = True  # whether a study has tables and overlays
    note: Note = lambda _: None  # remarks that bear on the results
    hint: Note = lambda _: None  # lesser ones, which --quiet hides
    cancel: threading.Event | None = None

    def image_beside(self, job: Job) -> Path | None:
        """If the input is a label image, return the grey image on which it is measured."""
        return job.side_files.get("intensity") if takes_labels(self.recipe) else None

    def columns(self, filtering: FilterSettings, role: str) -> ColumnChoice:
        """Choose the columns of an output. ``--measure`` has all that the dock has."""
        own = filtering.columns
        return self.wanted._replace(
            centre_lines=own.centre_lines or self.wanted.centre_lines,
            centres=own.centres or role == "measure",
        )


def channel_in(image: ImageFile, recipe: Recipe, chosen: int | None) -> int | None:
    """Return the channel that leads to the result. One that is `chosen` overrules the recipe's."""
    if chosen is None or len(channels_of(recipe)) > 1:
        check_channels(
            recipe, PRIMARIES if image.colour and colour_of(recipe) else channels_in(image)
        )
    named = [] if colour_of(recipe) else channels_of(recipe)
    if len(named) < 2 and (chosen is not None or not named or "C" not in image.axes):
        return chosen
    numbers = {name: find_channel(name, channels_in(image)) for name in named}
    return numbers[str(channel_of(recipe))]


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
