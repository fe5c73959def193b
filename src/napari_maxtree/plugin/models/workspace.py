"""All models of one viewer. They live as long as any of its docks is open."""

from typing import Any

from .histograms import Histograms
from .lane import Post
from .live_filter import LiveFilter
from .measurements import Measurements
from .picker import Picker
from .session import Session
from .starting_points import Starter
from .whole_volume import WholeVolume


class Workspace:
    def __init__(self, viewer: Any, post: Post) -> None:
        self.session = Session(viewer, post)
        self.live = LiveFilter(self.session)
        self.histograms = Histograms(self.live)
        self.starter = Starter(self.live)
        self.whole_volume = WholeVolume(self.live)
        self.picker = Picker(self.live)
        self.measurements = Measurements(self.live)

    def leave(self, role: str) -> None:
        """Stop what only the dock that has closed was for."""
        if role == "filter":
            self.live.cancel_keeping()
            self.whole_volume.cancel()
            self.live.release_outputs()
        elif role == "annotate":
            self.picker.set_active(False)
        else:
            self.measurements.set_active(False)

    def close(self) -> None:
        self.live.close()
        self.session.close()
