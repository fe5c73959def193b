"""Labels from and for other programs."""

import shutil

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from gui import noise
from label_files import dicom_seg, nifti, ome_zarr, slicer
from layer_files import opened, save
from napari.components import ViewerModel
from napari.layers import Image, Labels
from napari.utils.io import imsave

from napari_maxtree.annotation import label_list
from napari_maxtree.annotation.label_list import Entry, LabelList
from napari_maxtree.plugin.files import reader

KEY = "napari-maxtree labels"
LABELS = np.zeros((12, 14, 10), np.uint8)
LABELS[2:6, 3:8, 2:5], LABELS[7:10, 8:12, 6:8] = 1, 2
RAS = np.array([[-0.8, 0, 0, 30], [0, 0, 2, -7], [0, 1.5, 0, 4], [0, 0, 0, 1]])
ODD = 'Leber "ä" \\n := 肝, <b>'
NAMES = LabelList(
    {1: Entry(ODD, "#aa0011", locked=True), 2: Entry(visible=False), 5: Entry("=empty")},
    settings={"a": 1},
)


@pytest.fixture
def viewer(monkeypatch):
    model = ViewerModel()
    monkeypatch.setattr("napari.current_viewer", lambda: model)
    return model


@pytest.fixture
def notes(monkeypatch):
    seen = []
    monkeypatch.setattr(reader, "show_info", seen.append)
    return seen


@pytest.fixture
def scan(viewer, tmp_path):
    return opened(viewer, nifti(tmp_path / "scan.nii", noise(LABELS.shape), RAS))[0]


def names_of(layer):
    return {number: entry.name for number, entry in layer.metadata[KEY].entries.items()}


def assert_on(layer, image, data):
    assert isinstance(layer, Labels)
    np.testing.assert_array_equal(layer.data, data)
    np.testing.assert_allclose(layer.data_to_world((1, 2, 3)), image.data_to_world((1, 2, 3)))
    assert layer.units == image.units


def moved(affine, corner, factors=(1, 1, 1)):
    step = np.diag([*factors, 1.0])
    step[:3, 3] = corner
    return affine @ step


@pytest.fixture
def named(viewer, scan):
    place = {"scale": scan.scale, "translate": scan.translate}
    return Labels(LABELS.astype("u2"), metadata={KEY: NAMES}, **place)


@pytest.mark.parametrize(
    "suffix", [".seg.nrrd", ".nrrd", ".nii.gz", ".ome.zarr", ".tif", ".ome.tif"]
)
def test_all_comes_back(viewer, scan, named, tmp_path, suffix):
    (layer,) = opened(viewer, save(named, tmp_path / f"work{suffix}"))
    assert_on(layer, scan, LABELS)
    names = layer.metadata[KEY]
    assert (names.entries, names.settings, names.palette) == (
        NAMES.entries,
        {"a": 1},
        NAMES.palette,
    )
    np.testing.assert_allclose(layer.get_color(1), [2 / 3, 0, 1 / 15, 1], 1e-6)
    assert (layer.get_color(2)[3], layer.get_color(300)[3]) == (0, 1)
    layer.selected_label = 300


def test_others_read_what_we_write(scan, named, tmp_path):
    seg = SimpleITK.ReadImage(save(named, tmp_path / "a.seg.nrrd"))
    source = SimpleITK.ReadImage(tmp_path / "scan.nii")
    for what in "GetOrigin", "GetSpacing", "GetDirection":
        np.testing.assert_allclose(getattr(seg, what)(), getattr(source, what)(), atol=1e-5)
    fields = [
        seg.GetMetaData(f"Segment{i}_{key}") for i in range(3) for key in ("Name", "LabelValue")
    ]
    assert fields == [ODD, "1", "Label 2", "2", "=empty", "5"]
    assert seg.GetMetaData("Segment0_Color") == "0.666667 0 0.0666667"
    assert SimpleITK.ReadImage(save(named, tmp_path / "a.nii.gz")).GetSize() == LABELS.shape
    lines = (tmp_path / "a.txt").read_text("utf-8").splitlines()
    assert lines[1] == "# ITK-SnAP Label Description File"
    assert lines[4] == f'1 170 0 17 1 1 1 "{ODD.replace(chr(34), chr(39))}"'
    about = zarr.open_group(save(named, tmp_path / "a.zarr"), mode="r").attrs["ome"]["image-label"]
    assert about["colors"][0] == {"label-value": 1, "rgba": [170, 0, 17, 255]}
    assert about["properties"] == [
        {"label-value": 1, "name": ODD},
        {"label-value": 5, "name": "=empty"},
    ]


