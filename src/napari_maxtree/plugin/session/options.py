"""What the build panel holds for one layer, and whether its tree still fits that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Labels, Layer

from ...build import BuildSettings
from ...chunked.sizing import as_dask
from ...runtime.colours import CHANNELS, White
from .belonging import RECIPE_KEY
from .calibration import FileSays
from .other_layers import OtherLayers
from .placing import FILE_KEY
from .source import Reading, Source
from .tree_inputs import MaskLayer, TreeInputs


@dataclass
class LayerOptions:
    layer: Layer
    reading: Reading
    settings: BuildSettings
    mask_layer: Layer | None = None
    own_kind: str | None = None  # the user's choice, if it is automatic or a task overrules it
    inputs: TreeInputs | None = None  # of the last build
    built_from: Mapping[str, Any] | None = None
    others: OtherLayers | None = None
    file_says: FileSays | None = None  # if another reader opened it

    @property
    def white(self) -> White | None:
        """The user's, or else the file's."""
        from_file = self.layer.metadata.get(FILE_KEY)
        return self.settings.white or (from_file and from_file.white)

    def snapshot(self) -> TreeInputs:
        """Take a snapshot of the layer and the options, or raise an error that says what to do."""
        source = Source(self.layer, self.reading)
        connectivity = min(self.settings.connectivity, len(source.axes))
        channel = (self.settings.channel or CHANNELS[0]) if source.rgb else None
        white = self.white if source.rgb else None
        settings = replace(self.settings, connectivity=connectivity, channel=channel, white=white)
        mask, made_by = self._mask(source), self.layer.metadata.get(RECIPE_KEY)
        return TreeInputs(source, settings, mask, self.others, self.layer.unique_id, made_by)

    def _mask(self, source: Source) -> MaskLayer | None:
        layer = self.mask_layer
        if layer is None:
            return None
        levels = list(layer.data) if layer.multiscale else [layer.data]
        for data in levels:
            if (region := source.reading.region) and data.shape == tuple(
                self.layer.level_shapes[source.reading.level]
            ):
                data = as_dask(data)[tuple(slice(*ends) for ends in region)]
            if tuple(data.shape) in (source.shape, source.space_shape):
                return MaskLayer(data, isinstance(layer, Labels))
        raise ValueError(
            f"The mask layer has shape {tuple(levels[0].shape)}, but the image has {source.shape}. "
            "Choose a layer of the same shape."
        )

    def fingerprint(self, versions: Mapping[Layer, int]) -> dict[str, Any]:
        """Map each thing that a tree depends on, as the user would name it, to its state."""
        try:
            source = Source(self.layer, self.reading)
            scale: Any = source.spacing, source.unit
        except ValueError:
            scale = None
        mask = self.mask_layer
        return {
            "the image": versions.get(self.layer),
            "a build option": (self.reading, self.settings),
            "the scale": scale,
            "the mask": mask and (mask.unique_id, versions.get(mask)),
        }
