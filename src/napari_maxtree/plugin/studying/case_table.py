"""The list of a study's cases."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...io.sequences import sequence_names
from ...study.cases import DONE, FLAGGED, IN_WORK, NEW, PROPOSED, Shared
from ...study.overview import CaseLine
from ...study.tables import classes_in
from ..controls.attribute_scale import number_text
from ..controls.fields import explained, tip
from .review import Review

Role = Qt.ItemDataRole
CASE, STATUS, NOTE = "Case", "Status", "Note"
STATUSES = FLAGGED, IN_WORK, PROPOSED, NEW, DONE  # as they sort
COLOURS = {DONE: "#3fa34d", FLAGGED: "#e0593e", IN_WORK: "#c98f1b"}  # which suit both themes
SHORT_START = 5
OPEN_CASE = 53, 99, 212, 110
PADDING, WIDEST, SAMPLE_ROWS = 10, 120, 30
TIPS = {
    "Objects": "How many there are. Click here to sort, and to go through the cases in that order.",
    "Doubt": "How unsure the learned proposal is, from 0 to 100. The least sure comes next.",
}


def _columns(lines: list[CaseLine], shared: Shared) -> dict[str, Callable[[CaseLine], Any]]:
    short = dict(zip((line.job.key for line in lines), _short_names(lines), strict=True))
    columns: dict[str, Callable[[CaseLine], Any]] = {
        CASE: lambda line: short[line.job.key],
        STATUS: lambda line: line.status,
    }
    if shared.separate_objects:
        columns["Objects"] = lambda line: line.objects
    elif heading := next((line.heading for line in lines if line.heading), ""):
        unit = heading.partition("(")[2].removesuffix(")") or "mL"
        numbers = {number for line in lines for number in line.sizes}
        for number, title in classes_in(numbers, shared.names).items():
            columns[f"{title}\n({unit})"] = partial(_size, number, heading)
    if any(line.doubt is not None for line in lines):
        columns["Doubt"] = lambda line: None if line.doubt is None else round(100 * line.doubt)
    return columns | {NOTE: lambda line: line.note}


def _short_names(lines: list[CaseLine]) -> list[str]:
    """Leave out the words with which all begin, since the dock is narrow."""
    stems = [line.job.stem for line in lines]
    ends = sequence_names(stems) if len(stems) > 1 else stems
    pairs = zip(stems, ends, strict=True)
    return [f"…{end}" if stem[SHORT_START:].endswith(end) else stem for stem, end in pairs]


def _size(number: int, heading: str, line: CaseLine) -> float | None:
    return line.sizes.get(number, 0) if line.heading == heading else None


class CaseRows(QAbstractTableModel):
    def __init__(self, review: Review) -> None:
        super().__init__()
        self._review, self.lines = review, list[CaseLine]()
        self._columns: dict[str, Callable[[CaseLine], Any]] = {}
        self.sorting = CASE, Qt.SortOrder.AscendingOrder

    def reload(self) -> None:
        upkeep = self._review.upkeep
        lines, columns = [*upkeep.lines] if upkeep else [], {}
        if upkeep:
            columns, (heading, order) = _columns(lines, upkeep.shared), self.sorting
            value = columns.get(heading, columns[CASE])
            key = (lambda line: STATUSES.index(line.status)) if heading == STATUS else value
            known = [line for line in lines if value(line) not in (None, "")]
            known.sort(key=key, reverse=order == Qt.SortOrder.DescendingOrder)
            lines = known + [line for line in lines if value(line) in (None, "")]
        old_keys, keys = ([line.job.key for line in rows] for rows in (self.lines, lines))
        has_new_layout = old_keys != keys or list(self._columns) != list(columns)
        if has_new_layout:
            self.beginResetModel()
        self.lines, self._columns = lines, columns
        if has_new_layout:
            self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._columns):
            self.sorting = self.heading(column), order
            self.reload()

    def heading(self, column: int) -> str:
        return [*self._columns][column]

    def rowCount(self, parent: Any = None) -> int:
        return len(self.lines)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: QModelIndex, role: int = Role.DisplayRole) -> Any:
        line, heading = self.lines[index.row()], self.heading(index.column())
        value, visit = self._columns[heading](line), self._review.visit
        upkeep = self._review.upkeep
        error = line.error or (upkeep.unreadable.get(line.job.key) if upkeep else None)
        if role == Role.DisplayRole:
            if heading == CASE and error:
                return f"⚠ {value}"
            return value if value is None or isinstance(value, str) else number_text(value)
        if role == Role.ToolTipRole:
            return tip(". ".join(filter(None, [line.job.name, line.note, error])))
        if role == Role.TextAlignmentRole and not isinstance(value, str):
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role == Role.ForegroundRole and heading == STATUS and value in COLOURS:
            return QColor(COLOURS[value])
        if role == Role.BackgroundRole and visit and visit.job.key == line.job.key:
            return QColor(*OPEN_CASE)
        return None

    def headerData(self, section: int, side: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if side != Qt.Orientation.Horizontal or section >= len(self._columns):
            return None
        heading, (sorted_by, order) = self.heading(section), self.sorting
        if role == Role.ToolTipRole:
            return tip(TIPS.get(heading, heading))
        if heading == sorted_by != CASE:
            heading += "▴" if order == Qt.SortOrder.AscendingOrder else "▾"
        return heading if role == Role.DisplayRole else None


class CaseTable(QTableView):
    def __init__(self, review: Review) -> None:
        super().__init__()
        self.rows, self._review, self._shown = CaseRows(review), review, ""
        self.setModel(self.rows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # keys are the viewer's
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setWordWrap(False)
        header = self.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setStretchLastSection(True)
        header.setMinimumSectionSize(40)
        header.setDefaultSectionSize(40)
        header.setStyleSheet("QHeaderView::section { padding: 2px 0; }")
        self.setSortingEnabled(True)
        header.setSortIndicatorShown(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        self.setMinimumHeight(100)
        self.clicked.connect(self._on_click)

    def sizeHint(self) -> QSize:
        return self.minimumSize()

    def sorted_lines(self) -> list[CaseLine] | None:
        is_usual = self.rows.sorting == (CASE, Qt.SortOrder.AscendingOrder)
        return None if is_usual else self.rows.lines

    def refresh(self) -> None:
        rows, visit = self.rows, self._review.visit
        rows.reload()
        self._fit_columns()
        self.viewport().update()
        if visit and visit.job.key != self._shown:
            self._shown, keys = visit.job.key, [line.job.key for line in rows.lines]
            if self._shown in keys:
                self.scrollTo(rows.index(keys.index(self._shown), 0))

    def _fit_columns(self) -> None:
        rows, width = self.rows, self.fontMetrics().horizontalAdvance
        some = range(0, len(rows.lines), max(1, math.ceil(len(rows.lines) / SAMPLE_ROWS)))
        for column in range(rows.columnCount() - 1):
            texts = rows.headerData(column, Qt.Orientation.Horizontal).split("\n")
            texts += [str(rows.index(row, column).data()) for row in some]
            self.setColumnWidth(column, min(WIDEST, max(map(width, texts)) + PADDING))

    def _on_click(self, index: QModelIndex) -> None:
        explained(self._review.go_to, self.rows.lines[index.row()].job)
