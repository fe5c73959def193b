"""A record of each finished input. Studies and ``--resume`` both go on from these."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..runtime.machine import data_folder
from .jobs import Job
from .migration import todays_record
from .ownership import digest, named_stamp, read_json, write_json


class Records:
    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        """`settings` is all that decides the results."""
        self.folder, self.settings = folder, json.loads(json.dumps(settings))
        self.own_cases: set[str] = set()  # whose files are known to be the same, though moved

    @classmethod
    def apart_from(cls, results: Path, settings: Mapping[str, Any]) -> "Records":
        """Return a batch's records. They lie in the user's data folder, to keep `results` clean."""
        name = hashlib.sha256(os.fsencode(results.resolve())).hexdigest()[:24]
        return cls(data_folder("batches") / name, settings)

    def path(self, job: Job, suffix: str = ".json") -> Path:
        return self.folder / (job.key + suffix)

    def of(self, job: Job) -> dict[str, Any]:
        return todays_record(read_json(self.path(job)))

    def enter(self, job: Job, record: Mapping[str, Any]) -> None:
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        write_json(self.path(job), {**record, "taken from": _taken_from(job)})

    def origin(self, job: Job) -> list[Any]:
        return [_without_models(self.settings), stamps_of(job)]

    def has_other_inputs(self, job: Job) -> bool:
        """Say whether its record is of a namesake in another folder, or has other side files."""
        record, now = self.of(job), _taken_from(job)
        stamps = (record.get("origin") or self.origin(job))[1]
        then, start = record.get("taken from", now), int(job.key in self.own_cases)
        return len(stamps) != len((*job.sources, *job.side_files)) or then[start:] != now[start:]

    def has_other_settings(self, job: Job) -> bool:
        settings = (self.of(job).get("origin") or self.origin(job))[0]
        return bool(settings != self.origin(job)[0]) or self.has_other_inputs(job)

    def has_finished(self, job: Job) -> bool:
        """Say whether all outputs were written, with these settings and from these inputs."""
        record, outputs = self.of(job), job.outputs.values()
        if self.has_other_inputs(job):
            return False
        if record.get("origin") != self.origin(job) or not all(map(Path.exists, outputs)):
            return False
        if not job.outputs.keys() <= {*record.get("roles", job.outputs)}:
            return False
        # After an interruption, an output may still be the one that was about to be replaced.
        replaced = {*record.get("replaced", ())} - {*record.get("digests", ())}
        return not (replaced and any(digest(path) in replaced for path in outputs))

    def digests(self, job: Job) -> list[str]:
        record = self.of(job)
        return [*record.get("digests", ()), *record.get("replaced", ())]

    def edited(self, job: Job) -> list[Path]:
        """List the outputs that no record shows we wrote, by their digests or else their stamps."""
        present = filter(Path.exists, job.outputs.values())
        if digests := self.digests(job):
            return [path for path in present if digest(path) not in digests]
        stamps = self.of(job).get("outputs", ())
        return [path for path in present if named_stamp(path) not in stamps]

    def check_may_replace(self, job: Job, overwrite: bool) -> None:
        if not overwrite and (edited := self.edited(job)):
            raise FileExistsError(
                f"{edited[0]} exists, and is not as it was written. Move it away to have the "
                "image done; the command can also --overwrite"
            )
        job.check_outputs_are_free(True)


def stamps_of(job: Job) -> list[list[Any]]:
    return [named_stamp(path) for path in (*job.sources, *job.side_files.values())]


def _without_models(settings: Any) -> Any:
    """Replace each learned model by its digest, to keep the records small."""
    if isinstance(settings, list):
        return [*map(_without_models, settings)]
    if not isinstance(settings, dict):
        return settings
    if "networks" in settings:
        return hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:32]
    return {key: _without_models(value) for key, value in settings.items()}


def _taken_from(job: Job) -> list[str]:
    return [str(job.source.resolve().parent), *job.side_files]
