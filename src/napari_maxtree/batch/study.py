"""A study's folder: a record of each finished image, and the tables made from all of them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..io.tables import write_table
from ..recipe import Recipe
from ..runtime.safe_writing import replacing
from . import overlay
from .jobs import STUDY_FILES, Job

VERSION_KEY = "napari-maxtree"  # of the release that began the study


@dataclass
class Findings:
    """What one image adds to a study."""

    recipe: Recipe
    tables: list[pd.DataFrame] = field(default_factory=list)
    summaries: list[dict[str, Any]] = field(default_factory=list)
    pictures: list[np.ndarray] = field(default_factory=list)


class Study:
    def __init__(self, folder: Path, settings: Mapping[str, Any], overwrite: bool) -> None:
        """`settings` is all that decides the results. With the same ones, a study goes on."""
        self.folder, self._overwrite = folder, overwrite
        self._about = json.loads(json.dumps({VERSION_KEY: __version__, **settings}))
        begun = _read(folder / "study.json")
        if isinstance(begun, dict) and not overwrite:  # an upgrade does not end a study
            self._about[VERSION_KEY] = begun.get(VERSION_KEY, __version__)
        self.is_resumed = begun == self._about
        present = [name for name in STUDY_FILES if (folder / name).exists()]
        if present and not (self.is_resumed or overwrite):
            what = (
                "a study of other images or with other settings"
                if "study.json" in present
                else present[0]
            )
            raise FileExistsError(
                f"{folder} holds {what}. Choose another folder; the command can also --overwrite"
            )

    def begin(self, jobs: list[Job], recipe: Recipe | None) -> None:
        if not (self.is_resumed or self._overwrite):
            for job in jobs:
                job.check_outputs_are_free(False)
        for name in "overlays", "records":
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        for name in "objects.csv", "summary.csv", "recipe.json":  # never one of another run
            (self.folder / name).unlink(missing_ok=True)
        if recipe:
            recipe.save(self.folder / "recipe.json")
        _write(self.folder / "study.json", self._about, indent=2)

    def _path(self, job: Job, folder: str, suffix: str) -> Path:
        return self.folder / folder / (job.outputs["out"].name + suffix)

    def _origin(self, job: Job) -> list[Any]:
        return [self._about, [_stamp(path) for path in (job.source, *job.side_files.values())]]

    def has_finished(self, job: Job) -> bool:
        record = None if self._overwrite else _read(self._path(job, "records", ".json"))
        return (
            isinstance(record, dict)
            and record.get("origin") == self._origin(job)
            and all(path.exists() for path in job.outputs.values())
        )

    def was_edited(self, job: Job) -> bool:
        """Say whether an output is not as the study wrote it, or was never the study's."""
        record = _read(self._path(job, "records", ".json")) or {"outputs": []}
        stamps = [_stamp(path) for path in job.outputs.values() if path.exists()]
        return "outputs" in record and any(stamp not in record["outputs"] for stamp in stamps)

    def start(self, job: Job) -> None:
        """An empty record claims the outputs, in case the work is cut off after writing them."""
        job.check_outputs_are_free(self._overwrite or not self.was_edited(job))
        self._path(job, "overlays", ".png").unlink(missing_ok=True)
        _write(self._path(job, "records", ".json"), {"origin": None})

    def record(self, job: Job, findings: Findings) -> None:
        """The record is written last, so an image that has one is whole."""
        if findings.pictures:
            overlay.write(findings.pictures, self._path(job, "overlays", ".png"))
        findings.recipe.save(self._path(job, "records", ".recipe.json"))
        table = pd.concat(findings.tables or [pd.DataFrame()])
        content = {"origin": self._origin(job), "summary": findings.summaries}
        content["outputs"] = [_stamp(path) for path in job.outputs.values()]
        _write(self._path(job, "records", ".json"), content | {"objects": table.to_dict("list")})

    def finish(self, jobs: list[Job], failures: Mapping[Path, str]) -> int:
        """Write the tables, and return the number of objects."""
        tables, rows = [], []
        for job in jobs:
            name = {"image": job.source.absolute().name}
            if job.source in failures:
                rows.append(name | {"error": failures[job.source]})
                continue
            record = json.loads(self._path(job, "records", ".json").read_bytes())
            # As objects, whole numbers stay whole beside the gaps of columns that an image lacks.
            tables.append(pd.DataFrame(record["objects"], dtype=object))
            rows += record["summary"] or [name]
        objects = pd.concat(tables or [pd.DataFrame()])
        summary = pd.DataFrame(rows, dtype=object)
        if len(objects.columns):
            write_table(objects, self.folder / "objects.csv")
        write_table(summary[sorted(summary, key="error".__eq__)], self.folder / "summary.csv")
        return len(objects)


def _stamp(path: Path) -> list[Any]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path] * path.exists()
    states = [file.stat() for file in files]
    newest = max((state.st_mtime_ns for state in states), default=0)
    return [path.absolute().name, sum(state.st_size for state in states), newest]


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def _write(path: Path, content: object, indent: int | None = None) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=indent) + "\n", "utf-8")
