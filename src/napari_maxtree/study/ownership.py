"""Telling the files that a batch wrote from those that the user has changed or put there."""

import hashlib
import itertools
import json
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from ..runtime.safe_writing import move, replacing, stamp

Note = Callable[[str], object]  # shows a remark to the user


def named_stamp(path: Path) -> list[Any]:
    return [path.absolute().name, *(stamp(path) or (0, 0))]


def digest(path: Path) -> str:
    """Checksum the content of a file or a folder, whatever it is called."""
    whole = hashlib.sha256()
    for each in filter(Path.is_file, sorted(path.rglob("*")) if path.is_dir() else [path]):
        with each.open("rb") as file:
            whole.update(each.relative_to(path).as_posix().encode(errors="replace"))
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()[:32]


def read_json(path: Path) -> dict[str, Any]:
    """Return a file's JSON object, or an empty dict if it is missing or unreadable."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def write_json(path: Path, content: object, indent: int | None = None) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=indent) + "\n", "utf-8")


def set_aside(path: Path, ours: Collection[str], note: Note) -> None:
    """Rename a file that is about to be replaced, unless its digest is among `ours`."""
    if path.exists() and digest(path) not in ours:
        ends = itertools.chain([""], (f"-{n}" for n in itertools.count(2)))
        names = (f"{path.stem}.edited{end}{path.suffix}" for end in ends)
        free = next(each for each in map(path.with_name, names) if not each.exists())
        move(path, free, path)
        note(f"{path} may have been edited, and is kept as {free.name}")


@contextmanager
def locked(lock: Path, refusal: str, patience: float = 0) -> Iterator[None]:
    """Hold a file lock, or raise `refusal` after `patience` seconds. A crash releases it."""
    options: dict[str, Any] = {"fallback_to_soft": False, "thread_local": False}
    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock, timeout=patience, **options))
        except filelock.Timeout:
            raise BlockingIOError(refusal) from None
        except (OSError, NotImplementedError):  # a share without locks may give any error
            pass
        yield
