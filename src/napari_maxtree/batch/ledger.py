"""By which settings each file in a folder of results was made, so that resuming mixes none."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..recipe.migration import VERSION
from ..runtime.machine import data_folder
from .jobs import Job


class Ledger:
    """It lies in the user's own folder, since scripts expect only results among the results."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        name = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:24]
        # A mark is a digest of the recipe's text, so those of other versions cannot be compared.
        self._path, self._settings = data_folder("batches") / f"{name}.{VERSION}", settings
        self._made: dict[str, str] = {}
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # of a line that was cut off
                    self._made.update(json.loads(line))

    def _mark(self, job: Job) -> str:
        sides = {role: path.absolute().name for role, path in job.side_files.items()}
        text = json.dumps([self._settings, sides], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def is_alike(self, job: Job) -> bool | None:
        """Say whether a job's output was made by these settings, if that is known."""
        mark = self._made.get(job.outputs["out"].name)
        return None if mark is None else mark == self._mark(job)

    def enter(self, job: Job) -> None:
        with suppress(OSError):  # its settings are then unknown, which resuming says
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({job.outputs["out"].name: self._mark(job)}))