def test_a_picture_is_one_slice_for_slicer_and_a_series_is_refused(viewer, tmp_path):
    image = viewer.add_image(noise((12, 14)), scale=(2, 3), translate=(5, 6), units="um")
    layer = Labels(LABELS[..., 3], scale=(2, 3), translate=(5, 6), units="um")
    assert nrrd.read_header(str(save(layer, tmp_path / "a.seg.nrrd")))["dimension"] == 3
    again = opened(viewer, tmp_path / "a.seg.nrrd")[0]
    np.testing.assert_array_equal(again.data, layer.data)
    assert again.data_to_world((1, 1)) == image.data_to_world((1, 1))
    with pytest.raises(ValueError, match="no time points"):
        save(Labels(np.ones((2, 3, 4, 5), int)), tmp_path / "b.seg.nrrd")


def test_a_name_changed_in_itk_snap_counts_and_other_text_is_left_alone(viewer, named, tmp_path):
    (tmp_path / "a.txt").write_text("My notes")
    path, beside = save(named, tmp_path / "a.nii.gz"), tmp_path / "a.label"
    beside.write_text(beside.read_text("utf-8").replace("Label 2", "spleen"), "utf-8")
    assert names_of(opened(viewer, path)[0]) == {1: ODD, 2: "spleen", 5: "=empty"}
    assert (tmp_path / "a.txt").read_text() == "My notes"


