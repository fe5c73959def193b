"""Annotations as other programs write them."""

import nibabel
import nrrd
import numpy as np
import pydicom
import zarr


def nifti(path, array, affine):
    image = nibabel.Nifti1Image(array, np.asarray(affine, float))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, path)
    return path


def slicer(path, layers, ras, segments):
    """`segments` holds each one's fields. Slicer writes names as UTF-8, which pynrrd cannot."""
    lps, is_layered = np.diag([-1, -1, 1, 1]) @ ras, layers.ndim == 4
    header = {
        "space": "left-posterior-superior",
        "kinds": ["list"] * is_layered + ["domain"] * 3,
        "space directions": np.array([[np.nan] * 3] * is_layered + [*lps[:3, :3].T]),
        "space origin": lps[:3, 3],
    }
    nrrd.write(str(path), layers, header)
    lines = [f"Segment{i}_{k}:={v}\n" for i, each in enumerate(segments) for k, v in each.items()]
    path.write_bytes(path.read_bytes().replace(b"\n\n", f"\n{''.join(lines)}\n".encode(), 1))
    return path


def _item(**tags):
    made = pydicom.Dataset()
    made.update(tags)
    return [made]


def dicom_seg(path, masks, names, step=2.0, kind="BINARY", measures=None, change=lambda *_: None):
    """`masks` is a ZYX volume for each segment, or for a LABELMAP one in all.

    `change` is given the dataset, and the segment and slice of each of its frames.
    """
    frames = [(n, z) for n, mask in enumerate(masks, 1) for z in range(len(mask)) if mask[z].any()]
    bits, measures = 1 if kind == "BINARY" else 8, measures or {"SpacingBetweenSlices": step}
    (file,) = _item(
        SOPClassUID=pydicom.uid.SegmentationStorage, SOPInstanceUID="1.2.3.44", Modality="SEG",
        SeriesInstanceUID="1.2.9", SegmentationType=kind, NumberOfFrames=len(frames),
        Rows=masks[0].shape[1], Columns=masks[0].shape[2], SamplesPerPixel=1, HighBit=bits - 1,
        PhotometricInterpretation="MONOCHROME2", BitsAllocated=bits, BitsStored=bits,
        PixelRepresentation=0,
    )  # fmt: skip
    if kind == "FRACTIONAL":
        file.MaximumFractionalValue = 200
    red = [34891, 53480, 50166]
    file.SegmentSequence = [
        _item(SegmentNumber=n, SegmentLabel=name, RecommendedDisplayCIELabValue=red)[0]
        for n, name in enumerate(names, 1)
    ]
    file.SharedFunctionalGroupsSequence = _item(
        PixelMeasuresSequence=_item(PixelSpacing=[1, 1], **measures),
        PlaneOrientationSequence=_item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
    )
    file.PerFrameFunctionalGroupsSequence = [
        _item(
            PlanePositionSequence=_item(ImagePositionPatient=[0, 0, z * step]),
            SegmentIdentificationSequence=_item(ReferencedSegmentNumber=n),
        )[0]
        for n, z in frames[::-1]
    ]
    pixels = np.array([masks[n - 1][z] for n, z in frames[::-1]], "u1")
    file.add_new(
        "PixelData", "OB", pydicom.pixels.pack_bits(pixels) if bits == 1 else pixels.tobytes()
    )
    change(file, frames[::-1])
    file.file_meta = pydicom.dataset.FileMetaDataset()
    file.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    file.save_as(path, enforce_file_format=True)
    return path


def ome_zarr(path, array, side=1, **attributes):
    """Version 0.4, which is laid out otherwise than what we write."""
    group = zarr.open_group(path, mode="a", zarr_format=2)
    group.create_array("0", data=array, chunk_key_encoding={"name": "v2", "separator": "/"})
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
    steps = [{"type": "scale", "scale": [side] * 3}]
    datasets = [{"path": "0", "coordinateTransformations": steps}]
    group.attrs.update(
        {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]} | attributes
    )
    return path
