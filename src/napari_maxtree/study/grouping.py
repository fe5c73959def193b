"""Which files of a folder make up one case, and which masks are of it. No voxel is read."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ..io.case.naming import is_named_as_labels, shared_stem
from ..io.formats import find_format, split_name
from ..io.sequences import MOST_SEQUENCES

_ENDING = re.compile(r"(.+)[_\-. ]([^_\-. ]+)")
_FIRST_CHANNEL = "_0000"  # as nnU-Net names it
_PLAIN_MASK = re.compile(r"labels?|masks?|seg(mentation)?|annotation|truth|gt", re.IGNORECASE)

Groups = dict[str, tuple[Path, ...]]  # the files of each case, by its name


def images_in(paths: Iterable[Path]) -> list[Path]:
    return sorted(path for path in paths if not path.name.startswith(".") and find_format(path))


def _stem(path: Path) -> str:
    return split_name(path)[0]


def _is_mask(path: Path) -> bool:
    return is_named_as_labels(path) or bool(_PLAIN_MASK.fullmatch(_stem(path)))


def by_ending(paths: Sequence[Path]) -> Groups:
    """Join files whose names differ only in their last word, as p1_t1 and p1_flair do."""
    groups = defaultdict(list)
    for path in paths:
        match = _ENDING.fullmatch(_stem(path))
        groups[match[1] if match else _stem(path)].append(path)
    return {name: tuple(files) for name, files in groups.items()}


def shared_endings(paths: Sequence[Path]) -> list[str]:
    """Return the name endings that most cases have, such as t1 and flair, or an empty list."""
    groups = by_ending([path for path in paths if not _is_mask(path)])
    sets = Counter(
        tuple(_stem(path)[len(name) + 1 :] for path in files) for name, files in groups.items()
    )
    endings, count = sets.most_common(1)[0] if sets else ((), 0)
    is_usual = 2 * count > len(groups) and 1 < len(endings) <= MOST_SEQUENCES
    return list(endings) if is_usual else []


def by_subfolder(folder: Path) -> Groups:
    """Make a case of each subfolder. Its files are sequences if few, and slices if many."""
    groups = {}
    for each in sorted(folder.iterdir()):
        if each.is_dir() and not each.name.startswith(".") and find_format(each) is None:
            files = tuple(path for path in images_in(each.iterdir()) if not _is_mask(path))
            if files and not (each / "study.json").exists():
                groups[each.name] = files if len(files) <= MOST_SEQUENCES else (each,)
    return groups


def masks_of(groups: Groups, folder: Path | None) -> Mapping[str, Path]:
    """Find each case's mask beside its files, or in another `folder`. Of several, the newest."""
    owners = {
        name: {name, *(shared_stem(path).removesuffix(_FIRST_CHANNEL) for path in files)}
        for name, files in groups.items()
    }
    homes = Counter(files[0].parent for files in groups.values())
    sources = {path for files in groups.values() for path in files}
    found: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for place in [folder] if folder else homes:
        for path in set(images_in(place.iterdir())) - sources:
            if folder or _is_mask(path):
                is_alone = not folder and place.name in groups and homes[place] == 1
                name = place.name if is_alone else shared_stem(path).removesuffix(_FIRST_CHANNEL)
                found[place, name].append(path)
    claims = Counter(name for names in owners.values() for name in names)
    masks = {}
    for name, files in groups.items():
        place = folder or files[0].parent
        own = (each for each in owners[name] if not folder or claims[each] == 1)
        if fitting := [path for each in own for path in found[place, each]]:
            masks[name] = max(fitting, key=lambda path: path.stat().st_mtime_ns)
    return masks
