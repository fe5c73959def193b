"""Many labelled cases as one folder, laid out as another program takes it."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ...annotation.label_list import LabelList
from ...runtime.safe_writing import remove_leftovers, replacing, share_access
from ...runtime.workers import Progress
from ..formats import DICOM_SEG, GEOJSON, MASKS, ROI_SET, Format
from ..writing import what_is_lost, write_image
from . import nnunet, pairs
from .cases import Handover, Labelled

__all__ = ["LAYOUTS", "FolderLayout", "Labelled", "hand_over"]


class FolderLayout(NamedTuple):
    title: str
    write: Callable[[Path, Handover], list[str]]  # fills an empty folder, and returns notes
    place: Callable[[Path], Path] = Path  # that folder, given the one that the user chose


def _one_for_each_case(kind: Format, folder: Path, cases: Handover) -> list[str]:
    notes, suffix = [], "" if kind is MASKS else kind.suffixes[0]

    def write(stem: str, case: Labelled) -> None:
        labels = cases.labels_on(case.image(), case)
        write_image(folder / f"{stem}{suffix}", labels, kind)
        notes.extend(what_is_lost(kind, labels))

    cases.for_each(write)
    return notes


LAYOUTS = {
    "nnunet": FolderLayout("nnU-Net data set", nnunet.write, nnunet.place),
    "cellpose": FolderLayout("Cellpose training pairs", pairs.write_cellpose),
    "stardist": FolderLayout("StarDist training pairs", pairs.write_stardist),
    "masks": FolderLayout("A mask for each label", partial(_one_for_each_case, MASKS)),
    "dicom-seg": FolderLayout("DICOM SEG", partial(_one_for_each_case, DICOM_SEG)),
    "geojson": FolderLayout("GeoJSON for QuPath", partial(_one_for_each_case, GEOJSON)),
    "imagej": FolderLayout("ROI sets for ImageJ", partial(_one_for_each_case, ROI_SET)),
}


def hand_over(
    layout: str,
    folder: Path,
    cases: Sequence[Labelled],
    names: LabelList,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
) -> list[str]:
    """Write the cases to a new or empty folder, all or none, and return notes for the user.

    For nnU-Net, a folder that is not named like Dataset001_Name gets a new one of that kind.
    """
    if layout not in LAYOUTS:
        raise ValueError(f"the layout must be one of {', '.join(LAYOUTS)}; got {layout!r}")
    if not cases:
        raise ValueError("there is no labelled case to hand over")
    chosen, work = LAYOUTS[layout], Handover(cases, names, progress, cancel)
    target = chosen.place(folder.resolve())
    with _filling(target) as temporary:
        notes = chosen.write(temporary, work)
    if target != folder.resolve():
        notes.insert(0, f"the data set is {target}")
    return list(dict.fromkeys([*notes, *work.notes_on_names()]))


@contextmanager
def _filling(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder that takes this one's place once it is whole."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} is not an empty folder. Choose a new or an empty one")
    if folder == Path.cwd():
        raise ValueError(f"{folder} is the working folder. Name a new one inside it")
    folder.parent.mkdir(parents=True, exist_ok=True)
    remove_leftovers(folder.parent)
    with replacing(folder) as temporary:
        temporary.mkdir()
        if folder.exists():
            share_access(folder, temporary)
        yield temporary
        if folder.exists():
            folder.rmdir()  # which fails if anything has been put there meanwhile
