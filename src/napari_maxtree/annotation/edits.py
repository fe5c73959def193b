"""What a click would do. The preview and the click both come from here, and so always agree."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from skimage import segmentation

from ..objects.patch import Patch, Point, Voxels
from .picker import Picker

# What a plain click does, and what one does with Shift or Ctrl.
NEW, ADD, ERASE, SPLIT, MERGE = "new", "add", "erase", "split", "merge"
INCLUDE, EXCLUDE = "include", "exclude"
Box = tuple[tuple[int, int], ...]


class Clicks(NamedTuple):
    points: tuple[Point, ...]
    exclude: tuple[Point, ...] = ()
    steps: int = 0
    box: Box | None = None
    preserve: bool = True


class Draft(NamedTuple):
    """An object that was painted by clicks, and that further ones may correct."""

    clicks: Clicks
    label: int
    voxels: Voxels  # those that it changed
    before: np.ndarray  # what they held
    released: Voxels  # those that it gave back

    def stands_in(self, labels: np.ndarray) -> bool:
        """Say whether it is still as it was painted, and not undone or edited."""
        own, released = labels[self.voxels], labels[self.released]
        return bool((own == self.label).all() and (released != self.label).all())


class Edit(NamedTuple):
    voxels: Voxels
    label: int | None  # None for a new one
    verb: str
    clicks: Clicks | None = None
    replaces: Draft | None = None
    marks: Point | None = None  # the first of two clicks, which changes nothing yet


@dataclass(frozen=True)
class Editor:
    """A snapshot of the dock, for use in the background."""

    picker: Picker
    labels: np.ndarray  # the frame in view
    selected_label: int
    preserve: bool
    compact: bool
    largest: float | None
    box: Box | None
    drafts: tuple[Draft, ...]  # of the last object, oldest first
    marked: Point | None

    @property
    def draft(self) -> Draft | None:
        """The last object as it stands: after its last click, or the one that undo went back to."""
        for i, draft in reversed(list(enumerate(self.drafts))):
            if draft.stands_in(self.labels):
                left = (
                    _outside(later.voxels, draft.voxels, self.labels.shape)
                    for later in self.drafts[i + 1 :]
                )
                is_undone = all((self.labels[voxels] != draft.label).all() for voxels in left)
                return draft if is_undone else None
        return None

    def at(self, point: Point, intent: str, aimed: Edit | None) -> Edit | None:
        """`aimed` is the last preview. If that was resized, it stays while the cursor is in it."""
        if intent in (INCLUDE, EXCLUDE):
            return self._correction(point, intent)
        if intent in (ERASE, SPLIT, MERGE):
            return self._of_painted(point, intent)
        clicks = Clicks(
            (point,), box=self.box if _in_box(point, self.box) else None, preserve=self.preserve
        )
        was_resized = aimed and aimed.clicks and aimed.clicks.steps and not aimed.replaces
        if was_resized and aimed and aimed.clicks and Patch.of(aimed.voxels).holds(point):
            clicks = aimed.clicks
        return self._picked(clicks, self.selected_label if intent == ADD else None, None)

    def resized(self, aimed: Edit | None, step: int) -> Edit | None:
        """Grow or shrink the preview of a new object, or else the last painted one."""
        draft = self.draft
        on_draft = (
            draft and aimed and aimed.clicks and self.labels[aimed.clicks.points[0]] == draft.label
        )
        if aimed and aimed.clicks and not (aimed.replaces or on_draft):
            clicks, label, draft, size = aimed.clicks, aimed.label, None, aimed.voxels[0].size
        elif draft:
            clicks, label, size = draft.clicks, draft.label, draft.voxels[0].size
        else:
            return None
        edit = self._picked(clicks._replace(steps=clicks.steps + step), label, draft)
        return edit if edit and (edit.voxels[0].size - size) * step > 0 else None

    def boxed(self) -> Edit | None:
        """Redo the last object within the box, if that was drawn around its clicks."""
        draft = self.draft
        if not (draft and all(_in_box(point, self.box) for point in draft.clicks.points)):
            return None
        return self._picked(draft.clicks._replace(box=self.box), draft.label, draft)

    def _picked(self, clicks: Clicks, label: int | None, draft: Draft | None) -> Edit | None:
        voxels = self.picker.pick(
            clicks.points,
            exclude=clicks.exclude,
            steps=clicks.steps,
            box=clicks.box,
            largest=self.largest,
            compact=self.compact,
        )
        held = self.labels[voxels]
        if draft:  # what it covers counts as it was before
            flat = [
                np.ravel_multi_index(each, self.labels.shape) for each in (voxels, draft.voxels)
            ]
            _, now, then = np.intersect1d(flat[0], flat[1], assume_unique=True, return_indices=True)
            held[now] = draft.before[then]
        changes = held == 0 if clicks.preserve else held != label
        if not changes.any():
            return None
        verb = "Makes it" if draft else "Paints"
        return Edit(tuple(axis[changes] for axis in voxels), label, verb, clicks, draft)

    def _correction(self, point: Point, intent: str) -> Edit | None:
        draft = self.draft
        if draft is None or (self.labels[point] == draft.label) == (intent == INCLUDE):
            return None
        points, exclude = (tuple(p for p in each if p != point) for each in draft.clicks[:2])
        if intent == INCLUDE:
            box = draft.clicks.box if _in_box(point, draft.clicks.box) else None
            clicks = draft.clicks._replace(points=(*points, point), exclude=exclude, box=box)
            return self._picked(clicks, draft.label, draft)
        clicks = draft.clicks._replace(points=points, exclude=(*exclude, point))
        return self._picked(clicks, draft.label, draft) if points else None

    def _of_painted(self, point: Point, intent: str) -> Edit | None:
        if not self.labels[point]:
            return None
        piece, first = painted_piece(self.labels, point), self.marked
        if intent == ERASE:
            return Edit(piece.voxels(), 0, "Erases")
        if first and self.labels[first] and first != point:
            if intent == MERGE and self.labels[first] != self.labels[point]:
                return Edit(piece.voxels(), int(self.labels[first]), "Merges")
            if intent == SPLIT and piece.holds(first):
                return Edit(self.picker.split(piece.voxels(), first, point), None, "Splits off")
        return Edit(piece.voxels(), None, "Chooses", marks=point)


def _outside(voxels: Voxels, others: Voxels, shape: tuple[int, ...]) -> Voxels:
    flat = [np.ravel_multi_index(each, shape) for each in (voxels, others)]
    return np.unravel_index(np.setdiff1d(flat[0], flat[1], assume_unique=True), shape)


def _in_box(point: Point, box: Box | None) -> bool:
    return box is not None and all(a <= i < b for i, (a, b) in zip(point, box, strict=True))


def painted_piece(labels: np.ndarray, point: Point) -> Patch:
    """Return the connected voxels of a point's label, in a time that follows their extent."""
    reach, shape = 32, np.array(labels.shape)
    while True:
        start, stop = (
            np.maximum(np.subtract(point, reach), 0),
            np.minimum(np.add(point, reach), shape),
        )
        same = labels[tuple(map(slice, start, stop))] == labels[point]
        piece = Patch.of(Patch(start, segmentation.flood(same, tuple(point - start))).voxels())
        if not (
            ((piece.corner == start) & (start > 0)) | ((piece.stop == stop) & (stop < shape))
        ).any():
            return piece
        reach *= 2
