"""Check an installed napari-maxtree: its files, and both of its commands."""

import subprocess
import sys
import tempfile
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from unittest import mock

import napari
import numpy as np
import tifffile

package = files("napari_maxtree")
assert Path(str(package)).is_relative_to(sys.prefix), f"not the installed package: {package}"
assert (package / "py.typed").is_file()

with tempfile.TemporaryDirectory() as folder:
    source, result = Path(folder, "in.tif"), Path(folder, "out.tif")
    tifffile.imwrite(source, np.array([[0, 5, 0, 3, 3]] * 2, np.uint8))
    command = Path(sys.executable).with_name("napari-maxtree")
    subprocess.run([command, "filter", source, result, "--keep", "area=3:"], check=True)
    assert tifffile.imread(result).tolist() == [[0, 0, 0, 3, 3]] * 2

with mock.patch("napari.run"):  # which would wait for the window to close
    assert entry_points(group="console_scripts")["napari-maxtree"].load()([]) == 0
viewer = napari.current_viewer()
assert list(viewer.window.dock_widgets) == ["Filter (napari-maxtree)"]
assert viewer.open_sample("napari-maxtree", "nuclei")[0].ndim == 3
viewer.close()
print("The installed package works.")
