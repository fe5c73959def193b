"""The layers that objects are measured on: images, a region, and what is counted."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes
from psygnal import Signal

from ...io.image_file import WORDS
from ...objects.measuring.measured import LazyInput, MeasureInputs
from ...runtime.colours import PRIMARIES, STAINS, White, to_grey
from ...runtime.frames import Frame
from .belonging import RECIPE_KEY
from .placing import FILE_KEY, FromFile, to_world
from .source import Source, is_unnamed, levels_of
from .viewer_layers import GUIDE_KEY, ViewerLayers

MOST_CHANNELS = 6  # an unnamed axis that is no longer than this is taken for channels


def channel_axis(labels: Any, shape: tuple[int, ...], axes: Any) -> int | None:
    """Return which of these axes holds channels, if one does."""
    named = (a for a in axes if WORDS.get(str(labels[a]).lower()) == "C")
    short = (a for a in axes if is_unnamed(labels[a]) and 1 < shape[a] <= MOST_CHANNELS)
    return next(itertools.chain(named, short), None)


class Stored(NamedTuple):
    """A layer's data at one moment, for use in the background."""

    id: Any
    name: str
    levels: tuple[Any, ...]
    axis_labels: tuple[str, ...]
    rgb: bool
    version: int
    from_file: FromFile | None = None
    points: np.ndarray | None = None  # in the world, of a Points layer
    units: tuple[Any, ...] = ()
    white: White | None = None  # the user's

    def part(self, source: Source, frame: Frame) -> LazyInput | None:
        """Return what lies over a frame of `source`, if the shapes allow it."""
        for data in self.levels:
            if (index := _index(tuple(data.shape), source, frame)) is not None:
                return self._at(data, index)
        return None

    def objects(self, source: Source, frame: Frame) -> LazyInput | None:
        """Return the labels over a frame, or the points in it."""
        if (world := self.points) is None:
            return self.part(source, frame)
        if world.shape[1] < len(source.axes):
            return None

        def voxels() -> np.ndarray:
            own = source.from_world(world, self.units)
            lacking = own.shape[1] - world.shape[1]  # leading axes that the points do not have
            known = [i for i, axis in enumerate(source.frame_axes) if axis >= lacking]
            places = np.rint(own[:, list(source.frame_axes)])
            in_frame = (places[:, known] == np.take(frame, known)).all(axis=1)
            return own[np.ix_(in_frame, source.axes)]

        return LazyInput(voxels, (self.version, frame, source.world_matrix().tobytes()))

    def channels(self, source: Source, frame: Frame) -> Iterator[tuple[str, LazyInput]]:
        """Yield the name and the frame of each channel, stain or colour within the layer."""
        for data in self.levels:
            shape = tuple(data.shape)
            if shape == source.whole_shape:
                axis = channel_axis(self.axis_labels, shape, source.frame_axes)
            elif self.rgb:
                axis = len(shape) - 1
            else:
                extra = [a for a in range(len(shape)) if _index(_without(shape, a), source, frame)]
                axis = channel_axis(self.axis_labels, shape, extra)
            if axis is None:
                continue
            is_shared = shape == source.whole_shape
            index = _index(shape if is_shared else _without(shape, axis), source, frame)
            if index is not None:
                if self.rgb:
                    yield from ((name, self._stain(data, index, name)) for name in STAINS)
                names = PRIMARIES if self.rgb else [f"c{i}" for i in range(shape[axis])]
                after = index[axis + 1 :] if is_shared else index[axis:]
                for i, name in enumerate(names):
                    yield name, self._at(data, (*index[:axis], i, *after))
                return

    def _stain(self, data: Any, index: tuple[Any, ...], name: str) -> LazyInput:
        colours = self._at(data, index)
        white = self.white or (self.from_file and self.from_file.white)
        return LazyInput(lambda: to_grey(colours.load(), name, white), (colours.version, white))

    def _at(self, data: Any, index: tuple[Any, ...]) -> LazyInput:
        return LazyInput(lambda: np.asarray(data[index]), (self.version, repr(index)))


