"""A seeded random walk through all docks. MAXTREE_SOAK sets the number of actions."""

import gc
import itertools
import os
import random
import re
import threading

import dask.threaded
import numpy as np
import psutil
import pytest
import tifffile
from gui import LEFT, NO_BUTTON, balls, noise, offers, send_mouse
from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication, QEvent, QPoint, Qt
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_maxtree import Tree
from napari_maxtree.plugin.document.workspace import Workspace
from napari_maxtree.runtime.stage_cache import StageCache

ACTIONS = int(os.environ.get("MAXTREE_SOAK", 86))
SEED = int(os.environ.get("MAXTREE_SOAK_SEED", 0))
DOCKS = "Filter", "Annotate", "Measure", "Explore"
MODIFIERS = [Qt.KeyboardModifier.NoModifier] * 3 + [
    Qt.KeyboardModifier.ShiftModifier,
    Qt.KeyboardModifier.ControlModifier,
]
# How the refusals begin that a user may run into. Any other error fails the test.
EXPLAINED = (
    "The filter leaves no objects",
    "One object covers most of the image",
    "There are no examples",
    "The examples have shape",
    "The result is out of date",
    "The mask layer (has shape|is gone)",
    "The table counts the objects of",
    "the steps (must have one unit|are for images of different)",
    "A mask layer fits only this image",
    "A Labels layer is a region of only this image",
    r"The criterion on \S+ needs a layer that other images lack",
    "Radius must be 0 or reach a neighbouring voxel",
    "(The s|S)ize must be at least a voxel",
    "There are no objects( yet| to mark| to make a mesh)",
    "The image is shown as it is",
    "No point of .* lies in the image",
    "Choose a task in the Filter dock",
    "All points lie on the background",
    "Open an image first",
    "A mesh needs 3D objects",
    "Start picking first",
    "Draw a stroke first",
    "Three planes need a volume",
    ".* (lies elsewhere than|must each be one grey)",
    "The recipe (is in|is for|connects by a mask)",
    r"The (attribute|rule) '\w+' needs the whole image in memory",
)


