"""The controls of the tools that make a proposal."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy, QWidget

from ..controls.fields import (
    Choice,
    Listen,
    NumberField,
    button,
    label,
    offer,
    pack,
    point_out,
    row,
    tick_box,
)
from ..document.results.outline import ADDED, REMOVED
from .brush import ACCEPT_KEY
from .cleaning import LENGTH, OPERATIONS, OUTLINE, RANGE, SIZE, CleanTool
from .proposal import ProposingTool
from .strokes import SWAP_KEY, StrokeTool

STROKES_HELP = (
    f"Scribble where the label is missing. Press {SWAP_KEY}, and scribble where it is wrong. "
    f"{ACCEPT_KEY} accepts."
)
FILL_HELP = "Paint a label in every few planes, along any axis. What lies between is proposed."
CLEAN_HELP = "Choose what to do. Nothing changes until you accept it."
HINT_LINES, ACCEPT_WIDTH = 3, 90


class ToolPanel(QWidget):
    def __init__(self, tool: ProposingTool, listen: Listen, advice: str, *controls: object) -> None:
        super().__init__()
        self.tool, self.advice, self.hint, self.volumes = tool, advice, label(wrap=True), label()
        self.hint.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.volumes.setTextFormat(Qt.TextFormat.RichText)
        self.accept = button("Accept", tool.accept, "Write it into the labels. Ctrl+Z undoes that.")
        point_out(self.accept)
        self.volumes.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.accept.native.setFixedWidth(ACCEPT_WIDTH)
        layout = pack(self, *controls, self.hint, row(self.volumes, self.accept))
        layout.insertStretch(layout.count() - 1)
        listen(tool.changed, self.refresh)
        self.refresh()

    def refresh(self) -> None:
        tool, source = self.tool, self.tool.targets.source()
        self.hint.setText(tool.message or self.advice)
        self.hint.setFixedHeight(HINT_LINES * self.hint.fontMetrics().lineSpacing() + 4)
        counts = tool.pending.added_and_removed if tool.pending else (0, 0)
        texts = [
            f'<span style="color: {colour}">■</span> {sign}{source.size_text(count)}'
            for colour, sign, count in zip((ADDED, REMOVED), "+−", counts, strict=True)
            if source and any(counts)
        ]
        self.volumes.setText("Working…" if tool.is_working else " &nbsp; ".join(texts))
        offer(self.accept, tool.pending, keeps_room=True)


class StrokePanel(ToolPanel):
    def __init__(self, tool: StrokeTool, listen: Listen) -> None:
        self._strokes = tool
        self.structure = button(
            "Structure", tool.take_mouse, "Add to the label chosen in the list."
        )
        self.background = button(
            f"Background ({SWAP_KEY})", partial(tool.take_mouse, True), "Take away from that label."
        )
        self.least_sure = button(
            "Least sure plane", tool.go_to_least_sure, "Go to the next place where a stroke helps."
        )
        self.clear = button("Clear strokes", tool.forget, "The accepted labels stay.")
        for each in self.structure, self.background:
            each.native.setCheckable(True)
        rows = row(self.structure, self.background), row(self.least_sure, self.clear)
        super().__init__(tool, listen, STROKES_HELP, *rows)

    def refresh(self) -> None:
        super().refresh()
        tool, source = self._strokes, self._strokes.targets.source()
        self.structure.native.setChecked(tool.layer is not None and not tool.draws_background)
        self.background.native.setChecked(tool.draws_background)
        offer(self.least_sure, source and len(source.axes) == 3, keeps_room=True)
        offer(self.clear, tool.has_strokes, keeps_room=True)


class CleanPanel(ToolPanel):
    def __init__(self, tool: CleanTool, listen: Listen) -> None:
        self._cleaning, self._unit = tool, label()
        self.operation = Choice(
            tool.choose, [(each.title, each, each.advice) for each in OPERATIONS]
        )
        self.operation.setPlaceholderText("Choose…")
        self.amounts = [NumberField(partial(tool.set_amount, i), "any", "") for i in range(2)]
        self.all_labels = tick_box(
            "All labels", lambda ticked: tool.change(all_labels=ticked), "Not only the chosen one."
        )
        self.all_planes = tick_box(
            "Through all planes",
            lambda ticked: tool.change(all_planes=ticked),
            "Also cut what lies before and behind an outline that was drawn in a plane.",
        )
        rows = row(*self.amounts, self._unit), row(self.all_labels, self.all_planes)
        super().__init__(tool, listen, CLEAN_HELP, self.operation, *rows)

    def refresh(self) -> None:
        tool, source = self._cleaning, self._cleaning.targets.source()
        self.advice = tool.operation.advice if tool.operation else CLEAN_HELP
        super().refresh()
        self.operation.show_value(tool.operation)
        for i, field in enumerate(self.amounts):
            field.show_value(tool.amounts[i] if i < len(tool.amounts) else None)
            offer(field, i < len(tool.amounts), keeps_room=not i)
        units = {LENGTH: source.shown_unit, SIZE: source.voxel_size[1]} if source else {}
        self._unit.setText(units.get(tool.takes, ""))
        offer(self.all_labels, tool.takes != RANGE, keeps_room=True)
        offer(self.all_planes, tool.takes == OUTLINE and source and len(source.axes) == 3, True)
