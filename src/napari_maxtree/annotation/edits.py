"""What a click would do. The preview and the click both come from here, and so always agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import segmentation

from ..objects.patch import Patch, Point, Voxels
from .picker import Picker, is_one_of_many

# What a plain click does, and what one does with Shift or Ctrl.
NEW, ADD, ERASE, SPLIT, MERGE = "new", "add", "erase", "split", "merge"
INCLUDE, EXCLUDE = "include", "exclude"
ADDS, CUTS = "Adds", "Cuts off"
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

    def beneath(self, labels: np.ndarray, voxels: Voxels) -> np.ndarray:
        """Return the labels that `voxels` would have if this draft had not been painted."""
        held = labels[voxels]
        asked, own = (np.ravel_multi_index(each, labels.shape) for each in (voxels, self.voxels))
        _, now, then = np.intersect1d(asked, own, assume_unique=True, return_indices=True)
        held[now] = self.before[then]
        return held


class Edit(NamedTuple):
    voxels: Voxels
    label: int | None  # None for a new one
    verb: str
    clicks: Clicks | None = None
    replaces: Draft | None = None
    marks: Point | None = None  # the first of two clicks, which changes nothing yet
    only_selects: bool = False  # which makes `label` the current one

    @property
    def is_preview(self) -> bool:
        """Whether it would paint a new object, and not correct one."""
        return self.clicks is not None and self.replaces is None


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
    locked: tuple[int, ...]
    # Gives the voxels that change when a point gets a label, or 0, as they would for a stroke.
    mend: Callable[[Point, int], Voxels]
    by_hand: Callable[[], np.ndarray]

    @property
    def draft(self) -> Draft | None:
        """The last object as it stands: after its last click, or the one that undo went back to."""
        if not self.drafts or self.drafts[-1].label != self.selected_label:
            return None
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
        """Return the edit that a click would make, or None if it would do nothing.

        `aimed` is the last preview. If the user resized that, it stays while the cursor is in it.
        """
        here = int(self.labels[point])
        if intent in (INCLUDE, EXCLUDE):
            is_other, draft = intent == EXCLUDE and here != self.selected_label, self.draft
            if is_other or not (draft and is_one_of_many(self.picker, draft.voxels, is_fresh=True)):
                return self._of_older(point, intent)
            return self._correction(point, intent)
        if intent in (ERASE, SPLIT, MERGE):
            return self._of_painted(point, intent)
        if intent == NEW and here and (self.preserve or here in self.locked):
            voxels = painted_piece(self.labels, point).voxels()
            return Edit(voxels, here, "Selects", only_selects=True)
        clicks = Clicks((point,), box=_box_if_inside(point, self.box), preserve=self.preserve)
        if aimed and aimed.clicks and aimed.clicks.steps and not aimed.replaces:
            clicks = aimed.clicks if Patch.of(aimed.voxels).holds(point) else clicks
        return self._picked(clicks, self.selected_label if intent == ADD else None, None)

    def resized(self, aimed: Edit | None, step: int) -> Edit | None:
        """Grow or shrink the preview of a new object, or else the current label."""
        draft = self.draft
        on_draft = (
            draft and aimed and aimed.clicks and self.labels[aimed.clicks.points[0]] == draft.label
        )
        if aimed and aimed.clicks and not (aimed.replaces or on_draft):
            clicks, label, draft, size = aimed.clicks, aimed.label, None, aimed.voxels[0].size
        elif draft:
            clicks, label, size = draft.clicks, draft.label, draft.voxels[0].size
        else:
            voxels = voxels_of(self.labels, [self.selected_label])
            if not voxels[0].size:
                return None
            return self._change(voxels, self.picker.resize(voxels, step))
        edit = self._picked(clicks._replace(steps=clicks.steps + step), label, draft)
        return edit if edit and (edit.voxels[0].size - size) * step > 0 else None

    def boxed(self) -> Edit | None:
        """Keep the current label within the box, if that was drawn around its clicks or core."""
        if not (draft := self.draft):
            return self._cut_to_box()
        if not all(_box_if_inside(point, self.box) for point in draft.clicks.points):
            return None
        return self._picked(draft.clicks._replace(box=self.box), draft.label, draft)

    def _cut_to_box(self) -> Edit | None:
        voxels = voxels_of(self.labels, [self.selected_label])
        if not (self.box and voxels[0].size):
            return None
        patch, (start, stop) = Patch.of(voxels).padded(1, self.labels.shape), np.transpose(self.box)
        depth = ndimage.distance_transform_cdt(patch.mask)
        core = patch.corner + np.unravel_index(depth.argmax(), depth.shape)
        reach = np.clip([core - depth.max() + 1, core + depth.max()], 0, self.labels.shape)
        if not ((start <= reach[0]) & (reach[1] <= stop)).all():
            return None
        piece = painted_piece(self.labels, tuple(core))
        return self._change(piece.voxels(), piece.within(start, stop).voxels())

    def _of_older(self, point: Point, intent: str) -> Edit | None:
        """Correct a label without its clicks: add to the current one, or cut the one at `point`."""
        here = int(self.labels[point])
        number = here if intent == EXCLUDE else self.selected_label
        if not number or (intent == INCLUDE and here and (here == number or self.preserve)):
            return None
        voxels = voxels_of(self.labels, [number])
        if not voxels[0].size:
            return self.at(point, ADD, None)
        if not is_one_of_many(self.picker, voxels):
            wanted, verb = (0, CUTS) if intent == EXCLUDE else (number, ADDS)
            # Writing a locked label's one voxel tells the user why it cannot be done.
            is_locked = number in self.locked
            changed = Patch.of_points(point).voxels() if is_locked else self.mend(point, wanted)
            return Edit(changed, wanted, verb) if changed[0].size else None
        if intent == EXCLUDE:
            voxels = painted_piece(self.labels, point).voxels()
            return self._sparing(self._change(voxels, self.picker.correct(voxels, point)), point)
        box = _box_if_inside(point, self.box)
        after = self.picker.correct(
            voxels, point, box=box, largest=self.largest, compact=self.compact
        )
        return self._sparing(self._change(voxels, after), point)

    def _sparing(self, edit: Edit | None, point: Point) -> Edit | None:
        """Leave out what was painted by hand, unless the click is on such paint."""
        if edit is None or (by_hand := self.by_hand())[point]:
            return edit
        is_free = ~by_hand[edit.voxels]
        voxels = tuple(axis[is_free] for axis in edit.voxels)
        return edit._replace(voxels=voxels) if is_free.any() else None

    def _change(self, before: Voxels, after: Voxels) -> Edit | None:
        """Return the edit that erases what `after` lacks, or else paints what it adds."""
        if (lost := _outside(before, after, self.labels.shape))[0].size:
            return Edit(lost, 0, CUTS)
        gained = _outside(after, before, self.labels.shape)
        free = self._is_free(self.labels[gained], self.selected_label, self.preserve)
        if not free.any():
            return None
        return Edit(tuple(axis[free] for axis in gained), self.selected_label, ADDS)

    def _is_free(self, held: np.ndarray, label: int | None, preserve: bool) -> np.ndarray:
        return np.asarray(held == 0 if preserve else (held != label) & ~np.isin(held, self.locked))

    def _picked(self, clicks: Clicks, label: int | None, draft: Draft | None) -> Edit | None:
        voxels = self.picker.pick(
            clicks.points,
            exclude=clicks.exclude,
            steps=clicks.steps,
            box=clicks.box,
            largest=self.largest,
            compact=self.compact,
        )
        held = draft.beneath(self.labels, voxels) if draft else self.labels[voxels]
        changes = self._is_free(held, label, clicks.preserve)
        if not changes.any():
            return None
        verb = "Makes it" if draft else "Paints"
        return Edit(tuple(axis[changes] for axis in voxels), label, verb, clicks, draft)

    def _correction(self, point: Point, intent: str) -> Edit | None:
        draft = self.draft
        if draft is None or (self.labels[point] == draft.label) == (intent == INCLUDE):
            return None
        points = tuple(each for each in draft.clicks.points if each != point)
        exclude = tuple(each for each in draft.clicks.exclude if each != point)
        if intent == INCLUDE:
            box = _box_if_inside(point, draft.clicks.box)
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


def _box_if_inside(point: Point, box: Box | None) -> Box | None:
    return box if box and all(a <= i < b for i, (a, b) in zip(point, box, strict=True)) else None


def voxels_of(labels: np.ndarray, numbers: Sequence[int]) -> Voxels:
    """Return the voxels that have any of these labels. The number 0 is ignored."""
    wanted = [number for number in numbers if number]
    flat = np.flatnonzero(labels == wanted[0] if len(wanted) == 1 else np.isin(labels, wanted))
    return np.unravel_index(flat, labels.shape)


def painted_piece(labels: np.ndarray, point: Point) -> Patch:
    """Return the connected piece of the label at a point. The cost follows the piece's size."""
    reach, shape = 32, np.array(labels.shape)
    while True:
        start = np.maximum(np.subtract(point, reach), 0)
        stop = np.minimum(np.add(point, reach), shape)
        same = labels[tuple(map(slice, start, stop))] == labels[point]
        piece = Patch.of(Patch(start, segmentation.flood(same, tuple(point - start))).voxels())
        is_cut = ((piece.corner == start) & (start > 0)) | ((piece.stop == stop) & (stop < shape))
        if not is_cut.any():
            return piece
        reach *= 2
