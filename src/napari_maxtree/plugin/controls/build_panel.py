"""The top of every dock: which layer, and building its tree. All show the same session."""

import math
from itertools import combinations

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QWidget

from ...runtime.colours import CHANNELS, STAINS
from ...tasks.definition import AUTO
from ..document.document import Document
from ..document.region import REGION_VOXELS, region_in_view
from ..document.session import Session
from ..layers.source import is_unnamed
from .activity_row import ActivityRow
from .build_options import BuildOptions
from .fields import Choice, Fold, Form, Item, Listen, button, column, label, offer, pack, row, tip
from .voxel_size import VoxelSize
from .white_field import WhiteField

KINDS: list[Item] = [
    ("Bright structures", "max", "Objects are brighter than their surroundings."),
    ("Dark structures", "min", "Objects are darker than their surroundings."),
]
WORDS = {"max": "bright", "min": "dark"}
ABOUT_AUTO = "A task tells from the image whether its objects are bright or dark. So does a click."
REGIONS: list[Item] = [
    ("Whole image", False),
    ("Region in view", True, "Tune on what is on screen. Choose this again after moving the view."),
]
ROUNDING = (
    "Work on up to 65,536 grey levels, in the image's own units. That is faster, and takes a "
    "fraction of the memory. Intensities are still measured on the image as it is."
)
COMPILING = "Compiling, just once…"
LINGER = 600  # ms that the word on compiling stays, or it would flicker between kernels
ROUNDING_PAYS_FROM = 1 << 21  # voxels


class BuildPanel(QWidget):
    """With `folds`, it shrinks to one line whenever the tree is ready."""

    def __init__(self, session: Session, listen: Listen, folds: bool) -> None:
        super().__init__()
        self._session = session
        self._when_idle = "" if folds else "Choose a task, or point at examples."
        self.layer = Choice(
            session.choose_layer, tooltip="The image to work on. It is never changed."
        )
        self.kind = Choice(lambda kind: session.set_settings(kind=kind))
        self.level = Choice(lambda level: session.set_reading(level=level, region=None))
        self.level.setPlaceholderText("Choose a level…")
        self.channel = Choice(session.set_channel)
        self.white = WhiteField(session)
        self.region = Choice(self._choose_region, REGIONS)
        self.axes = Choice(
            lambda axes: session.set_reading(axes=axes),
            tooltip="Time points and channels are frames, and each frame is filtered by itself.",
        )
        self.voxel_size = VoxelSize(session)
        self.rounded = QCheckBox("Round to 16 bits, for speed")
        self.rounded.setToolTip(tip(ROUNDING))
        self.rounded.clicked.connect(lambda ticked: session.set_settings(rounded=ticked))
        self.build = button(
            "Build", session.build_anew, "Find every object at every threshold, once."
        )
        self.building = ActivityRow(session.trees.activity, listen, self.build)
        self.status = label(wrap=True)
        self.options = BuildOptions(session)
        self.options_fold = Fold("Build options", self.options)
        self._form = Form(
            [
                ("Image", self.layer),
                ("Resolution", self.level),
                ("Region", self.region),
                ("Channel", self.channel),
                ("White", self.white),
                ("Read as", self.axes),
                ("Voxel size", self.voxel_size),
                ("Levels", self.rounded),
                ("Find", self.kind),
            ]
        )
        state = row(self.status, self.building)
        state.layout().setStretch(0, 1)
        content = column(self._form, self.options_fold, state)
        self.options_fold.toggled.connect(lambda _: self._show_status())
        self.fold = Fold("Image", content) if folds else None
        self._needed_attention: bool | None = None
        self._needs_tree = True
        self._title = "Image"
        self._linger = QTimer(self, singleShot=True, interval=LINGER, timeout=self._show_status)
        pack(self, self.fold or content)
        listen(session.compiling.changed, self._show_compiling)
        listen(session.changed, self._refresh)
        listen(session.trees.activity.changed, self._show_status)
        self._refresh()

    def set_needs_tree(self, needs_tree: bool) -> None:
        if needs_tree != self._needs_tree:
            self._needs_tree = needs_tree
            self._refresh()

    def _refresh(self) -> None:
        session, document = self._session, self._session.document
        layer = document and document.layer
        self.layer.show_value(layer, [(each.name, each) for each in session.layers.users(Image)])
        offer(self._form, document)
        self._form.show_row(self.level, bool(layer and layer.multiscale))
        has_choice = document and (document.layer.rgb or document.setup.steps[0].recipe.channel)
        has_choice = has_choice or (document and document.setup.before)
        model = document and document.setup.recipe.model  # which takes the image as it is
        self._form.show_row(self.channel, bool(has_choice) and not (model and model.channels))
        self._form.show_row(self.white, bool(document and document.build.colour in STAINS))
        self._form.show_row(self.axes, bool(layer and layer.ndim > 2))
        self._form.show_row(self.voxel_size, document is not None)
        large = layer and (
            math.prod(layer.level_shapes[0]) > REGION_VOXELS
            or not isinstance(layer.data, np.ndarray)
        )
        self._form.show_row(self.region, bool(large))
        can_round = document and (document.build.rounded or _rounding_pays(document.layer))
        self._form.show_row(self.rounded, bool(can_round) and not model)
        offer(self.options_fold.button, document and not model)
        self._form.show_row(self.kind, not model)
        kind = document.build.kind if document else "max"
        is_auto = document is None or document.setup.own_kind == AUTO
        automatic = "Automatic" + (f": {WORDS[kind]}" if is_auto else ""), AUTO, ABOUT_AUTO
        self.kind.show_value(AUTO if is_auto else kind, [automatic, *KINDS])
        if document:
            self._show_reading(document)
            self.voxel_size.refresh(document)
            self.white.refresh(document)
            self.options.refresh(document)
        self._title = f"Image ({WORDS[kind]}): {layer.name[:20]}" if layer else "Image"
        self._show_status()
        if self.fold:
            attention = document is None or document.inputs is None or session.stale is not None
            attention &= self._needs_tree
            if attention != self._needed_attention:
                self._needed_attention = attention
                self.fold.show_open(attention)

    def _show_compiling(self) -> None:
        self._linger.start()
        self._show_status()

    def _show_status(self) -> None:
        """The word on compiling has no line of its own, or controls would move under the mouse."""
        session = self._session
        is_current = session.built is not None and not session.stale
        can_build = session.document and (self.options_fold.is_open or not is_current)
        offer(self.build, can_build, keeps_room=True)
        compiles = session.compiling.is_waited_for or self._linger.isActive()
        status = _status(session, self._when_idle)
        self.status.setText(COMPILING if compiles and not self.fold else status)
        if self.fold:
            self.fold.show_title(COMPILING if compiles else self._title)

    def _show_reading(self, document: Document) -> None:
        layer, reading = document.layer, document.reading
        shapes = ["×".join(map(str, shape)) for shape in layer.level_shapes]
        self.level.show_value(reading.level, [(f"{i}: {text}", i) for i, text in enumerate(shapes)])
        own, items = document.setup.recipe.channel, _channels(document)
        self.channel.show_value(
            own if document.setup.before else own or document.channels.own, items
        )
        self.region.show_value(reading.region is not None)
        self.rounded.setChecked(document.build.rounded)
        self.axes.show_value(reading.axes, _readings(layer))

    def _choose_region(self, in_view: bool) -> None:
        session, document = self._session, self._session.document
        session.set_reading(region=None)
        if in_view and document:
            session.set_reading(region=region_in_view(session.viewer, document))


