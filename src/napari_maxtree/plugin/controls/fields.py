"""Small controls. Each reports only what the user does, never what `show_*` sets."""

import html
import math
import re
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise, permutations
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, PushButton, create_widget
from napari.utils.notifications import show_error
from napari.utils.theme import get_theme
from psygnal import EventedModel
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from ...attributes import SUBJECTS
from ..background.errors import notify
from ..layers.placing import FromFile

Listen = Callable[[Any, Callable[..., Any]], None]
Item = tuple[str, Any] | tuple[str, Any, str]  # text, value, and perhaps a tooltip
NEXT_ACTION = "QPushButton { background: #3563d4; color: white; }"  # which suits both themes
HEADING = object()  # the value of an item that only names those below it


def tip(text: str) -> str:
    """Format a tooltip so that it wraps, and so that its text stays text."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def explained(action: Callable[..., object], *arguments: Any) -> None:
    """Do what the user has asked for, or say why not."""
    try:
        action(*arguments)
    except (ValueError, OSError, ImportError) as error:
        notify(error)


def attribute_items(ndim: int) -> list[Item]:
    items: list[Item] = []
    for subject, attributes in SUBJECTS.items():
        items.append((subject, HEADING))
        items += [
            (each.plain_name(ndim), each.name, f"{each.description} Recipes call it {each.name}.")
            for each in attributes
            if ndim in each.dimensions
        ]
    return items


def theme_colour(viewer: Any, name: str) -> QColor:
    return QColor(getattr(get_theme(viewer.theme), name).as_hex())


def _without_empty_groups(items: Iterable[Item]) -> list[Item]:
    pairs = pairwise([*items, ("", HEADING)])
    return [item for item, below in pairs if not (item[1] is HEADING and below[1] is HEADING)]


class Choice(QComboBox):
    def __init__(
        self, chosen: Callable[[Any], object], items: Iterable[Item] = (), tooltip: str = ""
    ) -> None:
        super().__init__()
        self.items: list[Item] = []
        self._tooltip = tooltip
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.setMinimumContentsLength(6)
        self.setMaxVisibleItems(30)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.activated.connect(lambda index: explained(chosen, self.items[index][1]))
        self.show_value(None, items)

    @property
    def value(self) -> Any:
        return self.items[self.currentIndex()][1] if self.currentIndex() >= 0 else None

    def show_value(self, value: Any, items: Iterable[Item] | None = None) -> None:
        if items is not None and (new := _without_empty_groups(items)) != self.items:
            self.items = new
            self.clear()
            for index, (text, own, *tooltip) in enumerate(new):
                self.addItem(text.upper() if own is HEADING else text)
                self.model().item(index).setEnabled(own is not HEADING)
                self.setItemData(index, tip("".join(tooltip)), Qt.ItemDataRole.ToolTipRole)
        values = [item[1] for item in self.items]
        self.setCurrentIndex(values.index(value) if value in values else -1)
        self.setToolTip(self.currentData(Qt.ItemDataRole.ToolTipRole) or tip(self._tooltip))

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # scrolling the dock must not change a setting on the way


class NumberField(QLineEdit):
    """Takes any number exactly, whatever its magnitude. Empty means `None`."""

    def __init__(self, typed: Callable[[float | None], object], empty: str, tooltip: str) -> None:
        super().__init__()
        self._typed, self._shown = typed, ""
        self.setPlaceholderText(empty)
        self.setToolTip(tip(tooltip))
        self.setMinimumWidth(50)
        self.editingFinished.connect(self._commit)

    def show_value(self, value: float | None) -> None:
        text = "" if value is None else str(value).removesuffix(".0")
        if text != self._shown:
            self._shown = text
            self.setText(text)
            self.setCursorPosition(0)

    def _commit(self) -> None:
        text = self.text().strip()
        if text == self._shown:
            return
        self.setText(self._shown)  # until the model takes the value
        try:
            value = None if not text else int(text) if text.lstrip("-").isdigit() else float(text)
        except ValueError:
            value = math.nan
        if isinstance(value, float) and not math.isfinite(value):
            show_error("That is not a number. Type one like 1500, 0.25 or 2e6, without commas.")
        else:
            explained(self._typed, value)


def count_field(typed: Callable[[int | None], object], tooltip: str) -> NumberField:
    def check(count: float | None) -> None:
        if count is not None and (count < 1 or count != int(count)):
            raise ValueError("Type a whole number from 1 on, or leave the field empty to keep all.")
        typed(None if count is None else int(count))

    return NumberField(check, "all", tooltip)


def button(text: str, clicked: Callable[[], object], tooltip: str = "") -> PushButton:
    widget = PushButton(text=text, tooltip=tip(tooltip))
    native = widget.native

    def on_click() -> None:
        if native.underMouse():  # or Space, which pans in napari, would press it again
            native.clearFocus()
        explained(clicked)

    native.setAutoDefault(False)  # Enter is for accepting a proposal
    native.clicked.connect(lambda: on_click())
    return widget


def offer(control: Any, can_act: object, keeps_room: bool = False) -> None:
    """Show a control only while it can act. With `keeps_room`, its neighbours never jump."""
    widget = getattr(control, "native", control)
    policy = widget.sizePolicy()
    policy.setRetainSizeWhenHidden(keeps_room)
    widget.setSizePolicy(policy)
    widget.setEnabled(bool(can_act))
    widget.setVisible(bool(can_act))


def point_out(next_action: Any, *others: Any) -> None:
    """Colour the one button that a newcomer would press next."""
    for each in filter(None, (*others, next_action)):
        style = NEXT_ACTION if each is next_action else ""
        if each.native.styleSheet() != style:
            each.native.setStyleSheet(style)


def tick_box(text: str, ticked: Callable[[bool], object], tooltip: str = "") -> CheckBox:
    widget = CheckBox(text=text, tooltip=tip(tooltip))
    widget.native.clicked.connect(lambda checked: ticked(checked))
    return widget


def label(text: str = "", wrap: bool = False) -> QLabel:
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setWordWrap(wrap)
    return widget


def count_text(count: int) -> str:
    return "1 object" if count == 1 else f"{count:,} objects"


def proposed_file(name: str, beside: FromFile | None, suffix: str) -> str:
    plain = re.sub(r"[^\w ()-]", "_", name) or "result"
    return str(Path(beside.path if beside else "").parent / (plain + suffix))


def ask_new_file(parent: QWidget, title: str, example: str, patterns: str = "") -> Path | None:
    """Ask where to save. A name without a suffix gets that of the `example`."""
    suffix = Path(example).suffix
    name, _ = QFileDialog.getSaveFileName(parent, title, example, patterns or f"*{suffix}")
    return new_file(name, suffix)


def new_file(name: str, suffix: str) -> Path | None:
    if not name or Path(name).suffix:
        return Path(name) if name else None
    if (path := Path(name + suffix)).exists():  # the dialog has not asked about this name
        raise FileExistsError(
            f"{path.name} exists already. Choose it by its full name to replace it."
        )
    return path


def pack(holder: QWidget, *widgets: Any, kind: type = QVBoxLayout) -> Any:
    """Give a widget its children, and return their layout."""
    layout = kind(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(getattr(widget, "native", widget))
    return layout


def row(*widgets: Any) -> QWidget:
    pack(holder := QWidget(), *widgets, kind=QHBoxLayout)
    return holder


def column(*widgets: Any) -> QWidget:
    pack(holder := QWidget(), *widgets)
    return holder


class Form(QWidget):
    """Labelled rows that can be hidden with their labels."""

    def __init__(self, rows: Iterable[tuple[str, Any]]) -> None:
        super().__init__()
        self._layout = pack(self, kind=QFormLayout)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        for text, field in rows:
            self._layout.addRow(label(text), getattr(field, "native", field))

    def show_row(self, field: QWidget, visible: bool) -> None:
        field.setVisible(visible)
        self._layout.labelForField(field).setVisible(visible)


class Fold(QWidget):
    """Content under a title that shows or hides it. The arrow is text, which follows the theme."""

    toggled = Signal(bool)

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._content = content
        self.button = QPushButton()
        self.button.setStyleSheet("text-align: left; border: none; outline: none;")
        self.button.clicked.connect(lambda: self.show_open(content.isHidden()))
        self._head = row(self.button)
        self._head.layout().setStretch(0, 1)
        pack(self, self._head, content)
        content.hide()
        self.show_title(title)

    def put_beside(self, control: Any) -> None:
        self._head.layout().addWidget(control.native)

    @staticmethod
    def one_at_a_time(*folds: "Fold") -> None:
        """Close the others when the user opens one, so that a dock fits a small screen."""
        for opened, other in permutations(folds, 2):
            opened.button.clicked.connect(partial(opened._close_if_open, other))

    def _close_if_open(self, other: "Fold", *_: object) -> None:
        if self.is_open:
            other.show_open(False)

    @property
    def is_open(self) -> bool:
        return not self._content.isHidden()

    def show_title(self, title: str) -> None:
        self._title = title.replace("&", "&&")
        self.show_open(not self._content.isHidden())

    def show_open(self, is_open: bool) -> None:
        was_open = self.is_open
        self._content.setVisible(is_open)
        if is_open != was_open:
            self.toggled.emit(is_open)
        self.button.setText(f"{'▾' if is_open else '▸'} {self._title}")


def control_for(model: EventedModel, name: str, listen: Listen) -> Any:
    """Make the usual control for a field of settings. Each then follows the other."""
    field = type(model).model_fields[name]
    options = {"tooltip": tip(field.description or "")}
    widget: Any = create_widget(getattr(model, name), label=field.title, options=options)
    widget.changed.connect(lambda value: setattr(model, name, value))
    listen(model.events[name], lambda value: setattr(widget, "value", value))
    return widget
