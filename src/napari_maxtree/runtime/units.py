"""Units of length, named by their symbols. `None` stands for no calibration."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

PIXELS = "px"
_NO_UNIT = {"", "px", "pixel", "pixels", "unknown", "none", "dimensionless"}
_PREFIXES = {
    "pico": "p",
    "nano": "n",
    "micro": "µ",
    "mikro": "µ",
    "milli": "m",
    "centi": "c",
    "": "",
}
# In lower case: no file means megametres by "Mm".
_SPELLINGS = {
    **{
        f"{long}{word}": f"{short}m"
        for long, short in _PREFIXES.items()
        for word in ("meter", "metre")
    },
    **{f"{short}m": f"{short}m" for short in "pnmc"},
    **dict.fromkeys(("μm", "um", "μ", "micron", "mikron", "mum", "microm", "mkm"), "µm"),
    **dict.fromkeys(("å", "a", "ang", "angstrom", "ångström", "ångstrom", "angstroem"), "Å"),
    **dict.fromkeys(("in", "inch", "inche"), "in"),
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
}


def _tidied(name: object) -> str:
    """Undo ImageJ's escapes, and UTF-8 that was read as Latin-1."""
    text = name.decode("latin-1") if isinstance(name, bytes) else str(name or "")
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)
    with suppress(UnicodeError):
        text = text.encode("latin-1").decode("utf-8")
    return unicodedata.normalize("NFKC", text).strip(" \t\"'.\0")


def _look_up(table: dict[str, Any], name: object) -> Any:
    text = _tidied(name).lower()
    return table.get(text) or (table.get(text.removesuffix("s")) if len(text) > 3 else None)


def seconds(name: object) -> float | None:
    """Return how many seconds a unit of time is; None if it is none."""
    found: float | None = _look_up(_SECONDS, name)
    return found


def is_unknown(name: object) -> bool:
    """Say whether something is named as a unit, and is neither a length nor the pixel."""
    return _tidied(name).lower() not in _NO_UNIT and symbol(name) is None


@cache
def _parse(name: str) -> Any:
    import pint  # slow to import

    try:
        unit = pint.get_application_registry().Unit(name)
    except Exception:  # pint's parser raises all kinds
        return None
    return unit if unit.dimensionality == "[length]" else None


def symbol(name: object) -> str | None:
    """Return the symbol of a length such as ``"micron"``; None if it is no unit, or no length."""
    if known := _look_up(_SPELLINGS, name):
        return str(known)
    text = _tidied(name)
    # Only plain names reach pint, which would evaluate an expression.
    if text.lower() in _NO_UNIT or not text.replace("_", "").isalnum():
        return None
    unit = _parse(text)
    if unit is None:
        return None
    short = f"{unit:~P}".replace("μ", "µ")
    return "µm" if short == "µ" else short  # pint's symbol for the micron


def check_unit(unit: object) -> str:
    length = PIXELS if unit == PIXELS else symbol(unit)
    if length is None:
        raise ValueError(f"unit must be a length such as 'µm', or 'px'; got {unit!r}.")
    return length


def convert(value: float, unit: str, target: str) -> float:
    """Convert a length, and round away what the arithmetic of files and units has added to it."""
    factor = 1 if unit == target else (1 * _parse(unit)).m_as(_parse(target))
    return float(f"{value * factor:.12g}")


def format_sides(sides: Iterable[float]) -> str:
    return " × ".join(f"{side:g}" for side in sides)


def shown(unit: str, spacing: Sequence[float]) -> str:
    """Return the unit to display: "units" in place of pixels if the spacing is not 1."""
    is_scaled = not all(math.isclose(side, 1, rel_tol=1e-5) for side in spacing)
    return "units" if unit == PIXELS and is_scaled else unit


def millilitres(unit: str, ndim: int) -> float | None:
    """Return the millilitres in a cubic mm, cm or m; None for other units, or if not in 3D."""
    return {"mm": 1e-3, "cm": 1.0, "m": 1e6}.get(unit) if ndim == 3 else None
