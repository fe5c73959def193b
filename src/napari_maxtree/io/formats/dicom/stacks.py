"""Which frames make one image, and along which axes."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .frames import DicomFrame, is_segmentation

SAME_PLACE = 1e-3  # mm


class Stack(NamedTuple):
    axes: str  # those before Y and X, of T, C, Z and Q
    grid: np.ndarray  # of numbers into `frames`
    frames: Sequence[DicomFrame]

    @property
    def first(self) -> DicomFrame:
        return self.frames[self.grid.flat[0]]

    @property
    def slices(self) -> list[DicomFrame]:
        """The frames of the first time point and echo."""
        return [self.frames[i] for i in self.grid.reshape(-1, self.grid.shape[-1])[0]]

    @property
    def steps(self) -> np.ndarray:
        """The vector from each slice to the next, in mm."""
        if not self.axes.endswith("Z") or self.first.position is None:
            return np.zeros((0, 3))
        return np.diff(np.array([frame.position for frame in self.slices]), axis=0)

    def even_parts(self) -> list["Stack"]:
        """Cut it wherever the step from slice to slice changes."""
        steps, starts = self.steps, [0]
        for i, step in enumerate(steps):
            # Positions are often rounded to a hundredth of a millimetre.
            slack = max(0.01 * np.linalg.norm(step), min(0.011, 0.2 * np.linalg.norm(step)))
            if (
                np.linalg.norm(step - steps[starts[-1] : i + 1].mean(axis=0)) > slack
                or np.abs(step - steps[starts[-1]]).max() > slack
            ):
                starts.append(i + 1)
        return [self._replace(grid=part) for part in np.split(self.grid, starts[1:], axis=-1)]


def _grouped(
    frames: Iterable[DicomFrame], key: Callable[[DicomFrame], Hashable]
) -> list[list[DicomFrame]]:
    groups = defaultdict(list)
    for frame in frames:
        groups[key(frame)].append(frame)
    return list(groups.values())


def stacks_of(frames: Iterable[DicomFrame]) -> list[Stack]:
    """A series can hold several stacks, such as a localiser beside its slices."""
    turns: list[np.ndarray] = []

    def kind(frame: DicomFrame) -> Hashable:
        if is_segmentation(frame):
            return frame.path
        header = frame.header
        own = np.zeros((2, 3)) if frame.orientation is None else frame.orientation
        alike = (i for i, known in enumerate(turns) if np.abs(known - own).max() < 1e-3)
        turn = next(alike, len(turns))
        if turn == len(turns):
            turns.append(own)
        size = header.Rows, header.Columns, header.get("SamplesPerPixel", 1)
        sides = tuple(f"{side:.4g}" for side in frame.sides or ())
        return header.get("SeriesInstanceUID"), size, sides, turn, frame.position is None

    ordered = sorted(frames, key=lambda f: (str(f.header.get("SeriesInstanceUID")), f.order))
    return [stack for group in _grouped(ordered, kind) for stack in _arrange(group)]


def _arrange(frames: list[DicomFrame]) -> list[Stack]:
    first = frames[0]
    if is_segmentation(first):  # which arranges its own frames
        return [Stack("Q", np.arange(len(frames)), frames)]
    if first.position is None or first.orientation is None:
        is_film = "FrameTime" in first.header or "FrameTimeVector" in first.header
        axis = "Z" if len(frames) == 1 else "T" if is_film else "Q"
        return [Stack(axis, np.arange(len(frames)), frames)]
    places = np.array([frame.position for frame in frames])
    depth = places @ np.cross(*first.orientation)
    order = np.argsort(depth, kind="stable")
    starts = 1 + np.flatnonzero(np.diff(depth[order]) > SAME_PLACE)
    levels = [np.sort(each) for each in np.split(order, starts)]  # the frames at each depth
    if any(np.ptp(places[level], axis=0).max() > 0.05 for level in levels):  # side by side
        across = first.orientation
        return _each(
            _grouped(frames, lambda f: tuple(np.round(across @ np.asarray(f.position), 1)))
        )
    if len({len(level) for level in levels}) > 1:  # acquisitions that overlap in part
        groups = _grouped(frames, lambda frame: (frame.channel, frame.order[:-2]))
        most = max(map(len, levels))
        if len(groups) == 1 or len(groups) > most:
            groups = [[frames[level[i]] for level in levels if i < len(level)] for i in range(most)]
        return _each(groups)
    channels = sorted({frames[i].channel for i in levels[0]})
    cells = [
        [[i for i in level if frames[i].channel == each] for level in levels] for each in channels
    ]
    if len(channels) == 1 or len({len(cell) for row in cells for cell in row}) > 1:
        cells = [[list(level) for level in levels]]
    grid = np.moveaxis(np.array(cells), -1, 0)
    axes = ("T" if grid.shape[0] > 1 else "") + ("C" if grid.shape[1] > 1 else "") + "Z"
    return [Stack(axes, grid.reshape([n for n in grid.shape[:2] if n > 1] + [-1]), frames)]


def _each(groups: list[list[DicomFrame]]) -> list[Stack]:
    if len(groups) == 1:
        return [Stack("Q", np.arange(len(groups[0])), groups[0])]
    return [stack for group in groups for stack in _arrange(sorted(group, key=lambda f: f.order))]
