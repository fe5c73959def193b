"""Going to a study's next case, beside napari alone. Needs a screen, or xvfb-run.

Both put an image and its labels in the place of the last ones, and are timed until the canvas is
drawn. napari has its arrays in memory, and no dock open. The study has the Annotate dock open too.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
import psutil
import tifffile
from common import load, print_machine, print_table, seconds, title
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from napari_maxtree.study.opening import Gathering, begin

CASES, MANY = 14, 2000


def settle(is_busy: Callable[[], bool] = lambda: False) -> None:
    quiet = 0
    while quiet < 20:
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        quiet = 0 if is_busy() else quiet + 1
        time.sleep(0.005)


def until_drawn(viewer: Any, change: Callable[[], object]) -> float:
    def work() -> None:
        change()
        viewer.window._qt_viewer.canvas.native.repaint()

    return seconds(work)


def open_study(viewer: Any, images: Path) -> tuple[Any, float]:
    """Return the dock, and the time until it lists the cases."""
    dock = viewer.window.add_plugin_dock_widget("napari-maxtree", "Study")[1]
    started = time.perf_counter()
    dock.review.open(lambda: begin(images.with_name("study"), Gathering(images), True, print))
    while not dock.table.model().rowCount():
        QApplication.processEvents()
    return dock, time.perf_counter() - started


def compare(spec: str, folder: Path) -> list[str]:
    image, alone, ours, memory = load(spec), [], [], []
    labels = (image > np.quantile(image, 0.9)).astype(np.uint16)
    (images := folder / "images").mkdir(parents=True)
    for number in range(CASES + 1):
        for name, array in (f"{number:02}.tif", image), (f"{number:02}_labels.tif", labels):
            tifffile.imwrite(images / name, array, metadata={"axes": "ZYX"[-image.ndim :]})
    viewer = napari.Viewer()

    def swap() -> None:
        viewer.layers.clear()
        viewer.add_image(image)
        viewer.add_labels(labels)

    swap()
    for _ in range(CASES):
        settle()
        alone.append(until_drawn(viewer, swap))
    viewer.layers.clear()
    viewer.window.add_plugin_dock_widget("napari-maxtree", "Annotate")
    dock = open_study(viewer, images)[0]
    for _ in range(CASES):
        settle(lambda: dock.session.busy)
        memory.append(psutil.Process().memory_info().rss / 2**20)
        ours.append(until_drawn(viewer, dock.review.finish))
        assert dock.review.visit, "the next case was not ready"
    settle(lambda: dock.session.busy)
    viewer.close()
    times = [f"{1000 * np.median(each):.0f} ms" for each in (ours, alone)]
    growth = np.median(memory[-4:]) - np.median(memory[2:6])
    return [title(spec), *times, f"{np.median(ours) / np.median(alone):.2f}", f"{growth:+.0f} MB"]


def many_cases(folder: Path) -> float:
    (images := folder / "images").mkdir(parents=True)
    tifffile.imwrite(images / "0.tif", np.eye(64, dtype=np.uint8))
    for number in range(1, MANY):
        shutil.copy(images / "0.tif", images / f"{number}.tif")
    viewer = napari.Viewer()
    dock, taken = open_study(viewer, images)
    settle(lambda: dock.session.busy)
    viewer.close()
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", nargs="+")
    specs = parser.parse_args().images
    print_machine("napari")
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(spec, Path(folder, str(n))) for n, spec in enumerate(specs)]
        print_table(["Image", "Study", "napari alone", "Ratio", "Memory, 8 cases later"], rows)
        print(f"{MANY:,} cases are listed after {many_cases(Path(folder, 'many')):.1f} s.")


if __name__ == "__main__":
    main()
