"""Opening files and folders in napari."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import napari
from napari.utils.notifications import Notification, notification_manager, show_info

from ...io.errors import SeveralImagesError, about
from ...io.formats import DICOM, files_in, find_format, main_file, slices, split_name
from ...io.geometry import Geometry
from ...io.image_file import UNKNOWN, ImageFile
from ...io.reading import Choices, open_image
from ...io.sequences import MOST_SEQUENCES, open_sequences
from ..document.keeping import recovery
from ..document.keeping.offers import offers_for
from ..layers.placing import FILE_KEY, FromFile
from ..layers.source import place_layer
from ..napari_hooks import slice_again
from .layers import LayerData, Opening
from .open_images import OpenImage, open_images

LARGE = 256 * 2**20  # bytes from which a file is read only as it is viewed
MOST_IMAGES = 24
IN_PARTS = "its slices have uneven gaps, so each evenly spaced part is a layer"
FILES_AS_DEPTH = (
    "its files' names do not say that they are slices. They are stacked as depth, which you can "
    "change under Read as in a dock"
)


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[LayerData]] | None:
    first = path if isinstance(path, str) else path[0]
    return read if Path(first).exists() else None  # an address is for another plugin


def read(path: str | Sequence[str]) -> list[LayerData]:
    """Several paths are the slices of one image, or the sequences of one subject."""
    paths = [Path(each) for each in ([path] if isinstance(path, str) else path)]
    viewer = napari.current_viewer()
    opening = open_files(paths, open_images(viewer))
    if viewer:
        welcome(viewer, opening.layers)
    return conclude(opening, viewer)


def welcome(viewer: Any, layers: list[LayerData]) -> None:
    """Start autosave and the upright view in a window, and offer earlier annotations."""
    if hasattr(viewer, "window"):
        from ..document.keeping.keeper import Keeper  # these need Qt
        from ..viewing.view import View

        Keeper.of(viewer)
        View.of(viewer)
        _offer_earlier_work(viewer, layers)


def conclude(opening: Opening, viewer: Any) -> list[LayerData]:
    """On the GUI thread: calibrate images from their labels, show notes, and return the layers."""
    for layer in viewer.layers if viewer else ():
        if place := opening.new_places.get(layer.unique_id):
            point = layer.world_to_data(viewer.dims.point)
            place_layer(layer, place)
            viewer.dims.point = [*viewer.dims.point[: -layer.ndim], *layer.data_to_world(point)]
            slice_again(viewer)
            viewer.fit_to_view()
            show_info(f"{layer.name} now has the voxel size that its labels were saved with.")
    for note in opening.notes:
        show_info(f"{note}.")
    return opening.layers


def open_files(
    paths: list[Path], under: list[OpenImage], choices: Choices | None = None
) -> Opening:
    """Read files as layers. Labels are laid on an image `under` them, or in the same file."""
    are_sequences, choices = _are_sequences(paths), choices or Choices()
    first = main_file(paths[0]) if len(paths) == 1 or are_sequences else paths[0].parent
    name = split_name(first.absolute())[0].removesuffix(".seg")

    def opener(series: int | None) -> ImageFile:
        if are_sequences:
            return open_sequences(paths)
        if len(paths) > 1:
            return slices.read_files(paths, series)
        grids = [each.grid._replace(geometry=each.as_read) for each in under if each.is_image]
        return open_image(first, series, grids)

    with about(first):
        is_chosen = choices.series is not None or choices.spacing
        images, notes = ([opener(choices.series)], []) if is_chosen else all_images(opener)
        opening = Opening(under, LARGE / len(images), choices, notes=notes)
        greys = [image for image in images if not image.is_labels]
        for number, image in sorted(enumerate(images), key=lambda each: each[1].is_labels):
            if first.is_dir() and image.axes[0] == UNKNOWN and find_format(first) is None:
                notes.append(FILES_AS_DEPTH)
            is_part = len(images) > 1 or choices.series is not None
            series = f"{choices.series or number} {image.name}" if is_part else ""
            title = f"{name} {image.name}".strip() if len(images) > 1 else name
            # The parts of a series lie side by side, but other images would cover each other.
            is_shown = image.is_labels or image is greys[0] or IN_PARTS in notes
            opening.add(image, title, FromFile(Geometry(), str(first), None, series), is_shown)
            notes += image.notes
            _add_own_labels(opening, image, title, first, is_shown)
    is_slice = first.is_file() and find_format(first) is DICOM and images[0].shape[0] == 1
    neighbours = files_in(first.parent)[:9] if is_slice and greys else []
    if sum(find_format(each) is DICOM for each in neighbours) > 1:
        notes.append("it is one slice. File > Open Folder opens the whole series")
    opening.notes = [f"{first.name}: {note}" for note in dict.fromkeys(notes)]
    return opening


def _are_sequences(paths: list[Path]) -> bool:
    """Say whether they are a few scans, each a volume. Many are a series in time."""
    if not 1 < len(paths) <= MOST_SEQUENCES or find_format(paths[0]) is None:
        return False
    with about(paths[0]):
        first = open_image(paths[0])
    return first.geometry.directions is not None and len(first.frames.axes) == 3


def _add_own_labels(
    opening: Opening, image: ImageFile, title: str, path: Path, is_shown: bool
) -> None:
    under, choices = opening.under, opening.choices
    opening.under, opening.choices = under[-1:], Choices(spacing=choices.spacing, unit=choices.unit)
    for inner, opener in image.own_labels().items():
        try:
            name = f"{title} {split_name(Path(inner))[0]}"
            opening.add(labels := opener(), name, FromFile(Geometry(), str(path / inner)), is_shown)
            opening.notes += labels.notes
        except ValueError as error:
            opening.notes.append(f"{inner} is left out, since {error}")
    opening.under, opening.choices = under, choices


def all_images(opener: Callable[[int | None], ImageFile]) -> tuple[list[ImageFile], list[str]]:
    notes: list[str] = []
    try:
        images = [opener(None)]
    except SeveralImagesError as several:
        count, images = len(several.names), []
        for series in range(count if count <= MOST_IMAGES else 1):
            try:
                images.append(opener(series))
            except ValueError as error:
                notes.append(f"{several.names[series]} is left out, since {error}")
        if not images:
            raise ValueError(notes[0]) from None
        if count > MOST_IMAGES:
            notes.append(
                f"this is the first of {count:,} images. "
                "For another, start napari-maxtree FILE --series N"
            )
    if any(image.sound_parts for image in images):
        notes.append(IN_PARTS)
        in_parts: list[ImageFile] = []
        for image in images:
            in_parts += [opener(series) for series in image.sound_parts] or [image]
        images = in_parts
    return images, notes


def _offer_earlier_work(viewer: Any, layers: list[LayerData]) -> None:
    """Offer the annotation of an image that has just been opened."""
    images = [(data, options) for data, options, kind in layers if kind == "image"]
    if not images:
        return
    data, options = images[0]
    from_file = options["metadata"][FILE_KEY]
    origin = from_file.path, from_file.series
    offers = offers_for(recovery.key_of(origin, data, ""), origin)

    def go_on(_: object) -> None:
        dock = viewer.window.add_plugin_dock_widget("napari-maxtree", "Annotate")[1]
        dock.go_on(origin, offers[0])

    if offers:
        text = f"{options['name']} has an annotation. The Annotate dock offers it too."
        actions = [(offers[0].text.replace("&", "&&"), go_on)]
        notification_manager.dispatch(Notification(text, "info", actions))
