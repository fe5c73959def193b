"""Write files so that a failure leaves the old file, or none, and never half of one."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename that file or folder if all goes well."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist")
    temporary, old = (path.with_name(f".{secrets.token_hex(4)}.{path.name}") for _ in range(2))
    try:
        yield temporary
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
