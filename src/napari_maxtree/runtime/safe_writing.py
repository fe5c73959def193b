"""Write files so that a failure leaves the old file, or none, and never half of one."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename that file or folder if all goes well.

    A `durable` file is on the disk before the old one goes, so that a power cut leaves one of them.
    """
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist")
    temporary, old = (path.with_name(f".{secrets.token_hex(4)}.{path.name}") for _ in range(2))
    try:
        yield temporary
        if durable and temporary.is_file():
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        if temporary.is_dir() and path.exists():  # no system renames a folder over another
            path.rename(old)
        temporary.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        for leftover in temporary, old:
            if leftover.is_dir() and not leftover.is_symlink():
                shutil.rmtree(leftover, ignore_errors=True)
            else:
                leftover.unlink(missing_ok=True)