def _without(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def _index(shape: tuple[int, ...], source: Source, frame: Frame) -> tuple[Any, ...] | None:
    """Return a frame's index in an array with all of the source's axes, or only those of space."""
    region = source.reading.region or [(0, length) for length in source.shape]
    space = [slice(*region[axis]) for axis in source.axes]
    if shape == source.whole_shape:
        starts = [region[axis][0] for axis in source.frame_axes]
        return source.index([a + b for a, b in zip(starts, frame, strict=True)], space)
    return tuple(space) if shape == tuple(source.whole_shape[a] for a in source.axes) else None


class Versions(NamedTuple):
    seeds: int | None
    rest: list[Any]


class Others(NamedTuple):
    images: tuple[Stored, ...] = ()
    regions: Mapping[Any, Stored] = {}  # by the id of the layer whose objects they choose
    counted: Stored | None = None
    seeds: Stored | None = None

    @property
    def key(self) -> Versions:
        """What stays equal for as long as no measurement can change."""
        layers = *self.images, *self.regions.values(), self.counted
        rest = [*self.regions, *(each and (each.name, each.version) for each in layers)]
        return Versions(self.seeds and self.seeds.version, rest)

    def measure_inputs(self, source: Source, frame: Frame, own: Any, owner: Any) -> MeasureInputs:
        """Return a frame's images, region, counted objects and seeds.

        `own` is the id of the image whose columns have no suffix, and whose file comes first.
        `owner` is the id of the layer that the objects belong to.
        """
        own_file = next((each.from_file for each in self.images if each.id == own), None)
        images: dict[str, LazyInput] = {}

        def place(image: Stored) -> tuple[bool, int, bool]:
            file = image.from_file
            is_sibling = file and own_file and file.path == own_file.path
            number = file.channel if file and is_sibling else None
            return image.id != own and number is None, number or 0, image.id != own

        for image in sorted(self.images, key=place):
            prefix, file = "" if image.id == own else image.name, image.from_file
            if not image.rgb and (whole := image.part(source, frame)):
                # The file's channels are named as in a batch, so that criteria carry over.
                is_channel = file and own_file and file.path == own_file.path and file.channel_name
                name = file.channel_name if file and is_channel else prefix
                images[prefix if name in images else name] = whole
                if image.id == own:
                    images = {"": whole, **images}
            for name, channel in image.channels(source, frame):
                images[f"{prefix} {name}".lstrip()] = channel
        counted = self.counted and self.counted.objects(source, frame)
        region = self.regions[owner].part(source, frame) if owner in self.regions else None
        channels = own_file.channel_names if own_file else ()
        inputs = MeasureInputs(images, {"": counted} if counted else {}, region, channels=channels)
        if self.seeds is None or self.seeds.id == owner:
            return inputs
        return inputs.with_seeds(self.seeds.objects(source, frame), self.seeds.points is None)


class OtherLayers:
    """Keeps `now` up to date. Background jobs may read that at any time."""

    changed = Signal()
    edited = Signal(object)  # a layer whose content may be new

    def __init__(self, viewer: Any, layers: ViewerLayers) -> None:
        self._viewer, self._layers = viewer, layers
        self.now = Others()
        self.regions: dict[Any, Layer] = {}
        self.counted: Layer | None = None
        self.seeds: Layer | None = None  # the nuclei of cells
        self._versions: dict[Layer, int] = {}
        self._views: dict[Layer, object] = {}
        self._whites: dict[Layer, White | None] = {}
        self._ticket = itertools.count()
        for signal in layers.added, layers.removed, layers.handed_over, layers.moved:
            signal.connect(self._refresh)
        layers.data_changed.connect(self._on_edit)
        self._refresh()

    def close(self) -> None:
        for layer in list(self._versions):
            self._forget(layer)
        self.now, self.regions, self.counted, self.seeds = Others(), {}, None, None

    def of_type(self, *types: type) -> list[Layer]:
        known = (layer for layer in self._viewer.layers if layer in self._versions)
        return [layer for layer in known if isinstance(layer, types)]

    def set_counted(self, layer: Layer | None) -> None:
        self.counted = layer
        self._refresh()

    def set_seeds(self, layer: Layer | None) -> None:
        self.seeds = layer
        self._refresh()

    def set_white(self, layer: Layer, white: White | None) -> None:
        if layer in self._versions and white != self._whites.get(layer):
            self._whites[layer] = white
            self._renew(layer)

    def set_region(self, owner: Any, layer: Layer | None) -> None:
        self.regions[owner] = layer
        self._refresh()

    def stored(self, layer: Layer) -> Stored:
        return Stored(
            id=layer.unique_id,
            name=layer.name,
            levels=levels_of(layer),
            axis_labels=tuple(layer.axis_labels),
            rgb=getattr(layer, "rgb", False),
            version=self._versions[layer],
            from_file=layer.metadata.get(FILE_KEY),
            points=to_world(layer, layer.data) if isinstance(layer, Points) else None,
            units=tuple(layer.units),
            white=self._whites.get(layer),
        )

    def _refresh(self) -> None:
        kinds = Image, Labels, Points, Shapes
        present = [
            each
            for each in self._viewer.layers
            if isinstance(each, kinds)
            and each not in self._layers.ours
            and GUIDE_KEY not in each.metadata
        ]
        for layer in self._versions.keys() - present:
            self._forget(layer)
        for layer in present:
            if layer not in self._versions:
                self._versions[layer], self._views[layer] = next(self._ticket), self._view()
                for emitter, callback in self._links(layer):
                    emitter.connect(callback)
        self.counted = self.counted if self.counted in present else None
        self.seeds = self.seeds if self.seeds in present else None
        self.regions = {owner: each for owner, each in self.regions.items() if each in present}
        raw = [each for each in self.of_type(Image) if RECIPE_KEY not in each.metadata]
        self.now = Others(
            tuple(map(self.stored, raw)),
            {k: self.stored(each) for k, each in self.regions.items() if isinstance(each, Labels)},
            self.counted and self.stored(self.counted),
            self.seeds and self.stored(self.seeds),
        )
        self.changed.emit()

    def _links(self, layer: Layer) -> list[tuple[Any, Any]]:
        if isinstance(layer, Labels):
            return [(layer.events.set_data, self._on_redraw)]
        return [] if isinstance(layer, Image) else [(layer.events.data, self._on_drawn)]

    def _forget(self, layer: Layer) -> None:
        del self._versions[layer], self._views[layer]
        self._whites.pop(layer, None)
        for emitter, callback in self._links(layer):
            emitter.disconnect(callback)

    def _view(self) -> object:
        dims = self._viewer.dims
        return dims.point, dims.ndisplay, dims.order

    def _on_redraw(self, event: Any) -> None:
        """Take a redraw in an unchanged view for an edit: other plugins write without an event."""
        layer = event.source
        last, self._views[layer] = self._views[layer], self._view()
        if last == self._views[layer] and isinstance(layer.data, np.ndarray):
            self._renew(layer)

    def _on_drawn(self, event: Any) -> None:
        if not str(getattr(event, "action", "")).endswith("ing"):  # as opposed to "added"
            self._on_edit(event.source)

    def _on_edit(self, layer: Layer) -> None:
        if layer in self._versions:
            self._renew(layer)
            self.edited.emit(layer)

    def _renew(self, layer: Layer) -> None:
        self._versions[layer] = next(self._ticket)
        self._refresh()
