"""Converting the settings and records of studies that earlier releases wrote."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..io.errors import EXPECTED_ERRORS
from ..objects.methods import GIVEN_LABELS, true_size_of
from ..recipe import Recipe
from .jobs import Files, Job, plan_jobs
from .ownership import read_json
from .work import Work

# Keys of study.json: old defaults that a study keeps, so that all its rows are comparable.
WIDE, NUMBERED = "began with wide outlines", "began with numbered channels"
UNKNOWN_ROLE, LOST = "unknown", "a side file of unknown place"


def todays_settings(about: dict[str, Any]) -> dict[str, Any]:
    """Convert a study's recipe to the current version, so that it resumes after an upgrade."""
    try:
        today = about | {"recipe": Recipe.from_dict(about.get("recipe")).to_dict()}
    except (ValueError, TypeError):  # it is then a study with other settings
        return about
    if about["recipe"]["version"] < 4:
        flags, today[NUMBERED] = about.get("per_image") or {}, True
        if true_size_of(flags.get("task")) < 0 and "outline" not in flags:
            today[WIDE] = True
    return today


def cases_in(folder: Path, settings: Mapping[str, Any]) -> list[Job]:
    """List the cases of a study that has no cases.json, from its records and its inputs."""
    inputs, jobs = [*map(Path, settings["inputs"])], dict[str, Job]()
    are_labels = (settings["recipe"] or {}).get("objects") == GIVEN_LABELS
    with suppress(*EXPECTED_ERRORS):  # the images may be elsewhere by now
        files = Files([*map(str, inputs)], {"out": str(folder)}, is_study=True)
        jobs = {job.name: job for job in plan_jobs(replace(files, are_labels=are_labels))[0]}
    for path in folder.glob("records/*.json"):
        if origin := (record := read_json(path)).get("origin"):
            name, *others = (each[0] for each in origin[1])
            home = next((each for each in inputs if (each / name).exists()), inputs[0])
            roles = record.get("taken from", ["", "intensity"] if are_labels else [""])[1:]
            # Where side files were is not on record. Beside the image is the one likely place.
            side_files = {
                role or UNKNOWN_ROLE: home / each if role and each != name else Path(LOST)
                for role, each in zip_longest(roles[: len(others)], others)
            }
            jobs[name] = Job(home / name, side_files, {"out": folder / path.stem})
    return [jobs[name] for name in sorted(jobs)]


def as_begun(work: Work, about: dict[str, Any], folder: Path) -> Work:
    work, own_recipe = replace(work, names_channels=NUMBERED not in about), work.own_recipe
    if own_recipe is None or WIDE not in about:
        return work
    work.note(f"{folder} was begun with outlines wider than true size, and keeps them")
    return replace(work, own_recipe=lambda image: replace(own_recipe(image), outline=0.0))


def todays_record(record: dict[str, Any]) -> dict[str, Any]:
    """Convert a record's settings, and head lengths "units" if their "px" were not voxels."""
    if origin := record.get("origin"):
        origin[0] = todays_settings(origin[0])
    objects = record.get("objects", {})
    sizes = objects.get("volume (px³)", objects.get("area (px²)"))
    if not sizes or sizes == objects.get("voxels", objects.get("pixels")):
        return record

    def renamed(row: dict[str, Any]) -> dict[str, Any]:
        return {re.sub(r"^(?!box )(.*)\(px", r"\1(units", name): row[name] for name in row}

    return record | {"objects": renamed(objects), "summary": [*map(renamed, record["summary"])]}
