"""What a file's name and folder say of the image whose labels it holds."""

import re
from collections import defaultdict
from itertools import filterfalse
from pathlib import Path

from ..formats import split_name

# How we, 3D Slicer, Cellpose and others name the labels that lie beside an image.
_AS_LABELS = re.compile(
    r"(_(labels?|(cp_)?masks?|seg)|[_ -](annotation|segmentation)( \d+)?|\.seg|-label)+$",
    re.IGNORECASE,
)


def is_named_as_labels(path: Path) -> bool:
    return bool(_AS_LABELS.search(split_name(path.absolute())[0]))


def image_name_in(path: Path) -> str:
    """Return the name without its format and without the words that mark labels."""
    return _AS_LABELS.sub("", split_name(path.absolute())[0])


def shared_stem(path: Path) -> str:
    """Return the stem that an image and its labels share, without the .ome that Cellpose keeps."""
    name = image_name_in(path)
    return re.sub(r"(?i)\.ome$", "", split_name(Path(name))[0]) if "." in name[1:] else name


def kinship(labels: Path, image: Path | None) -> tuple[bool, int]:
    """Return whether the labels are named after the image, and how many folders they share."""
    if image is None:
        return False, 0
    labels, image = labels.absolute(), image.absolute()
    stem = re.escape(split_name(image)[0])
    is_named = image in labels.parents or bool(re.match(rf"{stem}[\W_]", labels.name))
    return is_named, len({*labels.parents} & {*image.parents})


def images_beside_labels(paths: list[Path]) -> dict[Path, Path]:
    """Map each file that is named as labels to its image among the others."""
    images = defaultdict(list)
    for path in filterfalse(is_named_as_labels, paths):
        images[path.parent, shared_stem(path)].append(path)
    found = {}
    for path in filter(is_named_as_labels, paths):
        alike = images[path.parent, shared_stem(path)]
        exact = [each for each in alike if image_name_in(path) in (each.name, each.stem)]
        if len(chosen := exact or alike) > 1:
            names = " or ".join(each.name for each in chosen)
            raise ValueError(f"{path.name} could be the labels of {names}. Rename one of those")
        if chosen:
            found[path] = chosen[0]
    return found
