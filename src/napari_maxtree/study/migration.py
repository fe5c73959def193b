"""The one place where what earlier releases stored of a study is given today's terms."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..objects.methods import true_size_of
from ..recipe import Recipe
from .work import Work

# What a study that was begun earlier goes on with, so that its rows compare.
WIDE, NUMBERED = "began with wide outlines", "began with numbered channels"


def todays_settings(about: dict[str, Any]) -> dict[str, Any]:
    """Rewrite the recipe among a study's settings, so that an upgrade ends no study."""
    try:
        today = about | {"recipe": Recipe.from_dict(about.get("recipe")).to_dict()}
    except (ValueError, TypeError):  # it is then a study with other settings
        return about
    if about["recipe"]["version"] < 4:
        flags, today[NUMBERED] = about.get("per_image") or {}, True
        if true_size_of(flags.get("task")) < 0 and "outline" not in flags:
            today[WIDE] = True
    return today


def as_begun(work: Work, about: dict[str, Any], folder: Path) -> Work:
    work, own_recipe = replace(work, names_channels=NUMBERED not in about), work.own_recipe
    if own_recipe is None or WIDE not in about:
        return work
    work.note(f"{folder} was begun with outlines wider than true size, and keeps them")
    return replace(work, own_recipe=lambda image: replace(own_recipe(image), outline=0.0))


def todays_record(record: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases wrote px also for lengths by a voxel size that names no unit."""
    if origin := record.get("origin"):
        origin[0] = todays_settings(origin[0])
    objects = record.get("objects", {})
    sizes = objects.get("volume (px³)", objects.get("area (px²)"))
    if not sizes or sizes == objects.get("voxels", objects.get("pixels")):
        return record

    def renamed(row: dict[str, Any]) -> dict[str, Any]:
        return {re.sub(r"^(?!box )(.*)\(px", r"\1(units", name): row[name] for name in row}

    return record | {"objects": renamed(objects), "summary": [*map(renamed, record["summary"])]}
