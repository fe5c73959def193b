import numpy as np
import pytest
import tifffile
from gui import ORGANS
from qtpy.QtWidgets import QFileDialog
from shapes import imaged


@pytest.fixture
def image_file(tmp_path):
    path = tmp_path / "scan.tif"
    pixels = imaged(np.any(ORGANS, axis=0)).astype("f4")
    tifffile.imwrite(path, pixels, imagej=True, resolution=(2, 2), metadata={"unit": "um"})
    return path


@pytest.fixture
def scan(viewer, image_file):
    return viewer.open(image_file, plugin="napari-maxtree")[0]


@pytest.fixture
def picking(user, scan):
    dock = user.open("Annotate")
    user.press(dock.active)
    return dock


@pytest.fixture
def names_asked(monkeypatch):
    """The names that Save has proposed. Each is accepted."""
    asked = []
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *a: (asked.append(a[2]), (a[2], ""))[1]
    )
    return asked
