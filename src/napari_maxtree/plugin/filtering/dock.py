"""The Filter dock."""

from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtWidgets import QApplication, QFileDialog, QProgressBar, QVBoxLayout, QWidget

from ...attributes import attributes_for
from ...operators.rules import RULES
from ...tasks import TASKS, Task
from ..controls.dock import Dock
from ..controls.fields import (
    Choice,
    Form,
    Item,
    ask_new_file,
    attribute_items,
    button,
    count_text,
    label,
    row,
)
from ..session.results.object_table import FLOOD_ADVICE
from .criterion_row import CriterionRow
from .histograms import Histograms
from .recipes import current_python, current_recipe, load_recipe
from .task_runner import TaskRunner
from .whole_volume import WholeVolume

OUTPUTS: list[Item] = [
    ("Filtered image", ("filtered", False), "The image with only what meets the criteria."),
    ("What was removed", ("residue", False), "The residue: all that the filter takes away."),
    ("Objects", ("labels", False), "One label for each largest outline that meets the criteria."),
    ("Innermost objects", ("labels", True), "One label for each smallest such outline."),
]


class FilterWidget(Dock):
    """Filter an image live by the size, shape and contrast of its objects."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "filter")
        live = self.live = self.workspace.live
        self.histograms = self.workspace.model(Histograms)
        self.task_runner = self.workspace.model(TaskRunner)
        self.whole_volume = self.workspace.model(WholeVolume)
        self.lease.on_leaving += live.cancel_keeping, self.whole_volume.cancel, live.release_outputs
        self.task = Choice(
            self._start,
            [(task.title, task, task.description) for task in TASKS.values()],
            "Sets the options and ranges from your image. Tune them afterwards.",
        )
        self.task.setPlaceholderText("Start from a task…")
        self.rows: list[CriterionRow] = []
        self.add = Choice(lambda name: live.set_bounds({name: (None, None)}))
        self.add.setPlaceholderText("Add a criterion…")
        self.rule = Choice(
            lambda rule: live.update(rule=rule),
            [(name, name, rule.description) for name, rule in RULES.items()],
        )
        self.output = Choice(
            lambda value: live.update(output=value[0], innermost=value[1]), OUTPUTS
        )
        self.count, self.advice = label(wrap=True), label(FLOOD_ADVICE, wrap=True)
        self.keep = button(
            "Keep result", live.keep_result, "Add a copy that the sliders leave alone."
        )
        self.cancel_keep = button("Cancel", live.cancel_keeping)
        self.keep_progress = QProgressBar()

        whole = self.whole_volume
        self.apply_whole = button(
            "Apply to whole volume…",
            self._apply_whole,
            "Filter the full resolution in chunks, in the background, into a new OME-Zarr.",
        )
        self.whole_progress = QProgressBar()
        self.cancel_whole = button("Cancel", whole.cancel)
        self.save = button(
            "Save…", self._save, "Save these settings as a recipe, to run on other files."
        )
        self.load = button("Load…", self._load, "Take the settings from a recipe.")
        self.copy = button("Copy Python", self._copy, "Copy code that gives this result.")

        self._row_layout = QVBoxLayout()
        self.column.addWidget(self.task)
        self.column.addLayout(self._row_layout)
        self.column.addWidget(self.add)
        self.column.addWidget(Form([("Rule", self.rule), ("Show", self.output)]))
        self.column.addWidget(row(self.count, self.keep_progress, self.cancel_keep, self.keep))
        self.column.addWidget(self.advice)
        self.column.addWidget(row(self.apply_whole, self.whole_progress, self.cancel_whole))
        self.column.addWidget(row(label("Recipe"), self.save, self.load, self.copy))
        self.column.addStretch()
        self.lease.listen(whole.changed, self._show_state)
        self.lease.listen(live.settings_changed, self._refresh)
        self.lease.listen(self.histograms.changed, self._refresh)
        self.lease.listen(live.changed, self._show_state)
        live.displayed = True
        live.refresh()
        self._refresh()
        self._show_state()

    def _start(self, task: Task) -> None:
        self.task.show_value(None)
        self.task_runner.start(task)

    def _save(self) -> None:
        recipe = current_recipe(self.live)
        if path := ask_new_file(self, "Save the recipe", "recipe.json"):
            recipe.save(path)

    def _load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", "Recipes (*.json)")
        if path:
            load_recipe(self.live, Path(path))

    def _copy(self) -> None:
        QApplication.clipboard().setText(current_python(self.live))
        show_info("The code is on the clipboard.")

    def _apply_whole(self) -> None:
        if path := ask_new_file(self, "Write the result", "filtered.ome.zarr"):
            self.whole_volume.start(path)

    def _refresh(self) -> None:
        settings, built = self.live.settings, self.session.built
        options = self.session.options
        source = options.inputs.source if options and options.inputs else None
        offered = attributes_for(len(source.axes) if source else 3)
        while len(self.rows) < len(settings.criteria):
            self.rows.append(CriterionRow(self.live))
            self._row_layout.addWidget(self.rows[-1])
        while len(self.rows) > len(settings.criteria):
            spare = self.rows.pop()
            spare.hide()
            spare.deleteLater()
        unused = [name for name in offered if name not in settings.criteria]
        for widget, name in zip(self.rows, settings.criteria, strict=True):
            choices = [other for other in offered if other == name or other in unused]
            histogram = self.histograms.ready.get(name)
            widget.refresh(name, choices, histogram, source.unit_of(name) if source else "")
        self.add.show_value(None, attribute_items(unused))
        self.rule.show_value(settings.rule)
        self.output.show_value((settings.output, settings.innermost))
        controls: list[QWidget] = [*self.rows, self.add, self.output]
        for control in controls:
            control.setEnabled(source is not None)
        self.rule.setEnabled(source is not None and settings.output != "labels")
        self.keep.enabled = self.save.enabled = self.copy.enabled = built is not None
        self.keep.text = "Apply to all frames" if source and source.frame_axes else "Keep result"
        self.task.setEnabled(options is not None)

    def _show_state(self) -> None:
        count, keeping = self.live.count, self.live.keeping
        # In a filtered image the background is no fault, but a count with it would mislead.
        as_objects = self.live.settings.output == "labels"
        counted = count is not None and (as_objects or not self.live.floods)
        text = count_text(count or 0) + ", however faint" * bool(count and not as_objects)
        self.count.setText(text if counted else "")
        self.advice.setVisible(as_objects and self.live.floods)
        self.keep.native.setVisible(keeping is None)
        self.cancel_keep.native.setVisible(keeping is not None)
        self.keep_progress.setVisible(keeping is not None)
        self.keep_progress.setValue(int(100 * (keeping or 0)))
        whole = self.whole_volume
        self.apply_whole.native.setVisible(whole.is_useful and whole.fraction is None)
        self.cancel_whole.native.setVisible(whole.fraction is not None)
        self.whole_progress.setVisible(whole.fraction is not None)
        self.whole_progress.setValue(int(100 * (whole.fraction or 0)))
