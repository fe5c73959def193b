"""Asking where to save an annotation, and whether to before it goes."""

from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

from ....io.formats import EXPORTS, WITH_NAMES, ZARR, find_format, split_name
from ...layers.placing import letters_of
from . import recovery
from .annotation import Annotation
from .layer_files import check_is_not_being_read
from .offers import SUFFIXES, proposed_path

Button = QMessageBox.StandardButton
COPIES = {f"A copy as {kind.name}": kind.suffixes[0] for kind in EXPORTS}  # which lose the strokes


def save(
    parent: QWidget, viewer: object, annotation: Annotation, ask: bool = False, wait: bool = False
) -> bool:
    """Ask for a name unless the file is ours and as we left it. Say whether saving has begun."""
    saved = annotation.saved
    is_settled = saved and saved.is_ours and saved.stands and not ask and _holds_names(saved.path)
    path = saved.path if saved and is_settled else _ask_where(parent, annotation, ask)
    if path is None:
        return False
    if not (_holds_names(path) or (ask and path.suffix.lower() in COPIES.values())):
        raise ValueError(
            f"An annotation is saved as {', '.join(SUFFIXES.values())}; not as {path.name}."
        )
    image = annotation.home.path
    if image and path.exists() and Path(image).exists() and path.samefile(image):
        raise ValueError(f"{path.name} is the image itself. Choose another name.")
    check_is_not_being_read(viewer, path)
    annotation.save(path, wait)
    return True


def _holds_names(path: Path | None) -> bool:
    return path is not None and (split_name(path)[2] in WITH_NAMES or find_format(path) is ZARR)


def _ask_where(parent: QWidget, annotation: Annotation, or_a_copy: bool) -> Path | None:
    home, last = annotation.home, annotation.saved and annotation.saved.path
    last = last or (recovery.last_saved(home.key) if annotation.recovered_from else None)
    has_frames = bool({*letters_of(annotation.layer.axis_labels)} - {*"XYZ"})
    if last and _holds_names(last):
        proposed = last
    else:
        proposed = proposed_path(home.path, home.name, has_frames)
    suffixes = SUFFIXES | COPIES if or_a_copy else SUFFIXES
    kinds = {f"{title} (*{suffix})": suffix for title, suffix in suffixes.items()}
    first = next((kind for kind, suffix in kinds.items() if proposed.name.endswith(suffix)), "")
    name, kind = QFileDialog.getSaveFileName(
        parent, "Save the annotation", str(proposed), ";;".join(kinds), first
    )
    if not name:
        return None
    path = Path(name)
    stem, suffix, _ = split_name(path)
    # Some dialogs leave the name as it is when another type is chosen.
    is_retyped = first and kind not in ("", first) and suffix == split_name(proposed)[1]
    if is_retyped or not (suffix or path.suffix or path.exists()):
        path = path.with_name(stem.removesuffix(".seg") + kinds.get(kind or first, ".tif"))
        if path.exists():  # the dialog has not asked about this name
            raise FileExistsError(
                f"{path.name} exists already. Choose it by its full name to replace it."
            )
    return path


def ask_to_save(parent: QWidget, name: str, problem: str) -> bool | None:
    """Return whether to save first, or None to go no further."""
    otherwise = f"If you do not, they can be recovered for {recovery.KEPT_DAYS} days."
    text = f"{name} has unsaved changes. Save them?\n\n{problem or otherwise}"
    return ask_to_choose(parent, "Unsaved annotation", text, Button.Save, Button.Discard)


def ask_to_accept(parent: QWidget) -> bool | None:
    """Return whether to accept the proposal before saving, or None not to save."""
    text = "The proposal is saved only if you accept it. Accept it now?"
    return ask_to_choose(parent, "A proposal is on screen", text, Button.Yes, Button.No)


def ask_to_choose(parent: QWidget, title: str, text: str, yes: Any, no: Any) -> bool | None:
    box = QMessageBox(parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setWindowTitle(title)
    box.setText(text)
    box.setStandardButtons(yes | no | Button.Cancel)
    box.setDefaultButton(yes)
    answer = box.exec()
    box.deleteLater()
    return answer == yes if answer in (yes, no) else None
