"""Units of length, named by their symbols. `None` stands for no calibration."""

from functools import cache
from typing import Any

PIXELS = "px"
_NO_UNIT = {"", "px", "pixel", "pixels", "unknown", "none", "dimensionless"}
# ImageJ writes the micro sign as an escape.
_SPELLINGS = {"\\u00b5m": "µm", "\\u00c5": "Å", "a": "Å", "microns": "µm", "inches": "inch"}


@cache
def _parse(name: str) -> Any:
    import pint  # slow to import

    try:
        unit = pint.get_application_registry().Unit(_SPELLINGS.get(name.lower(), name))
    except Exception:  # pint's parser raises all kinds
        return None
    return unit if unit.dimensionality == "[length]" else None


def symbol(name: object) -> str | None:
    """Return the symbol of a length such as ``"micron"``; None if it is no unit, or no length."""
    text = str(name or "").strip()
    # Only plain names reach pint, which would evaluate an expression.
    if text.lower() in _NO_UNIT or not text.replace("\\", "").replace("_", "").isalnum():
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
