"""Fields of settings, each declared once with its default and its check."""

from collections.abc import Callable, Iterable
from dataclasses import field, fields
from typing import Any

from .registry import require_choice

Check = Callable[[str, Any], Any]  # takes the name and a value, and returns the value to keep


def setting(default: Any, check: Check | None = None) -> Any:
    return field(default=default, metadata={"check": check})


def one_of(choices: Iterable[str]) -> Check:
    return lambda name, value: require_choice(name, value, choices)


def values_of(settings: Any, kind: Any = None) -> dict[str, Any]:
    """Return all fields by name, or those that the base class `kind` declares."""
    return {each.name: getattr(settings, each.name) for each in fields(kind or settings)}


def checked(settings: Any) -> dict[str, Any]:
    """Run each field's check. None passes where it is the default."""
    values = {}
    for each in fields(settings):
        if check := each.metadata.get("check"):
            value = getattr(settings, each.name)
            if value is not None or each.default is not None:
                values[each.name] = check(each.name, value)
    return values
