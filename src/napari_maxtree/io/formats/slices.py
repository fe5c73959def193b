"""Files that are the planes of one image, in the order of the numbers in their names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import RefusedFileError, explaining
from ..image_file import UNKNOWN, ImageFile
from ..lazy import Planes
from . import DICOM, TIFF, files_in, find_format, split_name
from .tiff.metadata import members

# A hyphen may be a sign and a dot a decimal point. The first reading that makes a grid counts.
NUMBERS = r"((?:(?<![^_ =])-)?\d+(?:\.\d+)?)", r"(-?\d+(?:\.\d+)?)", r"(\d+)"
WORDS = {
    "z": "Z",
    "slice": "Z",
    "t": "T",
    "time": "T",
    "c": "C",
    "ch": "C",
    "channel": "C",
    "w": "C",
    "echo": "C",
}
PLACES = (
    *("p", "pos", "position", "tile", "well", "field", "fov", "site", "scene", "stage"),
    *("xy", "x", "y", "m", "row", "col"),
)
# Programs whose letters mean something of their own, known by their pattern of names.
DIALECTS = {
    r"r\d+c\d+f\d+p\d+": {"r": "row", "c": "col", "f": "field", "p": "z"},  # Opera
    r"r\d+c\d+f\d+": {"r": "row", "c": "col", "f": "field"},
    r"_w\d.*_s\d": {"s": "stage"},  # MetaMorph
    r"(plate|well)[^a-z]*[_ -][a-h]\d\d$": dict.fromkeys("abcdefgh", "well"),
}


def read(folder: Path, series: int | None) -> ImageFile:
    paths = [path for path in files_in(folder) if find_format(path)]
    if not paths:
        inner = next((each for each in sorted(folder.iterdir()) if each.is_dir()), None)
        advice = f". Choose a folder inside it, such as {inner.name}" if inner else ""
        raise RefusedFileError(f"it holds no image{advice}")
    return read_files(paths, series)


def _read(path: Path, series: int | None) -> ImageFile:
    kind = find_format(path)
    if kind is None:
        raise RefusedFileError(f"the format of {path.name} is not known")
    with explaining(f"{kind.name} ({path.name})"):
        image: ImageFile = kind.module().read(path, series)
    return image


def read_files(paths: Sequence[Path], series: int | None) -> ImageFile:
    paths = [path.absolute() for path in paths]
    formats = {path: find_format(path) for path in paths}
    kinds, dicom = {*formats.values()}, [path for path in paths if formats[path] is DICOM]
    if 2 * len(dicom) > len(paths):  # the rest are results that were saved beside the series
        image: ImageFile = DICOM.module().read_files(dicom, series)
        return image
    if len(paths) == 1 or (kinds == {TIFF} and {*members(paths[0])} >= {*paths}):
        return _read(paths[0], series)
    first = _read(paths[0], series)
    axes, counts, ordered = _arrange(paths, first.axes)

    def plane(index: tuple[int, ...]) -> np.ndarray:
        path = ordered[np.ravel_multi_index(index, counts)]
        with explaining(f"a slice ({path.name})"):
            return _alike(path, _read(path, series), paths[0], first).load()

    _alike(paths[-1], _read(paths[-1], series), paths[0], first)
    # Most formats make up a side for a single plane. TIFF has one if the stack had, or else 1.
    knows_depth = "Z" in first.axes or (kinds == {TIFF} and first.geometry.spacing.get("Z") != 1)
    sides = first.geometry.spacing | ({} if knows_depth else {"Z": 0})
    stack = first.stacked(axes, counts, lambda: Planes(counts, plane))
    return replace(stack, geometry=replace(first.geometry, spacing=sides), name="")


def _alike(path: Path, image: ImageFile, other: Path, first: ImageFile) -> ImageFile:
    same_palette = np.array_equal(np.asarray(image.palette), np.asarray(first.palette))
    palette = "one" if same_palette or image.palette_is_for_display else "its own"
    for what, own, theirs in (
        ("shape", image.shape, first.shape),
        ("dtype", image.dtype.name, first.dtype.name),
        ("unit", image.geometry.unit, first.geometry.unit),
        ("spacing", [f"{s:.4g}" for s in image.spacing], [f"{s:.4g}" for s in first.spacing]),
        ("palette", palette, "one"),
    ):
        if own != theirs:
            raise RefusedFileError(
                f"its files are not slices of one image: the {what} is {own} in {path.name}, and "
                f"{theirs} in {other.name}"
            )
    return image


def _arrange(paths: Sequence[Path], taken: str) -> tuple[str, tuple[int, ...], list[Path]]:
    """Return an axis for each number that varies in the names, and the files in their order."""
    refusals = []
    for number in NUMBERS:
        pieces = {path: re.split(number, split_name(path)[0]) for path in paths}
        try:
            return _on_a_grid(pieces, taken)
        except RefusedFileError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _on_a_grid(
    pieces: dict[Path, list[str]], taken: str
) -> tuple[str, tuple[int, ...], list[Path]]:
    """`pieces` has each name cut into words and numbers, in turn."""
    paths = list(pieces)
    words = {path: tuple(parts[::2]) for path, parts in pieces.items()}
    numbers = {path: tuple(map(float, parts[1::2])) for path, parts in pieces.items()}
    pattern, count = Counter(words.values()).most_common(1)[0]
    if count == 1:  # no two names are alike, so they go in natural order
        paths.sort(key=lambda path: [float(p) if i % 2 else p for i, p in enumerate(pieces[path])])
        return UNKNOWN, (len(paths),), paths
    if odd := [path for path in paths if words[path] != pattern]:
        raise RefusedFileError(
            f"its files are not slices of one image: {odd[0].name} is named unlike the others. "
            "Give each image a folder of its own"
        )
    ordered = sorted(paths, key=numbers.__getitem__)
    columns = {i: np.unique(own) for i, own in enumerate(zip(*numbers.values(), strict=True))}
    columns = {i: own for i, own in columns.items() if own.size > 1}
    if whole := [i for i, own in columns.items() if own.size == len(paths)]:  # the rest follow it
        columns = {whole[0]: columns[whole[0]]}
        ordered.sort(key=lambda path: numbers[path][whole[0]])
    counts, axes = tuple(own.size for own in columns.values()), ""
    if np.prod(counts) != len(paths):
        raise RefusedFileError(
            "its files' numbers form no whole grid: some are missing, or there twice"
        )
    name = split_name(paths[0])[0].lower()
    dialect = next((own for sign, own in DIALECTS.items() if re.search(sign, name)), {})
    for i, own in columns.items():
        word = re.split(r"[^a-z]", pattern[i].lower().rstrip("_-= "))[-1]
        word = dialect.get(word, word)
        letter, steps = WORDS.get(word, UNKNOWN), np.diff(own)
        if word in PLACES:
            raise RefusedFileError(
                f"its files are of several stage positions ({word}). "
                "Give each a folder of its own, or open them one by one"
            )
        if letter != "C" and np.ptp(steps) > 0.2 * steps.min():
            raise RefusedFileError(
                f"its files' numbers have a gap after {own[steps.argmax()]:g}. "
                "If no slice is missing, number them anew"
            )
        axes += UNKNOWN if letter in axes + taken else letter
    return axes, counts, ordered
