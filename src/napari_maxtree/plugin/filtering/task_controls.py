"""The few live controls of the chosen task."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QLabel, QSizePolicy, QSlider, QStyle
from superqt.utils import signals_blocked

from ...runtime.checks import check_length
from ...tasks.definition import tidy
from ..controls.fields import (
    Choice,
    Form,
    NumberField,
    column,
    explained,
    label,
    row,
    tick_box,
    tip,
)
from ..document.results.live_filter import LiveFilter
from ..layers.source import Source
from .size_circle import SizeCircle
from .step_list import MUST_BE_LAST, StepList
from .step_panel import step_items
from .task_runner import TaskRunner

SIZE_STEPS, TUNING_STEPS = 200, 20
TUNINGS = {
    "sensitivity": ("Sensitivity", "fewer", "more", "How faint an object may be."),
    "outline": ("Outlines", "tighter", "wider", "Where on an object's edge its outline lies."),
    "splitting": ("Touching", "join", "split", "How readily objects that touch count as two."),
}
ABOUT_TRUE_SIZE = (
    "Here an outline lies where the edge has half its height, so areas, volumes and widths are "
    "true. In the middle, nuclei and vessels have some of their glow. Click to come back."
)
ABOUT_MENDING = "No object is looked for in these. Untick it if they are part of your specimen."
ABOUT_SEEDS = (
    "A step, or a Labels or Points layer. Each nucleus then has one cell, with its number."
)
ABOUT_GROWTH = "How far a nucleus grows that no membranes enclose."


class _TuningSlider(QSlider):
    def __init__(
        self, lowest: int, highest: int, moved: Callable[[int], object], tooltip: str
    ) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(lowest, highest)
        self.setPageStep(4)
        self.setToolTip(tip(tooltip))
        self.valueChanged.connect(lambda position: moved(position))

    def show_position(self, position: float) -> None:
        if not self.isSliderDown():
            with signals_blocked(self):
                self.setValue(round(position))

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # the wheel scrolls the dock


class _Mark(QLabel):
    """Points from below at a slider's position, and moves it there when clicked."""

    HANDLE = 16  # pixels, in napari's themes

    def __init__(self, slider: QSlider, text: str) -> None:
        super().__init__(f"▲ {text}")
        self._slider, self._text, self._position = slider, text, 0
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def resizeEvent(self, _: object) -> None:
        self.point_at(self._position)

    def point_at(self, position: float) -> None:
        self._position = round(position)
        ends, room = (self._slider.minimum(), self._slider.maximum()), self.width() - self.HANDLE
        along = QStyle.sliderPositionFromValue(*ends, self._position, room)
        width = self.fontMetrics().horizontalAdvance
        indent = max(0, along + (self.HANDLE - width("▲")) // 2)
        fits = indent + width(f"▲ {self._text}") <= self.width()
        self.setText(f"▲ {self._text}" if fits else f"{self._text} ▲")
        self.setIndent(indent if fits else max(0, indent - width(f"{self._text} ")))

    def mousePressEvent(self, _: object) -> None:
        self._slider.setValue(self._position)


class TaskControls(Form):
    def __init__(self, live: LiveFilter, runner: TaskRunner) -> None:
        self._live, self._runner = live, runner
        about_size = (
            "A typical object's diameter, or a vessel's width; for specks and holes, the "
            "largest. The yellow circle shows it."
        )
        self.size_slider = _TuningSlider(0, SIZE_STEPS, self._drag_size, about_size)
        self.size_field, self._unit = NumberField(self._set_size, "", about_size), label()
        self.size_field.setFixedWidth(56)
        self.sliders = {
            name: _TuningSlider(-TUNING_STEPS, TUNING_STEPS, partial(self._tune, name), words[3])
            for name, words in TUNINGS.items()
        }
        for slider in self.size_slider, *self.sliders.values():
            live.session.drag.follow(slider)
        self.both_kinds = tick_box(
            "Bright and dark specks", lambda both: live.update(both_kinds=both, output="filtered")
        )
        self._size_row = row(self.size_slider, self.size_field, self._unit)
        self.true_size = _Mark(self.sliders["outline"], "true size")
        self.true_size.setToolTip(tip(ABOUT_TRUE_SIZE))
        tracks = {**self.sliders, "outline": column(self.sliders["outline"], self.true_size)}
        tracks["outline"].layout().setSpacing(0)
        self._rows = {
            name: (title, row(self._end(low), tracks[name], self._end(high)))
            for name, (title, low, high, _) in TUNINGS.items()
        }
        self._rows["both_kinds"] = "Remove", row(self.both_kinds)
        self.seeds = Choice(self._choose_seeds, tooltip=ABOUT_SEEDS)
        self.growth = NumberField(self._set_growth, "0", ABOUT_GROWTH)
        self._growth_unit = label()
        self._growth_row = row(label("by at most"), self.growth, self._growth_unit)
        seeding = ("Nuclei", self.seeds), ("Grow", self._growth_row)
        self.mend = tick_box("", lambda mend: live.update(mend=mend), ABOUT_MENDING)
        self.left_out = label(wrap=True)
        self._mend_row = row(self.mend, self.left_out)
        self._mend_row.layout().setStretch(1, 1)
        super().__init__(
            [
                ("Size", self._size_row),
                *self._rows.values(),
                *seeding,
                ("Leave out", self._mend_row),
            ]
        )
        self.circle = SizeCircle(live.session.viewer)
        self._size_row.installEventFilter(self)

    @staticmethod
    def _end(text: str) -> Any:
        widget = label(text)
        widget.setFixedWidth(widget.fontMetrics().horizontalAdvance("tighter") * 7 // 5)
        return widget

    def eventFilter(self, _: object, event: Any) -> bool:
        if event.type() in (QEvent.Type.Enter, QEvent.Type.Leave):
            self.circle.set_centred(event.type() == QEvent.Type.Enter)
        return False

    def _tune(self, name: str, position: int) -> None:
        change: dict[str, Any] = {name: position / TUNING_STEPS}
        self._live.update(**change)

    def _drag_size(self, position: int) -> None:
        if source := self._live.session.source():
            least, most = _size_range(source)
            self._set_size(tidy(least * (most / least) ** (position / SIZE_STEPS), 3))

    def _set_size(self, size: float | None) -> None:
        explained(self._runner.set_size, float(size or 0))

    def _set_growth(self, growth: float | None) -> None:
        self._live.update(growth=check_length("The growth", growth or 0))

    def _fits(self, layer: Layer) -> bool:
        session = self._live.session
        source = session.source()
        first = next(source.frames()) if source else ()
        return bool(source and session.others.stored(layer).objects(source, first))

    def _choose_seeds(self, chosen: Layer | str | None) -> None:
        is_step, document = isinstance(chosen, str), self._live.session.document
        if isinstance(chosen, Layer) and document and document.setup.after:
            raise ValueError(MUST_BE_LAST)
        self._live.session.others.set_seeds(None if is_step else chosen)
        StepList(self._live).link(seeds=chosen if is_step else None)

    def _show_seeds(self, takes_seeds: bool) -> None:
        others, setup = self._live.session.others, self._runner.setup
        layers = list(filter(self._fits, others.of_type(Labels, Points))) if takes_seeds else []
        chosen = others.seeds if others.seeds in layers else None
        chosen = setup.recipe.seeds if setup and setup.joined.seeds else chosen
        items = [*(step_items(setup) if setup else ()), *((each.name, each) for each in layers)]
        self.seeds.show_value(chosen, [("none", None), *items])
        self.show_row(self.seeds, takes_seeds)
        self.show_row(self._growth_row, chosen is not None)
        self.growth.show_value(self._live.settings.growth)

    def refresh(self) -> None:
        task, size, settings = self._runner.task, self._runner.size, self._live.settings
        session = self._live.session
        source = session.source()
        self.setVisible(bool(task or settings.model))
        self.show_row(self._size_row, not settings.model)
        for name, (_, widget) in self._rows.items():
            in_use = False
            if name == "sensitivity" and settings.method:  # all that it does for cells is find any
                in_use = bool(settings.sensitivity or settings.model) or self._live.count == 0
            self.show_row(widget, in_use or bool(task and name in task.controls))
        for name, slider in self.sliders.items():
            slider.show_position(getattr(settings, name) * TUNING_STEPS)
        if settings.method:
            self.true_size.point_at(settings.method.true_size * TUNING_STEPS)
        self._show_seeds(settings.takes_seeds)
        self.mend.value = settings.mend
        self.left_out.setText(self._live.left_out or "hot pixels and padding")
        is_relevant = self._live.left_out or not settings.mend
        self.show_row(self._mend_row, bool(task and settings.method and is_relevant))
        self.both_kinds.value = settings.both_kinds
        self.size_field.show_value(size)
        if not (size and source):
            self.circle.show_size(0, "")
            return
        least, most = _size_range(source)
        self.size_slider.show_position(SIZE_STEPS * math.log(size / least, most / least))
        for unit in self._unit, self._growth_unit:
            unit.setText(source.shown_unit)
        origin = np.zeros(len(source.shape))
        step = np.eye(len(origin))[source.axes[-1]] * size / source.spacing[-1]
        ends = [source.to_viewer(session.viewer, voxel.tolist()) for voxel in (origin, step)]
        self.circle.show_size(math.dist(*ends), f"{size:g} {source.shown_unit}")


def _size_range(source: Source) -> tuple[float, float]:
    least = 1.5 * min(source.spacing)
    return least, max(4 * least, np.multiply(source.space_shape, source.spacing).max() / 2)
