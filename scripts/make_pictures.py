"""Regenerate the screenshots and the diagram in docs/images from the sample data.

Needs the extra [bench], and a screen or ``xvfb-run -a -s "-screen 0 1400x900x24"``.
"""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QOpenGLWidget

import napari_maxtree as mt
from napari_maxtree.plugin.samples import tissue_phantom

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


class Stage:
    def __init__(self, sample: str) -> None:
        self.viewer = napari.Viewer()
        self.viewer.window.resize(1366, 768)
        self.viewer.open_sample("napari-maxtree", sample)
        self.window = self.viewer.window.main_menu.parentWidget()
        self.canvas = self.window.findChild(QOpenGLWidget)

    def open(self, name: str) -> Any:
        dock = self.viewer.window.add_plugin_dock_widget("napari-maxtree", name)[1]
        self.session = dock.session
        self.wait()
        return dock

    def wait(self) -> None:
        for _ in range(5):
            QTest.qWait(20)
            while self.session.busy:
                QApplication.processEvents()
                time.sleep(0.002)

    def choose(self, choice: Any, text: str) -> None:
        index = choice.findText(text)
        if index < 0 and (index := choice.findText(text, Qt.MatchFlag.MatchStartsWith)) < 0:
            raise SystemExit(f"{text!r} is not among the choices")
        choice.setCurrentIndex(index)
        choice.activated.emit(index)
        self.wait()

    def _on_canvas(self, voxel: tuple[int, ...]) -> QPoint:
        camera, world = self.viewer.scene.camera, self.viewer.layers[0].data_to_world(voxel)
        down, across = np.subtract(world[-2:], camera.center[-2:]) * camera.zoom
        return self.canvas.rect().center() + QPoint(round(across), round(down))

    def point_at(
        self, voxel: tuple[int, ...], click: bool, held: Any = Qt.KeyboardModifier.NoModifier
    ) -> None:
        QTest.mouseMove(self.canvas, self._on_canvas(voxel))
        if click:
            QTest.mouseClick(self.canvas, Qt.MouseButton.LeftButton, held, self._on_canvas(voxel))
        self.wait()

    def draw(self, *voxels: tuple[int, ...]) -> None:
        places = [self._on_canvas(voxel) for voxel in voxels]
        QTest.mousePress(self.canvas, Qt.MouseButton.LeftButton, pos=places[0])
        for place in places[1:]:
            QTest.qWait(30)
            QTest.mouseMove(self.canvas, place)
        QTest.mouseRelease(self.canvas, Qt.MouseButton.LeftButton, pos=places[-1])
        self.wait()

    def picture(self) -> Image.Image:
        self.wait()
        pixels = self.viewer.screenshot(canvas_only=False, flash=False)
        return Image.fromarray(pixels).convert("RGB")

    def from_canvas_on(self, with_dock: bool) -> Image.Image:
        picture, corner = self.picture(), self.canvas.mapTo(self.window, QPoint())
        right = picture.width if with_dock else corner.x() + self.canvas.width()
        return picture.crop((corner.x(), corner.y(), right, corner.y() + self.canvas.height()))

    def save(self, name: str) -> None:
        QTest.qWait(3000)  # for the word on compiling to go
        self.picture().save(IMAGES / f"{name}.webp", quality=85)


@contextmanager
def staged(sample: str) -> Iterator[Stage]:
    stage = Stage(sample)
    yield stage
    stage.viewer.window.remove_dock_widget("all")
    stage.wait()
    stage.viewer.close()


def side_by_side(name: str, left: Image.Image, right: Image.Image) -> None:
    both = Image.new("RGB", (left.width + right.width, min(left.height, right.height)))
    both.paste(left)
    both.paste(right, (left.width, 0))
    both.save(IMAGES / f"{name}.webp", quality=85)


def mesh(stage: Stage) -> None:
    dock = stage.open("Filter")
    dock.build_panel.build.native.click()
    stage.wait()
    dock.live.update(criteria={"level": (800, None)}, output="labels", largest=1)
    measure = stage.open("Measure")
    measure.more_fold.show_open(True)
    measure.surface.native.click()
    stage.wait()
    for layer in stage.viewer.layers[:-1]:
        layer.visible = False
    stage.viewer.fit_to_view()
    stage.save("mesh")


