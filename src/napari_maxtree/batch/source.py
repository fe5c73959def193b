"""Opening the image that a job works on."""

from dataclasses import replace
from pathlib import Path

from ..io.image_file import ImageFile
from ..io.reading import IF_STAINED, Choices, open_image, settle
from .errors import about

TOOK_STAIN = "it is a stained slide, so its haematoxylin was taken. --channel chooses another"


def one_channel(image: ImageFile, channel: int | None) -> ImageFile:
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    if channel is not None and not 0 <= channel < count:
        raise ValueError(f"it has {count} channel(s), numbered from 0, and none is {channel}")
    if channel is None or "C" not in image.axes:
        return image
    index = {image.axes.index("C"): channel}  # the pixels come from the whole, which may be cached
    return replace(replace(image, boxes=None).at(index), boxes=image.at(index).boxes)


def open_source(
    path: Path,
    choices: Choices,
    assumed: Choices,
    beside: Path | None = None,
    takes_stain: bool = False,
) -> tuple[ImageFile, str | None]:
    """Open an input, and say what was `assumed` because the file is silent on it.

    Labels without axes or calibration, as Cellpose writes them, take those of the image `beside`.
    """
    image, note = open_image(path, choices.series), None
    if beside:
        with about(beside):
            other = open_image(beside)
        if "Q" not in other.axes and (other.geometry.unit or not assumed.spacing):
            sides = other.spacing if other.geometry.unit else None
            assumed = Choices(
                other.axes.replace("C", "").replace("S", ""), None, sides, other.geometry.unit
            )
    if "Q" in image.axes and not choices.axes and len(assumed.axes or "") == len(image.axes):
        choices = replace(choices, axes=assumed.axes)
    if "S" in image.axes and not choices.channel:
        choices = replace(choices, channel=IF_STAINED if takes_stain else assumed.channel)
    image = settle(image, choices)
    if choices.channel == IF_STAINED:
        image = replace(image, notes=(*image.notes, TOOK_STAIN))
    is_silent = not (image.geometry.unit or choices.spacing)
    if is_silent and len(assumed.spacing or ()) == len(image.spacing):
        image = settle(image, Choices(spacing=assumed.spacing, unit=assumed.unit))
        given = " × ".join(f"{side:g}" for side in image.spacing)
        note = f"it has no calibration, and was given {given} {assumed.unit}"
    return image, note
