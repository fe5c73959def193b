"""The controls that start a long job, and in their place its progress and Cancel."""

from typing import Any

from qtpy.QtWidgets import QProgressBar, QSizePolicy, QWidget

from ..background.activity import Activity
from .fields import Listen, button, pack, row


class ActivityRow(QWidget):
    def __init__(self, activity: Activity, listen: Listen, *when_idle: Any) -> None:
        super().__init__()
        self.progress, self.cancel = QProgressBar(), button("Cancel", activity.cancel)
        self.progress.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.progress.setMinimumWidth(60)  # Cancel keeps its room
        self._activity = activity
        self._idle, self._busy = row(*when_idle), row(self.progress, self.cancel)
        self._busy.layout().setStretch(0, 1)
        pack(self, self._idle, self._busy)
        listen(activity.changed, self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        fraction = self._activity.fraction
        self._idle.setVisible(fraction is None)
        self._busy.setVisible(fraction is not None)
        self.progress.setRange(0, 0 if fraction == 0 else 100)  # which moves until more is known
        self.progress.setValue(int(100 * (fraction or 0)))
