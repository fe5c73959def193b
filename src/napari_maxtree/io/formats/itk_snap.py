"""ITK-SNAP's label descriptions: a text file beside a NIfTI, with a line for each label."""

import os
import re
import stat
from dataclasses import replace
from pathlib import Path

from ...annotation.label_list import Entry, LabelList, as_bytes, as_hex
from ...runtime.safe_writing import replacing, share_access
from ..errors import NOT_UTF8
from ..image_file import ImageFile
from ..labels import listed
from . import split_name

SUFFIXES = ".txt", ".label"
_LINE = re.compile(r'\s*(\d+)\s+(\d+)\s+(\d+)\s+(\d+)\s+[\d.]+\s+([01])\s+[01]\s+"(.*)"\s*')
_HEAD = [
    "#" * 48,
    "# ITK-SnAP Label Description File",  # by this second line it knows a dropped file
    "# number, red, green, blue, opacity, shown, shown as a mesh, name",
    '0 0 0 0 0 0 0 "Clear Label"',
]


def _beside(path: Path) -> list[Path]:
    return [path.with_name(split_name(path)[0] + suffix) for suffix in SUFFIXES]


def _read(path: Path) -> dict[int, Entry] | None:
    """Return a description file's entries; None if it is missing or holds anything else."""
    if not path.is_file():
        return None
    lines = path.read_text("utf-8-sig").splitlines()
    matches = [_LINE.fullmatch(line) for line in lines if line.strip()[:1] not in ("", "#")]
    found = [each.groups() for each in matches if each]
    if not found or len(found) < len(matches):
        return None
    return {int(n): Entry(name, as_hex(rgb, 255), shown == "1") for n, *rgb, shown, name in found}


def _as_written(names: LabelList, number: int) -> Entry:
    title = names.title_of(number).replace('"', "'")  # which the format cannot escape
    return Entry(title, names.colour_of(number), names[number].visible)


def with_descriptions(image: ImageFile, path: Path) -> ImageFile:
    """Update the label list from the newest description file beside `path`, if there is one."""
    for file in sorted(filter(Path.is_file, _beside(path)), key=os.path.getmtime, reverse=True):
        try:
            if theirs := _read(file):
                return _described(image, theirs)
        except UnicodeDecodeError:  # which does no harm to an image of grey levels
            advice = "Save it as UTF-8, or rename it if it holds something else"
            return replace(image, not_as_labels=f"{file.name} {NOT_UTF8}. {advice}")
    return image


def _described(image: ImageFile, theirs: dict[int, Entry]) -> ImageFile:
    names = image.label_list or LabelList()
    changes = {
        number: names[number]._replace(name=entry.name, colour=entry.colour, visible=entry.visible)
        for number, entry in theirs.items()
        if number and entry != _as_written(names, number)
    }
    return replace(image, label_list=names.changed(changes))


def _may_replace(file: Path, labels: Path) -> bool:
    """Another program's descriptions are replaced only with the NIfTI that they describe."""
    if not file.exists():
        return True
    try:
        return bool(_read(file)) and (labels.exists() or _HEAD[2].encode() in file.read_bytes())
    except UnicodeDecodeError:
        return False


def write_descriptions(path: Path, image: ImageFile) -> None:
    free = [file for file in _beside(path) if _may_replace(file, path)]
    if not free:
        raise FileExistsError(f"{_beside(path)[0].name} is in the way of the labels' descriptions")
    names, numbers = listed(image)
    lines = list(_HEAD)
    for number in numbers:
        name, colour, shown, *_ = _as_written(names, number)
        levels = " ".join(map(str, as_bytes(colour)))
        lines.append(f'{number} {levels} 1 {shown:d} {shown:d} "{name}"')
    chosen = max(free, key=lambda each: each.stat().st_mtime if each.exists() else 0)
    with replacing(chosen) as temporary:
        if path.exists():  # the names are as private as the labels
            temporary.touch()
            share_access(path, temporary)
            temporary.chmod(temporary.stat().st_mode | stat.S_IWUSR)
        temporary.write_text("\n".join([*lines, ""]), "utf-8", "replace")
