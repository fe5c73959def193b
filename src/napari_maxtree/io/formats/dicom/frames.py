"""What DICOM's headers say of each frame, in classic and in enhanced files alike."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom

from ....runtime.limits import MOST_PLANES
from ...errors import CONVERT, DamagedFileError, RefusedFileError

TIMES = (
    *("TemporalPositionIdentifier", "TemporalPositionIndex", "TriggerTime"),
    *("NominalCardiacTriggerDelayTime", "FrameReferenceTime", "AcquisitionNumber"),
)
GROUPS = (
    *("PlanePositionSequence", "PlaneOrientationSequence", "PixelMeasuresSequence"),
    *("PixelValueTransformationSequence", "FrameContentSequence", "MREchoSequence"),
    *("CardiacSynchronizationSequence", "MRImageFrameTypeSequence"),
    *("SegmentIdentificationSequence", "DerivationImageSequence"),
)
COMPLEX_PARTS = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY"}  # of MR, other than the magnitude
CENTIMETRES = 3  # in an ultrasound region


class DicomFrame(NamedTuple):
    path: Path
    number: int  # within its file
    header: Any
    position: np.ndarray | None
    orientation: np.ndarray | None  # rows: the directions of X and of Y
    sides: tuple[float, float] | None  # along Y and X, in mm
    thickness: float
    has_distance: bool  # whether that is the distance between slices
    segment: int
    time_point: int  # from 0
    names_its_slice: bool  # as the one image that it was derived from
    slope: float
    intercept: float
    channel: tuple[float, str]  # what tells echoes, and magnitude from phase apart
    order: tuple[float, ...]  # among frames at one position


def is_segmentation(frame: DicomFrame) -> bool:
    return "SegmentSequence" in frame.header


def frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def read_tags(path: Path, *names: str) -> Any:
    """Read the named tags, or all but the pixels."""
    return pydicom.dcmread(path, stop_before_pixels=True, force=True, specific_tags=names or None)


def read_header(path: Path) -> Any:
    """Return None for an index, a report, or other DICOM that is no image."""
    header = read_tags(path)
    if "Rows" in header and "BitsAllocated" in header:
        return header
    kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
    if kind is None or "Image Storage" in pydicom.uid.UID(kind).name:
        raise DamagedFileError(f"{path.name} has no whole header")
    return None


def frames_of(path: Path, header: Any) -> Iterator[DicomFrame]:
    if "MOSAIC" in (header.get("ImageType") or ()):
        raise RefusedFileError(
            "it is a Siemens mosaic, with a volume's slices side by side. "
            "Convert its folder to NIfTI with dcm2niix"
        )
    count = frame_count(header)
    if count > MOST_PLANES:
        raise RefusedFileError(f"it claims {count:,} frames, and the limit is {MOST_PLANES:,}")
    if count > path.stat().st_size:
        raise DamagedFileError(f"it claims {count:,} frames, which is more than it has bytes")
    if "TotalPixelMatrixRows" in header and count > 1:
        raise RefusedFileError(f"it holds the tiles of a whole slide. {CONVERT}")
    shared = header.get("SharedFunctionalGroupsSequence") or ()
    each = header.get("PerFrameFunctionalGroupsSequence") or ()
    for number in range(count):
        holders = [*each[number : number + 1], *shared]
        places = [item for holder in holders for name in GROUPS for item in holder.get(name) or ()]
        places += [header, *(header.get("DetectorInformationSequence") or ())]
        yield _frame(path, number, header, places, is_enhanced=bool(each))


def _frame(
    path: Path, number: int, header: Any, places: list[Any], is_enhanced: bool
) -> DicomFrame:
    def tag(*names: str, default: Any = None) -> Any:
        values = (place.get(name) for name in names for place in places)
        return next((value for value in values if value is not None and value != ""), default)

    position, orientation = tag("ImagePositionPatient"), tag("ImageOrientationPatient")
    position = np.array(position, float) if position else None
    orientation = np.reshape(np.array(orientation, float), (2, 3)) if orientation else None
    if orientation is not None and not np.cross(*orientation).any():
        orientation = None
    if frame_count(header) > 1 and not is_enhanced:
        position, orientation = _in_classic_stack(header, number, position, orientation)
    kinds = {*tag("FrameType", "ImageType", default=())} & COMPLEX_PARTS
    sources = [place.get("SourceImageSequence") for place in places if place is not header]
    echo = float(tag("EffectiveEchoTime", "EchoTime", default=0))
    return DicomFrame(
        path=path,
        number=number,
        header=header,
        position=position,
        orientation=orientation,
        sides=_sides(tag),
        thickness=abs(float(tag("SpacingBetweenSlices", "SliceThickness", default=0))),
        has_distance=tag("SpacingBetweenSlices") is not None,
        segment=int(tag("ReferencedSegmentNumber", default=0)),
        time_point=max(0, int(tag("TemporalPositionIndex", default=1)) - 1),
        names_its_slice=sum(map(len, filter(None, sources))) == 1,
        slope=float(tag("RescaleSlope", "DoseGridScaling", default=1)),
        intercept=float(tag("RescaleIntercept", default=0)),
        channel=(echo, " ".join(sorted(kinds))),
        order=(*(float(tag(name, default=0)) for name in (*TIMES, "InstanceNumber")), number),
    )


def _in_classic_stack(header: Any, number: int, position: Any, orientation: Any) -> tuple[Any, Any]:
    """Before enhanced DICOM, a dose grid or a reconstruction placed only its first frame."""
    if offsets := header.get("GridFrameOffsetVector"):
        offset = float(offsets[number] - offsets[0])
    elif header.get("SpacingBetweenSlices") and "FrameTime" not in header:
        slices = header.get("SliceVector")
        offset = float(header.SpacingBetweenSlices) * (slices[number] - 1 if slices else number)
    else:
        return None, orientation
    orientation = np.eye(2, 3) if orientation is None else orientation
    return offset * np.cross(*orientation) + (0 if position is None else position), orientation


def _sides(tag: Any) -> tuple[float, float] | None:
    sides = tag("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing")
    regions = {
        (10 * abs(each.PhysicalDeltaY), 10 * abs(each.PhysicalDeltaX))
        for each in tag("SequenceOfUltrasoundRegions", default=())
        if each.get("PhysicalUnitsXDirection") == each.get("PhysicalUnitsYDirection") == CENTIMETRES
    }
    sides = sides or (regions.pop() if len(regions) == 1 else None)
    y, x = np.broadcast_to(np.array(sides or 0, float), 2).tolist()
    return (y, x) if y > 0 and x > 0 else None
