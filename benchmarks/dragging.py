"""From a slider's step to the drawn frame in 3D. Needs a screen, or xvfb-run.

The camera is far off, so that casting rays in software does not count. The upload does.
"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import napari
import numpy as np
from common import FORMS_HELP, load, mirrored, print_machine, print_table, title
from interaction import longest_hold
from qtpy.QtCore import QEventLoop
from qtpy.QtWidgets import QOpenGLWidget

from napari_maxtree.plugin.exploring.dock import ExploreWidget
from napari_maxtree.plugin.filtering.dock import FilterWidget

SETTINGS = {
    "direct": {"rule": "direct", "output": "filtered"},
    "subtractive": {"rule": "subtractive"},
    "viterbi": {"rule": "viterbi"},
    "residue": {"rule": "direct", "output": "residue"},
    "objects": {"output": "labels"},
}
SWEEP = [*range(150, 750, 20), *range(750, 150, -20)] * 2  # of the area's 1,000 positions


def settle(dock: Any) -> None:
    longest_hold(lambda: None, lambda: not dock.session.busy)


def drag(dock: Any, slider: Any, shown: Any, positions: list[Any], is_held: bool) -> float:
    """Move on as soon as each result is drawn, and return the median time."""
    loop, times, canvas = QEventLoop(), [], dock.window().findChild(QOpenGLWidget)
    dock.viewer.scene.camera.zoom = 0.01
    settle(dock)
    slider.setSliderDown(is_held)
    for position in positions:
        started = time.perf_counter()
        slider.setValue(position)
        for signal in shown, canvas.frameSwapped:
            signal.connect(stop := lambda: loop.quit())
            loop.exec()
            signal.disconnect(stop)
        times.append(time.perf_counter() - started)
    slider.setSliderDown(False)
    settle(dock)
    return float(np.median(times))


def drags(image: np.ndarray) -> Iterator[float]:
    viewer = napari.Viewer(ndisplay=3)
    viewer.add_image(image)
    viewer.scene.camera.zoom = 0.01
    viewer.window.add_dock_widget(dock := FilterWidget(viewer))
    dock.session.build()
    longest_hold(lambda: None, lambda: not dock.session.compiling.rehearsals.busy)
    settle(dock)
    dock.rows[0].slider.setValue((100, 1000))
    steps = dock, dock.rows[0].slider, dock.live.shown, [(low, 1000) for low in SWEEP]
    yield drag(*steps, is_held=False)
    for changes in SETTINGS.values():
        dock.live.update(**changes)
        yield drag(*steps, is_held=True)
    viewer.window.add_dock_widget(dock := ExploreWidget(viewer))
    dock.model.set_view("colour all")
    positions = [dock.slider.maximum() - i % 20 for i in range(1, 41)]
    yield drag(dock, dock.slider, dock.canvas.pictured, positions, is_held=True)
    viewer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", default="phantom", help=FORMS_HELP)
    spec = parser.parse_args().volume
    image = load(spec)
    middle = image[tuple(slice(max(0, n // 2 - 64), None) for n in image.shape)]
    volumes = {
        "128³": lambda: mirrored(middle, (128,) * 3),
        "512³": lambda: mirrored(image, (512,) * 3),
        title(f"{spec}:float"): lambda: load(f"{spec}:float"),
    }
    small, *others = ([*drags(make())] for make in volumes.values())
    names = "not held, so drawn whole", *SETTINGS, "Explore, Colour all"
    rows = (
        [name, f"{1000 * base:.0f} ms", *(f"{each / base:.2f}×" for each in rest)]
        for name, base, *rest in zip(names, small, *others, strict=True)
    )
    print_machine("napari")
    print_table(["A step", *volumes], rows)


if __name__ == "__main__":
    main()
