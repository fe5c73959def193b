"""How quickly the Explore dock answers. Needs a screen, or xvfb-run.

Times end when the plot is painted and the layer has its data. Drawing the canvas is left out.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import napari
import numpy as np
from common import FORMS_HELP, load, peak_memory, print_machine, print_table, title
from interaction import longest_hold, summary
from qtpy.QtCore import QPointF

from napari_maxtree.plugin.exploring.dock import ExploreWidget

EXPLORE = f"""
import napari
sys.path.append({str(Path(__file__).parent)!r})
from interaction import longest_hold
from napari_maxtree.plugin.exploring.dock import ExploreWidget
def explore(image):
    viewer = napari.Viewer(show=False)
    viewer.add_image(image)
    viewer.window.add_dock_widget(dock := ExploreWidget(viewer))
    dock.model.set_active(True)
    longest_hold(dock.session.build, lambda: dock.model.drawing and not dock.session.busy)
    viewer.close()
"""


def answers(dock: Any, signal: Any, steps: list[Callable[[], object]]) -> list[float]:
    times, answered = [], []

    def note() -> None:
        dock.plot.grab()
        answered.append(time.perf_counter())

    if signal is not None:
        signal.connect(note)
    for step in steps:
        longest_hold(lambda: None, lambda: not dock.session.busy)
        answered.clear()
        started = time.perf_counter()
        step()
        if signal is None:
            note()
        longest_hold(lambda: None, lambda: not dock.session.busy)
        times += [each - started for each in answered[:1]]  # none if it is the same structure
    if signal is not None:
        signal.disconnect(note)
    return times


def rows(viewer: Any, dock: Any, image: np.ndarray) -> Iterator[list[str]]:
    rng, model, view = np.random.default_rng(0), dock.model, dock.plot.getViewBox()
    top = dock.slider.maximum()
    drags = [lambda i=i: dock.slider.setValue(top - i % 20) for i in range(1, 41)]
    yield summary("Slider, 200 to 500 branches", answers(dock, None, drags))
    drawing, places = model.drawing, rng.choice(model.drawing.figure.branches.bases, 60)
    over_tree = [view.mapViewToScene(QPointF(*drawing.position(place))) for place in places]
    points = rng.choice(np.argwhere(image > np.percentile(image, 99)), 60)

    def over_image(point: np.ndarray) -> None:
        flat = viewer.dims.ndisplay == 2
        direction = None if flat else np.array([1.0, 0, 0])
        event = SimpleNamespace(position=point, view_direction=direction, is_dragging=False)
        dock.pointer.hover(event)

    for ndisplay in 2, 3:
        viewer.dims.ndisplay = ndisplay
        hovers = [lambda at=at: dock.plot.scene().sigMouseMoved.emit(at) for at in over_tree]
        yield summary(
            f"Hover in the tree, {ndisplay}D", answers(dock, dock.canvas.outlined, hovers)[1:]
        )
        hovers = [lambda at=at: over_image(at) for at in points]
        yield summary(
            f"Hover in the image, {ndisplay}D", answers(dock, dock.canvas.outlined, hovers)
        )
        model.set_view("colour all")
        yield summary(
            f"Slider with Colour all, {ndisplay}D", answers(dock, dock.canvas.pictured, drags)
        )
        model.set_view("plain")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    spec = parser.parse_args().volume
    viewer, image, ratios = napari.Viewer(show=False), load(spec), []
    viewer.add_image(image)
    dock = ExploreWidget(viewer)
    viewer.window.add_dock_widget(dock)
    dock.plot.setFixedSize(330, 480)
    for _ in range(6):  # each from a new tree, which has no attributes yet
        dock.model.set_active(False)
        longest_hold(dock.session.build, lambda: not dock.session.busy)
        started = time.perf_counter()
        longest_hold(lambda: dock.model.set_active(True), lambda: dock.model.drawing is not None)
        ratios.append((time.perf_counter() - started) / dock.session.built.tree.report.seconds)
    table = list(rows(viewer, dock, image))
    viewer.close()
    print_machine("napari")
    print(f"\nThe tree of {title(spec)} appears after {np.median(ratios[1:]):.2f} builds.")
    peak = peak_memory(image, "explore(image)", EXPLORE)[0]
    print(f"Opening the dock and building takes {peak:.0f} bytes per voxel at the peak.")
    print_table(["Step", "Median", "95th percentile"], table)


if __name__ == "__main__":
    main()
