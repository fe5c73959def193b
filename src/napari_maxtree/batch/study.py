"""A study's folder: a record of each finished image, and the tables made from all of them.

A file's digest is on record before the file appears under its name. So wherever a run is cut off,
the next can tell what it may replace.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..io.tables import write_table
from ..objects.methods import true_size_of
from ..recipe import Recipe
from ..runtime.safe_writing import remove_leftovers, replacing
from . import overlay
from .jobs import STUDY_FILES, Job
from .ownership import digest, locked, named_stamp, read_json, set_aside, write_json
from .work import Work

VERSION_KEY = "napari-maxtree"  # of the release that began the study
WIDE_KEY = "began with wide outlines"
UNSETTLED = "being replaced"


@dataclass
class Findings:
    """What one image adds to a study."""

    recipe: Recipe
    unit: str  # that its lengths were taken in
    tables: list[pd.DataFrame] = field(default_factory=list)
    summaries: list[dict[str, Any]] = field(default_factory=list)
    pictures: list[np.ndarray] = field(default_factory=list)


class Study:
    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, Any],
        overwrite: bool,
        note: Callable[[str], object],
    ) -> None:
        """`settings` is all that decides the results. With the same ones, a study goes on."""
        self.folder, self._overwrite, self._note = folder, overwrite, note
        self._about = json.loads(json.dumps({VERSION_KEY: __version__, **settings}))
        self._digests = folder / "records" / "written.json"  # of the files that are of no one image

    @contextmanager
    def running(self, jobs: list[Job], recipe: Recipe | None) -> Iterator[None]:
        """Keep other runs out of the folder."""
        self._check_folder(jobs)  # so that a refusal leaves no trace
        for name in "overlays", "records":
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        with locked(self.folder / "records" / ".lock", self.folder):
            self._check_folder(jobs)
            for folder in self.folder, self.folder / "overlays", self.folder / "records":
                remove_leftovers(folder)
            write_json(self.folder / "study.json", self._about, indent=2)
            self._put("recipe.json", recipe.save if recipe else None)
            yield

    def _check_folder(self, jobs: list[Job]) -> None:
        begun = _in_todays_terms(read_json(self.folder / "study.json"))
        if self._overwrite:
            return
        self._about[VERSION_KEY] = begun.get(VERSION_KEY, __version__)  # an upgrade ends no study
        self._about |= {WIDE_KEY: True} if begun.get(WIDE_KEY) else {}
        # Which side files there are, such as seeds, shows only in the records.
        origins = ((job, self.record_of(job).get("origin")) for job in jobs)
        if begun == self._about and all(
            len(origin[1]) == 1 + len(job.side_files) for job, origin in origins if origin
        ):
            return
        if present := [name for name in STUDY_FILES if _holds_anything(self.folder / name)]:
            what = "a study of other images or with other settings"
            raise FileExistsError(
                f"{self.folder} holds {what if 'study.json' in present else present[0]}. "
                "Choose another folder; the command can also --overwrite"
            )
        for job in jobs:
            job.check_outputs_are_free(False)

    def going_on(self, work: Work) -> Work:
        """A study that a task began with wide outlines keeps them, so that its rows compare."""
        own_recipe = work.own_recipe
        if own_recipe is None or not self._about.get(WIDE_KEY):
            return work
        self._note(f"{self.folder} was begun with outlines wider than true size, and keeps them")
        return replace(work, own_recipe=lambda image: replace(own_recipe(image), outline=0.0))

    def _put(self, name: str, write: Callable[[Path], object] | None) -> None:
        """Write a file of the whole study, or remove that of an earlier run."""
        path, known = self.folder / name, read_json(self._digests)
        ours = known.get(name, [])
        if write is None:
            self._make_way(path, ours)
            path.unlink(missing_ok=True)
            return
        with suppress(_Unchanged), replacing(path) as temporary:
            write(temporary)
            new, there = digest(temporary), [digest(path)] if path.exists() else []
            if there and there[0] not in ours and ours == [new] and not self._overwrite:
                self._note(f"{path} has been edited, and stays as it is, since nothing is new")
                raise _Unchanged
            self._make_way(path, [*ours, new])
            either = [*(each for each in there if each in ours), new, UNSETTLED]
            write_json(self._digests, known | {name: either})
        write_json(self._digests, known | {name: [new]})

    def _make_way(self, path: Path, ours: list[str]) -> None:
        if not self._overwrite:
            set_aside(path, ours, self._note)

    def _path(self, job: Job, folder: str, suffix: str) -> Path:
        return self.folder / folder / (job.outputs["out"].name + suffix)

    def record_of(self, job: Job) -> dict[str, Any]:
        record = read_json(self._path(job, "records", ".json"))
        if origin := record.get("origin"):
            origin[0] = _in_todays_terms(origin[0])
        return _with_todays_headings(record)

    def origin(self, job: Job) -> list[Any]:
        return [self._about, [named_stamp(path) for path in (job.source, *job.side_files.values())]]

    def has_finished(self, job: Job) -> bool:
        """An output may still be the one that the last run was about to replace."""
        record, outputs = {} if self._overwrite else self.record_of(job), job.outputs.values()
        if record.get("origin") != self.origin(job) or not all(map(Path.exists, outputs)):
            return False
        if not job.outputs.keys() <= {*record.get("roles", job.outputs)}:
            return False
        replaced = {*record.get("replaced", ())} - {*record.get("digests", ())}
        return not (replaced and any(digest(path) in replaced for path in outputs))

    def edited(self, job: Job) -> list[Path]:
        """List the outputs that the study cannot show it wrote."""
        record, present = self.record_of(job), filter(Path.exists, job.outputs.values())
        if "digests" not in record:  # earlier releases kept stamps
            return [path for path in present if named_stamp(path) not in record.get("outputs", ())]
        return [path for path in present if digest(path) not in _proofs(record)]

    def check_may_replace(self, job: Job) -> None:
        if not self._overwrite and (edited := self.edited(job)):
            raise FileExistsError(
                f"{edited[0]} exists, and is not as the study wrote it. Move it away to have the "
                "image done; the command can also --overwrite"
            )
        job.check_outputs_are_free(True)

    def record(
        self, job: Job, origin: list[Any], findings: Findings, written: Mapping[str, Path]
    ) -> None:
        """Enter an image whose outputs are `written`, and about to be given their names."""
        self.check_may_replace(job)  # again, since the user may have been at work meanwhile
        ours, picture = _proofs(self.record_of(job)), self._path(job, "overlays", ".png")
        table = pd.concat(findings.tables or [pd.DataFrame()])
        content = {"origin": origin, "unit": findings.unit, "summary": findings.summaries}
        findings.recipe.save(self._path(job, "records", ".recipe.json"))
        with ExitStack() as stack:
            new = [*written.values()]
            if findings.pictures:
                new.append(stack.enter_context(replacing(picture)))
                overlay.write(findings.pictures, new[-1])
            digests = list(map(digest, new))
            self._make_way(picture, [*ours, *digests])
            old = filter(Path.exists, [*job.outputs.values(), picture])
            # Outputs that this run does not ask for are still the study's own.
            unasked = ours * bool({*self.record_of(job).get("roles", ())} - written.keys())
            replaced = [*dict.fromkeys([*map(digest, old), *unasked])]
            proofs = {"roles": [*written], "digests": digests, "replaced": replaced}
            objects = {"objects": table.to_dict("list")}
            write_json(self._path(job, "records", ".json"), content | proofs | objects)
        if not findings.pictures:
            picture.unlink(missing_ok=True)

    def finish(self, jobs: list[Job], failures: Mapping[Path, str]) -> int:
        """Write the tables, and return the number of objects."""
        tables, rows = [], []
        for job in jobs:
            name = {"image": job.source.absolute().name}
            record = self.record_of(job)
            error = {"error": failures[job.source]} if job.source in failures else {}
            if error and record.get("origin") != self.origin(job):
                rows.append(name | error)
                continue
            # As objects, whole numbers stay whole beside the gaps of columns that an image lacks.
            tables.append(pd.DataFrame(record["objects"], dtype=object))
            rows += [row | error for row in record["summary"] or [name]]
        objects = pd.concat(tables or [pd.DataFrame()])
        summary = pd.DataFrame(rows, dtype=object)
        summary = summary[sorted(summary, key="error".__eq__)]
        self._put("objects.csv", partial(write_table, objects) if len(objects.columns) else None)
        self._put("summary.csv", partial(write_table, summary))
        return len(objects)


class _Unchanged(Exception):
    """Leaves `replacing` without replacing."""


def _in_todays_terms(about: dict[str, Any]) -> dict[str, Any]:
    """Rewrite the recipe among a study's settings, so that an upgrade ends no study."""
    try:
        today = about | {"recipe": Recipe.from_dict(about.get("recipe")).to_dict()}
    except (ValueError, TypeError):  # it is then a study with other settings
        return about
    flags = about.get("per_image") or {}
    is_wide = about["recipe"]["version"] < 4 and true_size_of(flags.get("task")) < 0
    return today | {WIDE_KEY: True} if is_wide and "outline" not in flags else today


def _with_todays_headings(record: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases wrote px also for lengths by a voxel size that names no unit."""
    objects = record.get("objects", {})
    sizes = objects.get("volume (px³)", objects.get("area (px²)"))
    if not sizes or sizes == objects.get("voxels", objects.get("pixels")):
        return record

    def renamed(row: dict[str, Any]) -> dict[str, Any]:
        return {re.sub(r"^(?!box )(.*)\(px", r"\1(units", name): row[name] for name in row}

    return record | {"objects": renamed(objects), "summary": [*map(renamed, record["summary"])]}


def _proofs(record: Mapping[str, Any]) -> list[str]:
    return [*record.get("digests", ()), *record.get("replaced", ())]


def _holds_anything(path: Path) -> bool:
    return any(path.glob("[!.]*")) if path.is_dir() else path.exists()
