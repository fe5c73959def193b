"""ITK-SNAP's label descriptions: a text file beside a NIfTI, with a line for each label."""

import os
import re
from dataclasses import replace
from pathlib import Path

from ...annotation.label_list import Entry, LabelList, as_bytes, as_hex
from ...runtime.safe_writing import replacing
from ..image_file import ImageFile
from ..labels import listed
from . import split_name

SUFFIXES = ".txt", ".label"
_LINE = re.compile(r'\s*(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.]+\s+([01])\s+[01]\s+"(.*)"\s*')
_HEAD = [
    "# ITK-SnAP Label Description File",
    "# number, red, green, blue, opacity, shown, shown as a mesh, name",
    '0 0 0 0 0 0 0 "Clear Label"',
]


def _beside(path: Path) -> list[Path]:
    return [path.with_name(split_name(path)[0] + suffix) for suffix in SUFFIXES]


def _read(path: Path) -> dict[int, Entry] | None:
    """Return None unless there is such a file, and it holds nothing else."""
    if not path.is_file():
        return None
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    matches = [_LINE.fullmatch(line) for line in lines if line.strip()[:1] not in ("", "#")]
    found = [each.groups() for each in matches if each]
    if not found or len(found) < len(matches):
        return None
    return {int(n): Entry(name, as_hex(rgb, 255), shown == "1") for n, *rgb, shown, name in found}


def _as_written(names: LabelList, number: int) -> Entry:
    title = names.title_of(number).replace('"', "'")  # which the format cannot escape
    return Entry(title, names.colour_of(number), names[number].visible)


def with_descriptions(image: ImageFile, path: Path) -> ImageFile:
    """What was changed in ITK-SNAP since we wrote the file counts."""
    newest = sorted(filter(Path.is_file, _beside(path)), key=os.path.getmtime, reverse=True)
    theirs = next(filter(None, map(_read, newest)), None)
    if theirs is None:
        return image
    names = image.label_list or LabelList()
    changes = {
        number: names[number]._replace(name=entry.name, colour=entry.colour, visible=entry.visible)
        for number, entry in theirs.items()
        if number and entry != _as_written(names, number)
    }
    return replace(image, label_list=names.changed(changes))


def write_descriptions(path: Path, image: ImageFile) -> None:
    """Descriptions are replaced only with the NIfTI that they describe."""
    free = [e for e in _beside(path) if not e.exists() or (path.exists() and _read(e))]
    if not free:
        raise FileExistsError(f"{_beside(path)[0].name} is in the way of the labels' descriptions")
    names, numbers = listed(image)
    lines = list(_HEAD)
    for number in numbers:
        name, colour, shown, *_ = _as_written(names, number)
        levels = " ".join(map(str, as_bytes(colour)))
        lines.append(f'{number} {levels} 1 {shown:d} {shown:d} "{name}"')
    with replacing(max(free, key=lambda each: each.exists() and each.stat().st_mtime)) as temporary:
        temporary.write_text("\n".join([*lines, ""]), "utf-8", "replace")
