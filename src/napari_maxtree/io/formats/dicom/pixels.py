"""A frame's values, each with its own rescaling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from ...errors import without_warnings
from .frames import DicomFrame, frame_count

CODECS = {
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
    **dict.fromkeys((uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit), "jpeg"),
    **dict.fromkeys((uid.HTJ2KLossless, uid.HTJ2KLosslessRPCL, uid.HTJ2K), "jpeg2k"),
    **dict.fromkeys((f"1.2.840.10008.1.2.4.{n}" for n in (110, 111, 112)), "jpegxl"),
}


def value_dtype(frames: Sequence[DicomFrame]) -> np.dtype:
    """Return the narrowest dtype that holds all that the stored bits could become."""
    header, lines = frames[0].header, {(frame.slope, frame.intercept) for frame in frames}
    if "ModalityLUTSequence" in header:
        return np.dtype("u2")
    if "BitsStored" not in header or any(number % 1 for line in lines for number in line):
        return np.dtype(float)
    if lines == {(1, 0)}:
        return np.result_type(*{_stored_dtype(frame.header) for frame in frames})
    ends = [
        end * frame.slope + frame.intercept
        for frame in frames
        for end in _stored_range(frame.header)
    ]
    for code in "u1", "i1", "u2", "i2", "u4", "i4":
        if np.iinfo(code).min <= min(ends) and max(ends) <= np.iinfo(code).max:
            return np.dtype(code)
    return np.dtype(float)


def _stored_dtype(header: Any) -> np.dtype:
    return np.dtype(f"{'ui'[header.PixelRepresentation]}{max(1, header.BitsAllocated // 8)}")


def _stored_range(header: Any) -> tuple[int, int]:
    low = -(2 ** (header.BitsStored - 1)) if header.PixelRepresentation else 0
    return low, low + 2**header.BitsStored - 1


def palette_of(header: Any) -> np.ndarray | None:
    if header.get("PhotometricInterpretation") != "PALETTE COLOR":
        return None
    indices = np.arange(2**header.BitsStored, dtype=_stored_dtype(header))
    return pixels.apply_color_lut(indices, header)[:, :3]


class Decoder:
    """Keeps the last file, which may hold many frames."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._last: tuple[object, Any] = None, None

    def values(self, frame: DicomFrame) -> np.ndarray:
        with without_warnings():  # of padding, and of private tags
            if self._last[0] != frame.path:
                self._last = frame.path, pydicom.dcmread(frame.path, force=True)
            file = self._last[1]
            stored = _decode(file, frame.number)
        if "ModalityLUTSequence" in file:
            stored = pixels.apply_modality_lut(stored, file)
        elif (frame.slope, frame.intercept) != (1, 0):
            stored = stored * frame.slope + frame.intercept
        return stored.astype(self._dtype, copy=False)


def _decode(file: Any, number: int) -> np.ndarray:
    if "TransferSyntaxUID" not in file.file_meta:
        implicit, little = file.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    syntax = file.file_meta.TransferSyntaxUID
    if syntax not in CODECS and file.BitsAllocated == 1 and not syntax.is_compressed:
        size = file.Rows * file.Columns
        start, skipped = divmod(number * size, 8)  # a frame may begin within a byte
        stored = np.frombuffer(file.PixelData, np.uint8)[start : start + size // 8 + 2]
        bits = np.unpackbits(stored, bitorder="little")[skipped : skipped + size]
        return bits.reshape(file.Rows, file.Columns)
    if syntax not in CODECS:
        return pixels.pixel_array(file, index=number)
    import imagecodecs  # pydicom's own decoders for these have other licences, or are lacking

    stream = encaps.get_frame(file.PixelData, number, number_of_frames=frame_count(file))
    array = getattr(imagecodecs, f"{CODECS[syntax]}_decode")(stream)
    dtype = _stored_dtype(file)
    unused = 8 * dtype.itemsize - file.BitsStored
    return np.asarray((array.astype(f"u{dtype.itemsize}") << unused).view(dtype) >> unused)
