"""A study's folder: a record of each finished image, and the tables made from all of them.

A file's digest is on record before the file appears under its name. So wherever a run is cut off,
the next can tell what it may replace.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..io.formats import split_name
from ..objects.methods import GIVEN_LABELS, METHODS
from ..recipe import Recipe
from ..runtime.safe_writing import remove_leftovers, replacing
from . import overlay
from .cases import CaseStore, Shared
from .jobs import STUDY_FILES, Job
from .migration import NUMBERED, WIDE, todays_settings
from .ownership import Note, digest, locked, named_stamp, read_json, set_aside, write_json
from .records import Records

VERSION_KEY = "napari-maxtree"  # of the release that began the study
UNSETTLED = "being replaced"
MEASURED = ".measured.json"  # a case's objects, if its labels are not the recipe's


@dataclass
class Findings:
    """What one image adds to a study."""

    recipe: Recipe
    unit: str  # that its lengths were taken in
    tables: list[pd.DataFrame] = field(default_factory=list)
    summaries: list[dict[str, Any]] = field(default_factory=list)
    pictures: list[np.ndarray] = field(default_factory=list)
    doubt: float | None = None  # of a learned recipe, in the least sure frame

    def as_record(self) -> dict[str, Any]:
        objects = pd.concat(self.tables or [pd.DataFrame()]).to_dict("list")
        record = {"unit": self.unit, "summary": self.summaries, "objects": objects}
        return record if self.doubt is None else record | {"doubt": self.doubt}


def is_study(folder: Path) -> bool:
    return (folder / "study.json").is_file()


class Study:
    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, Any],
        overwrite: bool,
        note: Note,
    ) -> None:
        """`settings` is all that decides the results. With the same ones, a study goes on."""
        self.folder, self._overwrite, self.note = folder, overwrite, note
        self.records = Records(folder / "records", {VERSION_KEY: __version__, **settings})
        self.cases = CaseStore(folder)
        self._digests = folder / "records" / "written.json"  # of the tables and recipes

    @classmethod
    def open(cls, folder: Path, note: Note = lambda _: None) -> "Study":
        """Open an existing study with the settings in its study.json."""
        settings = read_json(folder / "study.json")
        if not {"inputs", "recipe"} <= settings.keys():
            cause = "its study.json is damaged" if is_study(folder) else "it has no study.json"
            raise ValueError(f"{folder} is no study: {cause}")
        return cls(folder, todays_settings(settings), False, note)

    @property
    def has_recipe(self) -> bool:
        return self.records.settings["recipe"] is not None

    @property
    def measures(self) -> bool:
        return bool(self.records.settings.get("measures", True))

    @property
    def can_learn(self) -> bool:
        """False if the inputs are label images, which have no grey levels to learn from."""
        recipe = self.records.settings["recipe"] or {}
        return [*recipe.get("earlier", ()), recipe][0].get("objects") != GIVEN_LABELS

    @property
    def finds_labels(self) -> bool:
        """Whether the image that it keeps of each case is labels, and not a filtered one."""
        settings = self.records.settings
        flags, recipe = settings.get("per_image") or {}, settings["recipe"] or {"output": "labels"}
        usual = "labels" if flags.get("task") in METHODS else recipe["output"]
        return bool(flags.get("output", usual) == "labels")

    def shared(self) -> Shared:
        recipe = self.records.settings["recipe"]
        return self.cases.shared() or Shared(separate_objects=not _gives_classes(recipe))

    def change_shared(self, change: Callable[[Shared], Mapping[str, Any]]) -> Shared:
        with self.cases.turn():
            old = self.shared()
            if (new := old.model_copy(update=change(old))) != old:
                self.cases.share(new)
        return new

    # -- a case's labels, and what is known of them

    def labels_file(self, job: Job) -> Path:
        stem, suffix, _ = split_name(out := job.outputs["out"])
        return out if self.finds_labels else out.with_name(f"{stem}_labels{suffix}")

    def proposal_file(self, job: Job) -> Path:
        return self.folder / "proposals" / self.labels_file(job).name

    def stored(self, job: Job, learns: bool) -> Path | None:
        """Return a case's current label file, if any: its own, its mask or a learned proposal."""
        own, learned = self.labels_file(job), self.proposal_file(job)
        if job.mask or not (learns and learned.exists()):
            return next((path for path in (own, job.mask) if path and path.exists()), None)
        if not own.exists():
            return learned
        is_newer = own.stat().st_mtime_ns > learned.stat().st_mtime_ns
        is_a_result = self.has_recipe and not self.cases.state(job).status
        return learned if is_a_result and not is_newer else own

    def measured(self, job: Job, labels: Path | None) -> dict[str, Any]:
        """Return the record of these labels, if they were measured as they are now."""
        record = read_json(self.records.path(job, MEASURED))
        return record if labels and record.get("of") == named_stamp(labels) else {}

    def picture_file(self, job: Job) -> Path:
        return self.folder / "overlays" / f"{job.key}.png"

    def pictures_digests(self, job: Job) -> list[str]:
        redrawn = read_json(self.records.path(job, MEASURED)).get("pictures", [])
        return [*self.records.digests(job), *redrawn]

    # -- running a recipe

    @contextmanager
    def running(self, jobs: list[Job], recipe: Recipe | None) -> Iterator[list[Job]]:
        """Keep other runs out of the folder, and yield the jobs as the study knows them."""
        self._checked(jobs)  # so that a refusal leaves no trace
        for name in "overlays", "records":
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        refusal = f"another run is at work in {self.folder}. Wait for it, or choose another folder"
        with locked(self.folder / "records" / ".lock", refusal):
            jobs, others = self._checked(jobs)
            for folder in self.folder, self.folder / "overlays", self.folder / "records":
                remove_leftovers(folder)
            write_json(self.folder / "study.json", self.records.settings, indent=2)
            with self.cases.turn():
                self.cases.write_list([*jobs, *others])
                self.put("recipe.json", recipe.save if recipe else None)
            yield jobs

    def _checked(self, planned: list[Job]) -> tuple[list[Job], list[Job]]:
        """Refuse a run that would lose work, or mix settings.

        Return the jobs with their listed names, and the other listed cases that have a status.
        """
        listed = self.cases.listed()
        known = {_files_of(job): job for job in listed}
        jobs = [_as_listed(job, known.get(_files_of(job))) for job in planned]
        self.records.own_cases = {job.key for job in jobs if _files_of(job) in known}
        keys, files = {job.key for job in jobs}, {*map(_files_of, jobs)}
        others = [j for j in listed if _files_of(j) not in files and self.cases.state(j).status]
        if taken := [job for job in others if job.key in keys]:
            raise FileExistsError(
                f"{self.folder} holds someone's work on another {taken[0].name}. "
                "Choose another folder"
            )
        if not self.finds_labels and any(self.cases.state(job).status for job in listed):
            self._check_keeps_labels()
        if not self._overwrite:
            self._check_goes_on(jobs, listed)
        return jobs, others

    def _check_keeps_labels(self) -> None:
        if Study.open(self.folder).finds_labels:
            raise FileExistsError(
                f"{self.folder} holds someone's labels, and this recipe gives filtered images. "
                "Choose another folder"
            )

    def _check_goes_on(self, jobs: list[Job], listed: list[Job]) -> None:
        begun, now = todays_settings(read_json(self.folder / "study.json")), self.records.settings
        now |= {key: begun[key] for key in (VERSION_KEY, WIDE, NUMBERED) if key in begun}
        if listed and folders_of(listed) == folders_of(jobs) and "inputs" in begun:
            now["inputs"] = begun["inputs"]  # they may have moved
        if begun.get("recipe", "") is None and self.finds_labels:  # it takes its first recipe
            own = {path for job in listed for path in _files_of(job)}
            new = (job for job in jobs if job.key not in self.records.own_cases)
            regroups_files = any(own.intersection(_files_of(job)) for job in new)
            if now["inputs"] == begun["inputs"] and not regroups_files:
                return
        if begun == now and not any(map(self.records.has_other_inputs, jobs)):
            return
        if present := [name for name in STUDY_FILES if _holds_anything(self.folder / name)]:
            what = "a study of other images or with other settings"
            raise FileExistsError(
                f"{self.folder} holds {what if 'study.json' in present else present[0]}. "
                "Choose another folder; the command can also --overwrite"
            )
        for job in jobs:
            job.check_outputs_are_free(False)

    def put(self, name: str, write: Callable[[Path], object] | None) -> None:
        """Write a shared file, or remove it if `write` is None. Call it within `cases.turn`."""
        path, known = self.folder / name, read_json(self._digests)
        ours = known.get(name, [])
        if write is None:
            self._make_way(path, ours)
            path.unlink(missing_ok=True)
            return
        with suppress(_Unchanged), replacing(path) as temporary:
            write(temporary)
            new, old = digest(temporary), digest(path) if path.exists() else None
            if old and old not in ours and ours == [new] and not self._overwrite:
                self.note(f"{path} has been edited, and stays as it is, since nothing is new")
                raise _Unchanged
            self._make_way(path, [*ours, new])
            either = [old, new, UNSETTLED] if old in ours else [new, UNSETTLED]
            write_json(self._digests, known | {name: either})
        write_json(self._digests, known | {name: [new]})

    def _make_way(self, path: Path, ours: list[str]) -> None:
        if not self._overwrite:
            set_aside(path, ours, self.note)

    def record(
        self, job: Job, origin: list[Any], findings: Findings, written: Mapping[str, Path]
    ) -> None:
        """Record a finished image, while its outputs are still the temporary files `written`."""
        records = self.records
        records.check_may_replace(job, self._overwrite)  # the user may have been at work meanwhile
        ours, picture = self.pictures_digests(job), self.picture_file(job)
        if findings.recipe.model:  # which is long, and in recipe.json
            records.path(job, ".recipe.json").unlink(missing_ok=True)
        else:
            findings.recipe.save(records.path(job, ".recipe.json"))
        with ExitStack() as stack:
            new = [*written.values()]
            if findings.pictures:
                new.append(stack.enter_context(replacing(picture)))
                overlay.write(findings.pictures, new[-1])
            digests = list(map(digest, new))
            self._make_way(picture, [*ours, *digests])
            old = filter(Path.exists, [*job.outputs.values(), picture])
            # Outputs that this run does not ask for are still the study's own.
            unasked = ours if {*records.of(job).get("roles", ())} - written.keys() else []
            replaced = [*dict.fromkeys([*map(digest, old), *unasked])]
            proofs = {"roles": [*written], "digests": digests, "replaced": replaced}
            records.enter(job, {"origin": origin} | findings.as_record() | proofs)
        if not findings.pictures:
            picture.unlink(missing_ok=True)


class _Unchanged(Exception):
    """Leaves `replacing` without replacing."""


def folders_of(jobs: list[Job]) -> list[str]:
    return sorted({str(job.source.resolve().parent) for job in jobs})


def _files_of(job: Job) -> tuple[Path, ...]:
    return tuple(path.resolve() for path in job.sources)


def _as_listed(job: Job, listed: Job | None) -> Job:
    if listed is None:
        return job
    return replace(job, outputs=job.outputs | listed.outputs, title=listed.title, mask=listed.mask)


def _gives_classes(recipe: Mapping[str, Any] | None) -> bool:
    if recipe is None:
        return True
    model = recipe.get("model")
    return bool(model and not model["instances"])


def _holds_anything(path: Path) -> bool:
    return any(path.glob("[!.]*")) if path.is_dir() else path.exists()
