"""What strokes do to labels: they outline those that are empty, and correct the others."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...objects.patch import Patch, connected, placed
from ...runtime.grid import Box, grown, overlap, whole, within
from ...runtime.workers import Workers
from .correcting import StrokeCorrection
from .outlines import Decision
from .views import SceneWindow, Views

SHALLOW = 2.5  # the depth, in the regions' sides, below which a structure is corrected close up


class Strokes(NamedTuple):
    points: np.ndarray  # a row of three for each voxel
    numbers: np.ndarray  # of the labels, and 0 for the background

    def apart(self, number: int) -> list[np.ndarray]:
        """Return the points of each stroke of a label."""
        if not len(points := self.points[self.numbers == number]):
            return []
        patch = Patch.of_points(points)
        pieces = connected(patch.mask)[tuple((points - patch.corner).T)]
        return [points[own] for own in ndimage.value_indices(pieces).values()]


class Rules(NamedTuple):
    everywhere: bool = False
    preserve: bool = True  # a label takes only from those in which one of its strokes mostly lies
    locked: Collection[int] = ()
    cut: Collection[int] | None = None  # the labels that background strokes cut; None for all
    by_hand: np.ndarray | None = None  # a mask whose pieces only a stroke on them may change


@dataclass(frozen=True, eq=False)
class Proposal:
    """New labels from `labels` and `strokes`, worked out on the first `draw`. Arrays are 3D."""

    views: Views
    strokes: Strokes
    labels: np.ndarray
    rules: Rules
    workers: Workers

    @cached_property
    def _beneath(self) -> np.ndarray:
        return np.asarray(self.labels[tuple(self.strokes.points.T)])

    @cached_property
    def _is_empty(self) -> dict[int, bool]:
        """The labels that the strokes may change, and whether each has no voxels yet."""
        numbers, rules = self.strokes.numbers, self.rules
        cut = set(self._beneath[numbers == 0].tolist())
        if rules.cut is not None:
            cut &= set(rules.cut)
        changing = sorted({*numbers.tolist(), *cut} - {0, *rules.locked})
        return {number: not (self.labels == number).any() for number in changing}

    @cached_property
    def _is_held(self) -> np.ndarray:
        points, by_hand = self.strokes.points, self.rules.by_hand
        is_held = np.zeros(self.labels.shape, bool)
        if by_hand is not None and by_hand.any():
            patch = Patch.of(np.nonzero(by_hand))
            is_held[patch.box] = patch.mask
            wrong = points[(self._beneath != self.strokes.numbers) & by_hand[tuple(points.T)]]
            if len(wrong):
                is_held[patch.box] &= ~patch.around(wrong).mask
        is_held[tuple(points.T)] = self._beneath == self.strokes.numbers
        return is_held

    @cached_property
    def _hosts(self) -> dict[int, list[int]]:
        """The labels from which each may take under `preserve`."""
        # With all strokes inside labels, as for a tumour's core, nothing says what lies outside.
        is_within = self._beneath.all() and self.strokes.numbers.all()
        hosts = {n: [] if is_within and is_new else [0] for n, is_new in self._is_empty.items()}
        for number, own in hosts.items():
            for points in self.strokes.apart(number):
                beneath, counts = np.unique(self.labels[tuple(points.T)], return_counts=True)
                own.append(int(beneath[counts.argmax()]))
        return hosts

    def _may_take(self, number: int, index: tuple[slice | np.ndarray, ...]) -> np.ndarray:
        """Mark the voxels that may become a label's, or with 0 the background."""
        is_free = ~self._is_held[index] & ~np.isin(self.labels[index], [*self.rules.locked])
        if number and self.rules.preserve:
            is_free &= np.isin(self.labels[index], self._hosts[number])
        return np.asarray(is_free)

    @cached_property
    def _outlined(self) -> tuple[SceneWindow, Decision, np.ndarray] | None:
        """The decision on all empty labels, with its window and the label of each class."""
        new = [number for number, is_empty in self._is_empty.items() if is_empty]
        if not new:
            return None
        (points, drawn), numbers = self.strokes, np.array([0, *new], self.labels.dtype)
        classes = np.searchsorted(numbers, np.where(np.isin(drawn, new), drawn, 0))

        def decide(view: SceneWindow) -> Decision:
            voxels, own = view.voxels(points), classes[view.holds(points)]
            return Decision.of(view.scene, voxels, own, self.rules.everywhere, self.workers)

        views, is_local = self.views, not self.rules.everywhere
        if is_local and (view := views.close_up(points[classes > 0], self.workers)):
            decision = decide(view)
            room = grown(placed(decision.box, view.window), [1, 1, 1], self.labels.shape)
            if overlap(room, view.window) == room:  # or the close-up may have cut a structure
                return view, decision, numbers
        return views.whole, decide(views.whole), numbers

    def _correction(self, view: SceneWindow, number: int) -> StrokeCorrection:
        points, is_own = self.strokes.points, self.strokes.numbers == number
        mask = self.labels[view.window] == number
        strokes_in, strokes_out = view.voxels(points[is_own]), view.voxels(points[~is_own])
        return StrokeCorrection(view.scene, mask, strokes_in, strokes_out, self.workers)

    def _errors(self, number: int) -> Iterator[tuple[np.ndarray, int]]:
        """Yield the part of each stroke that disagrees with a label, and what it would become."""
        is_cut = self.rules.cut is None or number in self.rules.cut
        for wanted in (0, number) if is_cut else (number,):
            for points in self.strokes.apart(wanted):
                voxels = tuple(points.T)
                is_wrong = (self.labels[voxels] == number) != (wanted == number)
                if (is_wrong := is_wrong & self._may_take(wanted, voxels)).any():
                    yield points[is_wrong], wanted

    @cached_property
    def _corrected(self) -> list[tuple[Patch, int]]:
        jobs = []
        for number, is_empty in self._is_empty.items():
            if is_empty or not (errors := [*self._errors(number)]):
                continue
            overall = self._correction(self.views.whole, number)
            for points, wanted in errors:
                self.workers.check_cancelled()
                view, correction = self.views.whole, overall
                if overall.depth < SHALLOW:
                    close = self.views.close_up(points, self.workers)
                    if close and (self.labels[close.window] == number).any():
                        view, correction = close, self._correction(close, number)
                correction.learn()
                jobs.append(partial(self._flipped, view, correction, points, wanted))
        # Losses, which have the number 0, come first, so that gains are drawn over them.
        return sorted(self.workers.together(*jobs), key=lambda each: each[1])

    def _flipped(
        self, view: SceneWindow, correction: StrokeCorrection, points: np.ndarray, number: int
    ) -> tuple[Patch, int]:
        def is_free(box: Box) -> np.ndarray:
            return self._may_take(number, placed(box, view.window))

        corner, mask = correction.flipped(view.voxels(points), is_free)
        return Patch(corner + view.corner, mask), number

    def draw(self, part: Box | None = None) -> np.ndarray:
        """Return the new labels. A `part` of them is faster, and may differ in a few voxels."""
        box = part or whole(self.labels.shape)
        result = self.labels[box].copy()
        for patch, number in self._corrected:
            shared = overlap(patch.box, box)
            if all(side.start < side.stop for side in shared):
                result[within(shared, box)][patch.mask[within(shared, patch.box)]] = number
        if self._outlined:
            view, decision, numbers = self._outlined
            shared = overlap(placed(decision.box, view.window), box)
            if all(side.start < side.stop for side in shared):
                found = decision.draw(self.workers, within(shared, view.window) if part else None)
                target = result[within(shared, box)]
                for k, number in enumerate(numbers[1:].tolist(), 1):
                    target[(found == k) & self._may_take(number, shared)] = number
        return result

    def doubt_along(self, axis: int, number: int) -> np.ndarray:
        """Return each plane's uncertainty: of the new labels if there are any, or of `number`."""
        view, length = self.views.whole, self.labels.shape[axis]
        if self._outlined:
            return self._outlined[0].along(axis, self._outlined[1].doubt(), length)
        if not (self.labels == number).any():
            return np.zeros(length)
        return view.along(axis, self._correction(view, number).doubt(), length)
