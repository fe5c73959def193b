"""What of a Labels layer is in a file, so that unsaved changes can be told."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ....annotation.label_list import Entry, LabelList
from ....runtime import units
from ....runtime.safe_writing import stamp
from ...layers.label_looks import LABELS_KEY

SAVED_KEY = "napari-maxtree saved"  # in a layer's metadata
COPY_KEY = "napari-maxtree copy"  # likewise, for a kept result: its recovery file, or None
AS_OPENED_KEY = "napari-maxtree as opened"  # likewise, for a lazy layer: its first `lazy_state`


class Content(NamedTuple):
    checksums: tuple[int, ...]
    entries: Mapping[int, Entry]
    sides: tuple[Any, ...]
    strokes: str = ""

    @classmethod
    def of(
        cls, checksums: tuple[int, ...], names: LabelList | None, place: Mapping[str, Any]
    ) -> "Content":
        sides = *map(float, place["scale"]), *map(units.symbol, place["units"])
        return cls(checksums, names.entries if names else {}, sides, names.strokes if names else "")


class Saved(NamedTuple):
    state: Content
    path: Path | None = None  # if the layer is that file's voxels, all of them
    stamp: tuple[int, int] | None = None  # that the file had then
    is_ours: bool = False  # whether it is an annotation that we wrote

    @property
    def stands(self) -> bool:
        """Whether nothing has deleted or changed the file since. This asks the disk."""
        return self.path is None or stamp(self.path) == self.stamp


def lazy_state(data: Any, options: Mapping[str, Any]) -> tuple[Any, ...]:
    """Return what changes when a lazy layer is edited or moved. Dask renames an edited array."""
    content = Content.of((), options["metadata"].get(LABELS_KEY), options)
    return getattr(data, "name", None), content, *map(float, options["translate"])
