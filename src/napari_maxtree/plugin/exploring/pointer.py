"""From the cursor on the canvas to a place in the tree, and from a place to the view."""

from typing import Any

from ..document.results.clicks import is_other_tool_active
from ..document.results.cursor import locator
from .explorer import Explorer
from .layers import Canvas


class Pointer:
    def __init__(self, model: Explorer, canvas: Canvas) -> None:
        self._model, self._canvas = model, canvas
        self._queue = model.session.background.new_queue()

    def hover(self, event: Any) -> None:
        if not (event.is_dragging or is_other_tool_active(self._model.session.viewer)):
            self._locate(event, is_click=False)

    def click(self, event: Any) -> None:
        self._locate(event, is_click=True)

    def _locate(self, event: Any, is_click: bool) -> None:
        model, built, drawing = self._model, self._model.built, self._model.drawing
        if not (built and drawing):
            return

        def done(voxel: tuple[int, ...] | None) -> None:
            if model.drawing is not drawing:
                return
            branches = drawing.figure.branches
            place = 0 if voxel is None else int(branches.places[model.tree.node_map[voxel]])
            whole: int | None = drawing.whole(place)
            if 2 * branches.spine.size[whole] > branches.spine.size[0]:  # the background
                whole = None
            model.point_at(whole, None if voxel is None else place)
            if is_click and whole:
                if model.chosen.get(branch := int(branches.spine.branch[whole])) == whole:
                    model.drop(branch)
                else:
                    model.choose(whole)

        locate = locator(model.live, built, event, self._canvas.cover)
        self._queue.submit(lambda _: locate(), done, key=object() if is_click else "hover")

    def bring_into_view(self, place: int) -> None:
        """If the slice on screen misses a structure, go to the one through its top."""
        model, viewer = self._model, self._model.session.viewer
        if not (model.built and model.drawing):
            return
        built, branches = model.built, model.drawing.figure.branches
        source = model.session.placed(built.source)
        if len(source.shown_axes(viewer)) == built.tree.ndim:
            return
        plane = model.tree.node_map[source.slices_in_view(viewer)]

        def is_seen(_: object) -> bool:
            places = branches.places[plane]
            return bool(((places >= place) & (places < branches.spine.end[place])).any())

        def done(seen: bool) -> None:
            if not seen:
                source.go_to(viewer, built.frame, branches.peaks[branches.spine.branch[place]])

        self._queue.submit(is_seen, done, key="view")
