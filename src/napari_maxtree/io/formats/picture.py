"""PNG, JPEG and BMP, through Pillow."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, ImageMode, JpegImagePlugin, PngImagePlugin

from ..errors import RefusedFileError
from ..image_file import ImageFile, arranged


def _open(path: Path) -> Any:
    """Open a picture without the size limit of `Image.open`. Loading checks the free memory."""
    for kind in PngImagePlugin.PngImageFile, BmpImagePlugin.BmpImageFile:
        with suppress(SyntaxError):
            return kind(path)
    return JpegImagePlugin.JpegImageFile(path)


def read(path: Path, _: int | None) -> ImageFile:
    with _open(path) as picture:
        if getattr(picture, "n_frames", 1) > 1 and picture.format == "PNG":
            raise RefusedFileError("it is an animation. Open it in Fiji, and save it as TIFF")
        target = "RGB" if picture.mode == "CMYK" else picture.mode
        mode, shape, palette = ImageMode.getmode(target), (picture.height, picture.width), None
        raw = str(picture.tile[0][3])
        if picture.mode == "P":
            palette = np.zeros((256, 3), np.uint8)
            colours = np.array(picture.getpalette()).reshape(-1, 3)
            palette[: len(colours)] = colours
            palette = None if (colours == np.arange(len(colours))[:, None]).all() else palette
        # Pillow would keep only the high byte of these.
        deep_colour = picture.format == "PNG" and len(mode.bands) > 1 and ";16" in raw

    def pixels() -> np.ndarray:
        if deep_colour:
            import imagecodecs

            return np.asarray(imagecodecs.png_decode(path.read_bytes()))
        with _open(path) as picture:
            array = np.asarray(picture if picture.mode == target else picture.convert(target))
        return array.view(np.uint8) > 0 if array.dtype == bool else array  # its True is 255

    dtype = np.dtype(np.uint16 if deep_colour else mode.typestr)
    if len(mode.bands) > 1:
        return ImageFile("YXS", (*shape, 2 if "LA" in raw else len(mode.bands)), dtype, pixels)
    return ImageFile("YX", shape, dtype, pixels, palette=palette)


def write(path: Path, image: ImageFile) -> None:
    plane = np.ascontiguousarray(arranged(image.load(), image.axes, "YX"))
    Image.fromarray(plane).save(path, "PNG")
