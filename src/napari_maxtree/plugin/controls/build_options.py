"""The build options that fold away."""

from functools import partial

import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Image, Labels

from ...engine.algorithms import ALGORITHMS, VARIANTS
from ...runtime.checks import NEIGHBOUR_COUNTS
from ...runtime.machine import usable_cores
from ..document.document import Document
from ..document.session import Session
from .fields import Choice, Form, Item, NumberField, label, row, tip

MASKS: list[Item] = [
    ("Only what touches", None, "An object ends where its voxels stop touching."),
    ("Bridge gaps", "closing", "Pieces count as one object if they face each other over a gap."),
    ("Join all that is near", "dilation", "Pieces count as one object if they are close together."),
    ("Cut thin links", "opening", "Objects that hang together by a thin link count as separate."),
]
TOUCHING = {2: ("sides", "and corners"), 3: ("faces", "and edges", "and corners")}


def _algorithms(unavailable: dict[str, str], chosen: str | None) -> list[Item]:
    """`chosen` is what the automatic choice ran, if it has run."""
    automatic = f"automatic: {chosen}" if chosen else "automatic"
    return [
        (
            automatic if name == "auto" else name.replace("_", " "),
            name,
            f"Not available: {unavailable[name]}." if name in unavailable else entry.description,
        )
        for name, entry in ALGORITHMS.items()
    ]


SLOW = "On images with many grey levels this can take hours. You can cancel it."


class BuildOptions(Form):
    def __init__(self, session: Session) -> None:
        self._session = session
        self.smooth = self._length("smooth", "Blur by this much (a Gaussian's σ) to calm noise.")
        self.flatten = self._length(
            "flatten", "Subtract uneven background. Give a radius above that of your objects."
        )
        self.mask_radius = self._length("mask_radius", "Half the width of the widest gap or link.")
        self.connect_by = Choice(session.set_mask)
        self.connectivity = Choice(
            lambda value: session.set_settings(connectivity=value),
            tooltip="Which neighbours count as touching.",
        )
        self.algorithm = Choice(
            lambda name: session.set_settings(algorithm=name, **dict.fromkeys(VARIANTS))
        )
        self.variants = {
            option: Choice(
                partial(self._set_variant, option), [(n, n, text) for n, text in choices.items()]
            )
            for option, choices in VARIANTS.items()
        }
        self.caution = label(SLOW, wrap=True)
        self.threads = SpinBox(min=1, max=max(64, usable_cores()), tooltip=tip("Cores to use."))
        self.threads.changed.connect(lambda count: session.set_settings(threads=count))
        self._units = [label(), label(), label()]
        self._radius_row = row(self.mask_radius, self._units[2])
        super().__init__(
            [
                ("Smooth", row(self.smooth, self._units[0])),
                ("Flatten", row(self.flatten, self._units[1])),
                ("Connect", self.connect_by),
                ("Radius", self._radius_row),
                ("Neighbours", self.connectivity),
                ("Algorithm", self.algorithm),
                *((option.title(), choice) for option, choice in self.variants.items()),
                ("", self.caution),
                ("Threads", self.threads),
            ]
        )

    def _set_variant(self, option: str, value: str) -> None:
        self._session.set_settings(**{option: value})

    def _length(self, name: str, tooltip: str) -> NumberField:
        return NumberField(partial(self._set_length, name), "off", tooltip)

    def _set_length(self, name: str, value: float | None) -> None:
        if value is not None and value < 0:
            raise ValueError("A length cannot be negative. Leave the field empty to turn this off.")
        self._session.set_settings(**{name: float(value or 0)})

    def refresh(self, document: Document) -> None:
        settings, source = document.build, self._session.source()
        for name in "smooth", "flatten", "mask_radius":
            getattr(self, name).show_value(getattr(settings, name) or None)
        for unit in self._units:
            unit.setText(source.shown_unit if source else "")
        layers: list[Item] = [
            (f"Layer: {layer.name}", layer, "Voxels are connected as they are in that layer.")
            for layer in self._session.layers.users(Image, Labels)
            if layer is not document.layer
        ]
        self.connect_by.show_value(document.mask_layer or settings.mask, MASKS + layers)
        self.show_row(self._radius_row, settings.mask is not None)
        ndim = min(max(len(document.reading.axes), 2), 3)
        choices = zip(NEIGHBOUR_COUNTS[ndim], TOUCHING[ndim], strict=True)
        self.connectivity.show_value(
            min(settings.connectivity, ndim),
            [(f"{count} ({words})", rank) for rank, (count, words) in enumerate(choices, 1)],
        )
        self._show_algorithm(document)
        with self.threads.changed.blocked():
            self.threads.value = settings.threads or usable_cores()

    def _show_algorithm(self, document: Document) -> None:
        settings, unavailable = document.build, self._session.unavailable
        built = None if self._session.stale else self._session.with_tree
        chosen = built.tree.report.algorithm if built and settings.algorithm == "auto" else None
        self.algorithm.show_value(settings.algorithm, _algorithms(unavailable, chosen))
        for index, name in enumerate(ALGORITHMS):
            self.algorithm.model().item(index).setEnabled(name not in unavailable)
        algorithm = ALGORITHMS[settings.algorithm]
        variant = algorithm.variant(merge=settings.merge, schedule=settings.schedule)
        for option, choice in self.variants.items():
            choice.show_value(variant)
            is_own = algorithm.option == option and algorithm.name != "auto"
            self.show_row(choice, is_own)
        wide = np.dtype(document.layer.dtype).itemsize > 1
        self.show_row(self.caution, wide and algorithm.slows_with_depth(variant))
