"""The controls of the Strokes and the Fill tool."""

from functools import partial

from qtpy.QtWidgets import QWidget

from ..controls.fields import Listen, button, control_for, label, offer, pack, point_out, row
from .proposal import ProposingTool
from .strokes import SWAP_KEY, StrokeTool

STROKES_HELP = (
    f"With Structure, scribble on it. Press {SWAP_KEY}, and scribble on what it is not. "
    "For another structure, press New label."
)
FILL_HELP = "Paint a label in every few planes, along any axis. What lies between is proposed."
PROPOSED = "The pale area is a proposal, to mend or accept."


class ToolPanel(QWidget):
    def __init__(self, tool: ProposingTool, listen: Listen, advice: str, *controls: object) -> None:
        super().__init__()
        self.tool, self._advice, self.hint = tool, advice, label(wrap=True)
        self.accept = button("Accept", tool.accept, "Write it into the labels. Ctrl+Z undoes that.")
        point_out(self.accept)
        pack(self, self.hint, *controls, self.accept)
        listen(tool.changed, self.refresh)
        self.refresh()

    def refresh(self) -> None:
        tool = self.tool
        state = "Working…" if tool.is_working else PROPOSED if tool.has_proposal else self._advice
        self.hint.setText(f"{state} {tool.message}".strip())
        self.hint.setMinimumHeight(2 * self.hint.fontMetrics().lineSpacing() + 4)
        offer(self.accept, tool.has_proposal, keeps_room=True)


class StrokePanel(ToolPanel):
    def __init__(self, tool: StrokeTool, listen: Listen) -> None:
        self._strokes = tool
        self.structure = button(
            "Structure", tool.take_brush, "Draw the label that is chosen in the list."
        )
        self.background = button(
            f"Background ({SWAP_KEY})", partial(tool.take_brush, True), "Draw what is no structure."
        )
        self.everywhere = control_for(tool.settings, "everywhere", listen)
        self.least_sure = button(
            "Least sure plane", tool.go_to_least_sure, "Go to where a stroke helps most."
        )
        self.clear = button("Clear strokes", tool.forget, "The accepted labels stay.")
        for each in self.structure, self.background:
            each.native.setCheckable(True)
        rows = (
            row(self.structure, self.background),
            self.everywhere,
            row(self.least_sure, self.clear),
        )
        super().__init__(tool, listen, STROKES_HELP, *rows)

    def refresh(self) -> None:
        super().refresh()
        tool, source = self._strokes, self._strokes.targets.source()
        self.structure.native.setChecked(tool.layer is not None and not tool.draws_background)
        self.background.native.setChecked(tool.draws_background)
        offer(self.least_sure, tool.has_proposal and source and len(source.axes) == 3)
        offer(self.clear, tool.has_strokes, keeps_room=True)
