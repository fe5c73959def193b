"""What all docks have in common: the viewer's one workspace, and leaving it cleanly."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import (
    QDockWidget,
    QMainWindow,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from ..document.workspace import Workspace
from ..napari_hooks import canvas_of, guard_context, unwrapped
from .build_panel import BuildPanel
from .fields import button, pack
from .manual import show_manual


class CallbackList(NamedTuple):
    """Lets one of napari's lists of mouse callbacks be listened to like a signal."""

    callbacks: list[Any]

    def connect(self, callback: Callable[..., Any]) -> None:
        self.callbacks.append(callback)

    def disconnect(self, callback: Callable[..., Any]) -> None:
        self.callbacks.remove(callback)


class Lease:
    """One dock's share in a workspace. It is no Qt object, so it can outlive the widget."""

    _open: ClassVar[list["Lease"]] = []

    def __init__(self, viewer: Any, role: str) -> None:
        self.viewer, self.role = viewer, role
        self.workspace: Workspace = self.workspace_of(viewer) or Workspace(viewer)
        self._links: list[tuple[Any, Callable[..., Any]]] = []
        self.on_leaving: list[Callable[[], object]] = []  # stops what only this dock was for
        guard_context(viewer)
        self._open.append(self)

    @classmethod
    def workspace_of(cls, viewer: Any) -> Workspace | None:
        return next((lease.workspace for lease in cls._open if lease.viewer is viewer), None)

    @property
    def is_open(self) -> bool:
        return self in self._open

    def _others(self) -> list["Lease"]:
        return [other for other in self._open if other.viewer is self.viewer and other is not self]

    def listen(self, signal: Any, callback: Callable[..., Any]) -> None:
        """Connect for as long as the dock is open."""
        signal.connect(callback)
        self._links.append((signal, callback))

    def abandon(self, *_: object) -> None:
        """End as the window is destroyed, perhaps with the interpreter: no layer may be touched."""
        if self in self._open:
            self.workspace.session.layers.abandoned = True
            for lease in *self._others(), self:
                lease._stop_listening()
            self.end()

    def _stop_listening(self) -> None:
        while self._links:
            signal, callback = self._links.pop()
            signal.disconnect(callback)

    def end(self) -> None:
        if self not in self._open:
            return
        self._open.remove(self)
        self._stop_listening()
        if self.role not in [other.role for other in self._others()]:
            for stop in self.on_leaving:
                stop()
        if not self._others():
            self.workspace.close()


class Dock(QScrollArea):
    """A scrolling column under the build panel."""

    def __init__(self, viewer: Any, role: str, shows: str = "") -> None:
        """While it is in front, the canvas `shows` that dock's marks, or else its own."""
        super().__init__()
        self._shows = shows or role
        self.viewer = unwrapped(viewer)
        self.lease = Lease(self.viewer, role)
        self.workspace = self.lease.workspace
        self.session = self.workspace.session
        self.session.layers.bring_forward(self._shows)
        self.destroyed.connect(self.lease.abandon)

        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(340)
        self.setWidget(QWidget())
        self.build_panel = BuildPanel(self.session, self.lease.listen, folds=role != "filter")
        self.manual = button("Manual", partial(show_manual, self, role))
        (self.build_panel.fold or self.build_panel.options_fold).put_beside(self.manual)
        self.column = pack(self.widget(), self.build_panel)
        self.column.setContentsMargins(6, 2, 6, 4)
        if canvas := canvas_of(self.viewer):
            canvas.aboutToCompose.connect(self._on_drawn)
        self._docked = QTimer(self, singleShot=True, timeout=self._join_tabs)
        self._docked.start(0)  # by then napari has put it in the window

    def _on_drawn(self) -> None:
        self.session.drag.drawn.emit()

    def stack(self, *widgets: Any, stretch: int = 0) -> None:
        for widget in widgets:
            self.column.addWidget(getattr(widget, "native", widget), stretch)

    def _join_tabs(self) -> None:
        """Stacked, our docks would each be too short to use."""
        frame, window = self.parent(), self.window()
        if not (isinstance(frame, QDockWidget) and isinstance(window, QMainWindow)):
            return
        frame.setWindowTitle(self.lease.role.title())  # napari's would be cut short in a tab
        frame.visibilityChanged.connect(self._on_visibility)
        settled = [dock for dock in window.findChildren(Dock) if not dock._docked.isActive()]
        for twin in [dock for dock in settled if dock is not self and type(dock) is type(self)]:
            settled.remove(twin)  # napari knows a dock by one name in its menu, and another in code
            self.viewer.window.remove_dock_widget(twin)
        for other in (dock.parent() for dock in settled if dock is not self):
            if (
                isinstance(other, QDockWidget)
                and not other.isFloating()
                and window.dockWidgetArea(other) == window.dockWidgetArea(frame)
            ):
                window.tabifyDockWidget(other, frame)
                frame.show()
                frame.raise_()
                return

    def _on_visibility(self, is_visible: bool) -> None:
        if is_visible and self.lease.is_open:
            self.session.layers.bring_forward(self._shows)
        self.set_in_front(is_visible)

    def enterEvent(self, event: Any) -> None:
        self.session.layers.bring_forward(self._shows)  # where docks stand side by side
        super().enterEvent(event)

    def set_in_front(self, is_in_front: bool) -> None:
        """Called when the dock goes behind another tab, and when it returns."""

    def sizeHint(self) -> QSize:
        return QSize(self.minimumWidth(), 520)

    def event(self, event: Any) -> bool:
        # napari closes a dock by taking its widget out, and sends it no close event.
        taken_out = event.type() == QEvent.Type.ParentChange and self.parent() is None
        if taken_out or event.type() == QEvent.Type.Close:
            self.lease.end()
            self.deleteLater()  # PySide holds what is connected to a widget until that is deleted
        return bool(super().event(event))
