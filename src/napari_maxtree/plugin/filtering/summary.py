"""The settings that have no control of their own in sight, in words."""

from collections.abc import Iterator

from ...attributes import ATTRIBUTES
from ...build import BuildSettings
from ...objects.measuring import columns
from ...objects.settings import FilterSettings
from ...operators.selection import Bounds
from ...recipe.steps import region_step
from ...runtime.colours import STAINS
from ..document.setup import Setup
from ..layers.source import Source

MASK_WORDS = {
    "closing": "bridge gaps",
    "dilation": "join what is near",
    "opening": "cut thin links",
}


def summary_of(setup: Setup, source: Source) -> str:
    build, filtering = setup.settings
    sentences = []
    if model := filtering.model:
        sentences.append(f"It finds what it has learned: {model.summary}.")
    if filtering.objects == "cells":
        cells, walls = ("dark", "bright") if build.kind == "min" else ("bright", "dark")
        sentences.append(f"It looks for {cells} cells between {walls} membranes.")
    if build.colour in STAINS:
        sentences.append(f"This is the {build.colour} stain of the slide.")
    if setup.task and (hidden := ", ".join(_set_by_task(build, filtering, source))):
        sentences.append(f"Also set: {hidden}.")
    if step := region_step(setup.joined):
        sentences.append(f"Only objects inside the {step} are kept.")
    if kept := ", ".join(_on_objects(setup, source)):
        sentences.append(f"Objects kept in the Measure dock: {kept}.")
    return " ".join(sentences)


def _set_by_task(build: BuildSettings, filtering: FilterSettings, source: Source) -> Iterator[str]:
    for name in "smooth", "flatten":
        if length := getattr(build, name):
            yield f"{name} {length:g} {source.shown_unit}"
    if build.mask:
        yield f"{MASK_WORDS[build.mask]} ({build.mask_radius:g} {source.shown_unit})"
    if build.connectivity > 1:
        yield "diagonal neighbours"
    for name, bounds in filtering.bounds.items():
        yield _in_words(ATTRIBUTES[name].plain_name(len(source.axes)), bounds, source.unit_of(name))
    if filtering.rule != "direct":
        yield f"the {filtering.rule} rule"


def _on_objects(setup: Setup, source: Source) -> Iterator[str]:
    keeping, axes = setup.settings[1].keeping, [source.axis_names()[a] for a in source.axes]
    for name, bounds in keeping.possible_in(len(axes)).bounds.items():
        unit = columns.unit_of(name, source.shown_unit, len(axes))
        yield _in_words(columns.plain_name(name, axes), bounds, unit)
    if keeping.region and not region_step(setup.joined):
        yield "inside a region"
    if keeping.largest:
        yield f"the {keeping.largest} largest"


def _in_words(name: str, bounds: Bounds, unit: str) -> str:
    ends = [f"{sign} {end:g}" for sign, end in zip("≥≤", bounds, strict=True) if end is not None]
    return f"{name} {' and '.join(ends)} {unit}".strip()
