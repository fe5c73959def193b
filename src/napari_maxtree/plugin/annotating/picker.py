"""Hover to see the object under the cursor, click to paint it, and grow or shrink it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image
from psygnal import Signal

from ..session.results.live_filter import LiveFilter
from ..session.results.object_table import FLOOD_ADVICE
from ..session.results.outline import Outline, Point, Shape, Voxels
from ..session.tree_inputs import Built
from .canvas_input import CanvasInput
from .painter import Painter
from .ray import Look, seen_sample, voxels_along


class Focus(NamedTuple):
    """The object that is outlined."""

    built: Built
    point: Point
    steps: int
    node: int
    shape: Shape
    painted: bool = False


class Picker:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self.session = live, live.session
        self.painter = Painter(live.session)
        self.compact, self.fill_holes = True, False
        self.focus: Focus | None = None
        self.preparing = False
        self._outline = Outline(live.session)
        self._latest: Focus | None = None  # the queue's own view, ahead of `focus`
        self._input: CanvasInput | None = None
        self._shown_axes: list[int] = []  # of the tree
        dims = live.session.viewer.dims
        self._view_events = dims.events.ndisplay, dims.events.order
        self._queue = live.session.background.new_queue()
        live.session.trees.tree_changed.connect(self._prepare)
        live.session.layer_removed.connect(self.painter.check_target)

    @property
    def active(self) -> bool:
        return self._input is not None

    def set_active(self, active: bool) -> None:
        if active and not self._input:
            self._input = CanvasInput(self.session.viewer, self._hover, self._click, self.resize)
            for event in self._view_events:
                event.connect(self._turn_view)
            if self.session.built is None and self.session.trees.activity is None:
                self.session.build()
        elif self._input and not active:
            self._input.close()
            for event in self._view_events:
                event.disconnect(self._turn_view)
            self._input = None
            self._outline.remove()
        self._prepare()

    def set_compact(self, compact: bool) -> None:
        self.compact = compact
        self._prepare()

    def set_fill_holes(self, fill_holes: bool) -> None:
        self.fill_holes = fill_holes
        self._prepare()

    def _prepare(self) -> None:
        """Make the tables for picking now, so that the first hover is as quick as the others."""
        self._queue.cancel()
        self._latest = None
        self.painter.check_target()
        built = self.session.built
        self.preparing = self.active and built is not None
        self._show(None)

        def job(built: Built, _: object) -> None:
            built.tree.pick((0,) * built.tree.ndim, compact=self.compact)
            built.tree.component(built.tree.num_nodes - 1)

        def done(_: None) -> None:
            self.preparing = False
            self.changed.emit()

        if built and self.active:
            self._queue.submit(partial(job, built), done, key="prepare")

    # -- from the cursor to a voxel

    def _locator(self, built: Built, event: Any) -> Callable[[], Point | None]:
        """Read what is needed from the viewer now; the search along a ray can then wait."""
        viewer, source, tree = self.session.viewer, self.session.placed(built.source), built.tree
        space, position = list(source.axes), np.array(event.position)
        self._shown_axes = source.shown_axes(viewer)
        start = source.from_viewer(viewer, position)
        if event.view_direction is None:
            voxel = np.floor(start[space] + 0.5)
            inside = ((voxel >= 0) & (voxel < tree.shape)).all()
            return lambda: tuple(int(i) for i in voxel) if inside else None
        direction = source.from_viewer(viewer, position + event.view_direction) - start
        ray = voxels_along(start, direction, source.shape)
        ray = ray[(ray[:, list(source.frame_axes)] == built.frame).all(axis=1)][:, space]
        output, result = self._live.output, self._live.result
        filtered = result.image if result and isinstance(output, Image) and output.visible else None
        assert self.session.options
        look = Look.of(self.session.options.layer if filtered is None else output)
        kind = (
            "max"
            if filtered is not None and result and result.settings.output == "residue"
            else tree.kind
        )

        def locate() -> Point | None:
            if not len(ray):
                return None
            if filtered is not None:
                values = filtered[tuple(ray.T)]
            elif isinstance(source.data, np.ndarray) and not source.rgb:
                values = source.load(built.frame)[tuple(ray.T)]
            else:
                values = tree.level[tree.node_map[tuple(ray.T)]]
            seen = seen_sample(values, look, kind)
            return None if seen is None else tuple(int(i) for i in ray[seen])

        return locate

    # -- in the queue

    def _focus_on(
        self, built: Built, point: Point | None, steps: int | None = None
    ) -> Focus | None:
        """Pick at a point. A resized or painted outline stays while the cursor is in it."""
        last = self._latest if self._latest and self._latest.built is built else None
        if (
            last
            and point
            and steps is None
            and (last.steps or last.painted)
            and last.shape.holds(point)
        ):
            return last
        node = point and built.tree.pick(point, steps=steps or 0, compact=self.compact)
        if not (point and node):
            return None
        if last and last.node == node:
            return last if steps is not None else last._replace(point=point, steps=0)
        shape = Shape.of(built.tree.component(node), self._shown_axes, self.fill_holes)
        return Focus(built, point, steps or 0, node, shape)

    # -- what the user does

    def _hover(self, event: Any) -> None:
        if built := self.session.built:
            locate = self._locator(built, event)

            def job(_: object) -> Focus | None:
                self._latest = self._focus_on(built, locate())
                return self._latest

            self._queue.submit(job, self._show, key="hover")

    def _click(self, event: Any) -> None:
        built = self.session.built
        if built is None:
            return
        locate = self._locator(built, event)

        def job(_: object) -> tuple[Point | None, Focus | None]:
            focus = self._focus_on(built, point := locate())
            self._latest = focus and focus._replace(painted=True)
            return point, focus

        def done(picked: tuple[Point | None, Focus | None]) -> None:
            point, focus = picked
            if point:
                nothing = (np.empty(0, np.intp),) * len(point)
                self.painter.paint(built, focus.shape.voxels if focus else nothing, point)
            self._show(focus)

        self._queue.submit(job, done, key=object())  # no click may give way to another

    def resize(self, step: int) -> None:
        """Grow or shrink the outline; if it was just painted, the paint too."""

        def job(_: object) -> Focus | None:
            last = self._latest
            focus = last and self._focus_on(last.built, last.point, last.steps + step)
            if not (last and focus) or focus is last:
                return None
            self._latest = focus._replace(painted=last.painted)
            return self._latest

        def done(focus: Focus | None) -> None:
            if focus:
                if focus.painted:
                    self.painter.repaint(focus.built, focus.shape.voxels)
                self._show(focus)

        self._queue.submit(job, done, key=object())

    def accept_all(self) -> None:
        """Paint every object of the current filter, each with a new label."""
        built, settings = self.session.built, self._live.settings

        def job(built: Built, _: object) -> tuple[Voxels, np.ndarray]:
            found = built.find(settings)
            if found.floods:
                raise ValueError(FLOOD_ADVICE)
            labels = found.labels().compute()
            voxels = np.nonzero(labels)
            if not voxels[0].size:
                raise ValueError("The filter leaves no objects. Widen its ranges first.")
            return voxels, labels[voxels]

        if built:
            paint = self.painter.paint_many
            self._queue.submit(
                partial(job, built), lambda found: paint(built, *found), key=object()
            )

    def _turn_view(self) -> None:
        self._latest = None
        self._show(None)

    def _show(self, focus: Focus | None) -> None:
        unchanged = focus and self.focus and focus.shape is self.focus.shape and self._outline.layer
        self.focus = focus
        if focus is None:
            self._outline.hide()
        elif self.active and not unchanged:
            self._outline.draw(focus.built, focus.shape)
        self.changed.emit()
