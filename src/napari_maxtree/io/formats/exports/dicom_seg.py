"""DICOM SEG through highdicom, in the binary form that most viewers read."""

from pathlib import Path
from typing import Any

import highdicom
import numpy as np
from pydicom.sr.coding import Code
from pydicom.uid import generate_uid
from skimage.color import rgb2lab

from .... import __version__
from ....annotation.label_list import LabelList, as_bytes
from ...errors import one_line, without_warnings
from ...geometry import Series
from ...image_file import ImageFile, arranged
from ...labels import drawn_or_named, renumbered
from .. import SEG_NAME_BYTES
from ..dicom.frames import frame_count, read_tags
from ..dicom.segmentation import OUR_NUMBER

PROGRAM = "napari-maxtree"
TISSUE = Code("85756007", "SCT", "Tissue")  # a term is required, and a name tells none
# highdicom needs these, and refuses what anonymisers put in them.
PERSONAL = (
    *("PatientID", "PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber"),
    *("StudyID", "StudyDate", "StudyTime", "ReferringPhysicianName"),
)


def write(path: Path, image: ImageFile) -> None:
    series, names = image.geometry.series, image.label_list or LabelList()
    assert series is not None  # as `check_holds` has found
    labels = arranged(image.load(), image.axes, "ZYX")
    numbers = drawn_or_named(labels, names) or [1]
    planes = renumbered(labels, {number: i for i, number in enumerate(numbers, 1)})
    # Empty slices are left out. A mark keeps the outer ones, so that the file has the whole grid.
    marked = [end for end in (0, len(planes) - 1) if not planes[end].any()]
    planes[marked, 0, 0] = 1
    with without_warnings():  # of values that break the standard's rules
        sources = _sources(series, image)
        if planes.shape != (len(series.slices), sources[0].Rows, sources[0].Columns):
            raise ValueError("the labels do not have the size of their DICOM series")
        personal = [sources[0].pop(name) for name in PERSONAL if name in sources[0]]
        sources[0].update(dict.fromkeys(PERSONAL))
        segments = [_segment(i, number, names) for i, number in enumerate(numbers, 1)]
        file = _segmentation(sources, _in_order_of_frames(planes, series, sources[0]), segments)
        for element in personal:
            file[element.tag] = element
        _unmark(file, series, sources, marked)
        file.save_as(path)


def _sources(series: Series, image: ImageFile) -> list[Any]:
    """Read the slices' headers, and fill in what an anonymiser may have taken out."""
    paths = dict.fromkeys(path for path, _ in series.slices)
    sources = [read_tags(path) for path in paths]
    stand_ins = {"StudyInstanceUID": generate_uid(), "Modality": "OT"}
    if image.geometry.has_position:
        stand_ins["FrameOfReferenceUID"] = generate_uid()
    for source in sources:
        for name in "SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID":
            if not source.get(name):
                raise ValueError(f"the DICOM series has no {name}, by which a SEG refers to it")
        if source.SeriesInstanceUID != series.uid:
            raise ValueError(f"{source.filename} has changed since it was opened")
        source.decode()  # since the SEG has its own character set
        source.update({name: value for name, value in stand_ins.items() if not source.get(name)})
    if len(sources) > 1 and image.geometry.has_position:
        first, last = (np.array(sources[i].ImagePositionPatient, float) for i in (0, -1))
        orientation = sources[0].ImageOrientationPatient
        for source in sources:  # scanners round it differently from slice to slice
            source.ImageOrientationPatient = orientation
        normal = np.cross(*np.reshape(np.array(orientation, float), (2, 3)))
        # The distance that they state is often not that of their positions.
        sources[0].SpacingBetweenSlices = f"{(last - first) @ normal / (len(sources) - 1):.8g}"
    if not sources[0].get("SliceThickness"):
        sources[0].SliceThickness = sources[0].get("SpacingBetweenSlices") or 1
    return sources


def _in_order_of_frames(planes: np.ndarray, series: Series, source: Any) -> np.ndarray:
    """A file with several frames needs a plane for each, also for its other echoes and times."""
    if (count := frame_count(source)) == 1:
        return planes
    frames = np.zeros((count, *planes.shape[1:]), planes.dtype)
    frames[[number for _, number in series.slices]] = planes
    return frames


def _segment(position: int, number: int, names: LabelList) -> Any:
    title = names.title_of(number).replace("\\", "/")  # which parts values in DICOM
    lab = rgb2lab(np.divide(as_bytes(names.colour_of(number)), 255))
    return highdicom.seg.SegmentDescription(
        segment_number=position,
        segment_label=title.encode()[:SEG_NAME_BYTES].decode(errors="ignore"),
        segmented_property_category=TISSUE,
        segmented_property_type=TISSUE,
        algorithm_type="SEMIAUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            PROGRAM, Code("123104", "DCM", "Morphological Operations"), __version__
        ),
        tracking_id=f"{OUR_NUMBER}{number}",
        tracking_uid=generate_uid(),
        display_color=highdicom.color.CIELabColor(*lab.clip((0, -128, -128), (100, 127, 127))),
    )


def _segmentation(sources: list[Any], planes: np.ndarray, segments: list[Any]) -> Any:
    try:
        return highdicom.seg.Segmentation(
            source_images=sources,
            pixel_array=planes,
            segmentation_type="BINARY",
            segment_descriptions=segments,
            series_instance_uid=generate_uid(),
            series_number=1000,
            series_description="Segmentation",
            sop_instance_uid=generate_uid(),
            instance_number=1,
            content_label="SEGMENTATION",
            manufacturer=PROGRAM,
            manufacturer_model_name=PROGRAM,
            software_versions=__version__,
            device_serial_number="0",
            specific_character_set="ISO_IR 192",
        )
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(
            f"no DICOM SEG can refer to this series, so write .seg.nrrd instead: {one_line(error)}"
        ) from error


def _unmark(file: Any, series: Series, sources: list[Any], marked: list[int]) -> None:
    """Clear the pixel that `write` set to keep the empty outer slices in the file."""
    uids = {Path(source.filename): source.SOPInstanceUID for source in sources}
    slices = {(uids[path], number + 1) for path, number in (series.slices[i] for i in marked)}
    bits = bytearray(file.PixelData)
    for frame, groups in enumerate(file.PerFrameFunctionalGroupsSequence):
        source = groups.DerivationImageSequence[0].SourceImageSequence[0]
        if (source.ReferencedSOPInstanceUID, source.get("ReferencedFrameNumber", 1)) in slices:
            byte, bit = divmod(frame * file.Rows * file.Columns, 8)
            bits[byte] &= ~(1 << bit)
    file.PixelData = bytes(bits)
