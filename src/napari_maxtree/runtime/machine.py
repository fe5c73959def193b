"""What this process may use: cores and memory within its container's limits, and a folder."""

import math
import os
from functools import cache
from pathlib import Path

import psutil

CGROUP_ROOT = Path("/sys/fs/cgroup")
DATA_VARIABLE = "NAPARI_MAXTREE_DATA"


@cache
def control_groups() -> list[Path]:
    """Return this process's cgroup (version 2) and those above it, whose limits also bind."""
    try:
        own = Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip()
    except OSError:
        return []
    return [CGROUP_ROOT / group for group in (Path(own), *Path(own).parents)]


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def usable_cores() -> int:
    """Count the cores that the affinity mask and the CPU quota leave to this process."""
    affinity = getattr(os, "sched_getaffinity", None)  # Linux only
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for group in control_groups():
        match _words(group / "cpu.max"):
            case [quota, period] if quota.isdigit():
                cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def available_memory() -> int:
    """Return the bytes that can be taken without swapping or being killed."""
    available = int(psutil.virtual_memory().available)
    for group in control_groups():
        match _words(group / "memory.max"):
            case [limit] if limit.isdigit():
                # The file cache also counts against the limit, but gives way.
                statistics = _words(group / "memory.stat")
                held = int(statistics[statistics.index("anon") + 1]) if "anon" in statistics else 0
                available = min(available, int(limit) - held)
    return available


def data_folder(name: str) -> Path:
    """Return where this user's own files of some kind are kept."""
    import platformdirs  # which the library seldom needs

    root = os.environ.get(DATA_VARIABLE) or platformdirs.user_data_dir("napari-maxtree", False)
    return Path(root, name)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def require_memory(needed: int, purpose: str, advice: str) -> None:
    """Raise `MemoryError` unless `needed` bytes are free."""
    if needed > 1 << 24 and needed > (available := available_memory()):
        raise MemoryError(
            f"{purpose} needs about {format_bytes(needed)} of memory, but only "
            f"{format_bytes(available)} is available. {advice}"
        )
