"""``napari-maxtree learn``"""

import tempfile
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

from ..recipe import Recipe
from ..study.cases import Shared
from ..study.folder import Study, is_study
from ..study.jobs import check_is_free
from ..study.learning import Teachers, learn_from, newest_first
from ..study.opened_case import OpenedCase
from ..study.opening import Gathering, open_study
from . import note, say
from .opening import choices_from

NO_TEACHER = "no case of {} is done yet. Finish some in the Study dock"
NO_LABELS = "no image in {} has labels. Name them like NAME_labels.tif, or give --labels FOLDER"


def run(arguments: Namespace) -> int:
    path, folder = arguments.recipe, arguments.folder
    check_is_free(path, arguments.overwrite)
    if path.suffix.lower() != ".json" or not path.parent.is_dir():
        raise ValueError(f"{path} must be a name that ends in .json, in a folder that exists")
    if is_study(folder):
        recipe = _from_study(open_study(folder, note), arguments)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            recipe = _from_images(Path(scratch), arguments)
    recipe.save(path)
    say(f"{path} holds what was learned. Run it with filter --recipe")
    return 0


def _from_study(study: Study, arguments: Namespace) -> Recipe:
    if arguments.labels or arguments.sequences or arguments.strokes:
        raise ValueError("a study knows its own labels, strokes and sequences")
    jobs, by_strokes = Teachers.of(study)
    if not jobs:
        raise ValueError(NO_TEACHER.format(study.folder))
    instances = arguments.instances or study.shared().separate_objects
    return learn_from(newest_first(study, jobs), instances, by_strokes, note=note)


def _from_images(scratch: Path, arguments: Namespace) -> Recipe:
    """Learn from a folder of images and masks, through a temporary study in `scratch`."""
    gathering = Gathering(arguments.folder, arguments.labels, arguments.sequences)
    jobs = [job for job in gathering.jobs(scratch, note) if job.mask]
    if not jobs:
        raise ValueError(NO_LABELS.format(arguments.folder))
    settings = {"recipe": None, "reading": [asdict(choices_from(arguments))]}
    study = Study(scratch, settings, False, note)
    study.cases.share(Shared(separate_objects=arguments.instances))
    cases = (OpenedCase.of(study, job, job.mask) for job in jobs)
    return learn_from(cases, arguments.instances, arguments.strokes, note=note)
