"""The recipe file. Every version that was ever written must keep loading; see tests/releases."""

import json
import math
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..attributes import ATTRIBUTES
from ..attributes.units import attribute_unit
from ..objects.measuring import columns
from ..runtime import units
from ..runtime.registry import require_choice
from .migration import VERSION, migrated

FORMAT = "napari-maxtree recipe"
MAX_BYTES = 1_000_000


def read(path: Path) -> object:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError("the file is over 1 MB, which no recipe is.")
    try:
        # Given bytes, json tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
        return json.loads(content, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not Unicode text; save the file as UTF-8.") from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"not valid JSON, or cut short: line {error.lineno}: {error.msg}."
        ) from None
    except RecursionError:
        raise ValueError("it is nested too deeply to be a recipe.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if key in seen:
            raise ValueError(f"the key {key!r} appears twice.")
        seen[key] = value
    return seen


def as_text(document: Mapping[str, Any]) -> str:
    text = json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)
    # One criterion a line is easier to read and to edit.
    text = re.sub(r"\n {6,}|\n {4}(?=[]}])", " ", text) + "\n"
    if len(text.encode()) > MAX_BYTES:
        raise ValueError("the recipe is over 1 MB, and could not be loaded. Save its steps apart.")
    return text


def _unit_of(key: str, name: str, fields: Mapping[str, Any]) -> str | None:
    """Return a criterion's unit, unless that depends on what the recipe leaves open."""
    unit_of = attribute_unit if key == "criteria" else columns.unit_of
    name = ATTRIBUTES.require(name).name if key == "criteria" else name
    unit, ndim = fields.get("unit"), fields.get("dimensions")
    length = None if unit is None else units.check_unit(unit)
    if length and ndim in (1, 2, 3):
        return unit_of(name, length, ndim)
    return None if unit_of(name, "m", 3) != unit_of(name, "", 3) else unit_of(name, "", 3)


def _criteria_as_document(key: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: {
            "min": None if lower == -math.inf else lower,
            "max": None if upper == math.inf else upper,
            "unit": _unit_of(key, name, fields),
        }
        for name, (lower, upper) in fields[key].items()
    }


def to_document(fields: Mapping[str, Any]) -> dict[str, Any]:
    document = {"format": FORMAT, "version": VERSION, **fields}
    document["pixel_spacing"] = fields["pixel_spacing"] and list(fields["pixel_spacing"])
    document["count"] = list(fields["count"])
    if model := document.pop("model"):  # without the key, earlier releases read the others
        document["model"] = model.to_dict()
    document["criteria"] = _criteria_as_document("criteria", fields)
    if fields["object_criteria"]:
        document["object_criteria"] = _criteria_as_document("object_criteria", fields)
    if isinstance(fields["region"], tuple):
        document["region"] = [list(map(list, polygon)) for polygon in fields["region"]]
    return document


def from_document(document: object, names: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `Recipe`, which checks their values."""
    if not isinstance(document, Mapping) or document.get("format") != FORMAT:
        raise ValueError(f'this is not a recipe: it lacks "format": "{FORMAT}".')
    fields = {key: value for key, value in document.items() if key not in ("format", "version")}
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number from 1 on; got {version!r}.")
    if version > VERSION:
        raise ValueError(
            f"it has version {version}, and this release reads up to {VERSION}. "
            "Upgrade napari-maxtree."
        )
    for key in fields:
        require_choice("a key", key, names)
    if fields.get("object_criteria") is not None:
        fields["object_criteria"] = _criteria_from_document("object_criteria", fields)
    fields["criteria"] = _criteria_from_document("criteria", fields)
    return migrated(fields, version)


def _criteria_from_document(key: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    criteria = fields.get(key, {})
    if not isinstance(criteria, Mapping) or not all(
        isinstance(c, Mapping) for c in criteria.values()
    ):
        raise ValueError(f'{key} must look like {{"area": {{"min": 100, "max": null}}}}.')
    for name, criterion in criteria.items():
        given, expected = criterion.get("unit"), _unit_of(key, name, fields)
        for each in criterion:
            require_choice(f"a key of {name}", each, ("min", "max", "unit"))
        if given is not None and _plain(str(given)) != _plain(expected or ""):
            raise ValueError(
                f'{name} is given in {given!r}, but "unit" and "dimensions" make that {expected!r}.'
            )
    return {name: (c.get("min"), c.get("max")) for name, c in criteria.items()}


def _plain(unit: str) -> str:
    """Let µm³ be typed as um3 or um^3."""
    return unit.strip().translate(str.maketrans("µμ²³·", "uu23*", "^"))
