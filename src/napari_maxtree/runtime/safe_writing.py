"""Write files so that a failure leaves the old file, or none, and never half of one."""

import gc
import os
import platform
import re
import secrets
import shutil
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# A temporary name tells its computer and its process, and whether it is the new or the old.
_TEMPORARY = re.compile(r"\.([0-9a-f]{4})-([0-9a-f]+)-[0-9a-f]{4}([+~])\.(.+)", re.DOTALL)
_COMPUTER = f"{zlib.crc32(platform.node().encode()) & 0xFFFF:04x}"
ABANDONED = 7 * 24 * 3600  # seconds after which another computer's work has surely ended
IN_USE = (
    "{} could not be replaced. If it is open in another program, such as Excel or Fiji, or as a "
    "layer, close it there and try again; or choose another name"
)


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename that file or folder if all goes well.

    What is replaced keeps its permissions and its links. A `durable` file is on the disk before
    the old one goes, so that a power cut leaves one of them.
    """
    target = path.resolve() if path.is_symlink() else path
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist")
    mark = f".{_COMPUTER}-{os.getpid():x}-{secrets.token_hex(2)}"
    temporary = target.with_name(f"{mark}+.{path.name}")  # whose name tells the format
    old = target.with_name(f"{mark}~.{target.name}")
    try:
        if target.is_file():  # so that it is as private while it is written
            temporary.touch(stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR)
        yield temporary
        if durable and temporary.is_file():
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        if target.is_file() and target.stat().st_nlink > 1:  # renaming would break hard links
            shutil.copyfile(temporary, target)
            return
        if target.exists():
            share_access(target, temporary)
        if temporary.is_dir() and target.exists():  # no system renames a folder over another
            move(target, old, path)
        move(temporary, target, path)
    finally:
        _clear_away(temporary)
        _clear_away(old, target)


def share_access(model: Path, other: Path) -> None:
    """Give a file the permissions and the group of another, where the system has those."""
    with suppress(OSError, AttributeError):  # as on Windows
        os.chown(other, -1, model.stat().st_gid)
    with suppress(OSError):  # as on a memory stick
        shutil.copymode(model, other)


def stamp(path: Path) -> tuple[int, int] | None:
    """Return the total size and latest change time of a file or folder; None if unreadable."""
    try:
        states = [each.stat() for each in (path.rglob("*") if path.is_dir() else [path])]
    except OSError:
        return None
    newest = max((state.st_mtime_ns for state in states), default=0)
    return sum(state.st_size for state in states), newest


def move(source: Path, target: Path, known_as: Path) -> None:
    """Rename over `target`. Windows refuses an open file, so collect garbage and try again."""
    try:
        source.replace(target)
    except PermissionError:
        gc.collect()
        try:
            source.replace(target)
        except PermissionError as error:
            raise PermissionError(IN_USE.format(known_as.name)) from error


def remove_leftovers(folder: Path) -> None:
    """Remove the temporary files that killed processes have left in a folder."""
    for path in folder.glob(".*"):
        if found := _TEMPORARY.fullmatch(path.name):
            with suppress(OSError, OverflowError):
                is_old = path.lstat().st_ctime < time.time() - ABANDONED
                if is_old or (found[1] == _COMPUTER and not psutil.pid_exists(int(found[2], 16))):
                    _clear_away(path, path.with_name(found[4]) if found[3] == "~" else None)


def _clear_away(path: Path, original: Path | None = None) -> None:
    """Delete a temporary file or folder, or rename it back to `original` if that is missing."""
    if original and path.exists() and not original.exists():
        path.rename(original)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