def cells(stage: Stage) -> None:
    truth, spots = tissue_phantom()[2], np.zeros((360, 480))
    spots[tuple(np.random.default_rng(0).choice(np.argwhere(truth), 300).T)] = 900
    dock = stage.open("Filter")
    stage.choose(dock.build_panel.layer, "nuclei")
    stage.choose(dock.task, "Find nuclei")
    dock.steps.add.native.click()
    stage.wait()
    stage.choose(dock.task, "Find cells")
    stage.viewer.fit_to_view()
    stage.save("cells")
    stained = np.random.default_rng(0).poisson(10 + mt.smooth(spots, 1.1))
    looks = {"colormap": "cyan", "blending": "additive", "axis_labels": ("y", "x")}
    stage.viewer.add_image(stained, name="FISH", scale=(0.4, 0.4), units="um", **looks)
    dock.steps.add.native.click()
    stage.wait()
    stage.choose(dock.task, "Find spots")
    dock.steps.rows[1].title.native.click()
    stage.wait()
    dock.steps.counted.actions()[-1].trigger()
    stage.save("spots")


def slide(stage: Stage) -> None:
    dock = stage.open("Filter")
    stage.choose(dock.task, "Find nuclei")
    measure = stage.open("Measure")
    measure.plot_fold.show_open(True)
    stage.choose(measure.plot_y, "mean density of dab")
    measure.model.keep(object_criteria={"mean_intensity_dab": (0.3, None)})
    stage.viewer.fit_to_view()
    stage.save("slide")


def noise(stage: Stage) -> None:
    dock = stage.open("Filter")
    stage.viewer.fit_to_view()
    stage.viewer.scene.camera.zoom *= 2
    before = stage.from_canvas_on(with_dock=False)
    stage.choose(dock.task, "Remove small")
    dock.controls.both_kinds.native.click()
    dock.task_runner.set_size(2)
    side_by_side("noise", before, stage.from_canvas_on(with_dock=True))


def vessels(stage: Stage) -> None:
    stage.viewer.dims.ndisplay = 3
    dock = stage.open("Filter")
    dock.demonstrate()
    stage.wait()
    stage.viewer.fit_to_view()
    frames, plain = [stage.from_canvas_on(with_dock=True)], Qt.KeyboardModifier.NoModifier
    for voxel, held in ((0, 112, 60), plain), ((0, 74, 141), Qt.KeyboardModifier.ControlModifier):
        stage.point_at(voxel, click=True, held=held)
        frames.append(stage.from_canvas_on(with_dock=True))
    dock.pointing_row.switch.native.click()
    frames.append(stage.from_canvas_on(with_dock=True))
    frames = [frame.resize((820, 585), Image.Resampling.LANCZOS) for frame in frames]
    frames = [
        frame.quantize(method=Image.Quantize.MAXCOVERAGE) for frame in frames
    ]  # or marks fade
    frames[0].save(IMAGES / "pointing.gif", append_images=frames[1:], duration=1500, loop=0)
    stage.choose(dock.task, "Find vessels")
    stage.open("Measure")
    stage.save("vessels")


def nuclei(stage: Stage) -> None:
    dock = stage.open("Filter")
    stage.viewer.fit_to_view()
    stage.choose(dock.task, "Find nuclei")
    stage.save("nuclei-filter")
    measure = stage.open("Measure")
    centroids = measure.model.table.values.filter(like="centroid-")
    measure.plot_fold.show_open(True)
    stage.choose(measure.plot_y, "mean intensity")
    stage.choose(measure.colour_by, "volume")
    measure.table.selectRow(int((centroids - centroids.mean()).pow(2).sum(axis=1).argmin()))
    stage.save("nuclei-measure")


def nuclei_in_view(stage: Stage) -> list[tuple[int, int, int]]:
    """List their centres, the largest last."""
    stage.viewer.fit_to_view()
    z = stage.viewer.dims.current_step[0]
    smoothed = mt.build_tree(mt.smooth(stage.viewer.layers[0].data[z], 4))
    table = smoothed.measure(smoothed.select({"area": (400, 2500), "sparseness": (None, 1.1)}))
    centres = table.sort_values("area").filter(like="centroid").round().astype(int).to_numpy()
    return [(z, y, x) for y, x in centres]


def clicks(stage: Stage) -> None:
    stage.open("Annotate").active.native.click()
    stage.wait()
    for i, centre in enumerate(nuclei_in_view(stage)[-5:-1]):
        stage.point_at(centre, click=i < 3)
    stage.save("annotate")


