"""Handing a layer over through napari's File menu, and opening contours."""

import numpy as np
import pytest
from dicom_files import turned_series, write_structures
from layer_files import opened, save
from napari.components import ViewerModel

from napari_maxtree.plugin.document.keeping.saved import COPY_KEY, SAVED_KEY
from napari_maxtree.plugin.layers.label_looks import LABELS_KEY

LABELS = np.random.default_rng(0).integers(0, 3, (5, 6, 7))


@pytest.fixture
def viewer(monkeypatch):
    model = ViewerModel()
    monkeypatch.setattr("napari.current_viewer", lambda: model)
    return model


@pytest.mark.parametrize("suffix", [".dcm", ".geojson", ".zip", ".masks"])
def test_what_is_handed_over_does_not_count_as_saved(viewer, tmp_path, suffix):
    opened(viewer, turned_series(tmp_path / "series", "oblique"))
    layer = opened(viewer, save(viewer.add_labels(LABELS), tmp_path / "a.nrrd"))[0]
    mark, layer.metadata[COPY_KEY] = layer.metadata[SAVED_KEY], tmp_path / "recovery.tif"
    layer.metadata[COPY_KEY].touch()
    layer.data[0] = 1
    assert save(layer, tmp_path / f"a{suffix}").exists()
    assert layer.metadata[SAVED_KEY] is mark
    assert layer.metadata[COPY_KEY].exists()


def test_a_seg_of_a_layer_that_napari_made_opens_on_its_series(viewer, tmp_path):
    (scan,) = opened(viewer, turned_series(tmp_path / "series", "sagittal"))
    (again,) = opened(viewer, save(viewer.add_labels(LABELS), tmp_path / "a.dcm"))
    assert np.array_equal(again.data, LABELS)
    np.testing.assert_allclose(again.data_to_world((1, 2, 3)), scan.data_to_world((1, 2, 3)))
    again.scale = 2 * again.scale  # another voxel size leaves each voxel on the scan's
    assert np.array_equal(opened(viewer, save(again, tmp_path / "b.dcm"))[0].data, LABELS)
    again.translate = again.translate + 5
    with pytest.raises(ValueError, match="not on one"):
        save(again, tmp_path / "c.dcm")


def test_contours_open_on_the_open_series_in_layers(viewer, tmp_path):
    (folder := tmp_path / "far" / "away").mkdir(parents=True)
    square = [(x, y, 32) for x, y in [(10.1, -19.9), (10.6, -19.9), (10.6, -18.9), (10.1, -18.9)]]
    path = write_structures(folder / "a.dcm", [(name, [0, 255, 0], [square]) for name in "ab"])
    with pytest.raises(ValueError, match="open the series first"):
        opened(viewer, path)
    (scan,) = opened(viewer, turned_series(tmp_path / "series", "axial"))
    expected = np.zeros((5, 6, 7), int)
    expected[1, 1:3, 1:3] = 1
    for number, name, layer in zip((1, 2), "ab", opened(viewer, path), strict=True):
        assert np.array_equal(layer.data, number * expected)
        assert layer.metadata[LABELS_KEY][number][:2] == (name, "#00ff00")
        np.testing.assert_allclose(layer.data_to_world((1, 2, 3)), scan.data_to_world((1, 2, 3)))
