"""``napari-maxtree view``"""

import os
import sys
from argparse import Namespace
from dataclasses import replace

from ..batch.errors import about
from ..io.formats import split_name
from ..io.reading import open_image, settle
from .opening import choices_from


def run(arguments: Namespace) -> int:
    layer = None
    if arguments.file is not None:
        with about(arguments.file):
            image, choices = open_image(arguments.file, arguments.series), choices_from(arguments)
            # The dock has its own choice of colour, and of which axes are space.
            if choices.axes is None and image.axes == "QYX":
                choices = replace(choices, axes="ZYX")
            image = settle(
                image, choices, keep_colour=not choices.channel and image.palette is None
            )
            layer = image, image.pixels() if image.in_chunks else image.load()
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise OSError("view needs a screen, and DISPLAY is not set; filter and info need none")
    from ..plugin.launch import launch

    launch(layer, split_name(arguments.file)[0] if layer else "")
    return 0