def strokes(stage: Stage) -> None:
    z, y, x = nuclei_in_view(stage)[-2]
    image = stage.viewer.layers[0]
    mask = np.zeros(image.data.shape, np.uint8)
    mask[mt.Picker(image.data, spacing=image.scale).pick([(z, y, x)])] = 1
    mask[:, :, x + 3 :] = 0
    mask[z - 5 : z + 5, y - 8 : y + 8, x - 36 : x] = 1
    layer = stage.viewer.add_labels(
        mask, name="mask", scale=image.scale, units=image.units, opacity=0.35
    )
    dock = stage.open("Annotate")
    dock.model.targets.choose(layer)
    dock.tools["Strokes"].native.click()
    stage.wait()
    stage.draw((z, y - 8, x + 9), (z, y, x + 11), (z, y + 8, x + 9))
    dock.strokes.background.native.click()
    stage.draw((z, y - 5, x - 30), (z, y, x - 29), (z, y + 5, x - 30))
    dock.view.planes.native.click()
    camera = stage.viewer.scene.camera
    stage.viewer.dims.point = camera.center = image.data_to_world((z, y, x - 5))
    camera.zoom *= 2.5
    QTest.qWait(1000)
    stage.save("strokes")


def exploring(stage: Stage) -> None:
    dock = stage.open("Explore")
    stage.choose(dock.view, "Colour all")
    stage.viewer.fit_to_view()
    stage.save("explore")


def study(stage: Stage) -> None:
    volume, folder = stage.viewer.layers[0].data, Path(os.environ["NAPARI_MAXTREE_DATA"], "nuclei")
    stage.viewer.layers.clear()
    folder.mkdir()
    for number, (z, turns) in enumerate(product(len(volume) // 2 + np.arange(-3, 4, 3), range(3))):
        image = np.rot90(volume[z], turns)
        Image.fromarray(image).save(folder / f"{number + 1}.tif")
        if number < 3:
            labels = mt.suggest_recipe(image, "nuclei").apply(image).astype(np.uint16)
            Image.fromarray(labels).save(folder / f"{number + 1}_labels.tif")
    stage.open("Annotate")
    dock = stage.open("Study")
    dock.open_folder(folder)
    stage.wait()
    stage.choose(dock.beginning.kind, "separate objects")
    for each in dock.beginning.begin, *[dock.done] * 3:
        each.native.click()
        stage.wait()
    stage.save("study")


def diagram() -> None:
    signal = np.array([0, 1, 3, 5, 3, 3, 4, 4, 4, 3, 1, 1, 2, 6, 2, 2, 0])
    tree = mt.build_tree(signal)
    keep = tree.select({"area": (3, None)})
    figure, plots = plt.subplots(1, 3, figsize=(10, 2.7), sharey=True, layout="constrained")
    edges = np.arange(signal.size + 1) - 0.5
    for plot, shown in zip(plots, (signal, signal, tree.filter(keep)), strict=True):
        plot.stairs(shown, edges, baseline=-0.5, fill=True, color="0.87")
        plot.set(xticks=[], ylim=(-0.5, 6.7))
        plot.spines[["top", "right"]].set_visible(False)
    middles = [tree.component(node)[0].mean() for node in range(tree.num_nodes)]
    for node, (parent, level) in enumerate(zip(tree.parent, tree.level, strict=True)):
        (pixels,), colour = tree.component(node), "C0" if keep[node] else "C3"
        plots[1].plot([middles[node], middles[parent]], [level, tree.level[parent]], "0.3", lw=1)
        plots[1].hlines(level, pixels[0] - 0.5, pixels[-1] + 0.5, colour, lw=5, zorder=3)
        plots[1].text(pixels[-1] + 0.6, level + 0.1, str(pixels.size), color=colour)
    titles = "A row of pixels", "Its max-tree, with each node's area", "Keeping area ≥ 3"
    for plot, title in zip(plots, titles, strict=True):
        plot.set_title(title)
    plots[0].set_ylabel("grey level")
    figure.savefig(IMAGES / "max-tree.png", dpi=90)


if __name__ == "__main__":
    data = tempfile.TemporaryDirectory()  # so that no earlier work is offered, and none is left
    os.environ["NAPARI_MAXTREE_DATA"] = data.name
    plt.switch_backend("agg")
    diagram()
    samples = {vessels: "vessels", mesh: "vessels", cells: "cells", slide: "slide"}
    for scene in *samples, nuclei, noise, clicks, strokes, exploring, study:
        with staged(samples.get(scene, "nuclei")) as stage:
            scene(stage)
