"""The list of an annotation's labels on screen."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, QSize, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QColorDialog, QHeaderView, QTableView

from ..controls.attribute_scale import number_text
from ..controls.fields import tip
from ..document.keeping.annotation import Annotation

Role, Flag = Qt.ItemDataRole, Qt.ItemFlag
NUMBER, NAME, SIZE, VISIBLE, LOCKED = range(5)
TICKS = {VISIBLE: "visible", LOCKED: "locked"}
TIPS = {
    NUMBER: "Click to go to a label. Double-click its colour to change that.",
    NAME: "Double-click to give it a name.",
    SIZE: "In all frames together.",
    VISIBLE: "Whether it is shown.",
    LOCKED: "No click and no brush changes a locked label.",
}


class LabelRows(QAbstractTableModel):
    """Asks only about the rows on screen, so that their count hardly matters."""

    def __init__(self) -> None:
        super().__init__()
        self.annotation: Annotation | None = None
        self.numbers: list[int] = []
        self._sizes: dict[int, int] = {}
        self._voxel, self._unit = 1.0, ""
        self._sorting = NUMBER, Qt.SortOrder.AscendingOrder
        self._counted: object = None

    def show(self, annotation: Annotation | None, voxel: float, unit: str) -> None:
        last, census = self.annotation, annotation and annotation.census
        self.annotation, self._voxel, self._unit = annotation, voxel, unit
        if census is not self._counted:
            self._counted, self._sizes = census, {}
            if census:
                self._sizes = dict(zip(census.numbers.tolist(), census.sizes.tolist(), strict=True))
        numbers = {*self._sizes, *annotation.names.entries} if annotation else set()
        if annotation is not last or numbers != set(self.numbers):
            self._arrange(numbers)
        elif numbers:  # a reset would end the editing of a name
            self.dataChanged.emit(self.index(0, SIZE), self.index(len(numbers) - 1, LOCKED))
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, SIZE, SIZE)

    def _arrange(self, numbers: Any) -> None:
        column, order = self._sorting
        self.beginResetModel()
        self.numbers = sorted(numbers)
        if column != NUMBER:
            self.numbers.sort(key=lambda number: self._value(number, column))
        if order != Qt.SortOrder.AscendingOrder:
            self.numbers.reverse()
        self.endResetModel()

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = column, order
        self._arrange(self.numbers)

    def _value(self, number: int, column: int) -> Any:
        assert self.annotation
        if column == NUMBER:
            return number
        if column == SIZE:
            return self._sizes.get(number, 0) * self._voxel
        return getattr(self.annotation.names[number], TICKS.get(column, "name"))

    def rowCount(self, parent: Any = None) -> int:
        return len(self.numbers)

    def columnCount(self, parent: Any = None) -> int:
        return len(TIPS)

    def flags(self, index: QModelIndex) -> Any:
        usual, column = Flag.ItemIsEnabled | Flag.ItemIsSelectable, index.column()
        if column in TICKS:
            return usual | Flag.ItemIsUserCheckable
        return usual | Flag.ItemIsEditable if column == NAME else usual

    def data(self, index: QModelIndex, role: int = Role.DisplayRole) -> Any:
        if self.annotation is None:
            return None
        number, column = self.numbers[index.row()], index.column()
        value = self._value(number, column)
        if column in TICKS:
            state = Qt.CheckState.Checked if value else Qt.CheckState.Unchecked
            return state if role == Role.CheckStateRole else None
        if role in (Role.DisplayRole, Role.EditRole):
            return number_text(value) if column == SIZE else str(value)
        if role == Role.DecorationRole and column == NUMBER:
            return QColor(self.annotation.names.colour_of(number))
        if role == Role.TextAlignmentRole and column == SIZE:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return tip(value or TIPS[NAME]) if role == Role.ToolTipRole and column == NAME else None

    def setData(self, index: QModelIndex, value: Any, role: int = Role.EditRole) -> bool:
        number, column = self.numbers[index.row()], index.column()
        if self.annotation and column in TICKS:
            is_ticked = Qt.CheckState(value) == Qt.CheckState.Checked
            self.annotation.edit(number, **{TICKS[column]: is_ticked})
        elif self.annotation and value.strip() != self._value(number, NAME):
            self.annotation.edit(number, name=value.strip())
        return True

    def headerData(self, section: int, side: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if side == Qt.Orientation.Horizontal and role == Role.DisplayRole:
            return ("Label", "Name", self._unit or "Size", "Show", "Lock")[section]
        return tip(TIPS.get(section, "")) if role == Role.ToolTipRole else None


class LabelTable(QTableView):
    def __init__(self, chosen: Callable[[int], object]) -> None:
        super().__init__()
        self.rows, self._chosen = LabelRows(), chosen
        self.setModel(self.rows)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        triggers = QAbstractItemView.EditTrigger
        self.setEditTriggers(triggers.DoubleClicked | triggers.EditKeyPressed)
        self.setShowGrid(False)
        self.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid grey; }")
        self.setWordWrap(False)
        header = self.horizontalHeader()
        header.setHighlightSections(False)  # for which Qt would ask about every row
        header.setSortIndicator(NUMBER, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        header.setSortIndicatorShown(False)
        header.setMinimumSectionSize(30)
        for column, width in (NUMBER, 66), (SIZE, 74), (VISIBLE, 44), (LOCKED, 40):
            self.setColumnWidth(column, width)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.setMinimumHeight(80)
        self.clicked.connect(self._on_click)
        self.doubleClicked.connect(self._choose_colour)

    @property
    def selected(self) -> list[int]:
        ranges = self.selectionModel().selection()
        rows = {row for each in ranges for row in range(each.top(), each.bottom() + 1)}
        return [self.rows.numbers[row] for row in sorted(rows)]

    def show_current(self, number: int) -> None:
        if number not in self.selected:
            self.clearSelection()
            if number in self.rows.numbers:
                self.setCurrentIndex(self.rows.index(self.rows.numbers.index(number), NAME))

    def selectionCommand(self, index: QModelIndex, event: Any = None) -> Any:
        """A tick selects no row. Flags that said so would make Qt ask about every row."""
        if index.column() in TICKS:
            return QItemSelectionModel.SelectionFlag.NoUpdate
        return super().selectionCommand(index, event)

    def _on_click(self, index: QModelIndex) -> None:
        if index.column() not in TICKS and len(self.selected) == 1:
            self._chosen(self.selected[0])

    def keyPressEvent(self, event: Any) -> None:
        if event.text().isalpha() or event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            event.ignore()  # these are the viewer's keys
            return
        before = self.selected
        super().keyPressEvent(event)
        if self.selected != before:
            self._on_click(self.currentIndex())
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            event.accept()  # napari would delete the whole layer

    def _choose_colour(self, index: QModelIndex) -> None:
        annotation, number = self.rows.annotation, self.rows.numbers[index.row()]
        if annotation and index.column() == NUMBER:
            colour = QColorDialog.getColor(QColor(annotation.names.colour_of(number)), self)
            if colour.isValid():
                annotation.edit(number, colour=colour.name())

    def sizeHint(self) -> QSize:
        return self.minimumSize()  # it takes what room is left, and the dock scrolls no sooner
