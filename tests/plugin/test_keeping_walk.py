"""A seeded random walk in which "saved" stays true, and a saved recipe gives what is on screen."""

import random
import shutil

import numpy as np
import pytest
import tifffile
from gui import noise
from qtpy.QtWidgets import QFileDialog

import napari_maxtree as mt
from napari_maxtree.cli import main

OURS, STEPS = "napari-maxtree", 30


class Walk:
    def __init__(self, user, seed, folder, monkeypatch):
        self.user, self.viewer, self.folder = user, user.viewer, folder
        self.random, self.answer = random.Random(seed), None
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(self.answer), ""))
        self.image = folder / "scan.tif"
        tifffile.imwrite(self.image, noise((24, 30), seed), imagej=True)
        self.scan = self.viewer.open(self.image, plugin=OURS)[0]

    def run(self, actions, check):
        deck = []
        for _ in range(STEPS):
            deck = deck or self.random.sample(actions, len(actions))
            deck.pop()()
            self.user.wait()
            check()


class Annotating(Walk):
    def start(self, suffix):
        self.answer, self.claims = self.folder / f"scan_annotation{suffix}", 0
        self.dock = self.user.open("Annotate")
        self.user.press(self.dock.tools["Fill"])
        self.user.press(self.dock.tools["Clicks"])
        edits = self.paint, self.undo, self.rename_label, self.rename_layer
        self.run([*edits, *[self.save] * 4, self.delete, self.overwrite, self.reopen], self.check)

    @property
    def layer(self):
        return self.dock.model.targets.ensure().layer

    def paint(self):
        self.layer.paint([self.random.randrange(24) for _ in "yx"], self.random.randint(1, 3))

    def undo(self):
        self.layer.undo()

    def rename_label(self):
        self.dock.model.targets.ensure().edit(1, name=str(self.random.random()))

    def rename_layer(self):
        self.layer.name = self.scan.name = str(self.random.random())

    def save(self):
        self.dock.model.targets.ensure()
        self.user.press(self.dock.labels.save)
        assert self.dock.labels.state.text().startswith("All is saved")

    def delete(self):
        if self.answer.is_dir():
            shutil.rmtree(self.answer)
        self.answer.unlink(missing_ok=True)
        self.notice()

    def overwrite(self):
        mt.write(self.answer, np.eye(24, 30, dtype="u1") * 9, like=mt.read(self.image))
        self.notice()

    def notice(self):
        self.user.qtbot.waitUntil(lambda: "All is saved" not in self.dock.labels.state.text())

    def reopen(self):
        if self.answer.exists():
            self.viewer.layers.remove(self.layer)
            self.viewer.open(self.answer, plugin=OURS)

    def check(self):
        if "All is saved" in self.dock.labels.state.text():
            self.claims += 1
            saved = mt.read(self.answer)
            stored = saved.data.T if saved.axes == "XY" else saved.data
            np.testing.assert_array_equal(stored, self.layer.data)


class Filtering(Walk):
    def start(self):
        self.answer, self.longest = self.folder / "recipe.json", 0
        self.dock = self.user.built()
        actions = self.bound, self.bound, self.turn, self.undo, self.rename, self.go_on, self.load
        self.run(actions, self.check)

    def bound(self):
        if self.dock.session.built is None:
            self.user.press(self.dock.build_panel.build)
        self.dock.live.set_bounds({"area": (self.random.randint(2, 9), None)})

    def turn(self):
        self.user.choose(self.dock.build_panel.kind, self.random.choice(["Bright", "Dark"]))
        self.user.build_again(self.dock)

    def undo(self):
        self.dock.undo.native.click()

    def rename(self):
        self.dock.session.document.layer.name = str(self.random.random())

    def go_on(self):
        """Filter the result again, or go back to the scan."""
        layer = self.scan
        if self.dock.live.output is not None and self.random.random() < 0.8:
            before = set(self.viewer.layers)
            self.user.press(self.dock.keep)
            (layer,) = set(self.viewer.layers) - before
        self.dock.session.choose_layer(layer)
        self.user.build_again(self.dock)

    def load(self):
        if self.answer.exists() and self.dock.session.document.layer is self.scan:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(self.answer), ""))
                self.user.press(self.dock.load)

    def check(self):
        if self.dock.live.output is not None:
            self.user.press(self.dock.save)
            out = self.folder / "out.tif"
            line = ["filter", self.image, out, "--recipe", self.answer, "--overwrite", "--quiet"]
            assert main(list(map(str, line))) == 0
            np.testing.assert_array_equal(tifffile.imread(out), self.dock.live.output.data)
            self.longest = max(self.longest, 1 + len(mt.Recipe.load(self.answer).earlier))


@pytest.mark.parametrize(("seed", "suffix"), [(0, ".tif"), (1, ".nii.gz"), (2, ".ome.zarr")])
def test_saved_means_that_the_file_holds_the_screen(user, tmp_path, monkeypatch, seed, suffix):
    walk = Annotating(user, seed, tmp_path, monkeypatch)
    walk.start(suffix)
    assert walk.claims


@pytest.mark.parametrize("seed", range(2))
def test_the_saved_recipe_gives_the_screen_in_the_command(user, tmp_path, monkeypatch, seed):
    walk = Filtering(user, seed, tmp_path, monkeypatch)
    walk.start()
    assert walk.longest > 1
