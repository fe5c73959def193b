"""Beginning a study on a folder of images, and opening one with its list brought up to date."""

from contextlib import suppress
from dataclasses import replace
from os.path import commonpath
from pathlib import Path
from typing import NamedTuple

from ..io.case.naming import is_named_as_labels
from ..io.errors import EXPECTED_ERRORS
from ..io.formats import WITH_NAMES, find_format, split_name
from ..io.reading import open_image
from .cases import Shared
from .folder import Study, folders_of, is_study
from .grouping import by_subfolder, images_in, masks_of, shared_endings
from .jobs import Files, Job, plan_jobs
from .migration import cases_in
from .ownership import Note, write_json


class Gathering(NamedTuple):
    """Where a study without a recipe finds its cases."""

    images: Path
    masks: Path | None = None  # if they are not beside the images
    sequences: bool = False

    @classmethod
    def likely(cls, images: Path) -> tuple["Gathering", list[str]]:
        """Guess how a folder's files form cases. Also return the endings of possible sequences."""
        if find_format(images):
            raise ValueError(f"{images.name} is one image. Choose the folder that holds all cases.")
        files = images_in(images.iterdir())
        if by_subfolder(images) and not files:
            return cls(images, None, True), []
        if not (endings := shared_endings(files)):
            return cls(images), []
        is_scan = False
        with suppress(*EXPECTED_ERRORS):
            is_scan = open_image(files[0]).geometry.directions is not None
        are_words = not any(map(str.isdigit, endings))
        return cls(images, None, endings[0] == "0000" or (is_scan and are_words)), endings

    def jobs(self, folder: Path, note: Note) -> list[Job]:
        files = Files([str(self.images)], {"out": str(folder)}, is_study=True)
        jobs, notes = plan_jobs(replace(files, sequences=self.sequences))
        if self.sequences:
            for each in notes:
                note(each)
        if not (jobs := [job for job in jobs if not is_named_as_labels(job.source)]):
            raise FileNotFoundError(f"{self.images.name} holds only labels, and no images")
        names = [job.stem for job in jobs]
        groups = {name: job.sources for name, job in zip(names, jobs, strict=True)}
        masks = masks_of(groups, self.masks) if (self.masks or self.images).exists() else {}
        jobs = [
            replace(job, outputs={"out": _holding_names(job.outputs["out"])}, mask=masks.get(name))
            for name, job in zip(names, jobs, strict=True)
        ]
        if len(groups) < len(jobs):
            twice = next(name for name in names if names.count(name) > 1)
            raise ValueError(
                f"two images are named {twice}, and differ in their suffix. Rename one"
            )
        return jobs


def _holding_names(path: Path) -> Path:
    stem, _, kind = split_name(path)
    return path if kind in WITH_NAMES else path.with_name(f"{stem}.tif")


def begin(folder: Path, gathering: Gathering, separate_objects: bool, note: Note) -> Study:
    """Make a study that has no recipe. If there is one of these images already, open that."""
    jobs = gathering.jobs(folder, note)
    if gathering.masks and not any(job.mask for job in jobs):
        raise FileNotFoundError(f"no file in {gathering.masks.name} is named like an image")
    if is_study(folder):
        study = open_study(folder, note)
        if {*folders_of(study.cases.listed())}.isdisjoint(folders_of(jobs)):
            raise FileExistsError(f"{folder} holds a study of other images. Choose another folder")
        return study
    if folder.exists() and any(folder.glob("[!.]*")):
        raise FileExistsError(f"{folder} holds other files. Choose a new or an empty folder")
    study = Study(folder, {"inputs": folders_of(jobs), "recipe": None}, False, note)
    (folder / "records").mkdir(parents=True, exist_ok=True)
    write_json(folder / "study.json", study.records.settings, indent=2)
    with study.cases.turn():
        study.cases.write_list(jobs, **gathering._asdict())
        learns = not all(job.mask for job in jobs)
        study.cases.share(Shared(separate_objects=separate_objects, learns=learns))
    return study


def open_study(folder: Path, note: Note = lambda _: None) -> Study:
    """Open a study, and list any images and masks that were added to its folders."""
    study = Study.open(folder, note)
    cases, listing = study.cases, study.cases.listing()
    has_list = cases.list_file.exists()
    if not has_list:
        jobs = cases_in(folder, study.records.settings)
    elif listing.images and (images := cases.here(listing.images, listing)).exists():
        masks = cases.here(listing.masks, listing) if listing.masks else None
        known = {job.key: job for job in cases.listed()}
        try:
            found = Gathering(images, masks, listing.sequences).jobs(folder, note)
        except EXPECTED_ERRORS as error:
            note(f"no new cases were looked for, since {error}")
            return study
        stays = {key for key, job in known.items() if study.has_recipe or cases.state(job).status}
        merged = {job.key: job for job in found} | {key: known[key] for key in stays}
        jobs = [merged[key] for key in sorted(merged)]
    else:
        return study
    try:
        with cases.turn():
            cases.write_list(jobs)
    except OSError:  # one that cannot be written can still be looked at, and exported
        if not has_list:
            raise
    return study


def relocate(study: Study, images: Path) -> Study:
    """Point a study's cases to the folder to which their images have moved."""
    jobs = study.cases.listed()
    old = Path(commonpath([job.source.parent for job in jobs]))

    def moved(path: Path) -> Path:
        return images / path.relative_to(old) if path.is_relative_to(old) else path

    if not any(moved(job.source).exists() for job in jobs):
        raise FileNotFoundError(f"{images.name} does not hold {jobs[0].source.relative_to(old)}")
    jobs = [
        replace(
            job,
            source=moved(job.source),
            sequences=tuple(map(moved, job.sequences)),
            side_files={role: moved(path) for role, path in job.side_files.items()},
            mask=job.mask and moved(job.mask),
        )
        for job in jobs
    ]
    with study.cases.turn():
        study.cases.write_list(jobs, images=images if study.cases.listing().images else None)
    return study
