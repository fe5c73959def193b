"""What the explorer shows on the canvas: outlines, and the image isolated, cleared or coloured."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.colormaps import DirectLabelColormap
from psygnal import Signal

from ...operators.branches import Branches
from ...preparation.steps import LevelRange
from ...runtime.stage_cache import StageCache
from ...tree import Tree
from ..background.mailbox import post
from ..document.keeping.saved import COPY_KEY
from ..document.results.live_array import LiveArray
from ..document.results.live_layer import make_layer
from ..document.results.outline import OPACITY_IN_3D
from ..document.tree_inputs import Built
from ..layers.belonging import RECIPE_KEY
from ..layers.source import place_layer
from ..layers.viewer_layers import GUIDE_KEY
from ..napari_hooks import read_only
from . import hues
from .explorer import COLOUR, COLOUR_ALL, HIDE, ISOLATE, PLAIN, Explorer
from .shown import ByPlace, Masked, PaintedLayer, Rims, in_all_frames

CHOSEN, HOVERED, CHOSEN_INSIDE = 1, 2, 3  # where two meet, the higher has its outline
TITLES = {ISOLATE: "isolated", HIDE: "with structures hidden"}


class Canvas:
    outlined = Signal()
    pictured = Signal()

    def __init__(self, model: Explorer) -> None:
        self._model, self._session = model, model.session
        model.session.layers.removed.connect(self._on_removed)  # before the picture forgets it
        self.outlines = PaintedLayer(model.session, self._on_outlined)
        self.picture = PaintedLayer(model.session, self._on_pictured)
        self._shades = StageCache()
        self._queue = model.session.background.new_queue()
        for signal in model.tree_changed, model.choice_changed, model.session.layers.moved:
            signal.connect(self.refresh)
        model.pointed.connect(self._outline)
        model.live.shown.connect(self._cover)

    def _on_removed(self, layer: Layer) -> None:
        """To delete the picture is to ask for the image again."""
        if layer is self.picture.layer:
            post(self._show_plainly)

    def _show_plainly(self) -> None:
        self._model.view = PLAIN
        self._model.set_attribute(None)

    def refresh(self) -> None:
        self._show_picture()
        self._outline()

    def _outline(self) -> None:
        model, built, drawing = self._model, self._model.built, self._model.drawing
        has_chosen = bool(model.chosen) and self.picture_kind == PLAIN
        if not (built and drawing):
            self.outlines.remove()
        elif has_chosen or model.hovered is not None or self.outlines.layer is not None:
            tree, branches = model.tree, drawing.figure.branches
            marks = (model.numbers() > 0).view(np.uint8) * np.uint8(CHOSEN if has_chosen else 0)
            if model.hovered is not None:
                inside = marks[model.hovered : branches.spine.end[model.hovered]]
                inside[:] = HOVERED if inside[0] else np.where(inside, CHOSEN_INSIDE, HOVERED)
            self.outlines.show(
                built,
                lambda: Rims(ByPlace(tree, branches, marks)),
                (branches, marks.tobytes()),
                built.inputs,
                partial(self._outline_layer, built),
            )
        else:
            self.outlines.remove()

    def _outline_layer(self, built: Built, data: LiveArray) -> Labels:
        colours = {
            None: "transparent",
            CHOSEN: "orange",
            HOVERED: "yellow",
            CHOSEN_INSIDE: "orange",
        }
        looks = {
            "metadata": {GUIDE_KEY: True},
            "colormap": DirectLabelColormap(color_dict=colours),
            "blending": "translucent_no_depth",
        }
        return read_only(
            Labels(data, name="structures", multiscale=False, **looks, **built.source.placement())
        )

    def _on_outlined(self) -> None:
        layer, viewer = self.outlines.layer, self._session.viewer
        if layer is not None:
            place_layer(layer, {"opacity": 1 if viewer.dims.ndisplay == 2 else OPACITY_IN_3D})
            self._session.layers.move_to_top(layer)
        self.outlined.emit()

    @property
    def picture_kind(self) -> str:
        """What the canvas shows. With nothing chosen to isolate or hide, it is the plain image."""
        model = self._model
        if model.view in (ISOLATE, HIDE):
            return model.view if model.chosen else PLAIN
        if model.values or model.view == COLOUR_ALL or (model.view == COLOUR and model.chosen):
            return COLOUR
        return PLAIN

    def _show_picture(self) -> None:
        model, kind, document = self._model, self.picture_kind, self._session.document
        built, drawing = model.built, model.drawing
        if not (built and drawing and document) or kind == PLAIN:
            self.picture.remove()
            self._shades = StageCache()
            return
        branches, original = drawing.figure.branches, document.image
        make: Callable[[LiveArray], Layer]
        if kind == COLOUR:
            own, palette = model.colours()
            prepared = built.inputs.settings.flatten or built.source.rgb
            limits = _ends(drawing.figure.levels) if prepared else tuple(original.contrast_limits)
            limits = limits[:: drawing.figure.sign]
            gamma = 0.8 * original.gamma  # a hue is darker than white
            paint = partial(self._coloured, model.tree, branches, own, (*limits, gamma))
            content: object = branches, own.tobytes(), limits, gamma
            looks: object = built.inputs, id(palette)
            make = partial(self._colour_layer, built, original, palette)
        else:
            is_shown = (model.numbers() > 0) == (kind == ISOLATE)
            paint = partial(self._masked, built, model.tree, branches, is_shown)
            content = branches, is_shown.tobytes()
            name = f"{original.name} {TITLES[kind]}"
            looks = built.inputs, kind
            make = partial(
                make_layer, source=built.source, original=original, output="filtered", name=name
            )
        self.picture.show(built, paint, content, looks, make)

    def _masked(self, built: Built, tree: Tree, branches: Branches, is_shown: np.ndarray) -> Any:
        if tree is built.tree and not built.inputs.settings.image_steps():

            def level_or_root(shown: np.ndarray, level: np.ndarray) -> np.ndarray:
                return np.where(shown, level, tree.level[0])

            return ByPlace(tree, branches, is_shown, level_or_root, tree.level)

        def load() -> tuple[np.ndarray, Any]:
            raw = np.asarray(built.run().source())
            return raw, LevelRange.of(raw).root_and_top(tree.kind)[0]

        return Masked(ByPlace(tree, branches, is_shown), *self._shades.get("raw", tree, load))

    def _coloured(
        self, tree: Tree, branches: Branches, own: np.ndarray, contrast: tuple[float, ...]
    ) -> ByPlace:
        shades = self._shades.get(
            "shades", (tree, contrast), lambda: _shades(tree.level, *contrast)
        )
        return ByPlace(tree, branches, own, np.add, shades)

    def _colour_layer(self, built: Built, original: Image, palette: np.ndarray, data: Any) -> Image:
        return Image(
            data,
            name=f"{original.name} coloured",
            rgb=False,
            multiscale=False,
            colormap=hues.colormap_of(palette),
            contrast_limits=(-0.5, hues.HUES * hues.SHADES - 0.5),
            interpolation3d="nearest",
            projection_mode="max",
            metadata=built.source.metadata(),
            **built.source.placement(),
        )

    def _on_pictured(self) -> None:
        self._cover()
        self.pictured.emit()

    def _cover(self) -> None:
        if self.picture.layer is not None and (document := self._session.document):
            self.picture.cover(document.image, self._model.live.output)

    @property
    def cover(self) -> tuple[Image, Any] | None:
        layer = self.picture.layer
        if layer is None or not layer.visible or self.picture_kind == COLOUR:
            return None
        return layer, self.picture.lazy

    def keep_picture(self) -> None:
        layer, built, image = self.picture.layer, self._model.built, self.picture.lazy
        if layer is None or built is None:
            raise ValueError(
                "The image is shown as it is. Isolate, hide or colour structures first."
            )
        only = f", frame {', '.join(map(str, built.frame))} only" if built.frame else ""
        options = layer.as_layer_data_tuple()[1] | {"name": f"{layer.name} (kept{only})"}
        options["metadata"] = options["metadata"] | {RECIPE_KEY: None}  # marks it as a result
        self._add(lambda: in_all_frames(built, image), lambda data: Image(data, **options))

    def add_labels(self) -> None:
        model, built, drawing = self._model, self._model.built, self._model.drawing
        if not (built and drawing and self._session.document and model.chosen):
            raise ValueError("Choose a structure first: click on a branch, or in the image.")
        branches, numbers = drawing.figure.branches, model.numbers()
        source, original = self._session.placed(built.source), self._session.document.image

        def make(data: np.ndarray) -> Layer:
            layer = make_layer(data, source, original, "labels", f"{original.name} structures")
            layer.metadata[COPY_KEY] = None
            return layer

        self._add(lambda: in_all_frames(built, branches.paint(numbers[branches.places])), make)

    def _add(self, compute: Callable[[], np.ndarray], make: Callable[[np.ndarray], Layer]) -> None:
        self._queue.submit(
            lambda _: compute(),
            lambda data: self._session.layers.add(make(data)),
            key=object(),
        )


def _ends(levels: np.ndarray) -> tuple[float, ...]:
    return float(levels.min()), float(levels.max())


def _shades(level: np.ndarray, black: float, white: float, gamma: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        share = (level.astype(np.float32) - black) / ((white - black) or 1)
    return hues.coded(share.clip(0, 1) ** gamma)
