"""The table of objects on screen."""

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QStyledItemDelegate, QStyleOptionViewItem, QTableView
from superqt.utils import signals_blocked

from ...objects.measuring import columns
from ..controls.attribute_scale import number_text
from ..controls.fields import tip
from .measurements import Measurements
from .selection import Selection

USUAL = {
    *("label", "area", "mean_intensity", "count", "length", "mean_radius", "branch_points"),
    *("end_points", "sphericity", "elongation", "centroid_world"),
}


class Rows(QAbstractTableModel):
    """Shows the kept objects through an order of rows, so that a million sort at once."""

    def __init__(self, model: Measurements) -> None:
        super().__init__()
        self._model = model
        self.all_columns = False
        self.order = np.zeros(0, np.intp)
        self._columns: list[tuple[str, str, np.ndarray]] = []  # header, tooltip and values
        self._sorting = "label", Qt.SortOrder.AscendingOrder

    def reload(self) -> None:
        self.beginResetModel()
        table, self._columns, self.order = self._model.table, [], np.zeros(0, np.intp)
        if table:
            self._columns = [(name, "", values) for name, values in table.frame_columns.items()]
            for name in table.values:
                parsed = columns.parse(name)
                is_usual = parsed.stem in USUAL or name in table.subject.keeping.bounds
                if is_usual or (self.all_columns and parsed.stem not in ("centroid", "centre")):
                    values = table.values[name].to_numpy()
                    self._columns.append((table.header(name), parsed.column.description, values))
                if name == "label" and table.names is not None:
                    self._columns.append(("name", "As given in the Annotate dock.", table.names))
            self.order, (header, direction) = np.flatnonzero(table.kept), self._sorting
            for other, _, values in self._columns if header != "label" else ():
                if other == header:
                    self.order = self.order[np.argsort(values[self.order], kind="stable")]
            self.order = self.order[:: 1 if direction == Qt.SortOrder.AscendingOrder else -1]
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
        header.setResizeContentsPrecision(20)
        header.setHighlightSections(False)  # for which Qt would ask about every row
        self.setSortingEnabled(True)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        self.setMinimumHeight(130)
        self.rows.modelReset.connect(selection.clear)  # sorting clears Qt's selection
        self.selectionModel().selectionChanged.connect(self._on_selected)

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        self.viewport().update()  # Qt would keep the shortened cells as they are

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self.viewport().update()

    def refresh(self) -> None:
        self.rows.reload()
        self.resizeColumnsToContents()
        with signals_blocked(self.horizontalHeader()):
            self.horizontalHeader().setSortIndicator(*self.rows.sorted_by)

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
