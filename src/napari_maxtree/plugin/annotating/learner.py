"""What strokes and clicks learn of the image in view, once, to outline and correct on it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image

from ...annotation.segmenter import Segmenter, views_of
from ...annotation.strokes.proposing import Proposal, Rules, Strokes
from ...runtime.frames import Frame
from ...runtime.grid import Box, as_3d, whole
from ...runtime.stage_cache import StageCache
from ...runtime.workers import Workers
from ..document.session import Session
from ..layers.belonging import family_of, shape_of
from ..layers.source import Source
from .box import DrawnBox

MOST_VOXELS = 1 << 25  # beyond which it works in a box around the strokes

# For a frame's labels, in the background: the box that is looked at, and what is proposed in it.
Propose = Callable[[Strokes, np.ndarray, Rules, Workers], tuple[Box, Proposal]]


class Learner:
    def __init__(self, session: Session, box: DrawnBox) -> None:
        self._session, self._box, self._segmenters = session, box, StageCache()

    def forget(self) -> None:
        self._segmenters = StageCache()

    def _channels(self) -> list[Image]:
        """List the chosen image, or all channels of its file."""
        assert self._session.document
        image = self._session.document.layer
        own = family_of(image), shape_of(image)
        return [e for e in self._session.layers.users(Image) if (family_of(e), shape_of(e)) == own]

    def inputs(self) -> object:
        """Return what changes whenever the image must be analysed again."""
        versions = self._session.layers.versions
        return [(each.unique_id, versions[each]) for each in self._channels()], self._box.bounds

    @property
    def threads(self) -> int | None:
        return self._session.document.build.threads if self._session.document else None

    def proposer(self, source: Source, frame: Frame) -> Propose:
        sources = [Source(layer, source.reading) for layer in self._channels()]
        bounds, inputs, segmenters = self._box.bounds, self.inputs(), self._segmenters

        def propose(
            strokes: Strokes, labels: np.ndarray, rules: Rules, workers: Workers
        ) -> tuple[Box, Proposal]:
            box = _drawn_box(bounds, strokes) or _box_for(strokes, labels.shape)

            def make() -> Segmenter:
                parts = [np.asarray(each.data[source.index(frame, box)]) for each in sources]
                image = parts[0][..., :3] if source.rgb else np.stack(parts, -1)
                hooks: dict[str, Any] = {"threads": workers.threads, "cancel": workers.cancel}
                return Segmenter(image, spacing=source.spacing, channel_axis=-1, **hooks)

            views = views_of(segmenters.get("all", (inputs, frame, box, source.spacing), make))
            points = strokes.points - [side.start for side in box]
            points = np.pad(points, [(0, 0), (3 - labels.ndim, 0)])
            is_in = views.whole.holds(points)
            if rules.by_hand is not None:
                rules = rules._replace(by_hand=as_3d(rules.by_hand[box]))
            inside = Strokes(points[is_in], strokes.numbers[is_in])
            return box, Proposal(views, inside, as_3d(labels[box]), rules, workers)

        return propose


def _drawn_box(bounds: tuple[tuple[int, int], ...] | None, strokes: Strokes) -> Box | None:
    """Return the user's box, if a stroke lies in it."""
    if bounds is None:
        return None
    start, stop = np.transpose(bounds)
    is_used = ((start <= strokes.points) & (strokes.points < stop)).all(axis=1).any()
    return tuple(slice(*ends) for ends in bounds) if is_used else None


def _box_for(strokes: Strokes, shape: tuple[int, ...]) -> Box:
    """Return all of a frame, or of a large one as much as is quick."""
    if math.prod(shape) <= MOST_VOXELS:
        return whole(shape)
    sides = np.array(shape, float)
    while math.prod(sides) > MOST_VOXELS:
        sides[sides.argmax()] *= 0.9
    points = strokes.points[strokes.numbers > 0] if strokes.numbers.any() else strokes.points
    middle = np.median(points, axis=0) if len(points) else np.divide(shape, 2)
    sides = sides.astype(int)
    step = np.maximum(sides // 4, 1)  # so that a further stroke seldom moves it
    start = (np.rint((middle - sides / 2) / step).astype(int) * step).clip(0, shape - sides)
    return tuple(map(slice, start.tolist(), (start + sides).tolist()))
