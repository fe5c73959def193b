"""A study's list of cases, the status of each, and the labels' names that all share.

Each case has files of its own, so that two people can work in one folder.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice, takewhile
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from ..annotation.label_list import Entry, LabelList
from .jobs import Job
from .ownership import locked, read_json, write_json

NEW, PROPOSED, IN_WORK, DONE, FLAGGED = "new", "proposed", "in work", "done", "flagged"
PATIENCE = 120  # seconds to wait for someone else's writing of the tables
UNREADABLE = "{} is damaged, or of a later release of napari-maxtree"


class CaseState(BaseModel):
    """A case's review status and note. Runs and learning leave a case with a status alone."""

    version: Literal[1] = 1
    status: Literal["", "in work", "done", "flagged"] = ""
    note: str = ""
    corrected: bool = False  # whether its labels differ from what was proposed
    unsaved: str = ""  # the name of the recovery file that may have newer work


class Shared(BaseModel):
    """The content of labels.json: the label names and options that all cases share."""

    version: Literal[1] = 1
    separate_objects: bool = False  # or else a number is a kind of structure, as "liver" is
    learns: bool = False
    labels: dict[str, Any] = LabelList().to_document()

    @property
    def names(self) -> LabelList:
        return LabelList() if self.separate_objects else LabelList.from_document(self.labels)


class _Case(BaseModel):
    sources: list[str]
    title: str = ""
    side_files: dict[str, str] = {}
    mask: str | None = None


class Listing(BaseModel):
    """The content of cases.json. Its paths were valid while the study's folder was `at`."""

    version: Literal[1] = 1
    at: str = ""
    cases: dict[str, _Case] = {}  # by the name of the file that the study keeps for each
    failures: dict[str, str] = {}  # the last run's errors, by the same names
    # If it was begun without a recipe: where to look for further cases and masks, and how.
    images: str | None = None
    masks: str | None = None
    sequences: bool = False


class CaseStore:
    """Reads, writes and locks the list of cases, their states and their shared labels."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._records = folder, folder / "records"
        self.list_file = self._records / "cases.json"

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Lock the files that all cases share, waiting for any other writer."""
        with locked(self._records / "locks" / "tables", f"{self.folder} is busy", PATIENCE):
            yield

    def hold(self, job: Job, patience: float = 0) -> ExitStack:
        """Lock a case until the result is closed. Wait at most `patience` seconds for it."""
        stack, refusal = ExitStack(), f"{job.name} is open in another window, or a run is at it"
        stack.enter_context(locked(self._records / "locks" / f"{job.key}.lock", refusal, patience))
        return stack

    # -- the list

    def listing(self) -> Listing:
        return _read(Listing, self.list_file) or Listing()

    def here(self, path: str, listing: Listing) -> Path:
        """Find a file that has moved with the study, or is on a share under another name."""
        if os.path.lexists(path):
            return Path(path)
        moved = os.path.normpath(self.folder.resolve() / _relative(path, listing.at))
        return Path(moved if os.path.lexists(moved) else path)

    def listed(self, most: int | None = None) -> list[Job]:
        listing, jobs = self.listing(), []
        for key, case in islice(listing.cases.items(), most):
            sources = tuple(self.here(path, listing) for path in case.sources)
            side_files = {role: self.here(path, listing) for role, path in case.side_files.items()}
            mask = self.here(case.mask, listing) if case.mask else None
            outputs = {"out": self.folder / Path(key).name}
            jobs.append(Job(sources[0], side_files, outputs, sources[1:], case.title, mask))
        return jobs

    def write_list(self, jobs: Sequence[Job], **rest: Any) -> None:
        old = self.listing()
        folders = {"images": old.images, "masks": old.masks}
        fields = {name: self.here(path, old) for name, path in folders.items() if path} | rest
        cases = {
            job.key: _Case(
                sources=[*map(_text, job.sources)],
                title=job.title,
                side_files={role: _text(path) for role, path in job.side_files.items()},
                mask=_text(job.mask) if job.mask else None,
            )
            for job in jobs
        }
        new = {key: _text(each) if isinstance(each, Path) else each for key, each in fields.items()}
        listing = old.model_copy(update={**new, "cases": cases, "at": str(self.folder.resolve())})
        if listing != old:
            write_json(self.list_file, listing.model_dump())

    # -- one case

    def state_file(self, job: Job) -> Path:
        return self._records / f"{job.key}.case.json"

    def state(self, job: Job) -> CaseState:
        try:
            return _read(CaseState, self.state_file(job)) or CaseState()
        except ValueError as error:  # it may be finished work, so no run may replace it
            return CaseState(status="flagged", note=str(error))

    def change_state(self, job: Job, **changes: Any) -> None:
        with self.turn():
            state = self.state(job).model_copy(update=changes)
            write_json(self.state_file(job), state.model_dump())

    # -- all cases

    def shared(self) -> Shared | None:
        return _read(Shared, self.folder / "labels.json")

    def share(self, shared: Shared) -> None:
        write_json(self.folder / "labels.json", shared.model_dump(), indent=2)


def shared_part(names: LabelList) -> dict[int, Entry]:
    """Return the entries without `visible` and `locked`, which each case has for itself."""
    return {n: entry._replace(visible=True, locked=False) for n, entry in names.entries.items()}


def with_shared(own: LabelList, shared: Mapping[int, Entry]) -> LabelList:
    """Apply shared names and colours to a case's list. An empty entry adds no label to it."""
    merged = {
        number: entry._replace(visible=own[number].visible, locked=own[number].locked)
        for number, entry in shared.items()
        if entry != Entry() or number in own.entries
    }
    return own.changed(merged)


def _read(model: Any, path: Path) -> Any:
    if not path.exists():
        return None
    try:
        return model.model_validate(read_json(path) or None)
    except ValidationError:
        raise ValueError(UNREADABLE.format(path.name)) from None


def _text(path: Path) -> str:
    """Make a path absolute. A link keeps its own name, whose suffix tells the format."""
    return str(path.absolute().parent.resolve() / path.absolute().name)


def _relative(path: str, start: str) -> str:
    """Like `os.path.relpath`, but for paths that any operating system may have written."""
    own, other = (each.replace("\\", "/").split("/") for each in (path, start))
    shared = sum(1 for _ in takewhile(bool, map(str.__eq__, own, other)))
    return "/".join([".."] * (len(other) - shared) + own[shared:])
