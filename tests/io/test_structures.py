"""RTSTRUCT, with contours that ITK has placed and that shapely fills."""

import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
import SimpleITK
from dicom_files import TURNS, turned_series, write_series, write_structures

import napari_maxtree as mt
from napari_maxtree.annotation.label_list import Entry
from napari_maxtree.cli import main
from napari_maxtree.io.case.side_files import open_aligned
from napari_maxtree.io.reading import Choices, open_image, settle
from napari_maxtree.io.regridding import Grid

pytestmark = pytest.mark.compiled
RED = [255, 0, 0]


def by_itk(series):
    return SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(series)))


def placed(scan, corners, z):
    return [scan.TransformContinuousIndexToPhysicalPoint((x, y, z)) for x, y in corners]


def box(scan, left, top, right, bottom, z):
    return placed(scan, [(left, top), (right, top), (right, bottom), (left, bottom)], z)


def ring_in(series, path, **uids):
    """Write a ring on two slices, and return its mask."""
    scan, mask = by_itk(series), np.zeros((5, 6, 7), "u1")
    edges = (0.5, 0.5, 5.5, 4.5), (2.5, 1.5, 3.5, 3.5)
    contours = [box(scan, *each, z) for each in edges for z in (1, 2)]
    write_structures(path, [("ring", RED, contours)], **uids)
    mask[1:3, 1:5, 1:6], mask[1:3, 2:4, 3] = 1, 0
    return mask


@pytest.mark.parametrize("turn", TURNS)
def test_random_contours_are_filled_on_their_series(tmp_path, turn):
    series, rng = turned_series(tmp_path / "series", turn), np.random.default_rng(0)
    scan, contours, expected = by_itk(series), [], np.zeros((5, 6, 7), bool)
    for z in 0, 0, 0, 1, 1, 4:
        angles, radii = np.sort(rng.uniform(0, 2 * np.pi, 9)), rng.uniform(1, 6, 9)
        corners = (3 + radii * [np.cos(angles), np.sin(angles)]).T.round(2)
        expected[z] ^= shapely.contains_xy(shapely.Polygon(corners), *np.indices((6, 7))[::-1])
        contours.append(placed(scan, corners, z))
    path = write_structures(series / "structures", [("GTV", RED, contours)])
    image = open_image(path)
    assert np.array_equal(image.load(), expected)
    assert image.label_list.entries == {1: Entry("GTV", "#ff0000")}
    assert image.geometry.lies_as(open_image(series).geometry)
    assert mt.read(series).data.shape == expected.shape  # whose folder is still one image


def test_overlaps_points_and_contours_through_the_centres_of_pixels(tmp_path):
    scan = by_itk(series := turned_series(tmp_path / "series", "oblique"))
    structures = [
        ("body", RED, [box(scan, 1, 1, 5, 4, 2), box(scan, 1, 1, 5, 4, 9)]),
        ("tumour", None, [placed(scan, [(1, 1), (3, 1), (3, 3)], 2)]),
        ("isocentre", RED, [placed(scan, [(2, 2)], 1)]),
    ]
    image = open_image(write_structures(series / "a.dcm", structures))
    expected = np.zeros((2, 5, 6, 7), "u1")
    expected[0, 2, 1:5, 1:6], expected[1, 2, 1:4, 1:4] = 1, np.triu(np.full((3, 3), 2))
    assert image.axes == "CZYX"
    assert np.array_equal(image.load(), expected)
    assert [entry.name for entry in image.label_list.entries.values()] == [s[0] for s in structures]
    for word, note in zip(("points", "beyond", "overlap"), image.notes, strict=True):
        assert word in note


def test_the_series_is_found_in_the_next_folder_and_the_command_measures_it(tmp_path):
    series = turned_series(tmp_path / "series", "sagittal")
    turned_series(tmp_path / "another", "axial", SeriesInstanceUID="1.9")
    (folder := tmp_path / "structures").mkdir()
    mask = ring_in(series, folder / "a.dcm")
    case = mt.read(folder)
    assert np.array_equal(case.data, mask)
    table = tmp_path / "a.csv"
    options = "--objects", "labels", "--intensity", str(series), "--measure", str(table)
    assert main(["filter", str(folder / "a.dcm"), str(tmp_path / "out.dcm"), *options]) == 0
    (row,) = pd.read_csv(table).to_dict("records")
    assert "ring" in row.values()
    assert pytest.approx(mask.sum() * 0.5 * 0.25 * 1.5) in row.values()
    mt.write(tmp_path / "seg.dcm", case.data, like=case)
    for seg in map(open_image, (tmp_path / "seg.dcm", tmp_path / "out.dcm")):
        assert np.array_equal(seg.load(), mask)
        assert seg.label_list.entries == {1: Entry("ring", "#ff0000")}


def test_without_its_series_it_takes_only_an_image_that_it_fits(tmp_path):
    series, far = turned_series(tmp_path / "series", "oblique"), tmp_path / "far" / "away"
    far.mkdir(parents=True)
    mask = ring_in(series, path := far / "a.dcm")
    with pytest.raises(ValueError, match=r"RTSTRUCT, and the series .* is neither"):
        mt.read(path)

    def on(image):
        return open_image(path, under=[Grid.of(open_image(image))]).load()

    assert np.array_equal(on(series), mask)
    resized = Grid.of(settle(open_image(series), Choices(spacing=(1,))))
    assert np.array_equal(open_image(path, under=[resized]).load(), mask)
    SimpleITK.WriteImage(SimpleITK.PermuteAxes(by_itk(series), (2, 0, 1)), tmp_path / "copy.nii")
    assert np.array_equal(on(tmp_path / "copy.nii"), mask.transpose(0, 2, 1))
    others = {"SeriesInstanceUID": "1.8", "FrameOfReferenceUID": "1.9"}
    with pytest.raises(ValueError, match="is neither"):
        on(turned_series(tmp_path / "another patient", "oblique", **others))
    with pytest.raises(ValueError, match="do not lie on the image's slices"):
        on(turned_series(tmp_path / "turned", "axial", SeriesInstanceUID="1.8"))
    shutil.rmtree(series)
    ring_in(turned_series(series, "axial"), path)
    thin = [(10, -20, 30 + z) for z in range(8)]
    with pytest.raises(ValueError, match="drawn on other slices"):
        on(write_series(tmp_path / "thin", thin, **others | {"FrameOfReferenceUID": "1.2.5"}))
    write_series(far, [0, 1, 2, 5])
    with pytest.raises(ValueError, match="uneven gaps"):
        mt.read(path)


def test_the_command_fills_contours_on_its_image_wherever_that_is(tmp_path):
    series, far = turned_series(tmp_path / "series", "oblique"), tmp_path / "far" / "away"
    far.mkdir(parents=True)
    mask, out = ring_in(series, path := far / "a.dcm"), tmp_path / "out.npy"
    options = "--objects", "labels", "--intensity", str(series)
    assert main(["filter", str(path), str(out), *options]) == 0
    assert np.array_equal(np.load(out), mask)
    region = open_aligned(path, "region", open_image(series))
    assert np.array_equal(region.load(), mask)
