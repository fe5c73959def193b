"""The simplified tree of the frame in view, with what is chosen and pointed at in it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal

from ...attributes import attributes_for
from ...objects.preview import PreviewTree
from ...operators.selection import Criteria
from ...runtime.machine import require_memory
from ...runtime.stage_cache import StageCache
from ...tree import Tree
from ..background.mailbox import post
from ..controls.attribute_scale import Scale
from ..document.results.live_filter import LiveFilter
from ..document.results.slider_steps import LARGE_TREE
from ..document.tree_inputs import Built
from . import hues
from .drawing import Drawing, Figure

MOST_BRANCHES = 500
BYTES_PER_NODE = 100  # at the peak
PLAIN, ISOLATE, HIDE, COLOUR, COLOUR_ALL = "plain", "isolate", "hide", "colour", "colour all"


class Values(NamedTuple):
    """An attribute along the branches."""

    name: str
    scale: Scale
    values: np.ndarray


class Explorer:
    tree_changed = Signal()  # the drawing, or its colours
    choice_changed = Signal()
    pointed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.count, self.by, self.view = 30, "both", PLAIN
        self.built: Built | None = None
        self.small: PreviewTree | None = None  # explored in place of a large tree of floats
        self.drawing: Drawing | None = None
        self.chosen: dict[int, int] = {}  # per branch, the place of its threshold
        self._set_aside: list[int] = []  # nodes
        self.hovered: int | None = None  # the structure that a click would choose
        self.marked: int | None = None  # the place of the voxel under the cursor
        self.attribute: str | None = None
        self.values: Values | None = None
        self.kept: np.ndarray | None = None  # per place, by the Filter dock's criteria
        self._active, self._criteria = False, dict[str, Any]()
        self._hues = StageCache()
        self._built_once: set[Any] = set()
        self._queue, self._detail_queue = (live.session.background.new_queue() for _ in range(2))
        live.session.trees.needs.append(lambda: self._active)
        live.session.trees.tree_changed.connect(self._restart)
        live.session.changed.connect(self._build_if_new)
        live.settings_changed.connect(self._follow_criteria)

    @property
    def tree(self) -> Tree:
        """The tree whose nodes the branches have."""
        assert self.built
        return self.small.tree if self.small else self.built.tree

    def set_active(self, active: bool) -> None:
        self._active = active
        self._restart()
        self.session.trees.provide()
        self._build_if_new()

    def _build_if_new(self) -> None:
        """Build the tree of a newly chosen image without being asked, if it is in memory."""
        document = self.session.document
        if self._active and document and document.layer.unique_id not in self._built_once:
            self._built_once.add(document.layer.unique_id)
            post(partial(self._build, document))

    def _build(self, document: Any) -> None:
        session = self.session
        is_new = not (document.inputs or session.trees.building)
        is_due = is_new and self._active and document is session.document
        if is_due and isinstance(document.layer.data, np.ndarray) and session.source():
            session.build()

    def _restart(self) -> None:
        self.built = self.session.with_tree if self._active else None
        self._queue.cancel()
        self._set_figure((None, None))
        self.set_by(self.by)

    def set_by(self, by: str) -> None:
        self.by = by
        if built := self.built:
            self._queue.submit(partial(_figure, built.tree, self.small, by), self._set_figure)

    def _set_figure(self, made: tuple[PreviewTree | None, Figure | None]) -> None:
        """Take new branches. Chosen structures that they lack are set aside for later ones."""
        self.small, figure = made
        places = [*self.chosen.values()]
        nodes = [*self.drawing.figure.branches.spine.node[places]] if self.drawing else []
        nodes, self._set_aside = self._set_aside + nodes, []
        self.chosen, self.hovered, self.marked, self.values, self.kept = {}, None, None, None, None
        self.drawing, self._criteria = Drawing(figure, self.count) if figure else None, {}
        if figure:
            for node in nodes:
                spine, place = figure.branches.spine, int(figure.branches.places[node])
                if spine.node[place] == node:
                    self.chosen[int(spine.branch[place])] = place
                else:
                    self._set_aside.append(node)
        self._detail_queue.cancel()
        self._hues.forget("hues")
        self.set_attribute(self.attribute)
        self._follow_criteria()

    def set_count(self, count: int) -> None:
        self.count = count
        if self.drawing:
            self.drawing = Drawing(self.drawing.figure, count)
        self.tree_changed.emit()

    def set_view(self, view: str) -> None:
        self.view = view
        self.session.layers.bring_forward("explore")
        self.tree_changed.emit()

    def set_attribute(self, name: str | None) -> None:
        built, self.attribute, self.values = self.built, name, None
        if built and self.drawing and name:
            if name not in attributes_for(built.tree.ndim):
                self.attribute = None
            else:
                nodes = self.drawing.figure.branches.spine.node
                job = partial(_values, self.small or built.tree, nodes, name)
                self._detail_queue.submit(job, self._set_values, key="attribute")
        self.tree_changed.emit()

    def _set_values(self, values: Values) -> None:
        if values.name == self.attribute:
            self.values = values
            self.tree_changed.emit()

    def _follow_criteria(self) -> None:
        built, criteria = self.built, dict(self.live.settings.bounds)
        if built:
            criteria = {n: b for n, b in criteria.items() if n in attributes_for(built.tree.ndim)}
        if built and self.drawing and criteria != self._criteria:
            self._criteria, nodes = criteria, self.drawing.figure.branches.spine.node
            job = partial(_kept, self.small or built.tree, nodes, criteria)
            self._detail_queue.submit(job, self._set_kept, key="kept")

    def _set_kept(self, kept: np.ndarray | None) -> None:
        self.kept = kept
        self.tree_changed.emit()

    def point_at(self, hovered: int | None, marked: int | None = None) -> None:
        if (hovered, marked) != (self.hovered, self.marked):
            self.hovered, self.marked = hovered, marked
            self.pointed.emit()

    def choose(self, place: int) -> None:
        """Choose a structure, in place of any other threshold on its branch."""
        assert self.drawing
        branch = int(self.drawing.figure.branches.spine.branch[place])
        if self.chosen.get(branch) != place:
            self.chosen = self.chosen | {branch: place}
            self.choice_changed.emit()

    def drop(self, branch: int | None = None) -> None:
        """Drop one branch's structure, or all."""
        if branch is None:
            self.chosen, self._set_aside = {}, []
        else:
            self.chosen = {b: place for b, place in self.chosen.items() if b != branch}
        self.choice_changed.emit()

    def numbers(self) -> np.ndarray:
        """Return per place the chosen structure that it lies in, from 1. An inner one counts."""
        assert self.drawing
        spine = self.drawing.figure.branches.spine
        numbers = np.zeros(spine.node.size, np.uint16)
        for place, number in sorted((place, n) for n, place in enumerate(self.chosen.values(), 1)):
            numbers[place : spine.end[place]] = number
        return numbers

    def colours(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a hue per place, and the palette."""
        assert self.drawing
        if self.values:
            positions = np.nan_to_num(self.values.scale.position(self.values.values))
            return 1 + np.rint(positions * (hues.HUES - 2)).astype(np.uint8), hues.ORDERED
        if self.view == COLOUR_ALL:
            drawing = self.drawing
            return self._hues.get("hues", drawing, lambda: hues.by_branch(drawing)), hues.DISTINCT
        own = np.append(np.uint8(0), hues.nth(np.array([*self.chosen], int)))
        return own[self.numbers()], hues.DISTINCT


def _figure(
    tree: Tree, small: PreviewTree | None, by: str, _: object
) -> tuple[PreviewTree | None, Figure]:
    """Return the branches, with the smaller tree that stands in for a large tree of floats."""
    advice = "Under Image > Build options, set Smooth, and press Build."
    if small is None and tree.dtype.itemsize > 2 and tree.num_nodes > LARGE_TREE:
        require_memory(4 * (tree.num_nodes + tree.node_map.size), "Drawing this tree", advice)
        small = PreviewTree(tree)
    tree = small.tree if small else tree
    require_memory(BYTES_PER_NODE * tree.num_nodes, "Drawing this tree", advice)
    return small, Figure(tree.branches(MOST_BRANCHES, by), tree.kind)


def _values(tree: Tree | PreviewTree, nodes: np.ndarray, name: str, _: object) -> Values:
    values = tree.attribute(name)[nodes]
    return Values(name, Scale.of_values(values), values.astype(float))


def _kept(
    tree: Tree | PreviewTree, nodes: np.ndarray, criteria: Criteria, _: object
) -> np.ndarray | None:
    return tree.select(criteria)[nodes] if criteria else None
