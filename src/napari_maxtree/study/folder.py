"""A study's folder: a record of each finished image, and the tables made from all of them.

A file's digest is on record before the file appears under its name. So wherever a run is cut off,
the next can tell what it may replace.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..recipe import Recipe
from ..runtime.safe_writing import remove_leftovers, replacing
from ..table.writing import write_table
from . import overlay
from .jobs import STUDY_FILES, Job
from .migration import NUMBERED, WIDE, todays_settings
from .ownership import digest, locked, read_json, set_aside, write_json
from .records import Records

VERSION_KEY = "napari-maxtree"  # of the release that began the study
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
        self.records = Records(folder / "records", {VERSION_KEY: __version__, **settings})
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
            write_json(self.folder / "study.json", self.records.settings, indent=2)
            self._put("recipe.json", recipe.save if recipe else None)
            yield

    def _check_folder(self, jobs: list[Job]) -> None:
        if self._overwrite:
            return
        begun, now = todays_settings(read_json(self.folder / "study.json")), self.records.settings
        now |= {key: begun[key] for key in (VERSION_KEY, WIDE, NUMBERED) if key in begun}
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

    def record(
        self, job: Job, origin: list[Any], findings: Findings, written: Mapping[str, Path]
    ) -> None:
        """Enter an image whose outputs are `written`, and about to be given their names."""
        records = self.records
        records.check_may_replace(job, self._overwrite)  # the user may have been at work meanwhile
        ours, picture = (
            records.digests(job),
            self.folder / "overlays" / records.path(job, ".png").name,
        )
        table = pd.concat(findings.tables or [pd.DataFrame()])
        content = {"origin": origin, "unit": findings.unit, "summary": findings.summaries}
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
            objects = {"objects": table.to_dict("list")}
            records.enter(job, content | proofs | objects)
        if not findings.pictures:
            picture.unlink(missing_ok=True)

    def finish(self, jobs: list[Job], failures: Mapping[Path, str]) -> int:
        """Write the tables, and return the number of objects."""
        tables, rows = [], []
        for job in jobs:
            name = {"image": job.source.absolute().name}
            record = self.records.of(job)
            error = {"error": failures[job.source]} if job.source in failures else {}
            if error and record.get("origin") != self.records.origin(job):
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


def _holds_anything(path: Path) -> bool:
    return any(path.glob("[!.]*")) if path.is_dir() else path.exists()