def test_a_later_versions_list_leaves_the_voxels_and_slicers_names(
    viewer, scan, named, tmp_path, notes, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(label_list, "VERSION", 99)
        path = save(named, tmp_path / "a.seg.nrrd")
    (layer,) = opened(viewer, path)
    assert_on(layer, scan, LABELS)
    assert names_of(layer)[1] == ODD
    assert "version 99" in notes[0]


def test_slicers_cropped_layers_lie_on_their_scan(viewer, scan, tmp_path):
    lesion = np.zeros_like(LABELS)
    lesion[3:5, 4:6, 3] = 1
    segments = [
        {"Name": "Läsion", "Layer": 1, "LabelValue": 1, "Color": "1 0 0", "Tags": "Term:x|"},
        {"Name": "liver", "Layer": 0, "LabelValue": 1},
        {"Name": "spleen", "Layer": 0, "LabelValue": 2},
    ]
    layers = np.stack([LABELS, lesion])[:, 2:11, 3:, 1:9]
    path = slicer(tmp_path / "s.seg.nrrd", layers, moved(RAS, (2, 3, 1)), segments)
    organs, inner = opened(viewer, path)
    assert_on(organs, scan, LABELS)
    assert_on(inner, scan, 3 * lesion)
    assert names_of(organs) == {1: "liver", 2: "spleen"}
    assert inner.metadata[KEY].entries == {3: Entry("Läsion", "#ff0000", tags="Term:x|")}
    with pytest.raises(ValueError, match="more than this layer"):
        save(organs, path)


def test_an_old_slicer_file_with_a_layer_per_segment_is_one_annotation(viewer, scan, tmp_path):
    layers = np.stack([LABELS == 1, LABELS == 2]).astype("u1")
    (layer,) = opened(
        viewer, slicer(tmp_path / "s.seg.nrrd", layers, RAS, [{"Name": "a"}, {"Name": "b"}])
    )
    assert names_of(layer) == {1: "a", 2: "b"}
    assert_on(layer, scan, LABELS)
    empty = slicer(tmp_path / "t.seg.nrrd", np.zeros((1, 1, 1), "u1"), np.eye(4), [{"Name": "c"}])
    (template,) = opened(viewer, empty)
    assert (names_of(template), template.data.shape) == ({1: "c"}, LABELS.shape)


@pytest.mark.parametrize("kind", ["mirrored", "turned", "finer"])
def test_labels_on_another_grid_are_placed(viewer, scan, tmp_path, notes, kind):
    array, affine = {
        "mirrored": (LABELS[::-1], moved(RAS, (11, 0, 0), (-1, 1, 1))),
        "turned": (LABELS.transpose(2, 0, 1), RAS[:, [2, 0, 1, 3]]),
        "finer": (LABELS.repeat(3, 0), moved(RAS, (-1 / 3, 0, 0), (1 / 3, 1, 1))),
    }[kind]
    (layer,) = opened(viewer, nifti(tmp_path / "a_labels.nii", array, affine))
    assert_on(layer, scan, LABELS)
    assert ["resampled" in note for note in notes] == [True] * (kind == "finer")
    assert (layer.metadata["napari-maxtree saved"].path is None) == (kind == "finer")


def test_labels_that_lie_elsewhere_stay_there(viewer, scan, tmp_path, notes):
    (layer,) = opened(viewer, nifti(tmp_path / "a_labels.nii", LABELS, moved(RAS, (40, 0, 0))))
    assert notes == ["a_labels.nii: it is not laid on scan, which has another position."]
    np.testing.assert_allclose(layer.data_to_world((0, 0, 0)), scan.data_to_world((40, 0, 0)))


@pytest.mark.parametrize("dtype", ["f4", "i2", "u1"])
def test_floats_and_rescaled_numbers_are_labels(viewer, scan, tmp_path, dtype):
    image = nibabel.Nifti1Image(np.array([0, 3.0, 7])[LABELS], RAS, dtype=dtype)
    nibabel.save(image, tmp_path / "a_mask.nii")
    assert_on(opened(viewer, tmp_path / "a_mask.nii")[0], scan, np.array([0, 3, 7])[LABELS])


def test_probabilities_are_no_labels(viewer, tmp_path, notes):
    (layer,) = opened(viewer, nifti(tmp_path / "a_mask.nii", np.array([0, 0.9, 1])[LABELS], RAS))
    assert isinstance(layer, Image)
    assert "not whole numbers" in notes[0]


@pytest.mark.parametrize("shape", [(12, 14, 10), (3, 14, 10), (12, 14, 4)])
def test_what_napari_saved_comes_back_on_its_image(viewer, tmp_path, shape):
    (scan,) = opened(viewer, nifti(tmp_path / "scan.nii", noise(shape), RAS))
    labels = LABELS[tuple(map(slice, shape))].astype("u4")
    imsave(str(tmp_path / "Labels.tif"), labels)
    assert_on(opened(viewer, tmp_path / "Labels.tif")[0], scan, labels)
    tifffile.imwrite(tmp_path / "sum.tif", noise(shape).astype("u4"), photometric="minisblack")
    assert isinstance(opened(viewer, tmp_path / "sum.tif")[0], Image)


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_dicom_seg_lies_on_its_scan(viewer, tmp_path, kind):
    (scan,) = opened(
        viewer, nifti(tmp_path / "ct.nii", noise((10, 14, 12)), np.diag([-1, -1, 2, 1]))
    )
    binary = [LABELS == 1, LABELS == 2]
    masks = {"BINARY": binary, "FRACTIONAL": [40 + 90 * m for m in binary], "LABELMAP": [LABELS]}
    (layer,) = opened(
        viewer, dicom_seg(tmp_path / "s.dcm", masks[kind], ["liver", "cyst"], kind=kind)
    )
    assert_on(layer, scan, LABELS.T)
    assert names_of(layer) == {1: "liver", 2: "cyst"}
    assert layer.metadata[KEY].colour_of(1) == "#ff0000"


@pytest.mark.parametrize(
    ("slices", "measures"),
    [
        ([1, 9], {"SpacingBetweenSlices": 2}),
        ([1, 9], {"SliceThickness": 2}),
        ([1, 2, 3, 9], {"SliceThickness": 1}),
        ([1, 2, 9], {"SliceThickness": 5}),
    ],
)
def test_dicom_seg_has_its_true_volume_and_its_overlaps(viewer, tmp_path, slices, measures):
    mask = np.zeros((12, 5, 5), bool)
    mask[slices, 1:4, 1:4] = True
    layers = opened(viewer, dicom_seg(tmp_path / "s.dcm", [mask, mask], "ab", measures=measures))
    assert [names_of(layer) for layer in layers] == [{1: "a"}, {2: "b"}]
    for layer in layers:
        assert np.count_nonzero(layer.data) * layer.scale.prod() == 2 * mask.sum()


@pytest.mark.parametrize("inner", ["", "0", "A/1/0"])
@pytest.mark.parametrize("zipped", [False, True])
def test_ome_zarr_labels_open_wherever_they_are_listed(viewer, tmp_path, notes, inner, zipped):
    root = tmp_path / "scan.zarr"
    group = zarr.open_group(root, mode="w", zarr_format=2)
    group.require_group(f"{inner}/labels/model".lstrip("/"))
    group[f"{inner}/labels".lstrip("/")].attrs["labels"] = ["model/cells", "gone"]
    ome_zarr(root / inner, noise(LABELS.shape), 0.5)
    about = {"properties": [{"label-value": 2, "name": "T cell"}], "colors": [{"label-value": 1}]}
    ome_zarr(root / inner / "labels/model/cells", LABELS, 0.5, **{"image-label": about})
    image, labels = opened(viewer, shutil.make_archive(root, "zip", root) if zipped else root)
    assert_on(labels, image, LABELS)
    assert names_of(labels) == {2: "T cell"}
    assert "gone is left out" in notes[0]


def test_labels_saved_into_their_ome_zarr_are_listed(viewer, tmp_path):
    path = ome_zarr(tmp_path / "scan.zarr", noise(LABELS.shape))
    opened(viewer, path)
    for _ in range(2):
        save(Labels(LABELS, metadata={KEY: NAMES}), path / "labels/mine")
    image, labels = opened(viewer, path)
    assert_on(labels, image, LABELS)
    assert names_of(labels)[1] == ODD


@pytest.mark.parametrize("name", ["big.zarr", "big.tif"])
def test_a_file_is_never_replaced_under_the_layer_that_reads_it(
    viewer, tmp_path, monkeypatch, name
):
    monkeypatch.setattr(reader, "LARGE", 1)
    path, image = tmp_path / name, noise()
    ome_zarr(path, image) if name == "big.zarr" else tifffile.imwrite(path, image)
    (layer,) = opened(viewer, path)
    save(layer, path)
    layer.scale = 2, 2, 2
    for each in layer, Image(image * 0):
        with pytest.raises(ValueError, match="being read"):
            save(each, path)
    for each in layer, *opened(viewer, path):
        np.testing.assert_array_equal(each.data, image)


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".seg.nrrd"])
def test_a_turned_layer_is_saved_where_it_is_shown(tmp_path, suffix):
    layer = Labels(LABELS, scale=(2, 1, 1), translate=(3, 10, 20), units="mm", rotate=1)
    saved = SimpleITK.ReadImage(save(layer, tmp_path / f"a{suffix}"))
    place = saved.TransformIndexToPhysicalPoint((5, 6, 7))
    np.testing.assert_allclose(place[::-1], layer.data_to_world((7, 6, 5)), atol=1e-4)


