"""What all tools have in common."""

from typing import ClassVar

from psygnal import Signal

from ..document.results.live_filter import LiveFilter
from ..document.targets import Targets
from ..layers.source import Source
from .box import DrawnBox
from .learner import Learner
from .settings import ToolSettings


class Workbench:
    """What the tools of one viewer share."""

    def __init__(self, live: LiveFilter) -> None:
        self.live, self.session = live, live.session
        self.targets, self.settings = Targets(live.session), ToolSettings()
        self.box = DrawnBox(live.session, self.targets)
        self.learner = Learner(live.session, self.box)


class Tool:
    """Turns the user's input into a proposal, in the background.

    Accepting one hands it to `Annotation.write`, which honours locks and makes one step of undo.
    """

    name: ClassVar[str]
    description: ClassVar[str]
    changed = Signal()

    def __init__(self, bench: Workbench) -> None:
        self.live, self.session, self.targets = bench.live, bench.session, bench.targets
        self.settings, self.box = bench.settings, bench.box
        self.queue = bench.session.background.new_queue()
        self.is_chosen = False

    def set_chosen(self, is_chosen: bool) -> None:
        """Take the mouse over, or give it back. This may refuse."""
        raise NotImplementedError

    def plane_in_view(self, source: Source) -> tuple[int, int] | None:
        """Return its axis and place, in the 2D view of a volume."""
        viewer = self.session.viewer
        hidden = {*range(len(source.axes))} - {*source.shown_axes(viewer)}
        if not hidden:
            return None
        return min(hidden), int(source.voxel_in_view(viewer)[min(hidden)])
