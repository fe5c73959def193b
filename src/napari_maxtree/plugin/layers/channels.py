"""The layers that the steps of an image's recipe can start from."""

from collections.abc import Collection, Sequence

from napari.layers import Layer

from ...runtime.channels import channel_keys
from ...runtime.colours import CHANNELS
from .belonging import RECIPE_KEY, family_of, lie_alike, origin_of
from .placing import FILE_KEY

ONLY_CHANNEL = "c0"  # of a plain image


def name_in_file(layer: Layer) -> str:
    from_file = layer.metadata.get(FILE_KEY)
    return from_file.channel_name if from_file else ""


class Channels:
    """The channels of an image's file, or else all layers of its shape and place, by name."""

    def __init__(self, image: Layer, images: Sequence[Layer]) -> None:
        self._image = image
        others = [each for each in images if each is not image and _is_like(each, image)]
        if image.rgb or RECIPE_KEY in image.metadata:
            others = []
        if name_in_file(image):
            family = [each for each in (*others, image) if family_of(each) == family_of(image)]
            self.layers = {name_in_file(each): each for each in family}
        else:
            alike = [e for e in images if e is image or (e in others and lie_alike(e, image))]
            titles = [each.name for each in alike] if len(alike) > 1 else []
            self.layers = dict(zip(channel_keys(titles, len(alike)), alike, strict=True))

    @property
    def own(self) -> str:
        named = (name for name, layer in self.layers.items() if layer is self._image)
        return CHANNELS[0] if self._image.rgb else next(named, ONLY_CHANNEL)

    @property
    def choices(self) -> list[str]:
        return list(CHANNELS if self._image.rgb else self.layers)

    def first_unused(self, used: Collection[str | None]) -> str | None:
        """Suggest a channel for a new step, if there are several. Other files do not count."""
        origins = None, origin_of(self._image)
        likely = [name for name, layer in self.layers.items() if origin_of(layer) in origins]
        unused = [name for name in likely if name not in used]
        return unused[0] if unused and len(likely) > 1 else None

    def called(self, name: str, is_the_only: bool) -> str:
        """Return what a recipe's channel is called here. A plain image serves for any one."""
        if self._image.rgb or (name in self.layers and name != ONLY_CHANNEL):
            return name
        if name_in_file(self._image):
            names = self._image.metadata[FILE_KEY].channel_names
            return next((own for i, own in enumerate(names) if name == f"c{i}"), name)
        return self.own if is_the_only else name

    def layers_for(self, names: Collection[str]) -> dict[str, Layer]:
        """Return the layer of each of a recipe's channels that is open."""
        own = {name: self.called(name, len(names) == 1) for name in names}
        return {name: self.layers[here] for name, here in own.items() if here in self.layers}


def _is_like(other: Layer, image: Layer) -> bool:
    is_raw = not (other.rgb or RECIPE_KEY in other.metadata)
    return is_raw and other.level_shapes.tolist() == image.level_shapes.tolist()
