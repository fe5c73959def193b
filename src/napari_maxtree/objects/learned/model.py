"""What has been learned, as plain data, and which images it suits."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...runtime import checks
from ...runtime.colours import PRIMARIES
from ...runtime.settings import checked, setting, values_of
from ..working_grid import WorkingGrid
from .features import DIRECTED, TURNING
from .network import STORED, Network

LEARNED = "learned"  # a recipe's `objects`
# Raise this with any change to the features or networks, and keep applying the earlier versions.
VERSION = 1
# These keep a model within a recipe's file. Further classes share the opinions that are passed on.
MOST_CHANNELS, MOST_CLASSES, MOST_OPINIONS, MOST_ROUNDS = 16, 64, 8, 3
# Scale n has a σ of FINEST × 2ⁿ voxels.
IMAGE_SCALES, TEXTURE_SCALES, OPINION_SCALES = range(6), range(2, 5), range(5)
RIM, CORE = 1, 2  # the outputs for separate objects, after the background's
# Ratios of voxel sides: up to which an image is taken as it is, and from which it is refused.
ALIKE, UNLIKE = 1.25, 3.5


def _check_classes(name: str, classes: Any) -> tuple[int, ...]:
    if not (isinstance(classes, list | tuple) and 0 < len(classes) <= MOST_CLASSES):
        raise ValueError(f"{name} must be a list of 1 to {MOST_CLASSES} numbers.")
    numbers = tuple(checks.check_integer(name, each, minimum=1) for each in classes)
    if max(numbers) >= 1 << 32:
        raise ValueError(f"{name} must be numbered below {1 << 32}; got {max(numbers)}.")
    return numbers


@dataclass(frozen=True, kw_only=True, repr=False)
class Model:
    """The networks of a learned recipe, and what they were trained on. Lengths are in its unit."""

    channels: tuple[str, ...] = setting((), checks.check_names)  # none for a grey image
    channel_axis: int = setting(0, checks.check_integer)  # where an array has them
    spacing: tuple[float, ...] = setting(())  # of the images that taught it
    side: float = setting(0.0, checks.check_length)  # to which finer voxels are averaged
    classes: tuple[int, ...] = setting((1,), _check_classes)
    instances: bool = setting(False, checks.check_flag)
    knows_place: bool = setting(False, checks.check_flag)  # whether position and direction count
    least: float = setting(0.0, checks.check_length)  # volume of a separate object
    networks: tuple[bytes, ...] = setting(())  # one for each round

    def __post_init__(self) -> None:
        for name, value in checked(self).items():
            object.__setattr__(self, name, value)
        if not (isinstance(self.spacing, list | tuple) and len(self.spacing) in (2, 3)):
            raise ValueError("spacing must be a list of 2 or 3 numbers.")
        object.__setattr__(self, "spacing", checks.check_spacing(self.spacing, len(self.spacing)))
        count = len(self.channels)
        if count == 1 or count > MOST_CHANNELS or len({*self.channels}) < count:
            raise ValueError(f"channels must be none, or 2 to {MOST_CHANNELS} different names.")
        if not -1 <= self.channel_axis <= len(self.spacing):
            raise ValueError(f"channel_axis {self.channel_axis} is not an axis of its images.")
        for number, stored in enumerate(self.networks):
            size = Network.size(self.inputs(number), self.outputs) * STORED.itemsize
            if len(stored) != size or not np.isfinite(np.frombuffer(stored, STORED)).all():
                raise ValueError(f"network {number + 1} is not {size} bytes of finite numbers.")

    def __repr__(self) -> str:
        return f"<model of {self.summary}>"

    @property
    def summary(self) -> str:
        noun = "label" if len(self.classes) == 1 else "labels"
        numbers = ", ".join(map(str, self.classes))
        found = "separate objects" if self.instances else f"{noun} {numbers}"
        return f"{found} in {len(self.spacing)}D {kind_of(self.channels)}"

    @classmethod
    def from_dict(cls, content: object) -> "Model":
        version = content.get("version") if isinstance(content, Mapping) else None
        if type(version) is int and version > VERSION:
            raise ValueError(
                f"the model has version {version}, and this release reads up to {VERSION}. "
                "Upgrade napari-maxtree."
            )
        names = [each.name for each in fields(cls)]
        try:
            if not (isinstance(content, Mapping) and content.keys() == {"version", *names}):
                raise ValueError(f"it must have the keys version, {', '.join(names)}.")
            texts = content["networks"]
            if version != VERSION:
                raise ValueError(f"there is no version {version!r}.")
            if not (isinstance(texts, list) and 0 < len(texts) <= MOST_ROUNDS):
                raise ValueError(f"networks must be a list of 1 to {MOST_ROUNDS} texts.")
            networks = tuple(base64.b64decode(text, validate=True) for text in texts)
            values = {name: content[name] for name in names if name != "networks"}
            return cls(**values, networks=networks)
        except (TypeError, ValueError) as error:
            raise ValueError(f"the model is damaged: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        plain = {k: list(v) if isinstance(v, tuple) else v for k, v in values_of(self).items()}
        texts = [base64.b64encode(stored).decode() for stored in self.networks]
        return {"version": VERSION, **plain, "networks": texts}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_dict, (self.to_dict(),)

    @property
    def width(self) -> int:
        """The number of features that an image has at one scale."""
        return DIRECTED if self.knows_place else TURNING

    @property
    def outputs(self) -> int:
        return CORE + 1 if self.instances else len(self.classes) + 1

    @property
    def opinions(self) -> int:
        return min(self.outputs - 1, MOST_OPINIONS)

    def scales(self, number: int) -> list[range]:
        """Return the scales of each input of a round: channels, texture, then earlier opinions."""
        opinions = [OPINION_SCALES] * self.opinions if number else []
        return [*[IMAGE_SCALES] * max(1, len(self.channels)), TEXTURE_SCALES, *opinions]

    def inputs(self, number: int) -> int:
        places = len(self.spacing) if self.knows_place else 0
        return self.width * sum(map(len, self.scales(number))) + places

    def network(self, number: int) -> Network:
        vector = np.frombuffer(self.networks[number], STORED).astype(np.float32)
        return Network.within(vector, self.inputs(number), self.outputs)

    def grid_for(self, full: WorkingGrid) -> WorkingGrid:
        """Return the grid on which an image has voxels like those that it learned from."""
        if len(full.shape) != len(self.spacing):
            raise ValueError(
                f"the recipe was learned from {len(self.spacing)}D images, "
                f"and this one is {len(full.shape)}D."
            )
        if (abs(np.log(full.spacing) - np.log(self.spacing)) > np.log(UNLIKE)).any():
            taught, own = (" × ".join(f"{s:.3g}" for s in e) for e in (self.spacing, full.spacing))
            raise ValueError(
                f"the recipe was learned at a spacing of {taught}, and this image has {own}, which "
                "is too different. Check its voxel size, or learn from images like it."
            )
        counts = np.maximum(np.rint(full.extent / np.maximum(self.spacing, self.side)), 1)
        counts = np.where(abs(np.log(counts / full.shape)) < np.log(ALIKE), full.shape, counts)
        return WorkingGrid(tuple(map(int, counts)), full.extent / counts)

    def check_channels(self, keys: Sequence[str]) -> None:
        """Refuse an image with these channels, unless it has all that the model needs."""
        is_numbered = self.channels == tuple(f"c{i}" for i in range(len(self.channels)))
        if is_numbered:
            suits = len(keys) == len(self.channels) and tuple(keys) != PRIMARIES
        else:
            suits = {*self.channels} <= {*keys}
        if not suits:
            raise ValueError(
                f"the recipe was learned from {kind_of(self.channels)}, not from {kind_of(keys)}."
            )


def kind_of(channels: Sequence[str]) -> str:
    if tuple(channels) == PRIMARIES:
        return "colour pictures"
    return f"images with the channels {', '.join(channels)}" if channels else "grey images"


def check_model(name: str, model: object) -> Model:
    if not (isinstance(model, Model) and model.networks):
        raise TypeError(f"{name} must be that of a recipe from learn_recipe.")
    return model
