"""``napari-maxtree filter`` on a volume that need not fit in memory."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..chunked.local import compute_locally
from ..study.in_chunks import write_in_chunks
from ..study.work import OpenJob, Work
from ..table.table import Compute


def filter_in_chunks(opened: OpenJob, work: Work, arguments: Namespace) -> None:
    job, folders = opened.job, [path.parent for path in opened.paths.values()]
    with _scheduler(arguments, [job.source, *job.side_files.values(), *folders]) as compute:
        write_in_chunks(opened, work, arguments.chunks, compute)


@contextmanager
def _scheduler(arguments: Namespace, shared: list[Path]) -> Iterator[Compute]:
    def locally(task: Any) -> Any:
        with tqdm(total=100, disable=arguments.quiet or None, leave=False, unit="%") as bar:
            return compute_locally(
                task, arguments.threads, lambda done: bar.update(int(100 * done) - bar.n)
            )

    if not arguments.scheduler:
        yield locally
        return
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "--scheduler needs the package distributed: pip install distributed"
        ) from None

    with (
        distributed.Client(arguments.scheduler, set_as_default=False) as client,
        client.as_current(),
    ):
        # To Zarr, chunks that a worker cannot see are zeros.
        for path in shared:
            if not all(client.run(os.path.exists, str(path.absolute())).values()):
                raise OSError(f"not all of the cluster's workers can see {path.absolute()}")

        def on_cluster(task: Any) -> Any:
            future = client.compute(task)
            if not arguments.quiet:
                distributed.progress(future)
            try:
                return future.result()
            except distributed.KilledWorker:
                raise OSError(
                    "workers keep dying, perhaps of memory. Try smaller --chunks"
                ) from None

        yield on_cluster
