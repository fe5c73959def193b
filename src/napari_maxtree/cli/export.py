"""``napari-maxtree export``"""

from argparse import Namespace

from ..study.handing_over import export
from ..study.opening import open_study
from . import note, say


def run(arguments: Namespace) -> int:
    study = open_study(arguments.study, note)
    count, notes = export(study, arguments.layout, arguments.out, unchecked=arguments.unchecked)
    for each in notes:
        note(each)
    say(f"{count:,} case(s) went to {arguments.out}")
    return 0
