"""The list of steps, and what the selected one takes from the others."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QMenu, QPushButton, QSizePolicy, QWidget

from ...recipe.steps import name_of, region_step
from ...tasks import TASKS
from ..controls.fields import Choice, Form, Item, button, column, explained, pack, tick_box, tip
from ..controls.fields import row as in_a_row
from ..document.results.live_filter import LiveFilter
from ..document.setup import Setup, as_recipes
from .step_list import StepList, has_objects

ABOUT_INSIDE = "Keep only the objects of which half or more lies in those of another step."
ABOUT_COUNT = "The table gets a column that counts another step's objects in each of these."


def step_items(setup: Setup) -> list[Item]:
    """List the other steps that have objects, by their ids."""
    recipes = as_recipes(setup.steps)
    return [
        (f"{name_of(recipes[step.id])} (step {number})", step.id)
        for number, step in enumerate(setup.steps, 1)
        if has_objects(step) and step.id != setup.id
    ]


class StepRow(QWidget):
    def __init__(self, act: Callable[..., None]) -> None:
        super().__init__()
        self.on = tick_box("", partial(act, StepList.switch), "Untick to do without this step.")
        self.title = button("", partial(act, StepList.select), "Show its controls and its result.")
        self.title.native.setCheckable(True)
        self.title.native.setStyleSheet("text-align: left; padding: 2px 6px;")
        self.title.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.remove = button("×", partial(act, StepList.remove), "Remove this step.")
        self.remove.native.setStyleSheet("padding: 2px 6px;")
        pack(self, line := in_a_row(self.on, self.title, self.remove))
        line.layout().setStretch(1, 1)


class StepPanel(QWidget):
    """One step shows no list. `before_acting` stops work for the step that is left."""

    def __init__(self, live: LiveFilter, before_acting: Callable[[], object]) -> None:
        super().__init__()
        self._live, self._before_acting, self.model = live, before_acting, StepList(live)
        self.rows: list[StepRow] = []
        self.add = button(
            "Add step",
            partial(self._act, StepList.add),
            "Go on from this result, or find something in another channel.",
        )
        self.inside = Choice(lambda step: self.model.link(region=step), tooltip=ABOUT_INSIDE)
        self.count, self.counted = QPushButton(), QMenu(self)
        self.count.setMenu(self.counted)
        self.count.setToolTip(tip(ABOUT_COUNT))
        self.counted.triggered.connect(lambda action: explained(self._toggle_count, action.data()))
        self.links = Form([("Count", self.count)])
        self.can_link = False
        self._holder = column()
        self._holder.layout().setSpacing(1)
        pack(self, self._holder)

    def _act(self, action: Callable[..., None], *arguments: object) -> None:
        self._before_acting()
        explained(action, self.model, *arguments)
        self.refresh()

    def _act_on(self, position: int, action: Callable[..., None], *arguments: object) -> None:
        self._act(action, position, *arguments)

    def _toggle_count(self, step: str) -> None:
        assert self._live.session.document
        counted = self._live.session.document.setup.recipe.count
        self.model.link(
            count=[each for each in (*counted, step) if (each == step) != (each in counted)]
        )

    def refresh(self) -> None:
        document = self._live.session.document
        steps = document.setup.steps if document else []
        self.setVisible(len(steps) > 1)
        while len(self.rows) < len(steps):
            self.rows.append(StepRow(partial(self._act_on, len(self.rows))))
            self._holder.layout().addWidget(self.rows[-1])
        for position, widget in enumerate(self.rows):
            widget.setVisible(position < len(steps))
            if document and position < len(steps):
                step = steps[position]
                widget.on.value, widget.title.enabled = step.is_on, step.is_on
                widget.title.text = f"{position + 1}. {_title(step)}".replace("&", "&&")
                widget.title.native.setChecked(step.id == document.setup.id)
        items = step_items(document.setup) if document and has_objects(document.setup) else []
        self.can_link = bool(items)
        self.links.setVisible(self.can_link)
        if document and items:
            self._show_links(document.setup, items)

    def _show_links(self, setup: Setup, items: list[Item]) -> None:
        inside = region_step(setup.recipe) if region_step(setup.joined) else None
        self.inside.show_value(inside, [("anywhere", None), *items])
        self.counted.clear()
        for text, step, *_ in items:
            action = self.counted.addAction(text.replace("&", "&&"))
            action.setData(step)
            action.setCheckable(True)
            action.setChecked(step in setup.recipe.count)
        self.count.setText(", ".join(setup.joined.count).replace("&", "&&") or "nothing")


def _title(step: Setup) -> str:
    what = "Find objects" if step.recipe.output == "labels" else "Filter"
    if step.recipe.model:
        return "Find what was learned"
    what = TASKS[step.task].title if step.task else what
    return f"{step.recipe.channel}: {what}" if step.recipe.channel else what
