"""One open image, with all that the docks know of it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ...build import BuildSettings
from ...chunked.sizing import as_dask
from ...io.case.opening import SpacingCorrection
from ...io.geometry import Geometry
from ...recipe.steps import channels_of, channels_taken
from ...runtime.colours import CHANNELS, White
from ...runtime.stage_cache import StageCache
from ...runtime.units import PIXELS
from ..layers.belonging import family_of
from ..layers.calibration import FileSays
from ..layers.channels import Channels, name_in_file
from ..layers.other_layers import OtherLayers
from ..layers.placing import FILE_KEY
from ..layers.source import Reading, Source, levels_of
from ..layers.viewer_layers import ViewerLayers
from .history import History
from .keeping import recovery
from .keeping.recovery import Home
from .results.live_layer import LiveLayer
from .setup import Setup
from .tree_inputs import MaskLayer, TreeInputs

UNCHOSEN = ""  # in place of an annotation's id: the image's own is looked for


class Document:
    def __init__(
        self, layer: Layer, setup: Setup, layers: ViewerLayers, others: OtherLayers
    ) -> None:
        self.layer, self.history = layer, History(setup)
        self.output = LiveLayer(layers)
        self.annotation: Any = UNCHOSEN  # the id of the layer to paint in, or None for a new one
        self.file_says: FileSays | None = None  # if another reader opened it
        self.cell_size: float | None = None  # if a study has found cells in it
        self.inputs: TreeInputs | None = None  # of the last build
        self.built_from: Mapping[str, Any] | None = None
        self._results = StageCache()
        self._reading, self._layers, self._others = Reading.guess(layer), layers, others
        self._spacing = self._own_spacing()

    @property
    def family(self) -> Any:
        """Equal for the channels of a file, which share their annotation."""
        return family_of(self.layer)

    @property
    def channels(self) -> Channels:
        return Channels(self.layer, self._layers.users(Image))

    def _channel_layers(self, setup: Setup) -> dict[str, Layer]:
        names = _named_by(setup)
        return self.channels.layers_for(names) if names else {}

    @property
    def images(self) -> list[Layer]:
        """All layers that the recipe's steps start from."""
        return [self.layer, *self._channel_layers(self.setup).values()]

    @property
    def image(self) -> Layer:
        """The layer that the selected step's result comes from."""
        return self._channel_layers(self.setup).get(self.build.start_channel or "", self.layer)

    @cached_property
    def home(self) -> Home:
        return Home.of(self.layer)

    @cached_property
    def kept_recipe(self) -> Path | None:
        """The recipe file of the last result that was kept before the image was opened again."""
        return recovery.kept_recipe(self.home.key)

    @property
    def setup(self) -> Setup:
        return self.history.now

    def edit(self, **changes: Any) -> None:
        """Change settings, as a step of undo. Changes of the same ones may join the last step."""
        setup = self.setup.changed(**changes)
        self.history.push(setup, setup.differences(self.setup))

    @property
    def build(self) -> BuildSettings:
        return self.setup.settings[0]

    @property
    def reading(self) -> Reading:
        recipe = self.setup.recipe
        return replace(self._reading, unit=recipe.unit, pixel_spacing=recipe.pixel_spacing)

    @reading.setter
    def reading(self, reading: Reading) -> None:
        self._reading = reading
        self._spacing = self._own_spacing()

    def _own_spacing(self) -> tuple[float, ...] | None:
        try:
            return Source(self.layer, Reading(self._reading.axes)).spacing
        except (ValueError, IndexError):
            return None

    def follow_voxel_size(self) -> None:
        """Convert the settings' lengths, so that calibrating keeps what has been tuned."""
        last, self._spacing = self._spacing, self._own_spacing()
        if last and self._spacing and last != self._spacing:
            factors = np.divide(self._spacing, last).tolist()
            self.history.convert(lambda setup: setup.rescaled(factors))

    @property
    def mask_layer(self) -> Layer | None:
        return self._layer_by_id(self.setup.mask_layer)

    def _layer_by_id(self, unique_id: Any) -> Layer | None:
        layers = self._layers.users(Image, Labels) if unique_id else []
        return next((each for each in layers if each.unique_id == unique_id), None)

    @property
    def white(self) -> White | None:
        """The colour of an empty slide: as the user has set it, or else as the file states."""
        from_file = self.layer.metadata.get(FILE_KEY)
        return self.build.white or (from_file and from_file.white)

    def snapshot(self, reading: Reading | None = None, setup: Setup | None = None) -> TreeInputs:
        """Take a snapshot of the layer and its settings, or raise an error that says what to do."""
        reading, setup = reading or self.reading, setup or self.setup
        build = setup.settings[0]
        steps, layers = [*build.earlier, build], self._channel_layers(setup)
        names = {*channels_of(setup.joined)} - {*CHANNELS}
        if missing := ", ".join(sorted(names - layers.keys())):
            raise ValueError(f"The recipe needs the channel {missing}, and no such layer is open.")
        image = layers.get(build.start_channel or "", self.layer)
        source = Source(image, reading)
        steps = [replace(s, connectivity=min(s.connectivity, len(source.axes))) for s in steps]
        own = CHANNELS[0] if source.rgb else name_in_file(image) or None
        steps[0] = replace(steps[0], channel=steps[0].channel or own)
        white = self.white if source.rgb else None
        content = self._versions, reading.axes, reading.level, reading.region
        return TreeInputs(
            source=source,
            settings=replace(steps[-1], earlier=tuple(steps[:-1]), white=white),
            mask=self._mask(source, setup),
            others=self._others,
            document_id=self.layer.unique_id,
            image_id=image.unique_id,
            step_id=setup.id,
            metadata=dict(self.layer.metadata),
            channels={name: Source(layers[name], reading).data for name in names},
            results=self._results.get("steps", content, StageCache),
        )

    def forget_results(self) -> None:
        self._results = StageCache()

    @property
    def _versions(self) -> dict[str, tuple[Any, int | None]]:
        layers = {"": self.layer} | self._channel_layers(self.setup)
        return {n: (each.unique_id, self._layers.versions.get(each)) for n, each in layers.items()}

    def _mask(self, source: Source, setup: Setup) -> MaskLayer | None:
        layer, reading = self._layer_by_id(setup.mask_layer), source.reading
        if layer is None:
            return None
        levels = levels_of(layer)
        for data in levels:
            if reading.region and data.shape == tuple(self.layer.level_shapes[reading.level]):
                data = as_dask(data)[tuple(slice(*ends) for ends in reading.region)]
            if tuple(data.shape) in (source.shape, source.space_shape):
                return MaskLayer(data, isinstance(layer, Labels))
        raise ValueError(
            f"The mask layer has shape {tuple(levels[0].shape)}, but the image has {source.shape}. "
            "Choose a layer of the same shape."
        )

    def fingerprint(self) -> dict[str, Any]:
        """Map each thing that a tree depends on, as the user would name it, to its state."""
        try:
            source = Source(self.image, self.reading)
            scale: Any = source.spacing, source.unit
        except ValueError:
            scale = None
        mask, versions = self.mask_layer, self._layers.versions
        return {
            "the image": self._versions,
            "a build option": (self.reading, self.build),
            "the scale": scale,
            "the mask": mask and (mask.unique_id, versions.get(mask)),
        }

    def correction(self, source: Source) -> SpacingCorrection | None:
        """Return how the user has changed the voxel size that the file states."""
        # Another reader's layer has no voxel size until the user gives it one.
        says = source.from_file or (source.unit != PIXELS and self.file_says)
        letters = source.letters()
        if not (says and letters) or source.reading.unit == PIXELS:
            return None
        axes, known = "".join(letters[axis] for axis in source.axes), source.geometry().spacing
        sides = {a: s for a, s in zip(axes, source.finest_spacing, strict=True) if a in known}
        shown = Geometry(sides, None if source.unit == PIXELS else source.unit)
        return SpacingCorrection.of(says.geometry, shown, axes)


def _named_by(setup: Setup) -> set[str]:
    return {name for step in setup.steps for name in channels_taken(step.recipe)} - {*CHANNELS}
