"""Whether a slider's handle is held, and when the canvas has caught up with it."""

from typing import Any

from psygnal import Signal


class Drag:
    released = Signal()
    drawn = Signal()  # the canvas has drawn a frame

    def __init__(self) -> None:
        self.is_held = False

    def set_held(self, is_held: bool) -> None:
        was_held, self.is_held = self.is_held, is_held
        if was_held and not is_held:
            self.released.emit()

    def follow(self, slider: Any) -> None:
        slider.sliderPressed.connect(lambda: self.set_held(True))
        slider.sliderReleased.connect(lambda: self.set_held(False))
