"""Keep background Python from stalling the GUI thread."""

import sys
import threading

SWITCH_INTERVAL = 0.0002


class ShortSwitchInterval:
    """Hands the GIL over sooner, only while some job runs or is delivered.

    The GUI gives up the GIL in each of its many Qt and OpenGL calls, and by default waits 5 ms
    to get it back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._interval = sys.getswitchinterval()

    def __enter__(self) -> None:
        with self._lock:
            self._jobs += 1
            if self._jobs == 1:
                self._interval = sys.getswitchinterval()
                sys.setswitchinterval(min(self._interval, SWITCH_INTERVAL))

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                sys.setswitchinterval(self._interval)


short_switch_interval = ShortSwitchInterval()