class Walk:
    """Acts without waiting for the background, so that actions meet work in progress."""

    def __init__(self, user, seed, folder, monkeypatch):
        self.user, self.viewer, self.random = user, user.viewer, random.Random(seed)
        self.docks, self.checked, self.deck = {}, 0, []
        self.folder, self.monkeypatch, self.names = folder, monkeypatch, itertools.count()
        (folder / "in").mkdir()
        image = balls((8, 24, 24), ((4, 12, 12), 3, 90))
        tifffile.imwrite(folder / "in/ball.tif", image, imagej=True, metadata={"axes": "ZYX"})
        self.actions = [
            *[self.drag, self.pick, self.build] * 3,
            *[self.choose_in_filter, self.choose_in_panel, self.rest, self.tune] * 2,
            *(self.cancel, self.toggle_dock, self.toggle_3d, self.step, self.undo),
            *(self.add_layer, self.delete_layer, self.edit_layer, self.press, self.clean),
            *(self.measure, self.explore, self.scribble) * 2,
            *(self.type, self.drag_in_plots, self.pick_many, self.open_and_save),
            *(self.recipe, self.export, self.apply_to_folder, self.apply_to_whole),
        ]

    def dock(self, name=None):
        name = name or self.random.choice(DOCKS)
        if name not in self.docks:
            self.docks[name] = self.user.open(name)
        return self.docks[name]

    def choose(self, choice):
        index = self.random.randrange(max(1, choice.count()))
        if choice.count() and choice.isEnabled() and offers(choice, index):
            choice.setCurrentIndex(index)
            choice.activated.emit(index)

    def build(self):
        panel = self.dock().build_panel
        panel.options_fold.show_open(True)
        panel.build.native.click()

    def cancel(self):
        self.dock().build_panel.building.cancel.native.click()

    def drag(self):
        rows = self.dock("Filter").rows
        for _ in range(self.random.randrange(4) if rows else 0):
            row, ends = self.random.choice(rows), sorted(self.random.sample(range(1001), 2))
            if row.slider.isEnabled():
                row.slider.setValue((ends[0] // 2, self.random.choice([ends[1], 1000])))

    def choose_in_filter(self):
        dock = self.dock("Filter")
        if len(dock.rows) > 2:
            self.random.choice(dock.rows).remove.native.click()
        self.choose(self.random.choice([dock.add, dock.rule, dock.output, dock.task]))

    def tune(self):
        dock = self.dock("Filter")
        controls = dock.controls
        if self.random.random() < 0.4:
            self.random.choice([dock.undo, dock.undo, dock.redo]).native.click()
        for slider in (controls.size_slider, *controls.sliders.values()):
            if slider.isVisibleTo(dock) and self.random.random() < 0.5:
                slider.setValue(self.random.randint(slider.minimum(), slider.maximum()))

    def choose_in_panel(self):
        panel = self.dock().build_panel
        options = panel.options.connectivity, panel.options.connect_by, panel.axes
        self.choose(self.random.choice([panel.layer, panel.layer, panel.kind, *options]))

    def press(self):
        annotate, measure = self.dock("Annotate"), self.dock("Measure")
        self.dock("Filter").build_panel.rounded.click()
        buttons = [
            self.dock("Filter").keep,
            self.dock("Filter").fit,
            annotate.accept,
            self.dock("Filter").all_frames,
        ]
        self.random.choice([*buttons, annotate.active, measure.all_columns]).native.click()
        self.user.qtbot.keyClick(self.user.canvas.native, self.random.choice("GS"))
        self.choose(self.random.choice([annotate.mode, annotate.target, measure.plot_y]))
        measure.table.selectRow(0)

    def measure(self):
        dock = self.dock("Measure")
        keeping = dock.keeping
        choices = dock.objects, dock.colour_by, dock.counted, keeping.region, keeping.criteria.add
        self.choose(self.random.choice(choices))
        buttons = [keeping.edge, dock.all_frames, *dock.wanted.values(), dock.centres, dock.surface]
        self.random.choice(buttons + [row.remove for row in keeping.criteria.rows]).native.click()
        for row in keeping.criteria.rows:
            row.slider.setValue((self.random.randrange(300), 1000))

    def explore(self):
        dock = self.dock("Explore")
        self.choose(self.random.choice([dock.view, dock.view, dock.by, dock.attribute]))
        dock.slider.setValue(self.random.randint(0, dock.slider.maximum()))
        plot = dock.plot.viewport()
        where = QPoint(
            plot.width() // 2 + self.random.randint(-20, 60), self.random.randrange(plot.height())
        )
        send_mouse(plot, QEvent.Type.MouseMove, where, NO_BUTTON, NO_BUTTON)
        self.user.qtbot.mouseClick(plot, Qt.MouseButton.LeftButton, pos=where)
        self.random.choice([dock.clear, dock.to_labels, dock.keep]).native.click()

    def pick(self):
        dock = self.dock("Annotate")
        dock.parent().raise_()
        self.user.qtbot.wait(1)
        dock.tools["Clicks"].native.click()
        if not dock.model.clicks.active:
            dock.active.native.click()
        canvas = self.user.canvas.native
        where = canvas.rect().center()
        where += type(where)(*(self.random.randint(-90, 90) for _ in range(2)))
        send_mouse(canvas, QEvent.Type.MouseMove, where, NO_BUTTON, NO_BUTTON)
        self.user.qtbot.mouseClick(
            canvas, Qt.MouseButton.LeftButton, self.random.choice(MODIFIERS), where
        )

    def pick_many(self):
        dock, canvas = self.dock("Annotate"), self.user.canvas.native
        self.pick()
        self.sweep(canvas, MODIFIERS[3])
        self.viewer.add_points([np.array(self.viewer.dims.point)])
        for button in dock.from_points, dock.clear_box, dock.preserve, dock.compact:
            button.native.click()

    def scribble(self):
        dock = self.dock("Annotate")
        strokes, labels = dock.strokes, dock.labels
        dock.tools[self.random.choice(["Strokes", "Strokes", "Fill"])].native.click()
        buttons = [strokes.structure, strokes.background, dock.everywhere, strokes.clear]
        buttons += strokes.least_sure, strokes.accept, strokes.accept, dock.filling.accept
        buttons += labels.add, labels.merge, labels.separate, labels.delete
        for button in self.random.sample(buttons, 4):
            self.sweep(self.user.canvas.native)
            if button.native.isVisibleTo(dock):
                button.native.click()

    def clean(self):
        dock = self.dock("Annotate")
        panel, view = dock.cleaning, dock.view
        dock.tools["Clean"].native.click()
        for button in view.planes, self.random.choice([view.outlines, view.join, panel.all_labels]):
            if button.native.isVisibleTo(dock):
                button.native.click()
        for choice in view.window_choice, panel.operation:
            self.choose(choice)
        self.sweep(self.user.canvas.native, self.random.choice(MODIFIERS))
        panel.accept.native.click()

    def sweep(self, widget, held=MODIFIERS[0]):
        sides = widget.width(), widget.height()
        start, stop = (QPoint(*(self.random.randint(0, n) for n in sides)) for _ in range(2))
        send_mouse(widget, QEvent.Type.MouseButtonPress, start, LEFT, LEFT, held)
        for where in (start + stop) / 2, stop:
            self.user.qtbot.wait(15)
            send_mouse(widget, QEvent.Type.MouseMove, where, NO_BUTTON, LEFT, held)
        send_mouse(widget, QEvent.Type.MouseButtonRelease, stop, LEFT, NO_BUTTON, held)

    def drag_in_plots(self):
        tree = self.dock("Explore").plot.viewport()
        for plot in tree, self.dock("Measure").plot.viewport():
            self.sweep(plot)
        self.user.qtbot.mouseClick(tree, Qt.MouseButton.RightButton)

    def type(self):
        filtering = self.dock("Filter")
        panel, controls = filtering.build_panel, filtering.controls
        fields = panel.voxel_size.sides, panel.options.smooth, panel.options.flatten
        fields += (
            controls.size_field,
            self.dock("Measure").keeping.largest,
            self.dock("Annotate").largest,
        )
        for field in self.random.sample(fields, 2):
            field.setText(self.random.choice("235"))
            field.editingFinished.emit()
        self.choose(panel.voxel_size.unit)
        if controls.both_kinds.native.isVisibleTo(filtering):
            controls.both_kinds.native.click()

    def save_as(self, button, suffix):
        path = self.folder / f"{next(self.names)}{suffix}"
        self.monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
        button.native.click()

    def recipe(self):
        dock = self.dock("Filter")
        self.save_as(dock.save, ".json")
        dock.copy.native.click()
        if saved := sorted(self.folder.glob("*.json")):
            path = str(self.random.choice(saved))
            self.monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (path, ""))
            dock.load.native.click()

    def export(self):
        dock = self.dock("Measure")
        self.save_as(dock.export, ".csv")
        self.save_as(dock.export_mesh, ".stl")
        dock.keeping.keep.native.click()

    def apply_to_folder(self):
        panel = self.dock(self.random.choice(["Filter", "Measure"])).folder
        answers = [self.folder / str(next(self.names)), self.folder / "in"]
        self.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(answers.pop()))
        self.random.choice([panel.apply, panel.apply, panel.running.cancel]).native.click()

    def apply_to_whole(self):
        dock = self.dock("Filter")
        self.save_as(dock.apply_whole, ".ome.zarr")
        if self.random.random() < 0.3:
            dock.applying.cancel.native.click()

    def open_and_save(self):
        (layer,) = self.viewer.open(self.folder / "in/ball.tif", plugin="napari-maxtree")
        assert layer.save(str(self.folder / f"{next(self.names)}.tif"), plugin="napari-maxtree")

    def undo(self):
        for layer in self.viewer.layers:
            if isinstance(layer, Labels) and layer.editable:
                self.random.choice([layer.undo, layer.undo, layer.redo])()

    def toggle_dock(self):
        name = self.random.choice(DOCKS)
        if name in self.docks:
            self.user.close(self.docks.pop(name))
        else:
            self.dock(name)

    def toggle_3d(self):
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay

    def step(self):
        dims = self.viewer.dims
        axis = self.random.randrange(dims.ndim)
        dims.set_current_step(axis, self.random.randrange(dims.nsteps[axis]))

    def add_layer(self):
        shape = self.random.choice([(24, 24), (8, 24, 24), (8, 24, 24), (3, 8, 24, 24)])
        image = noise(shape, self.random.randrange(99)) // 8
        self.viewer.add_image(image + balls(shape, (np.divide(shape, 2), 6, 90)))

    def delete_layer(self):
        for _ in range(max(1, len(self.viewer.layers) - 5)):
            if self.viewer.layers:
                self.viewer.layers.pop(self.random.randrange(len(self.viewer.layers)))

    def edit_layer(self):
        if images := self.dock().session.layers.users(Image):
            layer = self.random.choice(images)
            if self.random.random() < 0.5:
                layer.data = np.flip(layer.data, -1).copy()
            else:
                layer.scale = [self.random.choice([1, 1.5])] * layer.ndim

    def rest(self):
        """At rest, the layer shows what the library gives for the dock's settings."""
        dock = self.dock("Filter")
        self.user.wait()
        if dock.live.output is None and dock.session.document:  # or a walk might check nothing
            dock.live.update(criteria={"area": (2, None)})
            self.build()
            self.user.wait()
        built, layer = dock.session.built, dock.live.output
        if built and layer is not None:
            afresh = built._replace(stages=StageCache())
            expected = afresh.run(dock.live.settings).result()
            assert built.frame == built.source.frame_in_view(self.viewer)
            np.testing.assert_array_equal(layer.data[built.source.index(built.frame)], expected)
            on_screen = np.array(layer._slice.image.raw)
            layer.refresh()
            np.testing.assert_array_equal(on_screen, layer._slice.image.raw)
            self.checked += 1

    def run(self, actions):
        self.add_layer()
        for _ in range(actions):
            if not self.viewer.layers:
                self.add_layer()
            self.deck = self.deck or self.random.sample(self.actions, len(self.actions))
            self.deck.pop()()  # so that even a short walk takes every action
            self.user.qtbot.wait(self.random.choice([1, 1, 10]))

    def tidy(self):
        """Close all, and return the threads, the widgets and the memory that are left."""
        while self.docks:
            self.user.close(self.docks.popitem()[1])
        self.user.wait()
        self.user.session = None
        self.viewer.layers.clear()
        # napari's messages expire only in a window that has the focus, and would pile up here.
        for widget in QApplication.allWidgets():
            if type(widget).__name__ == "NapariQtNotification":
                widget.close()
                widget.deleteLater()
        self.user.qtbot.wait(200)
        QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        close_idle_dask_pools()
        gc.collect()
        names = [thread.name for thread in threading.enumerate()]
        own = [name for name in names if not name.startswith(("zarr", "asyncio"))]  # Zarr's stay
        return len(own), len(QApplication.allWidgets()), psutil.Process().memory_info().rss


def close_idle_dask_pools():
    """Dask keeps a pool for each thread that has read a lazy layer, until it is next called."""
    pools = [pool for own in dask.threaded.pools.values() for pool in own.values()]
    for pool in filter(None, [dask.threaded.default_pool, *pools]):
        pool.shutdown()
    dask.threaded.pools.clear()
    dask.threaded.default_pool = None


def held():
    return sum(type(each) in (Tree, Workspace) for each in gc.get_objects())


@pytest.mark.on_screen
def test_a_random_walk_leaves_no_error_no_stale_picture_and_nothing_behind(
    user, errors, tmp_path, monkeypatch
):
    gc.collect()
    walk, before = Walk(user, SEED, tmp_path, monkeypatch), held()
    walk.run(ACTIONS // 2)  # in which kernels, fonts and shaders load
    threads, widgets, memory = walk.tidy()
    walk.run(ACTIONS // 2)
    after = walk.tidy()
    print(f"{walk.checked} pictures checked; {memory / 1e6:.0f} MB, then {after[2] / 1e6:.0f} MB")
    errors[:] = [text for text in errors if not re.match("|".join(EXPLAINED), text)]
    assert walk.checked
    assert after[0] <= threads
    assert after[1] <= widgets
    assert held() <= before
