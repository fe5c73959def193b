"""What the library is given as an image: an array, a case, or its channels by name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..chunked import is_chunked
from ..chunked.sizing import UNKNOWN_CHUNKS, as_dask
from ..objects.learned.model import kind_of
from ..runtime import checks
from ..runtime.calibrated import Calibrated
from ..runtime.channels import channel_keys, find_channel
from ..runtime.colours import CHANNELS, PRIMARIES, has_colours
from ..runtime.frames import Frames
from ..runtime.registry import require_choice
from .fields import RecipeFields
from .steps import channel_of, channels_of, check_channels, colour_of, steps_of


class GivenImage(NamedTuple):
    frames: Frames
    pixels: Any  # of the channel that leads to the result, with any colours last
    channels: Mapping[str, Any] = {}

    @classmethod
    def of(cls, recipe: RecipeFields, image: Any, spacing: Any) -> "GivenImage":
        channel = None if colour_of(recipe) else channel_of(recipe)
        if any(step.model for step in steps_of(recipe)):
            image = _for_models(recipe, image)
        if isinstance(image, Mapping):
            return _of_mapping(image, channel_of(recipe))
        if isinstance(image, Calibrated) and channel and "C" in image.axes:
            return _of_channels(image, channel)
        if channel and len(named := channels_of(recipe)) > 1:
            raise ValueError(
                f"the recipe needs the channels {', '.join(named)}. Give it what `read` returns "
                "for a file that has them, or a dict of arrays by these names."
            )
        if not isinstance(image, Calibrated):
            return _of_array(recipe, image, spacing)
        if not colour_of(recipe) and image.data.ndim > len(image.frames.shape):
            raise ValueError(f"this is a colour image. Choose a channel: {', '.join(CHANNELS)}.")
        return cls(image.frames, image.data)

    def channel(self, name: str) -> Any:
        return _channel_named(name, self.channels)


def _channel_named(name: str, channels: Mapping[str, Any]) -> Any:
    return list(channels.values())[find_channel(name, list(channels))]


def _for_models(recipe: RecipeFields, image: Any) -> Any:
    """Check the image's channels against the learned steps. An array of them becomes a dict."""
    keys: Sequence[str] = ()
    if isinstance(image, Mapping):
        keys = channel_keys([*map(str, image)], len(image))
    elif isinstance(image, Calibrated):
        if "C" in image.axes:
            keys = channel_keys(image.channel_names, image.frames.shape[image.axes.index("C")])
        keys = PRIMARIES if len(image.axes) > len(image.frames.shape) else keys
    else:
        image = checks.check_array("image", image)
        models = [step.model for step in steps_of(recipe) if step.model]
        model = max(models, key=lambda each: len(each.channels))
        ndim = recipe.dimensions or len(model.spacing)
        if model.channels not in ((), PRIMARIES) and len(image.shape) == ndim + 1:
            planes = np.moveaxis(
                as_dask(image) if is_chunked(image) else image, model.channel_axis, 0
            )
            is_alike = len(planes) == len(model.channels)
            keys = model.channels if is_alike else channel_keys([], len(planes))
            image = dict(zip(keys, planes, strict=True))
        elif has_colours(tuple(image.shape), ndim):
            keys = PRIMARIES
        elif len(image.shape) != ndim:
            raise ValueError(
                f"the recipe was learned from {ndim}D {kind_of(model.channels)}, "
                f"and this image has the shape {image.shape}."
            )
    check_channels(recipe, keys)
    return image


def _of_array(recipe: RecipeFields, image: Any, spacing: Any) -> GivenImage:
    pixels = checks.check_array("image", image)
    ndim = recipe.dimensions or (len(spacing) if np.ndim(spacing) == 1 else None)
    if in_colour := bool(channel_of(recipe)) and has_colours(tuple(pixels.shape), ndim):
        require_choice("in a colour picture, channel", channel_of(recipe), CHANNELS)
        pixels = as_dask(pixels) if is_chunked(pixels) else np.asarray(pixels)
    shape = checks.check_image(pixels[..., 0] if in_colour else pixels).shape
    if any(map(math.isnan, shape)):
        raise ValueError(UNKNOWN_CHUNKS)
    return GivenImage(Frames(shape, range(len(shape))), pixels)


def _of_mapping(image: Mapping[Any, Any], channel: str | None) -> GivenImage:
    if channel is None:
        raise ValueError("the image is a dict of channels, and the recipe names none of them.")
    channels = {str(name): checks.check_image(each) for name, each in image.items()}
    pixels = _channel_named(channel, channels)
    for name, each in channels.items():
        checks.check_same_shape(f"the channel {name}", each, tuple(pixels.shape))
    return GivenImage(Frames(pixels.shape, range(len(pixels.shape))), pixels, channels)


def _of_channels(case: Calibrated, channel: str) -> GivenImage:
    axis = case.axes.index("C")
    planes = list(np.moveaxis(case.data, axis, 0))
    names = channel_keys(case.channel_names, len(planes))
    pixels = planes[find_channel(channel, names)]
    frames = Frames(pixels.shape, [each - (each > axis) for each in case.frames.axes])
    return GivenImage(frames, pixels, dict(zip(names, planes, strict=True)))
