"""Results that the user keeps: ordinary layers, with their recipe."""

import threading
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ....runtime.workers import Progress
from ...background.activity import Activity
from ..keeping.saved import COPY_KEY
from .features import features_of, set_features
from .live_filter import LiveFilter
from .live_layer import SUFFIXES, make_layer


class KeptResults:
    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.activity = Activity(live.session.background)

    def keep(self) -> None:
        """Add the result, for all frames."""
        session, live = self._session, self._live
        if session.built is None or session.document is None:
            return
        built, original, settings = session.built, session.document.layer, live.settings
        cached, source = session.trees.cache.snapshot(built.inputs), session.placed(built.source)

        def job(cancel: threading.Event, progress: Progress) -> tuple[np.ndarray, Any]:
            data = built.all_frames(settings, cached, cancel, progress)
            is_measured = settings.output == "labels" and not source.frame_axes
            return data, features_of(built.run(settings, cancel)) if is_measured else None

        def done(kept: tuple[np.ndarray, Any]) -> None:
            data, features = kept
            name = f"{original.name} {SUFFIXES[settings.output]} (kept)"
            layer = make_layer(data, source, original, settings.output, name)
            layer.metadata.update(built.inputs.recipe_metadata(settings) | {COPY_KEY: None})
            if features is not None:
                set_features(layer, features)
            elif isinstance(layer, Image) and isinstance(live.output, Image):
                layer.contrast_limits = live.output.contrast_limits
            self.insert(layer)
            if live.output is not None and (session.built, live.settings) != (built, settings):
                live.output.visible = True  # which has changed in the meantime

        self.activity.start(job, done)

    def insert(self, layer: Layer) -> None:
        """An image goes below the live one, which would seem to have stopped if it were covered."""
        is_alike = isinstance(layer, Image) and isinstance(self._live.output, Image)
        self._session.layers.add(layer, below=self._live.output if is_alike else None)
        if isinstance(layer, Labels):  # which are there to be edited
            self._live.hide_until_changed()
            self._session.viewer.layers.selection.active = layer
