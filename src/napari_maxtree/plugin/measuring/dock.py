"""The Measure dock."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QTableView

from ...attributes import ATTRIBUTES, attributes_for
from ..controls.dock import Dock
from ..controls.fields import (
    Choice,
    ask_new_file,
    attribute_items,
    button,
    count_text,
    label,
    row,
    tick_box,
    tip,
)
from .measurements import Measurements
from .spectrum_plot import SpectrumPlot


class ObjectTable(QAbstractTableModel):
    """Shows the DataFrame through an order of rows, so that a million rows sort at once."""

    def __init__(self, model: Measurements) -> None:
        super().__init__()
        self._model = model
        self._columns: dict[str, np.ndarray] = {}
        self._headers: list[str] = []
        self._order = np.zeros(0, np.intp)
        self._sorting = "label", Qt.SortOrder.AscendingOrder

    def reload(self) -> None:
        self.beginResetModel()
        table = self._model.table
        self._columns = {} if table is None else {name: table[name].to_numpy() for name in table}
        self._headers = [self._model.header(name).replace(" (", "\n(") for name in self._columns]
        name, direction = self._sorting
        values = self._columns.get(name, self._columns.get("label", np.zeros(0)))
        self._order = np.argsort(values)[:: 1 if direction == Qt.SortOrder.AscendingOrder else -1]
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._columns):
            self._sorting = list(self._columns)[column], order
            self.reload()

    def label_at(self, row: int) -> int:
        return int(self._columns["label"][self._order[row]])

    def rowCount(self, parent: Any = None) -> int:
        return len(self._order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self._columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = list(self._columns.values())[index.column()][self._order[index.row()]].item()
        if isinstance(value, int):
            return str(value)
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"

    def headerData(
        self, section: int, side: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if side == Qt.Orientation.Horizontal and section < len(self._headers):
            name = list(self._columns)[section]
            if role == Qt.ItemDataRole.DisplayRole:
                return self._headers[section]
            if role == Qt.ItemDataRole.ToolTipRole and name in ATTRIBUTES:
                return tip(ATTRIBUTES[name].description)
        return None


class MeasureWidget(Dock):
    """List the filter's objects, and plot what the image holds by size and shape."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, "measure")
        model = self.model = self.workspace.model(Measurements)
        self.lease.on_leaving.append(partial(model.set_active, False))
        self.rows = ObjectTable(model)
        self.rows.modelReset.connect(model.drop_outline)  # sorting clears the selection
        self.table = QTableView()
        self.table.setModel(self.rows)
        self.table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.table.horizontalHeader().setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        self.table.horizontalHeader().setResizeContentsPrecision(20)
        self.table.setSortingEnabled(True)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(20)
        self.table.setMinimumHeight(140)
        self.table.selectionModel().selectionChanged.connect(self._go_to_selection)
        self.count, self.notes = label(), label(wrap=True)
        self.all_columns = tick_box("All attributes", model.set_all_columns)
        self.export = button("Export CSV…", self._export)
        self.plot_x = Choice(lambda name: model.set_plotted(name, *model.plotted[1:]))
        self.plot_y = Choice(
            lambda name: model.set_plotted(model.plotted[0], *filter(None, [name]))
        )
        self.plot = SpectrumPlot(model)
        self.plot.setToolTip(tip("How much of the image lies in objects of each size or shape."))

        self.column.addWidget(row(self.count, self.export))
        self.column.addWidget(self.notes)
        self.column.addWidget(self.table, stretch=1)
        self.column.addWidget(self.all_columns.native)
        self.column.addWidget(row(label("Plot"), self.plot_x, label("by"), self.plot_y))
        self.column.addWidget(self.plot)
        self.column.addWidget(label("Drag a box in the plot to keep what is inside it.", wrap=True))
        self.lease.listen(model.table_changed, self._show_table)
        self.lease.listen(model.plot_changed, self._show_plot)
        self.lease.listen(self.viewer.events.theme, self._show_plot)
        self.lease.listen(model.live.settings_changed, self.plot.show_ranges)
        model.set_active(True)

    def _show_table(self) -> None:
        self.rows.reload()
        self.table.resizeColumnsToContents()
        table = self.model.table
        self.count.setText("" if table is None else f"The filter's {count_text(len(table))}")
        self.notes.setText(" ".join(self.model.notes()))
        self.notes.setVisible(bool(self.notes.text()))
        self.all_columns.value = self.model.all_columns
        self.export.enabled = table is not None

    def _show_plot(self) -> None:
        built, (first, *second) = self.session.built, self.model.plotted
        items = attribute_items(attributes_for(built.tree.ndim if built else 3))
        self.plot_x.show_value(first, items)
        self.plot_y.show_value(second[0] if second else None, [("nothing", None), *items])
        self.plot.refresh()

    def _go_to_selection(self) -> None:
        for index in self.table.selectionModel().selectedRows():
            self.model.go_to(self.rows.label_at(index.row()))

    def _export(self) -> None:
        if path := ask_new_file(self, "Export the table", "objects.csv"):
            self.model.export(path)