def test_dicom_frames_may_begin_within_a_byte(viewer, tmp_path):
    mask = np.random.default_rng(0).random((7, 21, 27)) < 0.5
    np.testing.assert_array_equal(
        opened(viewer, dicom_seg(tmp_path / "s.dcm", [mask], "a"))[0].data, mask
    )


def test_a_mask_of_any_name_is_known_on_its_scan(viewer, scan, tmp_path):
    mask = np.zeros((12, 14, 10), "f4")
    mask[2:9, 3:9] = 1
    assert_on(opened(viewer, nifti(tmp_path / "liver.nii", mask, RAS))[0], scan, mask)
    assert isinstance(opened(viewer, nifti(tmp_path / "t2.nii", noise(mask.shape), RAS))[0], Image)


def test_packed_cells_that_napari_saved_are_labels(viewer, tmp_path):
    cells = np.arange(1, 257, dtype="u4").reshape(16, 16).repeat(4, 0).repeat(4, 1)
    viewer.add_image(noise(cells.shape), scale=(3, 3))
    imsave(str(tmp_path / "Labels.tif"), cells)
    (layer,) = opened(viewer, tmp_path / "Labels.tif")
    assert (type(layer), layer.scale.tolist()) == (Labels, [3, 3])


def test_a_segment_that_another_program_renamed_has_its_new_name(viewer, named, tmp_path):
    path = save(named, tmp_path / "a.seg.nrrd")
    path.write_bytes(path.read_bytes().replace(b"Name:=Label 2", b"Name:=spleen"))
    assert names_of(opened(viewer, path)[0]) == {1: ODD, 2: "spleen", 5: "=empty"}


def test_labels_replace_neither_other_descriptions_nor_an_ome_zarr_image(viewer, named, tmp_path):
    (tmp_path / "a.txt").write_text(atlas := '1 9 9 9 1 1 1 "heart"\n')
    for _ in range(2):
        save(named, tmp_path / "a.nii.gz")
    assert (tmp_path / "a.txt").read_text() == atlas
    assert names_of(opened(viewer, tmp_path / "a.nii.gz")[0])[1] == ODD
    with pytest.raises(ValueError, match="holds an image"):
        save(named, ome_zarr(tmp_path / "raw.zarr", noise()))


def test_labels_go_with_the_image_of_their_folder_whatever_layers_are_called(viewer, tmp_path):
    scans = []
    for folder in "ab":
        (tmp_path / folder).mkdir()
        scans += opened(viewer, nifti(tmp_path / folder / "scan.nii", noise(LABELS.shape), RAS))
    scans[0].name, scans[1].name = "first", "scan"
    (layer,) = opened(viewer, nifti(tmp_path / "a/scan_labels.nii", LABELS, RAS))
    assert layer.metadata["napari-maxtree found in"] == (str(tmp_path / "a/scan.nii"), "")


def test_labels_that_reach_beyond_their_image_do_not_replace_their_file(viewer, scan, tmp_path):
    labels = np.pad(LABELS[:, :12], ((0, 2), (0, 0), (0, 0)), constant_values=0)
    labels[-1, :3, :3] = 3
    (layer,) = opened(viewer, path := nifti(tmp_path / "scan_labels.nii", labels, RAS))
    with pytest.raises(ValueError, match="more than this layer"):
        save(layer, path)
