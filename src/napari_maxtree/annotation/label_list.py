"""What an annotation knows of its labels besides their voxels, and how that is stored."""

from collections.abc import Mapping
from colorsys import hls_to_rgb
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

VERSION = 1
FIRST_COLOURS = "#e6704b #4ba3e6 #8fd14f #c76be0 #f0c93d #3dd1b8 #ed6f9f #8585f2"
GOLDEN = 0.618  # of a turn, by which hues stay furthest apart


def as_hex(levels: Any, top: float = 1) -> str:
    """Return the colour whose red, green and blue come first in `levels`, from 0 to `top`."""
    red, green, blue = (min(255, max(0, round(255 * float(v) / top))) for v in levels[:3])
    return f"#{red:02x}{green:02x}{blue:02x}"


# So many that two cells which touch seldom have the same.
PALETTE = (
    *FIRST_COLOURS.split(),
    *(as_hex(hls_to_rgb(i * GOLDEN % 1, (0.33, 0.78, 0.5)[i % 3], 0.8)) for i in range(53)),
)


class Entry(NamedTuple):
    name: str = ""
    colour: str = ""  # as #rrggbb; without one it comes from the palette
    visible: bool = True
    locked: bool = False
    tags: str = ""  # 3D Slicer's, such as a segment's term in an ontology


@dataclass(frozen=True)
class LabelList:
    """The labels' names, colours and locks. It is frozen, so a background job can save it."""

    entries: Mapping[int, Entry] = field(default_factory=dict)
    palette: tuple[str, ...] = PALETTE  # label 1 has the first colour, and so on round
    settings: Mapping[str, Any] = field(default_factory=dict)  # of the dock
    drawn_on: tuple[float, ...] = ()  # the affine matrix in the image's own file, row by row
    strokes: str = ""  # as strokes/storing.py writes them
    by_hand: str = ""  # likewise, what napari's own brush, eraser and bucket have painted
    is_ours: bool = False  # as opposed to taken from another program's fields

    def __getitem__(self, number: int) -> Entry:
        return self.entries.get(number, Entry())

    def colour_of(self, number: int) -> str:
        return self[number].colour or self.palette[(number - 1) % len(self.palette)]

    def title_of(self, number: int) -> str:
        """Return a name of one line, for a place that needs one."""
        return " ".join(self[number].name.split()) or f"Label {number}"

    def is_class(self, number: int) -> bool:
        """Say whether a label has a name of its own, and so takes all objects of its kind."""
        entry = self[number]
        namesakes = sum(each.name == entry.name for each in self.entries.values())
        return bool(entry.name) and namesakes == 1 and not entry.locked

    @property
    def locked(self) -> list[int]:
        return [number for number, entry in self.entries.items() if entry.locked]

    @property
    def has_names(self) -> bool:
        return any(entry.name for entry in self.entries.values())

    def changed(self, changes: Mapping[int, Entry | None]) -> "LabelList":
        """Return a copy with these entries replaced, or removed where they are None."""
        entries = {**self.entries, **changes}
        return replace(self, entries={n: each for n, each in entries.items() if each is not None})

    def to_document(self) -> dict[str, Any]:
        defaults = Entry._field_defaults
        labels = {
            str(number): {k: v for k, v in entry._asdict().items() if v != defaults[k]}
            for number, entry in self.entries.items()
        }
        return {
            "version": VERSION,
            "labels": labels,
            "palette": self.palette,
            "settings": dict(self.settings),
            "drawn_on": self.drawn_on,
            "strokes": self.strokes,
            "by_hand": self.by_hand,
        }

    @classmethod
    def from_document(cls, document: Any) -> "LabelList":
        from .list_format import checked  # pydantic is slow to import

        stored = checked(document, VERSION)
        entries = {number: Entry(**each) for number, each in stored.labels.items()}
        return cls(entries, **stored.model_dump(exclude={"version", "labels"}), is_ours=True)


def as_bytes(colour: str) -> list[int]:
    return list(bytes.fromhex(colour[1:]))
