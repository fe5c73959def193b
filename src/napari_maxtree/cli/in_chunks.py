"""``napari-maxtree filter`` on a volume that need not fit in memory."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..batch.jobs import Job
from ..chunked import compute_locally, run_frames_in_chunks
from ..io.formats import ZARR, format_to_write
from ..io.image_file import ImageFile
from ..recipe import Recipe, settings_of


def filter_in_chunks(
    job: Job,
    image: ImageFile,
    mask: ImageFile | None,
    recipe: Recipe,
    spacing: tuple[float, ...],
    paths: dict[str, Path],
    engine: dict[str, Any],
    arguments: Namespace,
) -> None:
    if format_to_write(paths["out"]) is not ZARR or len(paths) > 1:
        raise ValueError("work in chunks writes one OME-Zarr (.zarr), and no --labels or --table")
    frames = image.frames
    pixels, sides = image.pixels() if image.in_chunks else image.load(), arguments.chunks
    if sides and len(sides) not in (1, len(frames.axes)):
        raise ValueError(f"--chunks needs one number, or {len(frames.axes)}")
    sides = sides and (sides * len(frames.axes))[: len(frames.axes)]
    settings = settings_of(recipe, **engine | {"threads": 1})  # the scheduler has the threads
    result = run_frames_in_chunks(frames, pixels, *settings, spacing, mask and mask.pixels(), sides)
    with _scheduler(
        arguments, [job.source, *job.companions.values(), paths["out"].parent]
    ) as compute:
        ZARR.module().write(paths["out"], ImageFile.of(result, image.axes, image.geometry), compute)


@contextmanager
def _scheduler(arguments: Namespace, shared: list[Path]) -> Iterator[Callable[[Any], object]]:
    def locally(task: Any) -> None:
        with tqdm(total=100, disable=arguments.quiet or None, leave=False, unit="%") as bar:
            compute_locally(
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

    with distributed.Client(arguments.scheduler, set_as_default=False) as client:
        # To Zarr, chunks that a worker cannot see are zeros.
        for path in shared:
            if not all(client.run(os.path.exists, str(path.absolute())).values()):
                raise OSError(f"not all of the cluster's workers can see {path.absolute()}")

        def on_cluster(task: Any) -> None:
            future = client.compute(task)
            if not arguments.quiet:
                distributed.progress(future)
            try:
                future.result()
            except distributed.KilledWorker:
                raise OSError(
                    "workers keep dying, perhaps of memory. Try smaller --chunks"
                ) from None

        yield on_cluster
