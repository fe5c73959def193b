"""Which voxel the user sees at the cursor; in the 3D view, along a ray."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from ....objects.patch import Point
from ..tree_inputs import Built
from .live_filter import LiveFilter


class Look(NamedTuple):
    """How a layer is drawn: a snapshot for use in the background."""

    rendering: str
    limits: tuple[float, float]
    iso_threshold: float
    attenuation: float

    @classmethod
    def of(cls, layer: Image) -> "Look":
        low, high = layer.contrast_limits
        return cls(str(layer.rendering), (low, high), layer.iso_threshold, layer.attenuation)


def locator(
    live: LiveFilter,
    built: Built,
    event: Any,
    cover: tuple[Image, Any] | None = None,
    faintest: float = 0,
) -> Callable[[], Point | None]:
    """Return a function, safe in the background, that finds the voxel seen at the cursor.

    `cover` is a layer that shows the frame in place of the source, with its image. In 3D, a share
    of the contrast up to `faintest` counts as nothing.
    """
    source = live.session.placed(built.source)
    ray = source.ray(live.session.viewer, event, built.frame)
    if event.view_direction is None or not len(ray):
        return lambda: tuple(ray[0].tolist()) if len(ray) else None
    output, result = live.output, live.result
    filtered = result.image if result and isinstance(output, Image) and output.visible else None
    output, filtered = cover or (output, filtered)
    assert live.session.document
    look = Look.of(live.session.document.image if filtered is None else output)
    kind, follows_a_step = built.inputs.settings.kind, built.inputs.settings.follows_a_step
    if not cover and filtered is not None and result and result.settings.output == "residue":
        kind = "max"  # a residue is bright for either kind of tree

    def locate() -> Point | None:
        if filtered is not None:
            values = filtered[tuple(ray.T)]
        elif isinstance(source.data, np.ndarray) and not (source.rgb or follows_a_step):
            values = source.load(built.frame)[tuple(ray.T)]
        elif built.has_tree:
            values = built.tree.level[built.tree.node_map[tuple(ray.T)]]
        else:
            values = built.run().prepared()[tuple(ray.T)]
        seen = seen_sample(values, look, kind, faintest)
        return None if seen is None else tuple(int(i) for i in ray[seen])

    return locate


def seen_sample(values: np.ndarray, look: Look, kind: str, faintest: float = 0) -> int | None:
    """Return the position of the sample along a ray that decides its pixel."""
    low, high = look.limits
    shade = np.clip((values.astype(float) - low) / ((high - low) or 1), 0, 1)
    if look.rendering == "iso":
        hits = np.flatnonzero(values > look.iso_threshold)
        if not hits.size:
            return None
        return _climb(values.astype(float), int(hits[0])) if kind == "max" else int(hits[0])
    dark = look.rendering == "minip" or kind == "min"
    shade = np.nan_to_num(1 - shade if dark else shade)
    shade *= shade > faintest
    if look.rendering == "attenuated_mip":
        shade *= np.exp(-look.attenuation * np.cumsum(shade) / 2)  # two samples a voxel
    elif look.rendering == "translucent":
        shade = np.minimum(shade, shade.max() / 2)  # what is in front hides the rest
    if not shade.any():
        return None
    heights = -values.astype(float) if dark else values.astype(float)
    return _climb(heights, int(shade.argmax()))  # of equally bright ones, the nearest


def _climb(heights: np.ndarray, start: int) -> int:
    """Return the first local maximum from `start` on, which lies deeper in the object."""
    falls = np.flatnonzero(~(np.diff(heights[start:]) >= 0))
    rise = heights[start : start + falls[0] + 1] if falls.size else heights[start:]
    return start + int(rise.argmax())
