"""The annotations on disk that the dock offers for the image in view."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from napari.layers import Labels, Layer
from psygnal import Signal

from ...annotation.label_list import LabelList
from ..document.keeping.offers import Offer, offers_for
from ..document.keeping.saved import COPY_KEY, SAVED_KEY
from ..document.session import Session
from ..document.targets import Targets
from ..files.layers import Opening
from ..files.open_images import open_images
from ..files.reader import conclude, open_files
from ..layers.belonging import FOUND_IN_KEY, may_lie_on, origin_of
from ..layers.label_looks import LABELS_KEY, colormap_for
from ..layers.placing import FILE_KEY


class EarlierWork:
    changed = Signal()

    def __init__(self, session: Session, targets: Targets) -> None:
        self._session, self._targets = session, targets
        self._found: list[Offer] = []
        self._looked_for: object = None  # an image's id
        self._queue = session.background.new_queue()
        self._opening = session.background.new_queue()  # so that looking again cancels no click
        session.keeper.changed.connect(self._look)
        for signal in session.changed, targets.changed:
            signal.connect(self._follow)

    def _follow(self) -> None:
        document = self._targets.document
        if self._looked_for != (document and document.layer.unique_id):
            self._looked_for, self._found = document and document.layer.unique_id, []
            self._opening.cancel()
            self._look()

    def _look(self) -> None:
        self._queue.cancel()
        if document := self._targets.document:
            key, origin = document.home.key, origin_of(document.layer)
            self._queue.submit(lambda _: offers_for(key, origin), self._set_found)

    def _set_found(self, found: list[Offer]) -> None:
        self._found = found
        self.changed.emit()

    @property
    def offers(self) -> list[Offer]:
        """The image's annotations on disk that are not open, the newest first."""
        if (document := self._targets.document) is None:
            return []
        usable = [each for each in self._targets.candidates() if may_lie_on(each, document.layer)]
        taken, early = [], []
        for layer in self._session.layers.users(Labels):
            saved, file = layer.metadata.get(SAVED_KEY), layer.metadata.get(FILE_KEY)
            taken.append(layer.metadata.get(COPY_KEY))
            if saved and layer in usable:
                taken.append(saved.path)
            # Labels that were opened before their image are placed on it by opening them again.
            if saved and file and file.path and FOUND_IN_KEY not in layer.metadata:
                early.append(Offer(0, Path(file.path).absolute(), False))
        for each in self._session.keeper.annotations.values():
            taken += each.recovery_file, each.recovered_from
        found = {each.path: each for each in (*early, *self._found) if each.path not in taken}
        return sorted(found.values(), reverse=True)

    @property
    def best_offer(self) -> Offer | None:
        """The newest offer. Beside a saved annotation, only unsaved work newer than its file."""
        if (annotation := self._targets.current) is None:
            return next(iter(self.offers), None)
        if (saved := annotation.saved) is None or annotation.is_unsaved:
            return None
        since = saved.stamp[1] / 1e9 if saved.is_ours and saved.stamp else 0
        return next((e for e in self.offers if e.is_unsaved and e.modified > since), None)

    def open(self, offer: Offer, then: Callable[[], object]) -> None:
        assert self._session.document
        viewer, image = self._session.viewer, self._session.document.layer
        under = [each for each in open_images(viewer, image) if each.mark == image.unique_id]

        def done(opening: Opening) -> None:
            if not any(options["metadata"].get(FOUND_IN_KEY) for _, options, _ in opening.layers):
                raise ValueError(
                    ". ".join(opening.notes) or f"{offer.path.name} holds no labels of this image."
                )
            added = []
            for data, options, kind in conclude(opening, viewer):
                options["metadata"].setdefault(LABELS_KEY, LabelList())
                if offer.is_unsaved:
                    del options["metadata"][SAVED_KEY]
                    options["name"] = f"{under[0].name} annotation"
                names = options["metadata"][LABELS_KEY]
                options.setdefault("colormap", colormap_for(names, "u2", np.zeros(0, int)))
                added.append(viewer.add_layer(Layer.create(data, options, kind)))
            self._targets.choose(added[0])
            if self._targets.current and offer.is_unsaved:
                self._targets.current.recovered_from = offer.path
            self.changed.emit()
            then()

        self._opening.submit(lambda _: open_files([offer.path], list(under)), done)
