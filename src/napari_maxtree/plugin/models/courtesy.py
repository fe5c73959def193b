"""Keep background Python, above all Numba's compiler, from stalling the GUI thread."""

import gc
import sys
import threading

SWITCH_INTERVAL = 0.0002


class Courtesy:
    """Two interpreter settings, changed only while some job runs or is delivered.

    The GUI gives up the GIL in each of its many Qt and OpenGL calls, and by default waits 5 ms
    to get it back. And compiling makes enough objects to set off full garbage collections, each
    of which holds every thread for a third of a second in a process as large as napari.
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
                gc.callbacks.append(_promote_survivors)
                if gc.get_count()[2] >= gc.get_threshold()[2]:  # the next would be a full one
                    gc.collect(1)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                sys.setswitchinterval(self._interval)
                gc.callbacks.remove(_promote_survivors)


def _promote_survivors(phase: str, _: object) -> None:
    # Together these move all objects to the oldest generation and reset the counts, so only young
    # collections happen. An application that has frozen objects manages this itself.
    if phase == "stop" and not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


courtesy = Courtesy()
