"""The settings that have no control of their own in sight, in words."""

from ...attributes import ATTRIBUTES
from ...objects.measuring import columns
from ...operators.selection import Bounds
from ...runtime.colours import STAINS
from ..session.source import Source
from .history import State

MASK_WORDS = {
    "closing": "bridge gaps",
    "dilation": "join what is near",
    "opening": "cut thin links",
}


def summary_of(state: State, source: Source) -> str:
    build, unit = state.build, source.shown_unit
    parts = [f"smooth {build.smooth:g} {unit}"] * bool(build.smooth)
    parts += [f"flatten {build.flatten:g} {unit}"] * bool(build.flatten)
    parts += [f"{MASK_WORDS[build.mask]} ({build.mask_radius:g} {unit})"] if build.mask else []
    parts += ["diagonal neighbours"] * (build.connectivity > 1)
    for name, bounds in state.filtering.bounds.items():
        parts.append(
            _in_words(ATTRIBUTES[name].plain_name(len(source.axes)), bounds, source.unit_of(name))
        )
    parts += [f"the {state.filtering.rule} rule"] * (state.filtering.rule != "direct")
    sentences = [f"Also set: {', '.join(parts)}."] * bool(parts and state.task)
    if count := len(build.earlier):
        sentences.insert(0, f"It works on the result of {count} earlier step(s) of the recipe.")
    if build.channel in STAINS:
        sentences.insert(0, f"This is the {build.channel} stain of the slide.")
    if state.filtering.objects == "cells":
        cells, walls = ("dark", "bright")[:: 1 if build.kind == "min" else -1]
        sentences.insert(0, f"It looks for {cells} cells between {walls} membranes.")
    keeping, axes = state.filtering.keeping, [source.axis_names()[a] for a in source.axes]
    kept = [
        _in_words(columns.plain_name(name, axes), bounds, columns.unit_of(name, unit, len(axes)))
        for name, bounds in keeping.possible_in(len(axes)).bounds.items()
    ]
    kept += ["inside a region"] * bool(keeping.region)
    kept += [f"the {keeping.largest} largest"] * bool(keeping.largest and not state.task)
    sentences += [f"Objects kept in the Measure dock: {', '.join(kept)}."] * bool(kept)
    return " ".join(sentences)


def _in_words(name: str, bounds: Bounds, unit: str) -> str:
    ends = [f"{sign} {end:g}" for sign, end in zip("≥≤", bounds, strict=True) if end is not None]
    return f"{name} {' and '.join(ends)} {unit}".strip()
