"""A Labels layer's list of names and colours, and the colormap that shows it."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import CyclicLabelColormap, DirectLabelColormap

from ...annotation.label_list import Entry, LabelList, as_bytes, as_hex

LABELS_KEY = "napari-maxtree labels"  # in a layer's metadata
LAST_NUMBER_KEY = "napari-maxtree last number"  # likewise: in all layers of overlapping segments
MOST_IN_CYCLE = 13_100  # napari cannot shuffle more


def list_as_shown(layer: Labels, known: LabelList) -> LabelList:
    """Take over the colours that napari or another plugin has given a layer."""
    colormap = layer.colormap
    if isinstance(colormap, CyclicLabelColormap):
        palette = tuple(as_hex(each) for each in colormap.colors[1:256] if each[3])
        return replace(known, palette=palette or known.palette)
    shown = {n: colour for n, colour in colormap.color_dict.items() if n and colour[3]}
    return known.changed({int(n): known[n]._replace(colour=as_hex(c)) for n, c in shown.items()})


def colormap_for(names: LabelList, dtype: Any, numbers: np.ndarray) -> Any:
    """Return a list's colormap: if possible a cyclic one, which is quick and suits new labels."""
    palette = np.array([_rgba(Entry(colour=colour), "") for colour in names.palette], np.float32)
    own = {n: e for n, e in names.entries.items() if e.colour or not e.visible}
    length = min(MOST_IN_CYCLE, int(np.iinfo(dtype).max)) if own else len(palette)
    every = [*own, *numbers[:1].tolist(), *numbers[-1:].tolist()]
    if own and not 0 < min(every) <= max(every) <= length:
        listed = {n: _rgba(names[n], names.colour_of(n)) for n in {*numbers.tolist(), *own}}
        return DirectLabelColormap(color_dict={None: palette[0], 0: (0, 0, 0, 0), **listed})
    colours = np.vstack([np.zeros(4, np.float32), np.resize(palette, (length, 4))])
    for number, entry in own.items():
        colours[number] = _rgba(entry, names.colour_of(number))
    return CyclicLabelColormap(colors=colours, controls=np.linspace(0, 1, len(colours) + 1))


def _rgba(entry: Entry, otherwise: str) -> list[float]:
    levels = [*as_bytes(entry.colour or otherwise), 255] if entry.visible else [0, 0, 0, 0]
    return [level / 255 for level in levels]
