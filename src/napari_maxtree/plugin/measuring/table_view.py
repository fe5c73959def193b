"""The table of objects on screen."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, QSize, Qt
from qtpy.QtWidgets import QAbstractItemView, QStyledItemDelegate, QStyleOptionViewItem, QTableView
from superqt.utils import signals_blocked

from ...objects.measuring import columns
from ..controls.attribute_scale import number_text
from ..controls.fields import tip
from .measurements import Measurements
from .selection import Selection

# The main columns, in the order in which they matter.
USUAL = (
    *("label", "volume_ml", "area", "longest_diameter", "axial_diameter", "cross_diameter"),
    *("count", "length", "mean_intensity", "median_intensity", "sphericity", "elongation"),
    *("nucleus_intensity", "cytoplasm_intensity", "membrane_intensity"),
    *("mean_radius", "branch_points", "end_points", "centroid_world"),
)
NAME = "name"
BY_LABEL = "label", Qt.SortOrder.AscendingOrder
PADDING, SAMPLE_ROWS = 10, 30


def _place(name: str) -> float:
    """Return a column's sorting key. The means of other images follow the shapes."""
    parsed = columns.parse(name)
    if parsed.stem == "mean_intensity" and parsed.of:
        return USUAL.index("elongation") + 0.5
    return USUAL.index(parsed.stem) if parsed.stem in USUAL else len(USUAL)


class Rows(QAbstractTableModel):
    """Shows the kept objects through an order of rows, so that a million sort at once."""

    def __init__(self, model: Measurements) -> None:
        super().__init__()
        self._model = model
        self.all_columns = False
        self.order = np.zeros(0, np.intp)
        self._columns: list[tuple[str, str, np.ndarray]] = []  # header, tooltip and values
        self._sorting = BY_LABEL

    def reload(self) -> None:
        self.beginResetModel()
        table, self._columns, self.order = self._model.table, [], np.zeros(0, np.intp)
        if table:
            self._columns = [(name, "", at.to_numpy()) for name, at in table.frames.items()]
            for name in sorted(table.values, key=_place):
                parsed = columns.parse(name)
                is_usual = parsed.stem in USUAL or name in table.subject.keeping.bounds
                is_usual &= name != "area" or "volume_ml" not in table.values
                if is_usual or (self.all_columns and parsed.stem not in ("centroid", "centre")):
                    values = table.values[name].to_numpy()
                    self._columns.append((table.header(name), parsed.column.description, values))
                if name == "label" and table.names:
                    about = "As given in the Annotate dock."
                    self._columns.append((NAME, about, table.names[NAME]))
            self.order, (header, direction) = np.flatnonzero(table.kept), self._sorting
            for other, _, values in self._columns:
                if other == header and header != "label":
                    self.order = self.order[np.argsort(values[self.order], kind="stable")]
            if direction != Qt.SortOrder.AscendingOrder:
                self.order = self.order[::-1]
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._columns):
            self._sorting = self._columns[column][0], order
            self.reload()

    @property
    def sorted_by(self) -> tuple[int, Qt.SortOrder]:
        headers = [header for header, *_ in self._columns]
        header, direction = self._sorting
        return headers.index(header) if header in headers else -1, direction

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._columns[index.column()][2][self.order[index.row()]]
        return value if isinstance(value, str) else number_text(value.item())

    def headerData(
        self, section: int, side: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if side == Qt.Orientation.Horizontal and section < len(self._columns):
            header, description, _ = self._columns[section]
            if role == Qt.ItemDataRole.DisplayRole:
                if header == self._sorting[0] and self._sorting != BY_LABEL:
                    header += "▴" if self._sorting[1] == Qt.SortOrder.AscendingOrder else "▾"
                breaks = [each for each in (" of ", " (", " ") if each in header]
                return header.replace(breaks[0], f"\n{breaks[0][1:]}", 1) if breaks else header
            if role == Qt.ItemDataRole.ToolTipRole:
                return tip(description)
        return None


class _NoCutNumbers(QStyledItemDelegate):
    """At the view's edge, 12345 must not read as 123."""

    def paint(self, painter: Any, option: Any, index: QModelIndex) -> None:
        visible = QStyleOptionViewItem(option)  # in which Qt ends what does not fit with "…"
        whole = self.parent().viewport().rect()
        visible.rect = option.rect.intersected(whole.adjusted(0, -99, 0, 99))
        super().paint(painter, visible, index)


class TableView(QTableView):
    def __init__(self, model: Measurements, selection: Selection) -> None:
        super().__init__()
        self.rows, self._selection = Rows(model), selection
        self.setModel(self.rows)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setItemDelegate(_NoCutNumbers(self))
        header = self.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setMinimumSectionSize(20)
        header.setStyleSheet("QHeaderView::section { padding: 2px 0; }")
        header.setHighlightSections(False)  # for which Qt would ask about every row
        self.setSortingEnabled(True)
        header.setSortIndicatorShown(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        self.setMinimumHeight(100)
        self.rows.modelReset.connect(self._fit_columns)
        self.rows.modelReset.connect(selection.clear)  # sorting clears Qt's selection
        self.selectionModel().selectionChanged.connect(self._on_selected)

    def sizeHint(self) -> QSize:
        return self.minimumSize()  # it takes what room is left, and the dock scrolls no sooner

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self.viewport().update()  # Qt would keep the shortened cells as they are

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.viewport().update()

    def refresh(self) -> None:
        self.rows.reload()
        with signals_blocked(self.horizontalHeader()):
            self.horizontalHeader().setSortIndicator(*self.rows.sorted_by)

    def _fit_columns(self) -> None:
        """Fit each column to its text. Qt would add room for a sorting arrow, and show few."""
        rows, width = self.rows, self.fontMetrics().horizontalAdvance
        some = np.linspace(0, rows.rowCount() - 1, min(SAMPLE_ROWS, rows.rowCount())).astype(int)
        for column in range(rows.columnCount()):
            texts = rows.headerData(column, Qt.Orientation.Horizontal).split("\n")
            texts += [rows.index(row, column).data() for row in some.tolist()]
            self.setColumnWidth(column, max(map(width, texts)) + PADDING)

    def set_all_columns(self, wanted: bool) -> None:
        self.rows.all_columns = wanted
        self.refresh()

    def show_selection(self) -> None:
        places = np.flatnonzero(self.rows.order == self._selection.row)
        if places.size:
            self.selectRow(int(places[0]))
        else:
            self.clearSelection()

    def _on_selected(self) -> None:
        for index in self.selectionModel().selectedIndexes()[:1]:
            self._selection.select(int(self.rows.order[index.row()]))
