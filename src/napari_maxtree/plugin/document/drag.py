"""The user's hand on a slider, and the canvas that follows it."""

from typing import Any

from psygnal import Signal


class Drag:
    released = Signal()
    drawn = Signal()  # the canvas has been

    def __init__(self) -> None:
        self.is_held = False

    def set_held(self, is_held: bool) -> None:
        was_held, self.is_held = self.is_held, is_held
        if was_held and not is_held:
            self.released.emit()

    def follow(self, slider: Any) -> None:
        slider.sliderPressed.connect(lambda: self.set_held(True))
        slider.sliderReleased.connect(lambda: self.set_held(False))
