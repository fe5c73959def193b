"""The list of labels as an annotation's file holds it."""

from typing import Annotated, Any

from pydantic import BaseModel, Field, StrictBool, ValidationError, with_config
from typing_extensions import TypedDict

Colour = Annotated[str, Field(pattern="^#[0-9a-f]{6}$")]


@with_config(extra="forbid")
class StoredEntry(TypedDict, total=False):
    name: str
    colour: Colour
    visible: StrictBool
    locked: StrictBool
    tags: str


class StoredList(BaseModel):
    version: int
    labels: dict[int, StoredEntry]
    palette: tuple[Colour, ...] = Field(min_length=1)
    settings: dict[str, Any]
    drawn_on: tuple[float, ...]
    strokes: str
    by_hand: str = ""


def checked(document: Any, version: int) -> StoredList:
    if isinstance(document, dict) and (own := document.get("version", version)) != version:
        raise NotImplementedError(
            f"its list of labels has version {own}. Update napari-maxtree to read it"
        )
    try:
        return StoredList.model_validate(document)
    except ValidationError:
        raise ValueError("its list of labels is damaged") from None
