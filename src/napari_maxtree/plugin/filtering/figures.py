"""Pictures and films of the canvas, for a paper or a talk."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import imageio.v3 as imageio
import numpy as np
from napari.layers import Labels
from napari.utils.notifications import show_info
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QProgressDialog, QWidget

from ...runtime.safe_writing import replacing
from ..controls.attribute_scale import Histogram
from ..controls.fields import new_file
from ..document.history import History
from ..document.results.live_filter import LiveFilter
from ..document.setup import Setup
from ..layers.belonging import RECIPE_KEY
from ..layers.viewer_layers import GUIDE_KEY
from .task_controls import TUNINGS

BEFORE_AND_AFTER = "Before and after (*.png *.tif)"
SWEEP, TURN = "Film of the sliders (*.mp4 *.gif)", "Film of the turning volume (*.mp4 *.gif)"
PRINT_PIXELS, DPI = 2000, 300  # along a panel's longer side: 17 cm
FILM_FRAMES, FRAMES_A_SECOND = 48, 12
POLL = 10  # ms


class Figures:
    def __init__(self, live: LiveFilter) -> None:
        self._live, self._session, self._viewer = live, live.session, live.session.viewer
        self._queue = live.session.background.new_queue()

    def save(self, parent: QWidget, histograms: Mapping[str, Histogram]) -> None:
        """The kind of file that the user chooses says what it is to show."""
        assert self._session.document
        kinds = [BEFORE_AND_AFTER, SWEEP, TURN][: 1 + self._viewer.dims.ndisplay]
        name, kind = QFileDialog.getSaveFileName(
            parent, "Save a figure", "figure", ";;".join(kinds)
        )
        if not (path := new_file(name, ".mp4" if kind in (SWEEP, TURN) else ".png")):
            return
        if path.suffix.lower() in (".png", ".tif", ".tiff"):
            self._write(path, self._before_and_after(), plugin="pillow", dpi=(DPI, DPI))
            return
        if path.suffix.lower() not in (".mp4", ".gif"):
            raise ValueError("A figure is a .png or a .tif, and a film an .mp4 or a .gif.")
        history = self._session.document.history
        moves = self._turning() if kind == TURN else self._sweeping(history, histograms)
        if (frames := self._film(parent, moves)) is None:
            return
        if path.suffix.lower() == ".gif":
            self._write(path, frames, duration=1000 / FRAMES_A_SECOND, loop=0)
        else:
            self._write(path, frames, plugin="FFMPEG", fps=FRAMES_A_SECOND, macro_block_size=2)

    def _write(self, path: Path, pixels: np.ndarray, **options: Any) -> None:
        def job(_: object) -> None:
            with replacing(path) as temporary:
                imageio.imwrite(temporary, pixels, extension=path.suffix.lower(), **options)

        self._queue.submit(job, lambda _: show_info(f"Saved {path.name}."), key=object())

    @contextmanager
    def _for_the_camera(self, scale: float) -> Iterator[None]:
        """Show a scale bar, and neither other results nor the marks that help with tuning."""
        assert self._session.document
        bar, output = self._viewer.canvas.overlays.scale_bar, self._session.document.output
        image = self._session.document.image
        with ExitStack() as stack:
            stack.enter_context(_set(bar, visible=True, font_size=12 * scale))
            for each in self._viewer.layers:
                is_other_result = RECIPE_KEY in each.metadata and each is not output.layer
                if GUIDE_KEY in each.metadata or (is_other_result and each is not image):
                    stack.enter_context(_set(each, visible=False))
            stack.enter_context(output.opaque())
            yield

    def _shot(self, scale: float = 1) -> np.ndarray:
        return np.asarray(self._viewer.screenshot(scale=scale, flash=False)[..., :3])

    def _before_and_after(self) -> np.ndarray:
        document, result = self._session.document, self._live.output
        if document is None or result is None:
            raise ValueError("There is no result yet that differs from the image.")
        scale = math.ceil(PRINT_PIXELS / max(self._viewer.canvas.size))
        with self._for_the_camera(scale):
            with _set(result, visible=False), _set(document.image, visible=True):
                before = self._shot(scale)
            with (
                _set(result, visible=True),
                _set(document.image, visible=isinstance(result, Labels)),
            ):
                after = self._shot(scale)
        return np.hstack([before, np.full_like(before[:, : 6 * scale], 255), after])

    def _film(self, parent: QWidget, moves: Generator[None, None, None]) -> np.ndarray | None:
        """The window takes no input meanwhile, since each frame is a picture of it."""
        frames, progress = [], QProgressDialog("Filming…", "Cancel", 0, FILM_FRAMES, parent)
        progress.setWindowModality(Qt.WindowModality.ApplicationModal)
        progress.show()
        with ExitStack() as stack:
            for end in progress.deleteLater, progress.close, moves.close:
                stack.callback(end)
            stack.enter_context(self._for_the_camera(1))
            for _ in moves:
                self._wait()
                if progress.wasCanceled():
                    return None
                frames.append(self._shot())
                progress.setValue(len(frames) - 1)
        height, width = (side // 2 * 2 for side in frames[0].shape[:2])  # as video needs
        return np.stack([frame[:height, :width] for frame in frames])

    def _wait(self) -> None:
        loop, timer = QEventLoop(), QTimer()
        timer.timeout.connect(lambda: None if self._session.background.busy else loop.quit())
        timer.start(POLL)
        loop.exec()
        timer.stop()

    def _turning(self) -> Generator[None, None, None]:
        """Turn the camera round the direction that is up on screen."""
        from scipy.spatial.transform import Rotation  # slow to import

        camera = self._viewer.scene.camera
        view, up = np.array(camera.view_direction), np.array(camera.up_direction)
        with _set(camera, angles=camera.angles):
            for angle in np.linspace(0, 2 * np.pi, FILM_FRAMES, endpoint=False):
                camera.set_view_direction(Rotation.from_rotvec(angle * up).apply(view), up)
                yield

    def _sweeping(
        self, history: History, histograms: Mapping[str, Histogram]
    ) -> Generator[None, None, None]:
        now = history.now
        setups = _sweep(now, history.before[-1] if history.before else now, histograms)
        try:
            for setup in setups:
                history.amend(setup)
                self._live.refresh()
                yield
        finally:
            history.amend(now)
            self._live.refresh()


def _sweep(now: Setup, before: Setup, histograms: Mapping[str, Histogram]) -> list[Setup]:
    """Take a task's slider that was just moved from end to end, or else close in on all bounds."""
    shares, bounds = np.linspace(0, 1, FILM_FRAMES).tolist(), now.settings[1].bounds
    if now.recipe.objects and len(moved := now.differences(before) & {*TUNINGS}) == 1:
        return [now.changed(**dict.fromkeys(moved, 2 * share - 1)) for share in shares]
    if not bounds or bounds.keys() - histograms.keys():
        raise ValueError("Move the slider that the film is to show, and save the film then.")

    def on_the_way(name: str, side: int, share: float) -> float | None:
        scale, bound = histograms[name].scale, bounds[name][side]
        if bound is None or share == 1:
            return bound
        value = scale.exact(side + share * (float(scale.position(bound)) - side))
        return (min, max)[side](value, bound)

    return [
        now.changed(criteria={n: (on_the_way(n, 0, s), on_the_way(n, 1, s)) for n in bounds})
        for s in shares
    ]


@contextmanager
def _set(owner: Any, **values: Any) -> Iterator[None]:
    before = {name: getattr(owner, name) for name in values}
    try:
        for name, value in values.items():
            setattr(owner, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(owner, name, value)
