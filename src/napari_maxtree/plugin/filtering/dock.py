"""The Filter dock."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Labels
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QApplication, QFileDialog

from ...objects.settings import FilterSettings
from ...operators.rules import RULES
from ...recipe import Recipe, why_empty
from ...tasks import TASKS
from ..controls.activity_row import ActivityRow
from ..controls.criterion_row import CriteriaList
from ..controls.dock import CallbackList, Dock
from ..controls.fields import (
    Choice,
    Fold,
    Form,
    Item,
    ask_new_file,
    attribute_items,
    button,
    column,
    count_text,
    label,
    offer,
    point_out,
    proposed_file,
    row,
)
from ..controls.folder_panel import FolderPanel
from ..controls.pointing_row import PointingRow
from ..document.folder_study import FolderStudy
from ..document.history import History
from ..document.keeping.saving import Button, ask_to_choose
from ..document.results.clicks import on_click
from ..document.results.features import FLOOD_ADVICE
from ..document.results.kept import KeptResults
from ..document.results.live_layer import result_name
from ..layers.belonging import RECIPE_KEY
from ..layers.placing import FILE_KEY
from ..layers.source import Source
from ..viewing.view import View
from .figures import Figures
from .histograms import Histograms
from .pointing import Pointing
from .recipes import current_python, current_recipe, load_recipe, not_in_the_recipe
from .step_panel import StepPanel
from .task_controls import TaskControls
from .task_runner import TaskRunner
from .whole_volume import WholeVolume

NO_TASK: Item = ("No task: only the criteria", None, "Filter by size, shape and contrast yourself.")
INVITATION = "Try it: click on a vessel, and then Ctrl + click on any blob that is left."
TRY_OTHER_SETTINGS = " Check Find and Size, or raise Sensitivity."
RESULT_FILES = "*.tif *.nii.gz *.nii *.nrrd *.mrc *.zarr"
LABEL_FILES = "*.geojson *.dcm *.zip *.masks"
OUTPUTS: list[Item] = [
    ("Filtered image", ("filtered", False), "The image with only what meets the criteria."),
    ("What was removed", ("residue", False), "All that the filter takes away."),
    (
        "Objects",
        ("labels", False),
        "The task's objects, or each largest outline that meets the criteria.",
    ),
    ("Innermost objects", ("labels", True), "One label for each smallest such outline."),
]


class FilterWidget(Dock):
    """Filter an image live by the size, shape and contrast of its objects."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "filter")
        View.of(self.viewer)
        live = self.live = self.workspace.live
        self.histograms = self.workspace.model(Histograms)
        self.task_runner = self.workspace.model(TaskRunner)
        self.whole_volume = self.workspace.model(WholeVolume)
        self.pointing = self.workspace.model(Pointing)
        kept = self._kept = self.workspace.model(KeptResults)
        self.lease.on_leaving += (
            partial(self.pointing.set_active, False),
            kept.activity.stop,
            self.whole_volume.activity.stop,
            live.release_outputs,
        )
        self.task = Choice(
            self.task_runner.start,
            [(task.title, task, task.description) for task in TASKS.values()] + [NO_TASK],
            "Works out the settings from your image, and shows the result.",
        )
        self.task.setPlaceholderText("Choose a task…")
        self.undo = button("Undo", partial(self._step, History.undo), "Back to the last settings.")
        self.redo = button("Redo", partial(self._step, History.redo), "Forward again.")
        self.steps = StepPanel(live, self.task_runner.cancel)
        self.pointing_row = PointingRow(self.pointing)
        self.controls = TaskControls(live, self.task_runner)
        self.summary = label(wrap=True)
        self.examples = Choice(
            lambda _: None, tooltip="A Labels layer with a few objects that are right."
        )
        self.fit = button(
            "Fit to my examples",
            self._fit,
            "Finds the settings that best match the few objects in that layer.",
        )
        self.fitting = ActivityRow(self.task_runner.fitting, self.lease.listen, self.fit)
        self._fit_row = row(self.examples, self.fitting)
        self.agreement = label(wrap=True)
        self._had_task: bool | None = None
        self._invited_at: FilterSettings | None = None
        self.criteria = CriteriaList(
            self.session, lambda: live.settings.criteria, lambda new: live.update(criteria=new)
        )
        self.rows, self.add = self.criteria.rows, self.criteria.add
        self.rule = Choice(
            lambda rule: live.update(rule=rule),
            [(f"{rule.title} ({name})", name, rule.description) for name, rule in RULES.items()],
        )
        self.output = Choice(self._choose_output, OUTPUTS)
        self.count, self.advice = label(wrap=True), label(wrap=True)
        self.keep = button("Keep result", kept.keep, "Add a copy that the sliders leave alone.")
        self.save_result = button(
            "Save result…", self._save_result, "Write it with its voxel size, and its recipe."
        )
        self.save_figure = button(
            "Save figure…",
            lambda: self.workspace.model(Figures).save(self, self.histograms.ready),
            "Before and after with a scale bar, or a film. Choose which by the kind of file.",
        )
        self.all_frames = button(
            "Apply to all frames", kept.keep, "Add a layer with the result of every frame."
        )
        self.keeping = ActivityRow(
            kept.activity, self.lease.listen, self.save_result, self.save_figure
        )
        self.apply_whole = button(
            "Apply to whole volume…",
            self._apply_whole,
            "Filter the full resolution in chunks, in the background, into a new OME-Zarr.",
        )
        self.applying = ActivityRow(self.whole_volume.activity, self.lease.listen, self.apply_whole)
        self.save = button(
            "Save…", self._save, "Save these settings as a recipe, to run on other files."
        )
        self.load = button("Load…", self._load, "Take the settings from a recipe.")
        self.copy = button("Copy Python", self._copy, "Copy code that gives this result.")
        self.recover = button(
            "Recover the last kept result", self._recover, "Work it out again from its settings."
        )
        self.folder = FolderPanel(self.workspace.model(FolderStudy), self.lease.listen, self._tuned)

        self._lay_out()
        self._connect()
        live.displayed = True
        self._show_task()
        live.refresh()
        self._refresh()
        self._show_state()

    def _lay_out(self) -> None:
        self._output_form = Form([("Show", self.output)])
        self.criteria_fold = Fold("Criteria", self.criteria)
        self._settings = Form([("Rule", self.rule), ("Inside", self.steps.inside)])
        recipe = row(label("Recipe"), self.save, self.load, self.copy)
        self.more = Fold("More", column(self._settings, self.folder.own_size, recipe, self.keep))
        self.column.insertWidget(0, self.steps)
        self.column.insertWidget(1, row(self.task, self.undo, self.redo))
        self.stack(self.recover, self.pointing_row, self.controls, self.steps.links)
        self.stack(self.summary, self._fit_row, self.agreement, self.criteria_fold)
        self.stack(row(self._output_form, self.count, self.steps.add), self.advice, self.keeping)
        self.stack(self.all_frames, self.applying, self.folder, self.more)
        self.column.addStretch()

    def _connect(self) -> None:
        live = self.live
        self.lease.listen(live.settings_changed, self._refresh)
        self._last_settings = live.settings
        self.lease.listen(live.settings_changed, self._come_forward)
        for signal in self.histograms.changed, self.session.changed, self.pointing.changed:
            self.lease.listen(signal, self._refresh)
        self.lease.listen(live.changed, self._show_state)
        self.lease.listen(CallbackList(self.viewer.mouse_drag_callbacks), self._on_press)
        for signal in live.settings_changed, self.session.changed, self.task_runner.changed:
            self.lease.listen(signal, self._show_task)
        self.lease.listen(self.task_runner.changed, self._show_state)
        self.lease.listen(self.viewer.scene.camera.events.zoom, self.controls.circle.place)
        self.lease.on_leaving += self.task_runner.cancel, self._remove_circle
        self.build_panel.kind.activated.connect(lambda _: self.task_runner.follow_kind())
        self.build_panel.channel.activated.connect(lambda _: self.task_runner.follow_channel())
        self.lease.listen(self.build_panel.white.chosen, self.task_runner.follow_channel)
        for signal in self.session.others.changed, live.changed:
            self.lease.listen(signal, self.controls.refresh)
        self.lease.listen(self.session.others.changed, self._show_fitting)

    def demonstrate(self) -> None:
        """Build the vessel phantom's tree, for clicks or for the slider that parts it."""
        self.session.set_settings(kind="max", smooth=0.4, flatten=3.0)
        self.live.update(criteria={"noncompactness": (None, None)}, rule="subtractive")
        self.pointing.set_active(True)
        self._invited_at = self.live.settings

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.pointing.is_active and not self.visibleRegion().isEmpty():
            yield from on_click(viewer, event, self.pointing.click)

    def _come_forward(self) -> None:
        """Beside other docks, its result is in sight as soon as one of its controls is used."""
        last, self._last_settings = self._last_settings, self.live.settings
        if last.before_keeping != self.live.settings.before_keeping:
            self.session.layers.bring_forward(self.lease.role)

    def _step(self, move: Callable[[History], None]) -> None:
        self.task_runner.cancel()
        if self.session.document:
            move(self.session.document.history)
            self.live.follow_document()

    def _fit(self) -> None:
        self.task_runner.fit(self.examples.value)

    def _show_fitting(self) -> None:
        runner, seeds = self.task_runner, self.session.others.seeds
        layers = [each for each in self.session.layers.users(Labels) if each is not seeds]
        chosen = (
            self.examples.value if self.examples.value in layers else next(reversed(layers), None)
        )
        self.examples.show_value(chosen, [(layer.name, layer) for layer in layers])
        offer(self._fit_row, runner.task and self.live.settings.objects and layers)
        self.agreement.setText(runner.agreement)
        self.agreement.setVisible(bool(runner.agreement))

    def _choose_output(self, value: tuple[str, bool]) -> None:
        enhanced = value[0] == "filtered" and self.live.settings.rule == "subtractive"
        self.live.update(fit_contrast=enhanced, output=value[0], innermost=value[1])

    def set_in_front(self, is_in_front: bool) -> None:
        self.controls.circle.set_wanted(is_in_front)

    def _remove_circle(self) -> None:
        if not self.session.layers.abandoned:
            self.controls.circle.hide()
            self.controls.circle.deleteLater()

    def _show_task(self) -> None:
        runner = self.task_runner
        task = runner.pending or runner.task
        self.task.show_value(task or "")  # no task shows the placeholder
        offer(self.task, self.session.document)
        history = self.session.document and self.session.document.history
        offer(self.undo, history and history.before, keeps_room=bool(history and history.after))
        offer(self.redo, history and history.after)
        offer(self.recover, self._last_kept())
        self.controls.refresh()
        self._show_fitting()
        self.summary.setText(runner.summary())
        self.summary.setVisible(bool(self.summary.text()))
        if self._had_task != (runner.task is not None):
            self._had_task = runner.task is not None
            self.criteria_fold.show_open(not self._had_task)

    def _tuned(self) -> tuple[Recipe, Source]:
        recipe = current_recipe(self.live)
        assert self.session.built
        return recipe, self.session.built.source

    def _save(self) -> None:
        recipe = current_recipe(self.live)
        if missing := " and ".join(not_in_the_recipe(self.live)):
            text = f"The result also depends on {missing}, which a recipe does not hold. Save it?"
            if not ask_to_choose(self, "Save the recipe", text, Button.Save, Button.Cancel):
                return
        if path := ask_new_file(self, "Save the recipe", "recipe.json"):
            recipe.save(path)

    def _save_result(self) -> None:
        assert self.session.document
        image, output = self.session.document.image, self.live.settings.output
        example = proposed_file(result_name(image, output), image.metadata.get(FILE_KEY), ".tif")
        patterns = f"{RESULT_FILES} {LABEL_FILES}" if output == "labels" else RESULT_FILES
        if path := ask_new_file(self, "Save the result", example, patterns):
            self._kept.save(path)

    def _load(self) -> None:
        path, _ = QFileDialog.getOpenFileName(self, "Load a recipe", "", "Recipes (*.json)")
        if path:
            self.task_runner.cancel()
            load_recipe(self.live, Path(path))

    def _last_kept(self) -> Path | None:
        """Return the recipe of the result that was last kept, if the image is as it was opened."""
        document = self.session.document
        if document is None or document.history.before or RECIPE_KEY in document.layer.metadata:
            return None
        return document.kept_recipe

    def _recover(self) -> None:
        if path := self._last_kept():
            load_recipe(self.live, path)

    def _copy(self) -> None:
        QApplication.clipboard().setText(current_python(self.live))
        show_info("The code is on the clipboard.")

    def _apply_whole(self) -> None:
        if path := ask_new_file(self, "Write the result", f"{self.live.settings.output}.ome.zarr"):
            self.whole_volume.start(path)

    def _refresh(self) -> None:
        settings, built = self.live.settings, self.session.built
        document = self.session.document
        source = document.inputs.source if document and document.inputs else None
        offered = attribute_items(len((source or document.reading).axes) if document else 3)
        unit_of = source.unit_of if source else lambda name: ""
        self.criteria.refresh(offered, self.histograms.ready, unit_of, self.pointing.marks_on)
        self.steps.refresh()
        self.pointing_row.refresh()
        offer(self.pointing_row, document and not document.setup.task)
        self.folder.show_method(settings.objects)
        self.rule.show_value(settings.rule)
        staged = settings.objects is not None  # whose objects never nest
        shown = settings.output, settings.innermost and not staged
        self.output.show_value(shown, OUTPUTS[: 3 if staged else 4])
        offer(self.criteria_fold, source and not settings.model)
        offer(self._output_form, source and not (settings.model and settings.output == "labels"))
        self._settings.show_row(
            self.rule, not settings.model and (staged or settings.output != "labels")
        )
        self._settings.show_row(self.steps.inside, self.steps.can_link)
        offer(self.more, document)
        is_tuned = staged or settings.bounds
        has_result = built and (
            is_tuned or built.inputs.is_prepared or settings.output != "filtered"
        )
        for each in self.save_result, self.save_figure, self.folder.apply, self.steps.add:
            offer(each, has_result)
        has_frames = source and source.frame_axes
        offer(self.all_frames, has_result and has_frames)
        offer(self.keep, has_result and not has_frames)
        switch = None if self.pointing.is_active else self.pointing_row.switch
        point_out(
            self.save_result if is_tuned else switch, self.save_result, self.pointing_row.switch
        )
        for each in self.save, self.copy:
            offer(each, built)

    def _show_state(self) -> None:
        live = self.live
        as_objects = live.settings.output == "labels" or live.settings.objects is not None
        text = count_text(live.count) if as_objects and live.count is not None else ""
        self.count.setText(
            "Looking at the image…" if self.task_runner.pending or live.finding else text
        )
        self.count.setVisible(bool(self.count.text()))
        empty = live.settings.objects is not None and live.count == 0
        reason = why_empty(live.settings, is_seeded := empty and live.is_seeded)
        if not (live.settings.keeping.needs_measuring or is_seeded):
            reason += " Raise Sensitivity." if live.settings.model else TRY_OTHER_SETTINGS
        advice = reason if empty else (FLOOD_ADVICE if as_objects and live.floods else "")
        self.advice.setText(INVITATION if live.settings == self._invited_at else advice)
        self.advice.setVisible(bool(self.advice.text()))
        self.apply_whole.native.setVisible(self.whole_volume.is_useful)
