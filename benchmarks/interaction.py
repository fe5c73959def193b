"""How quickly the docks answer in a real viewer. Needs a screen, or xvfb-run.

The window is not shown, so times end at the layer's data and leave drawing out. Kernels are
compiled anew, so that the first build is the worst that a user meets.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import napari
import numpy as np
from common import FORMS_HELP, load, nothing_compiled, print_machine, print_table, seconds, title
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication

from napari_maxtree.annotation.label_list import Entry


def longest_hold(start: Callable[[], object], finished: Callable[[], bool]) -> float:
    """Run the event loop, and return the longest gap between the ticks of a 5 ms timer."""
    loop, timer, ticks = QEventLoop(), QTimer(), [time.perf_counter()]

    def tick() -> None:
        ticks.append(time.perf_counter())
        if finished():
            loop.quit()

    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(tick)
    timer.start(5)
    start()
    loop.exec()
    return float(np.diff(ticks).max())


def slider_steps(dock: Any, slider: Any, positions: list[Any]) -> list[float]:
    """Drag a slider, moving on as soon as each result is in the layer."""
    loop, times = QEventLoop(), []
    dock.live.shown.connect(loop.quit, check_nargs=False)
    for position in positions:
        started = time.perf_counter()
        slider.setValue(position)
        loop.exec()
        times.append(time.perf_counter() - started)
    dock.live.shown.disconnect(loop.quit)
    return times


def summary(name: str, times: list[float]) -> list[str]:
    return [name, *(f"{1000 * t:.1f} ms" for t in np.percentile(times, [50, 95]))]


def task_controls(viewer: Any, dock: Any, spec: str) -> Iterator[list[str]]:
    """Time each control of the nuclei task in 3D, where the whole result is drawn."""
    dock.session.choose_layer(viewer.add_image(load(spec)))
    dock.task.activated.emit(dock.task.findText("Find nuclei", Qt.MatchFlag.MatchStartsWith))
    now = dock.controls.size_slider.value
    for name, slider in *dock.controls.sliders.items(), ("size", dock.controls.size_slider):
        longest_hold(lambda: None, lambda: not dock.session.busy)
        steps = [*range(1, 16), *range(14, -16, -1), *range(-14, 1)]
        positions = [step + (name == "size") * now() for step in steps]
        yield summary(f"Nuclei task, {name}, {title(spec)}", slider_steps(dock, slider, positions))


def hovering(viewer: Any, specs: list[str]) -> Iterator[list[str]]:
    """Move over bright voxels in the 2D view, and time until each outline is in its layer."""
    viewer.dims.ndisplay = 2
    viewer.layers.clear()
    model = viewer.window.add_plugin_dock_widget("napari-maxtree", "Annotate")[1].model
    for spec in specs:
        image, loop, times = load(spec), QEventLoop(), []
        model.session.choose_layer(viewer.add_image(image))
        model.session.build()
        model.clicks.set_active(True)
        longest_hold(lambda: None, lambda: not model.session.busy)
        model.clicks.changed.connect(loop.quit, check_nargs=False)
        bright = np.argwhere(image > np.percentile(image, 90))
        for point in np.random.default_rng(0).choice(bright, 201):
            viewer.dims.set_point(0, point[0])
            event = SimpleNamespace(
                position=point, view_direction=None, modifiers=(), is_dragging=False
            )
            started = time.perf_counter()
            viewer.mouse_move_callbacks[-1](viewer, event)
            loop.exec()
            times.append(time.perf_counter() - started)
        model.clicks.changed.disconnect(loop.quit)
        yield summary(f"Hover to outline, {title(spec)}", times[1:])


def large_table(viewer: Any) -> Iterator[list[str]]:
    """Sort and scroll 100,000 objects, and draw the table each time."""
    viewer.layers.clear()
    viewer.add_image(np.random.default_rng(0).random((1000, 1600)))
    viewer.add_labels(np.kron(np.arange(1, 100_001).reshape(250, 400), np.ones((4, 4), int)))
    dock = viewer.window.add_plugin_dock_widget("napari-maxtree", "Measure")[1]
    longest_hold(lambda: None, lambda: not dock.session.busy)
    view, columns = dock.table, dock.rows.columnCount()
    for name, step in {
        "Sort": lambda i: view.sortByColumn(i % columns, Qt.SortOrder(i % 2)),
        "Scroll": lambda i: view.verticalScrollBar().setValue(2400 * i),
    }.items():
        times = [seconds(lambda i=i, step=step: (step(i), view.grab())) for i in range(40)]
        yield summary(f"{name} a table of {dock.rows.rowCount():,} objects", times)


def keeping(viewer: Any, spec: str) -> Iterator[list[str]]:
    """Paint and autosave among 10,000 named labels, and draw their list at each step."""
    viewer.layers.clear()
    image = viewer.add_image(load(spec))
    dock = viewer.window.add_plugin_dock_widget("napari-maxtree", "Annotate")[1]
    dock.labels.add.native.click()
    annotation, rng = dock.model.targets.current, np.random.default_rng(0)
    layer, table = annotation.layer, dock.labels.table
    for number, corner in enumerate(rng.integers(0, np.subtract(image.data.shape, 8), (10_000, 3))):
        layer.data[tuple(map(slice, corner, corner + 8))] = 1 + number
    annotation.change({n: Entry(f"nucleus {n}") for n in range(1, 10_001)})

    def settled(start: Callable[[], object] = lambda: None) -> float:
        return longest_hold(start, lambda: not dock.session.busy)

    holds = []
    for i in range(20):
        layer.paint(rng.integers(0, image.data.shape), 1 + i)
        QApplication.processEvents()
        settled()
        holds.append(settled(dock.session.keeper.autosave))
    yield summary(f"Longest hold in an autosave, {title(spec)}", holds)
    for name, step in {
        "Rename in": lambda i: annotation.edit(1 + i, name="renamed"),
        "Hide in": lambda i: annotation.edit(1 + i, visible=False),
        "Scroll": lambda i: table.verticalScrollBar().setValue(400 * i),
    }.items():
        times = [seconds(lambda i=i, step=step: (step(i), table.grab())) for i in range(20)]
        yield summary(f"{name} a list of {table.rows.rowCount():,} labels", times)
    viewer.layers.clear()
    settled()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    parser.add_argument("--pick", default="phantom", help="the volume to find and pick objects in")
    arguments = parser.parse_args()
    from napari_maxtree.plugin.filtering.dock import FilterWidget

    viewer = napari.Viewer(show=False)
    viewer.add_image(load(arguments.volume))
    opened, dock = time.perf_counter(), FilterWidget(viewer)
    viewer.window.add_dock_widget(dock)
    dock.build_panel.options_fold.show_open(True)  # which offers a second build
    session, holds, rows = dock.session, [], []
    QApplication.processEvents()  # laying out the new window is no part of the build
    for name in "first", "second":
        hold = longest_hold(dock.build_panel.build.native.click, lambda: not session.trees.building)
        after = longest_hold(lambda: None, lambda: not session.busy)
        holds.append([f"{name} build", f"{1000 * hold:.0f} ms"])
        holds.append(["after it", f"{1000 * after:.0f} ms"])
    rehearsing = longest_hold(lambda: None, lambda: not session.compiling.rehearsals.busy)
    took = time.perf_counter() - opened
    holds.append(
        [f"compiling all the rest, done after {took:.0f} s", f"{1000 * rehearsing:.0f} ms"]
    )
    first = longest_hold(
        lambda: dock.rows[0].slider.setValue((100, 1000)), lambda: not session.busy
    )
    holds.append(["the first step of a slider, with its new layer", f"{1000 * first:.0f} ms"])
    positions = [(low, 1000) for low in (*range(150, 750, 10), *range(750, 150, -10))]
    for ndisplay in 2, 3:
        viewer.dims.ndisplay = ndisplay
        longest_hold(lambda: None, lambda: not session.busy)
        rows.append(
            summary(
                f"Slider to data, {title(arguments.volume)}, {ndisplay}D",
                slider_steps(dock, dock.rows[0].slider, positions),
            )
        )
    longest_hold(lambda: None, lambda: not session.busy)
    plain = seconds(lambda: viewer.add_image(viewer.layers[0].data, contrast_limits=(0, 1)))
    holds.append(["for comparison: napari's `add_image`", f"{1000 * plain:.0f} ms"])
    rows += task_controls(viewer, dock, arguments.pick)
    rows += hovering(viewer, [arguments.pick, arguments.volume])
    rows += keeping(viewer, arguments.volume)
    rows += large_table(viewer)
    viewer.close()

    print_machine("napari")
    print_table(["Step", "Median", "95th percentile"], rows)
    print_table(["The GUI thread", "Longest hold"], holds)


if __name__ == "__main__":
    if "NAPARI_MAXTREE_DATA" in os.environ:
        main()
    else:
        with nothing_compiled() as environment:
            sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | environment))
