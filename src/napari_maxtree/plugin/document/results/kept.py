"""Results that the user keeps: ordinary layers, with their recipe."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.notifications import show_info

from ....io.formats import format_to_write, split_name
from ....runtime.workers import Progress
from ...background.activity import Activity
from ..keeping.layer_files import check_is_not_being_read, is_source_of, save_layer
from ..keeping.saved import COPY_KEY
from .features import features_of, set_features
from .live_filter import LiveFilter
from .live_layer import make_layer, result_name


class KeptResults:
    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session = live, live.session
        self.activity = Activity(live.session.background)

    def keep(self) -> None:
        """Add the result, for all frames."""
        session, live = self._session, self._live
        if session.built is None or session.document is None:
            return
        built, original, settings = session.built, session.document.image, live.settings
        cached, source = session.trees.cache.snapshot(built.inputs), session.placed(built.source)

        def job(cancel: threading.Event, progress: Progress) -> tuple[np.ndarray, Any]:
            data = built.all_frames(settings, cached, cancel, progress)
            is_measured = settings.output == "labels" and not source.frame_axes
            return data, features_of(built.run(settings, cancel)) if is_measured else None

        def done(kept: tuple[np.ndarray, Any]) -> None:
            data, features = kept
            name = f"{result_name(original, settings.output)} (kept)"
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

    def save(self, path: Path) -> None:
        """Write the result for all frames, and its recipe beside it."""
        session, settings, built = self._session, self._live.settings, self._session.built
        if built is None:
            return
        recipe = built.inputs.recipe(settings)
        beside = path.with_name(f"{split_name(path)[0]}.recipe.json")
        if any(is_source_of(path, each.metadata) for each in session.layers.users(Image)):
            raise ValueError(f"{path.name} is an image that is open. Choose another name.")
        if beside.exists() and not path.exists():  # the dialog has not asked about it
            raise FileExistsError(f"{beside.name} exists already. Choose another name.")
        format_to_write(path)
        check_is_not_being_read(session.viewer, path)
        cached, source = session.trees.cache.snapshot(built.inputs), session.placed(built.source)
        options = {"metadata": source.metadata(), **source.placement()}

        def job(cancel: threading.Event, progress: Progress) -> list[str]:
            data = built.all_frames(settings, cached, cancel, progress)
            notes, _ = save_layer(path, data, options, settings.output == "labels")
            recipe.save(beside)
            return [f"Saved {path.name}, and its recipe as {beside.name}.", *notes]

        self.activity.start(job, lambda notes: show_info(" ".join(notes)))

    def insert(self, layer: Layer) -> None:
        """Add a kept result. An image goes below the live one, so that it does not hide that."""
        is_alike = isinstance(layer, Image) and isinstance(self._live.output, Image)
        self._session.layers.add(layer, below=self._live.output if is_alike else None)
        if isinstance(layer, Labels):  # which are there to be edited
            self._live.hide_until_changed()
            self._session.viewer.layers.selection.active = layer
