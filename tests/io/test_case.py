"""A script opens and saves files as the docks and the command do."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import tifffile
from label_files import nifti
from shapes import ellipsoid, imaged, slide
from support import assert_identical

import napari_maxtree as mt
from napari_maxtree.cli import main

pytestmark = pytest.mark.compiled
BALLS = sum(ellipsoid((30, 50, 14), (15, y, 7), 7, (1, 1, 1)) for y in (13, 36))
AFFINE = np.array([[0, -0.5, 0, 30], [0.5, 0, 0, -7], [0, 0, 0.8, 4], [0, 0, 0, 1]])
SPACING = 0.5, 0.5, 0.8


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def case():
    return mt.read(nifti("scan.nii.gz", imaged(BALLS), AFFINE))


@pytest.mark.parametrize("name", ["labels.nii.gz", "labels.nrrd"])
def test_results_are_the_commands_and_lie_on_their_source(case, name):
    assert (case.axes, case.spacing, case.unit) == ("XYZ", SPACING, "mm")
    mt.write(name, mt.suggest_recipe(case, "nuclei").apply(case), like=case)
    assert main(["filter", "scan.nii.gz", "out.nii.gz", "--task", "nuclei"]) == 0
    assert_identical(mt.read(name).data, mt.read("out.nii.gz").data)
    written, source = map(SimpleITK.ReadImage, (name, "scan.nii.gz"))
    for what in "GetOrigin", "GetSpacing", "GetDirection":
        np.testing.assert_allclose(getattr(written, what)(), getattr(source, what)(), atol=1e-5)


@pytest.mark.parametrize(
    "use",
    [
        lambda image, **how: mt.build_tree(image, **how).attribute("area").sum(),
        lambda image, **how: mt.attribute_filter(image, {"area": (3, None)}, **how),
        lambda image, **how: mt.smooth(image, 1, **how),
        lambda image, **how: mt.closing_mask(image, 1, **how),
        lambda image, **how: mt.measure(BALLS, image, **how),
        lambda image, **how: mt.Picker(image, **how).pick([(15, 13, 7)]),
        lambda image, **how: mt.Segmenter(image, **how).segment(2 * BALLS),
        lambda image, **how: mt.fit_recipe(image, BALLS > 0, "nuclei", **how).size,
    ],
)
def test_a_case_serves_as_an_image_with_its_spacing(case, use):
    np.testing.assert_allclose(use(case), use(case.data, spacing=SPACING))


def test_a_recipe_converts_a_cases_unit_and_refuses_one_without():
    discs = 9 * ellipsoid((30, 30), (15, 15), 5).astype("u1")
    tifffile.imwrite("nm.tif", discs, imagej=True, resolution=(0.002,) * 2, metadata={"unit": "nm"})
    tifffile.imwrite("plain.tif", discs)
    recipe = mt.Recipe(criteria={"area": (15, 25)}, unit="µm")
    assert_identical(recipe.apply(mt.read("nm.tif")), discs)
    assert_identical(recipe.apply(mt.read("plain.tif", spacing=(0.5, 0.5), unit="um")), discs)
    with pytest.raises(ValueError, match="not calibrated"):
        recipe.apply(mt.read("plain.tif"))


def test_time_points_and_channels_are_filtered_one_by_one():
    film = np.random.default_rng(0).integers(0, 9, (3, 2, 12, 14), "u1")
    names = {"axes": "TCYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("film.ome.tif", film, metadata=names)
    case, recipe = mt.read("film.ome.tif"), mt.Recipe(criteria={"area": (4, None)})
    assert (case.axes, case.channel_names) == ("TCYX", ("DAPI", "GFP"))
    assert_identical(recipe.apply(case)[2, 1], recipe.apply(film[2, 1]))
    for name, part, axes in ("one.tif", film[0, 0], "YX"), ("channel.tif", film[:, 0], "TYX"):
        mt.write(name, part, like=case)
        assert mt.read(name).axes == axes
    with pytest.raises(ValueError, match="6 time points or channels"):
        mt.build_tree(case)
    with pytest.raises(ValueError, match=r"shape \(5, 5\), but film.ome.tif is TCYX"):
        mt.write("wrong.tif", np.zeros((5, 5)), like=case)


@pytest.mark.parametrize("planar", [False, True])
def test_colours_come_last(planar):
    picture = slide(0.5 * BALLS[..., 7])
    stored = np.moveaxis(picture, -1, 0) if planar else picture
    tifffile.imwrite(
        "a.tif", stored, photometric="rgb", planarconfig="separate" if planar else None
    )
    case = mt.read("a.tif")
    assert_identical(case.data, picture)
    assert mt.suggest_recipe(case, "nuclei").apply(case).max() == 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions and links")
@pytest.mark.parametrize("name", ["labels.nii.gz", "labels.tif", "labels.ome.zarr"])
@pytest.mark.filterwarnings("ignore:.*no orientation")
class TestReplacing:
    def test_a_private_file_stays_private(self, case, name):
        mt.write(name, BALLS.astype("u1"), like=case)
        Path(name).chmod(0o700)
        mt.write(name, 2 * BALLS.astype("u1"), like=case)
        assert stat.S_IMODE(Path(name).stat().st_mode) == 0o700

    def test_links_lead_to_the_new_content(self, case, name):
        Path("archive").mkdir()
        mt.write(original := Path("archive", name), BALLS.astype("u1"), like=case)
        Path(name).symlink_to(original)
        other = original if original.is_dir() else Path("archive", f"copy of {name}")
        if other != original:
            other.hardlink_to(original)
        mt.write(name, 2 * BALLS.astype("u1"), like=case)
        assert Path(name).is_symlink()
        assert [mt.read(each).data.max() for each in (original, other)] == [2, 2]
        assert not list(Path().rglob(".*"))


def test_labels_never_replace_their_own_image(tmp_path):
    image = np.random.default_rng(0).integers(1, 200, (30, 40), np.uint8)
    labels = np.pad(np.ones((20, 30), np.uint8), 5)
    for name, pixels in ("image", image), ("mask", labels):
        tifffile.imwrite(tmp_path / f"{name}.tif", pixels)
    with pytest.raises(ValueError, match=r"image\.tif is the image itself"):
        mt.write(tmp_path / "image.tif", labels, like=mt.read(tmp_path / "image.tif"))
    np.testing.assert_array_equal(mt.read(tmp_path / "image.tif").data, image)
    mt.write(tmp_path / "mask.tif", 2 * labels, like=mt.read(tmp_path / "mask.tif"))
    assert mt.read(tmp_path / "mask.tif").data.max() == 2
