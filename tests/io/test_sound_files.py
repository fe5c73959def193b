"""Sound files give their true values, and only damaged ones are called so."""

import sys
from pathlib import Path

import cloudpickle
import h5py
import numpy as np
import psutil
import pytest
import SimpleITK
import tifffile
import zarr

from napari_maxtree.cli import main
from napari_maxtree.io.errors import explaining
from napari_maxtree.io.reading import open_image

VOLUME = np.random.default_rng(0).integers(0, 65536, (5, 8, 9), np.uint16)
SETUP = (
    "<ViewSetup><id>0</id><voxelSize><unit>um</unit><size>.5 .5 2</size></voxelSize></ViewSetup>"
)


@pytest.mark.parametrize("named_type", [None, "int16"])
def test_big_data_viewer(tmp_path, named_type):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["s00/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
        file["s00"].attrs.update({"dataType": named_type} if named_type else {})
        for time in range(2):
            file[f"t0000{time}/s00/0/cells"] = (VOLUME >> time).view("i2")
            file[f"t0000{time}/s00/1/cells"] = VOLUME.view("i2")[:, ::2, ::2]
    path.with_suffix(".xml").write_text(f"<SpimData>{SETUP}</SpimData>")
    image, values = open_image(path), VOLUME.view(named_type or "u2")
    assert (image.axes, image.spacing, image.geometry.unit) == ("TZYX", (2, 0.5, 0.5), "µm")
    assert np.array_equal(image.load(), [values, VOLUME >> 1])
    coarse = open_image(path, 2)
    assert coarse.spacing == (2, 1, 1)
    assert np.array_equal(coarse.load(), values[:, ::2, ::2])


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_slice_that_kept_its_stacks_description(tmp_path, kind, compression):
    about = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "unit": "um"}
    tifffile.imwrite(stack := tmp_path / "s.tif", VOLUME, metadata=about, **{kind: True})
    text = tifffile.tiffcomment(stack).encode()
    options = {
        "metadata": None,
        "compression": compression,
        "resolution": (2, 2),
        "resolutionunit": 1,
    }
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME[2], description=text, **options)
    image = open_image(path)
    assert np.array_equal(image.load().squeeze(), VOLUME[2])
    assert (image.spacing, image.geometry.unit) == ((0.5, 0.5), "µm")


def test_a_stack_behind_one_page_that_is_cut_short_is_no_slice(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME, imagej=True, truncate=True)
    path.write_bytes(path.read_bytes()[: -VOLUME.nbytes // 2])
    with pytest.raises(ValueError, match="damaged"):
        open_image(path).load()


@pytest.mark.parametrize("how", [{"mode": "r"}, {"mode": "r+"}, {"mode": "r", "locking": False}])
def test_an_hdf5_that_is_open_already(tmp_path, how):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["raw"] = VOLUME
    with h5py.File(path, **how):
        assert np.array_equal(open_image(path).load(), VOLUME)


def test_a_metaimage_without_a_console(tmp_path, monkeypatch):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOLUME), path := tmp_path / "a.mha")
    monkeypatch.setattr(sys, "stderr", None)
    assert np.array_equal(open_image(path).load(), VOLUME)


def test_a_librarys_fault_is_not_called_damage():
    with pytest.raises(ValueError, match="not be read as TIFF: oops") as caught, explaining("TIFF"):
        raise AttributeError("oops")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("claim", ["SizeT", "PlaneCount"])
def test_a_header_that_claims_a_billion_planes_is_refused(tmp_path, claim):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", VOLUME[0])
    old, new = f'{claim}="1"', f'{claim}="1000000000"'
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace(old, new))
    with pytest.raises(ValueError, match="1,000,000,000 planes, and the limit is"):
        open_image(path)


@pytest.mark.parametrize(("shape", "axes"), [((10**6,) * 3, "ZYX"), ((10**9, 8, 8), "TYX")])
def test_an_empty_zarr_beyond_the_limits_is_refused(tmp_path, shape, axes, capsys):
    zarr.create_array(path := tmp_path / "a.zarr", shape=shape, dtype="u1", chunks=(8, 8, 8))
    line = f"filter {path} {tmp_path / 'b.zarr'} --keep area=5: --axes {axes}"
    assert main(line.split()) == 1
    assert "and the limit is" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "darwin", reason="it does not list what is mapped")
def test_a_channel_that_was_loaded_keeps_no_hold_on_its_file(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", VOLUME, imagej=True, metadata={"axes": "CYX"})
    channel, process = open_image(path).at({0: 1}).load(), psutil.Process()
    assert str(path) not in [each.path for each in (*process.memory_maps(), *process.open_files())]
    assert np.array_equal(channel, VOLUME[1])


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_what_is_sent_to_a_worker_reads_the_same_file_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("elsewhere").mkdir()
    for folder, plane in zip((Path(), Path("elsewhere")), VOLUME, strict=False):
        (tifffile.imwrite if name == "a.tif" else np.save)(folder / name, plane)
    sent = cloudpickle.dumps(open_image(Path(name)).stored())
    monkeypatch.chdir("elsewhere")
    assert np.array_equal(cloudpickle.loads(sent)[:, :], VOLUME[0])
