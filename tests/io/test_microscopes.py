"""The makers' formats, on the smallest files that their libraries read."""

import struct
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from support import assert_identical

from napari_maxtree.io.reading import open_image

pytestmark = pytest.mark.compiled
PIXELS = np.random.default_rng(0).integers(0, 4000, (2, 3, 2, 4, 6), np.uint16)  # position, ZCYX


def assert_reads(path, series, axes, pixels, spacing):
    image = open_image(path, series)
    assert (image.axes, image.geometry.unit) == (axes, "µm")
    assert image.spacing == pytest.approx(spacing)
    assert_identical(image.load(), pixels)
    assert_identical(image.lazily().pixels()[1, ..., 1:5].compute(), pixels[1, ..., 1:5])
    return image


def segment(name, content):
    return struct.pack("<16sqq", name, len(content), len(content)) + content


def write_czi(path, blocks):
    """Each block has its pixels, and by axis its start, length and stored length."""
    distances = "".join(
        f'<Distance Id="{a}"><Value>{n}e-7</Value></Distance>'
        for a, n in zip("XYZ", "123", strict=True)
    )
    xml = (
        f"<ImageDocument><Metadata><Scaling><Items>{distances}</Items></Scaling></Metadata>"
        "</ImageDocument>"
    ).encode()
    start, entries = 32 + 512, []
    body = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    for pixels, places in blocks:
        entry = struct.pack("<2siqii6xi", b"DV", 1, start + len(body), 0, 0, len(places))
        entry += b"".join(
            struct.pack("<4siifi", a.encode(), *ends[:2], 0, ends[-1]) for a, ends in places.items()
        )
        header = struct.pack("<iiq", 0, 0, pixels.nbytes) + entry
        body += segment(b"ZISRAWSUBBLOCK", header.ljust(256, b"\0") + pixels.tobytes())
        entries.append(entry)
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, start + len(body), start, 0, 0).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + directory)


def test_czi_scenes_are_images_and_their_tiles_are_joined(tmp_path):
    blocks = [
        (
            PIXELS[scene, z, c, :, 3 * tile : 3 * tile + 3],
            {"X": (90 * scene + 3 * tile, 3), "Y": (-7, 4), "C": (c, 1), "Z": (z, 1)}
            | {"S": (scene, 1), "M": (tile, 1)},
        )
        for scene, z, c, tile in np.ndindex(2, 3, 2, 2)
    ]
    write_czi(path := tmp_path / "a.czi", blocks)
    with pytest.raises(ValueError, match="2 image"):
        open_image(path)
    assert_reads(path, 1, "CZYX", PIXELS[1].swapaxes(0, 1), (0.3, 0.2, 0.1))


def test_a_czi_channel_that_is_stored_smaller_is_enlarged_and_a_pyramid_left_out(tmp_path):
    whole, small = PIXELS[0, 0, 0], PIXELS[0, 0, 1, ::2, ::2]
    blocks = [
        (pixels, {"X": (0, 6, pixels.shape[1]), "Y": (0, 4, pixels.shape[0]), "C": (c, 1)})
        for pixels, c in ((whole, 0), (small, 0), (small, 1))
    ]
    write_czi(path := tmp_path / "a.czi", blocks)
    image = assert_reads(
        path, None, "CYX", np.stack([whole, small.repeat(2, 0).repeat(2, 1)]), (0.2, 0.1)
    )
    assert "resampled" in image.notes[0]


def test_lif_tiles_are_images(tmp_path):
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{n}" Origin="0" '
        f'Length="{side * (n - 1)}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for number, n, side, stride in (
            (1, 6, 1e-7, 2),
            (2, 4, 2e-7, 12),
            (3, 3, -3e-7, 96),
            (10, 2, 0, 288),
        )
    )
    channels = "".join(
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" '
        f'NameOfMeasuredQuantity="" Min="0" Max="9" Unit="" LUTName="{name}" '
        f'IsLUTInverted="0" BytesInc="{at}" BitInc="0"/>'
        for name, at in (("Green", 0), ("Red", 48))
    )
    description = f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
    image = (
        '<Element Name="cells"><Data><Image><ImageDescription>'
        f'{description}</ImageDescription></Image></Data><Memory Size="576" '
        'MemoryBlockID="M"/></Element>'
    )
    xml = (
        f'<LMSDataContainerHeader Version="2"><Element Name="a"><Children>{image}</Children>'
        "</Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, 576, 0x2A, 1) + b"M\0" + PIXELS.tobytes()
    (path := tmp_path / "a.lif").write_bytes(head + block)
    assert assert_reads(path, 1, "ZCYX", PIXELS[1], (0.3, 0.2, 0.1)).channels == ("Green", "Red")


def test_lsm_without_its_thumbnails(tmp_path):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = {
        f"Dimension{a}": n
        for a, n in zip(("Z", "Channels", "Y", "X", "Time"), (3, 2, 4, 6, 1), strict=True)
    }
    sides = {f"VoxelSize{a}": n * 1e-7 for n, a in enumerate("XYZ", 1)}
    for name, value in (
        {"MagicNumber": 67127628, "StructureSize": info.nbytes} | sizes | sides
    ).items():
        info[name] = value
    tag, plain = (
        [(34412, "B", info.nbytes, info.tobytes(), True)],
        {"metadata": None, "planarconfig": "separate"},
    )
    with tifffile.TiffWriter(path := tmp_path / "a.lsm") as file:
        for z, planes in enumerate(PIXELS[0]):
            file.write(planes, photometric="minisblack", extratags=tag * (not z), **plain)
            file.write(np.zeros((3, 2, 2), "u1"), photometric="rgb", subfiletype=1, **plain)
    # Zeiss stores the two channels' bit depths by their address, though they fit in the tag.
    raw, inline = path.read_bytes(), struct.pack("<HHI2H", 258, 3, 2, 16, 16)
    path.write_bytes(raw.replace(inline, inline[:8] + struct.pack("<I", len(raw))) + inline[8:])
    assert_reads(path, None, "ZCYX", PIXELS[0], (0.3, 0.2, 0.1))


def test_nd2_positions_are_images_and_no_calibration_is_invented(tmp_path, monkeypatch):
    """No open library writes ND2, so this stands in for the one that reads it."""

    class File(nullcontext):
        sizes, shape, dtype = (
            dict(zip("PZCYX", PIXELS.shape, strict=True)),
            PIXELS.shape,
            PIXELS.dtype,
        )
        is_legacy, experiment = False, ()
        attributes = SimpleNamespace(bitsPerComponentSignificant=12)
        volume = SimpleNamespace(axesCalibrated=(True, True, False))
        metadata = SimpleNamespace(
            channels=[SimpleNamespace(volume=volume, channel=SimpleNamespace(name="a"))]
        )

        def __init__(self, _):
            super().__init__(self)

        def voxel_size(self):
            return 0.1, 0.2, 1.0

        def read_frame(self, number):
            return PIXELS.reshape(6, 2, 4, 6)[number]

        def close(self):
            pass

    monkeypatch.setattr("nd2.ND2File", File)
    (path := tmp_path / "a.nd2").touch()
    assert "Z" not in assert_reads(path, 1, "ZCYX", PIXELS[1], (1, 0.2, 0.1)).geometry.spacing