def _rounding_pays(layer: Image) -> bool:
    is_large = math.prod(layer.level_shapes[0]) >= ROUNDING_PAYS_FROM
    return is_large and np.dtype(layer.dtype).itemsize > 2


def _channels(document: Document) -> list[Item]:
    names, titles = document.channels.choices, {name: name.title() for name in CHANNELS}
    titles |= {"dab": "DAB"} if names[1:] else dict.fromkeys(names, "The image")
    items: list[Item] = [(titles.get(name, name), name) for name in names]
    return [("The result of the step before", None), *items] if document.setup.before else items


def _readings(layer: Image) -> list[Item]:
    """List each way to divide a layer's axes into space and frames, the usual ones first."""
    shape, items = layer.level_shapes[0][: layer.ndim], []
    names = [str(name) for name in layer.axis_labels]
    is_named = not any(map(is_unnamed, names))
    for count in 3, 2:
        for axes in reversed([*combinations(range(layer.ndim), count)]):
            others = [axis for axis in range(layer.ndim) if axis not in axes]
            frames, kind = math.prod(shape[a] for a in others), "volume" if count == 3 else "image"
            sides = "×".join(str(shape[axis]) for axis in axes)
            text = f"{frames} {kind}s of {sides}" if frames > 1 else f"One {kind} of {sides}"
            if others and is_named:
                text += f", one per {' and '.join(names[a] for a in others)}"
            elif others and others[-1] > axes[0]:
                text += f", along axis {' and '.join(str(a - layer.ndim) for a in others)}"
            items.append((text, axes))
    return sorted(items, key=lambda item: item[1][0] != layer.ndim - len(item[1]))


def _status(session: Session, when_idle: str) -> str:
    trees = session.trees
    if session.document is None:
        return "Open an image, or try File > Open Sample > Max-tree."
    if trees.building:
        frame = ", ".join(map(str, trees.building.frame))
        return f"Building frame {frame}…" if frame else "Building…"
    if stale := session.stale:
        return f"The result is out of date: {stale} has changed. Press Build."
    return trees.report or when_idle
