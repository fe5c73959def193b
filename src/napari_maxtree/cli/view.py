"""``napari-maxtree view``"""

import os
import sys
from argparse import Namespace
from functools import partial

from ..batch.errors import about
from ..io.formats import split_name
from ..io.reading import open_image
from . import say
from .opening import choices_from


def run(arguments: Namespace) -> int:
    from ..plugin.files.reader import all_images, layers_of
    from ..plugin.launch import launch

    layers, path = [], arguments.file
    if path is not None:
        choices, name = choices_from(arguments), split_name(path.absolute())[0]
        with about(path):
            if arguments.series is None and not choices.spacing:
                images, notes = all_images(partial(open_image, path))
            else:
                images, notes = [open_image(path, arguments.series)], []
            for image in images:
                title = f"{name} {image.name}".strip() if len(images) > 1 else name
                layers += layers_of(image, title, str(path), choices=choices)
                notes += image.notes
        for note in dict.fromkeys(notes):
            say(f"note: {path}: {note}")
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise OSError("view needs a screen, and DISPLAY is not set; filter and info need none")
    launch(layers)
    return 0
