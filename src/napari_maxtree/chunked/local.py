"""Running a graph on this computer, with progress and cancelling."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ..runtime.machine import usable_cores
from ..runtime.workers import CancelledError, Progress


def compute_locally(
    task: Any, threads: int | None, progress: Progress, cancel: threading.Event | None = None
) -> Any:
    """Compute on Dask's threads. When this returns or raises, none of them is still writing."""

    def after_task(
        _key: object, _result: object, _graph: object, state: Any, _worker: object
    ) -> None:
        if cancel is not None and cancel.is_set():
            raise CancelledError
        counts = [len(state[name]) for name in ("finished", "ready", "waiting", "running")]
        progress(counts[0] / sum(counts))

    with ThreadPoolExecutor(threads or usable_cores(), "maxtree") as pool:
        return task.compute(
            scheduler="threads", pool=pool, callbacks=[(None, None, None, after_task, None)]
        )
