"""The command's batch on a folder, in the background."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari.layers import Labels
from psygnal import Signal

from ...io.reading import INDICES, Choices
from ...objects.measuring import columns
from ...objects.measuring.keeping import GIVEN_REGION
from ...objects.methods import METHODS
from ...recipe import GIVEN_MASK, Recipe, takes_labels
from ...recipe.steps import channels_of, colour_of
from ...runtime.colours import STAINS
from ...runtime.units import PIXELS
from ...runtime.workers import Progress
from ...study.jobs import Files, plan_jobs
from ...study.running import Outcome, run_study
from ...study.work import Work, with_own_size
from ..background.activity import Activity
from ..layers.source import Source
from .results.live_filter import LiveFilter

STOPPED = "Stopped. Choose the same folders again to go on from there."


class FolderStudy:
    changed = Signal()

    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.activity = Activity(live.session.background)
        self.activity.cancelled.connect(partial(self._end, STOPPED))
        # The Measure dock replaces this with its own choice.
        self.columns: Callable[[], columns.ColumnChoice] = columns.ColumnChoice
        self.message = ""
        self.problems: list[str] = []  # the failures, and then the notes
        self._layer: object = None  # the id of the layer that was chosen when the message came
        live.session.changed.connect(self._forget_if_left)

    def _forget_if_left(self) -> None:
        document = self._session.document
        if self.message and (document and document.layer.unique_id) != self._layer:
            self.problems = []
            self._end("")

    def check_counts_nothing(self) -> None:
        if (counted := self._session.others.counted) is not None:
            raise ValueError(
                f"The table counts the objects of {counted.name}, which are of this image alone. "
                "Set Columns > Count to nothing in the Measure dock, or give the command a "
                "folder as --count."
            )

    def needs_seeds(self, recipe: Recipe) -> bool:
        if takes_labels(recipe):
            return isinstance(self._session.others.seeds, Labels)
        return self._live.is_seeded_by_layer

    def start(
        self,
        inputs: Path,
        out: Path,
        recipe: Recipe,
        tuned_on: Source,
        own_size: bool,
        seeds: Path | None = None,
    ) -> None:
        are_labels, notes = takes_labels(recipe), list[str]()
        document, own_size = self._session.document, own_size and recipe.objects in METHODS
        calibration = (tuned_on.finest_spacing, tuned_on.unit) if tuned_on.unit != PIXELS else ()
        only_channel = tuned_on.from_file and tuned_on.from_file.channel
        if recipe.earlier and channels_of(recipe):
            only_channel = None
        elif not colour_of(recipe):  # a study stores the channel's number, not its name
            recipe = replace(recipe, channel=None)
        work = Work(
            recipe,
            partial(with_own_size, recipe=recipe) if own_size else None,
            Choices(channel=INDICES if are_labels else colour_of(recipe), white=recipe.white),
            Choices(tuned_on.letters(), "luminance", *calibration),
            {"threads": document and document.build.threads},
            correction=document.correction(tuned_on) if document else None,
            only_channel=only_channel,
            wanted=self.columns(),
            measures=recipe.output == "labels" or recipe.objects is not None,
            note=notes.append,
            hint=notes.append,
        )

        def job(cancel: threading.Event, progress: Progress) -> tuple[int, Outcome]:
            beside = {"seeds": seeds} if seeds else {}
            files = Files(
                [str(inputs)], {"out": str(out)}, beside, is_study=True, are_labels=are_labels
            )
            jobs, remarks = plan_jobs(files)
            notes.extend(remarks)

            def report(number: int, fraction: float) -> None:
                progress((number + fraction) / len(jobs))

            own_recipes = {"size": "estimated"} if own_size else None
            stoppable = replace(work, cancel=cancel)
            return len(jobs), run_study(out, jobs, stoppable, report, own_recipes=own_recipes)

        def done(result: tuple[int, Outcome]) -> None:
            total, (failures, earlier, objects) = result
            parts = [f"{total - len(failures):,} of {total:,} images are done"]
            if earlier:
                parts.append(f"{earlier:,} of them before")
            if work.measures:
                parts.append(f"with {objects:,} objects")
            self.problems = [f"Failed: {path.name}: {why}" for path, why in failures.items()]
            self.problems += [
                note.removeprefix(str(inputs)).lstrip("/\\") for note in dict.fromkeys(notes)
            ]
            self._end(f"{', '.join(parts)}. The results are in {out.name}.")

        self.problems = []
        self._end("")
        self.activity.start(job, done)

    def _end(self, message: str) -> None:
        document = self._session.document
        self.message, self._layer = message, document and document.layer.unique_id
        self.changed.emit()


def check_carries_over(recipe: Recipe, source: Source) -> None:
    """Refuse what depends on another layer, which belongs to the one image on screen."""
    if recipe.mask == GIVEN_MASK:
        raise ValueError("A mask layer fits only this image. The command takes a folder as --mask.")
    if recipe.region == GIVEN_REGION:
        raise ValueError(
            "A Labels layer is a region of only this image. Draw it as Shapes, or give the command "
            "a folder as --region."
        )
    channels = source.from_file.channel_names if source.from_file else ()
    for name in recipe.object_criteria or ():
        parsed = columns.parse(name)
        is_own = parsed.of in ("", *STAINS, *channels) or parsed.of.removeprefix("c").isdigit()
        if not (parsed.of in recipe.count if parsed.stem == "count" else is_own):
            raise ValueError(f"The criterion on {name} needs a layer that other images lack.")
