"""All models of one viewer. They live as long as any of its docks is open."""

from collections.abc import Callable
from typing import Any, TypeVar

from .results.live_filter import LiveFilter
from .session import Session

Model = TypeVar("Model")


class Workspace:
    def __init__(self, viewer: Any) -> None:
        self.session = Session(viewer)
        self.live = LiveFilter(self.session)
        self._models: dict[object, Any] = {}

    def model(self, kind: Callable[[LiveFilter], Model]) -> Model:
        """Return the viewer's one model of a kind, which keeps its state while a dock is closed."""
        if kind not in self._models:
            self._models[kind] = kind(self.live)
        return self._models[kind]

    def close(self) -> None:
        self.live.close()
        self.session.close()
