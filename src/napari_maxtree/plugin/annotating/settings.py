"""The settings of the tools, and what else is saved with an annotation."""

from typing import Literal

from psygnal import EventedModel
from pydantic import Field, PositiveFloat, StrictBool

CLICKS, STROKES, FILL, CLEAN = "Clicks", "Strokes", "Fill", "Clean"
OF_THE_IMAGE = {"kind", "channel", "smooth", "flatten"}


class ToolSettings(EventedModel):
    """A field's title and description are those of its control."""

    tool: Literal["Clicks", "Strokes", "Fill", "Clean"] = "Clicks"
    mode: Literal["new", "add", "erase", "split", "merge"] = "new"
    largest: PositiveFloat | None = None
    compact: StrictBool = Field(
        default=True,
        title="Prefer round objects",
        description="Good for cells and lesions; untick it for vessels.",
    )
    preserve: StrictBool = Field(
        default=True,
        title="Don't overwrite other labels",
        description="Take only empty voxels, and those of a label in which you draw a stroke.",
    )
    everywhere: StrictBool = Field(
        default=False,
        title="Find all like it",
        description="For an empty label: not only what its strokes touch.",
    )


class StoredSettings(ToolSettings):
    kind: str
    channel: str | None
    smooth: float
    flatten: float
    axes: set[int]
