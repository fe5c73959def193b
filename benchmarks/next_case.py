"""Going to a study's next case, beside napari alone. Needs a screen, or xvfb-run.

napari alone has its arrays in memory and no dock open. It removes the last case's layers, and shows
an image with its labels. The study, with the Annotate dock open too, shows first and then removes.
Showing is timed until the canvas is drawn. Removing is the longest hold of the window after that.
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


def settle(is_busy: Callable[[], bool] = lambda: False) -> float:
    """Run the event loop until all is quiet, and return its longest turn."""
    quiet, longest = 0, 0.0
    while quiet < 20:
        longest = max(longest, seconds(QApplication.processEvents))
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        quiet = 0 if is_busy() else quiet + 1
        time.sleep(0.005)
    return longest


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

    def show() -> None:
        viewer.add_image(image)
        viewer.add_labels(labels)

    for _ in range(CASES):
        shown = until_drawn(viewer, show)
        settle()
        alone.append([shown, seconds(viewer.layers.clear)])
        settle()
    viewer.window.add_plugin_dock_widget("napari-maxtree", "Annotate")
    dock = open_study(viewer, images)[0]
    settle(lambda: dock.session.busy)
    for _ in range(CASES):
        memory.append(psutil.Process().memory_info().rss / 2**20)
        shown = until_drawn(viewer, dock.review.finish)
        assert dock.review.visit, "the next case was not ready"
        ours.append([shown, settle(lambda: dock.session.busy)])
    viewer.close()
    study, napari_alone = np.median(ours, axis=0), np.median(alone, axis=0)
    times = [f"{1000 * first:.0f} + {1000 * then:.0f} ms" for first, then in (study, napari_alone)]
    growth = np.median(memory[-4:]) - np.median(memory[2:6])
    return [title(spec), *times, f"{study[0] / napari_alone[0]:.2f}", f"{growth:+.0f} MB"]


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
        print_table(
            ["Image", "Show + remove", "napari alone", "Ratio of showing", "8 cases later"], rows
        )
        print(f"{MANY:,} cases are listed after {many_cases(Path(folder, 'many')):.1f} s.")


if __name__ == "__main__":
    main()
