"""``napari-maxtree view``"""

import os
import sys
from argparse import Namespace

from . import note
from .opening import choices_from


def run(arguments: Namespace) -> int:
    from ..plugin.files.reader import open_files
    from ..plugin.launch import launch

    layers = []
    if arguments.file is not None:
        opening = open_files([arguments.file], [], choices_from(arguments))
        layers = opening.layers
        for each in opening.notes:
            note(each)
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise OSError("view needs a screen, and DISPLAY is not set; filter and info need none")
    launch(layers)
    return 0
