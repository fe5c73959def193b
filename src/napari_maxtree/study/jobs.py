"""Which files a batch reads and writes, checked before any is touched."""

import glob
import os
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..io.case.naming import images_beside_labels, is_named_as_labels, shared_stem
from ..io.errors import EXPECTED_ERRORS
from ..io.formats import DICOM, TIFF, ZARR, find_format, format_to_write, main_file, split_name
from ..io.formats.tiff.metadata import members
from ..io.meshes import check_mesh_name
from ..io.reading import open_image
from ..io.sequences import MOST_SEQUENCES
from ..io.writing import check_is_no_other_folder
from .grouping import Groups, by_ending, by_subfolder, images_in

TABLES = "measure", "table"  # the outputs that are tables
STUDY_FILES = (
    *("objects.csv", "summary.csv", "recipe.json", "study.json", "labels.json", "learned.json"),
    *("overlays", "proposals", "records"),
)


@dataclass(frozen=True)
class Files:
    """What the user has named. Targets and side files are files, or folders of them."""

    inputs: Sequence[str]
    targets: Mapping[str, str]  # by "out", "labels", "measure", "table" and "mesh"
    side_files: Mapping[str, Path] = field(default_factory=dict)
    format: str | None = None
    also_read: Sequence[Path] = ()
    saved_recipe: Path | None = None
    is_study: bool = False
    are_labels: bool = False
    axes: str | None = None  # with more axes than its files have, a folder is one image
    sequences: bool = False  # whether several files make up a case


@dataclass(frozen=True)
class Job:
    source: Path
    side_files: Mapping[str, Path]  # by "mask", "region", "intensity", "count" and "seeds"
    outputs: dict[str, Path]
    sequences: tuple[Path, ...] = ()  # the case's further scans
    title: str = ""  # if the case is not known by its file's name
    mask: Path | None = None  # labels from elsewhere, which a study takes as a proposal

    @property
    def sources(self) -> tuple[Path, ...]:
        return self.source, *self.sequences

    @property
    def name(self) -> str:
        return self.title or self.source.absolute().name

    @property
    def stem(self) -> str:
        return self.title or split_name(self.source.absolute())[0]

    @property
    def key(self) -> str:
        """The name of its output file, which also names its records."""
        return self.outputs["out"].name

    def check_outputs_are_free(self, overwrite: bool) -> None:
        for path in self.outputs.values():
            check_is_free(path, overwrite)


def check_is_free(path: Path, overwrite: bool) -> None:
    check_is_no_other_folder(path)
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Use --overwrite to replace it")


def _once_per_set(paths: list[Path]) -> list[Path]:
    """Keep one file of each multi-file OME-TIFF, since any of them opens the whole image."""
    kept, seen = [], set[Path]()
    for path in paths:
        if path not in seen:
            kept.append(path)
            if ".ome." in path.name.lower() and find_format(path) is TIFF:
                seen.update(members(path))
    return kept


def _axes_of(path: Path) -> str:
    try:
        return open_image(path).axes
    except EXPECTED_ERRORS:  # its job will say so
        return ""


def _expand(text: str, axes: str | None, notes: list[str]) -> tuple[list[Path], bool]:
    """Return the images that an argument names, and whether it was a folder or a pattern."""
    path = Path(text)
    if path.is_dir() and find_format(path) is None:
        found = _once_per_set(images_in(path.iterdir()))
        own = _axes_of(found[0]) if len(found) > 1 else ""
        if own and len(axes or "") > len(own):
            return [path], False
        if own in ("YX", "YXS") and not axes:
            notes.append(
                f"each file in {text} is taken as an image. "
                f"If they are slices of one, add --axes Z{own}"
            )
    elif not path.exists() and any(mark in text for mark in "*?["):
        found = images_in([Path(name) for name in glob.glob(text, recursive=True)])  # noqa: PTH207
        found = _once_per_set(found)
    else:
        return [main_file(path) if path.exists() else path], False
    if path.is_dir() and sum(file.is_file() and find_format(file) is DICOM for file in found) > 1:
        raise ValueError(f"{text} mixes DICOM slices with other images. Give each its own folder")
    if not found:
        raise FileNotFoundError(f"{text} holds or matches no image")
    return found, True


def plan_jobs(files: Files) -> tuple[list[Job], list[str]]:
    """Return the jobs, and notes on how the inputs were understood."""
    notes: list[str] = []
    jobs = _cases(files, notes) if files.sequences else _single_files(files, notes)
    _check_nothing_collides(jobs, files)
    return jobs, notes


def _job(files: Files, source: Path, named_as: Path, batch: bool) -> Job:
    targets = files.targets.items()
    outputs = {role: _output(named_as, role, path, batch, files.format) for role, path in targets}
    side_files = {role: _side_file(path, named_as) for role, path in files.side_files.items()}
    return Job(source, side_files, outputs)


def _single_files(files: Files, notes: list[str]) -> list[Job]:
    hints = [] if files.is_study else notes  # a study is of many images
    expanded = [_expand(text, files.axes, hints) for text in files.inputs]
    sources = list(dict.fromkeys(path for paths, _ in expanded for path in paths))
    batch = len(sources) > 1 or expanded[0][1] or files.is_study
    image_of = images_beside_labels(sources) if files.is_study else {}
    left_out = {*image_of.values()} if files.are_labels else {*image_of}
    if files.are_labels and image_of:  # then the others are images whose labels are missing
        alone = {each for each in sources if not is_named_as_labels(each)} - left_out
        notes += [f"{each.name} has no labels beside it, and is left out" for each in sorted(alone)]
        left_out |= alone
    if left_out and not files.are_labels:
        notes.append(f"{len(left_out)} label image(s) are left out, such as {min(left_out).name}")
    jobs = []
    for source in (source for source in sources if source not in left_out):
        job = _job(files, source, source, batch)
        beside = {"intensity": image_of[source]} if source in image_of else {}
        jobs.append(replace(job, side_files={**beside, **job.side_files}))
    return jobs


def _cases(files: Files, notes: list[str]) -> list[Job]:
    """Make a job of each subfolder, or of files whose names differ only in their last word."""
    groups: Groups = {}
    loose = []
    for text in files.inputs:
        is_folder = Path(text).is_dir() and find_format(Path(text)) is None
        own = by_subfolder(Path(text)) if is_folder else {}
        if twice := own.keys() & groups.keys():
            raise ValueError(f"two cases are named {min(twice)}. Rename one")
        groups |= own
        if not own:
            loose += _expand(text, files.axes, [])[0]
    groups |= by_ending([path for path in loose if not is_named_as_labels(path)])
    jobs = []
    for name, (source, *others) in groups.items():
        if len(others) >= MOST_SEQUENCES:
            raise ValueError(f"{name} would have {1 + len(others)} sequences, which is too many")
        suffix = split_name(source)[1] or (find_format(source) or TIFF).instead
        job = _job(files, source, source.with_name(name + suffix), batch=True)
        jobs.append(replace(job, sequences=tuple(others), title=name))
    if not jobs:
        raise FileNotFoundError(f"{files.inputs[0]} holds only labels")
    usual = Counter(len(job.sources) for job in jobs).most_common(1)[0][0]
    odd = (job for job in jobs if len(job.sources) != usual)
    notes += [f"{job.name} has {len(job.sources)} file(s), and most have {usual}" for job in odd]
    return jobs


def _side_file(path: Path, source: Path) -> Path:
    """Return `path`, or in a folder the source's namesake, ignoring suffix and "_labels"."""
    if not path.is_dir() or find_format(path) is not None:
        return path
    same = path / source.name
    if same.exists() and _identity(same) != _identity(source):
        return same
    stem = shared_stem(source)
    alike = [
        each
        for each in images_in(path.glob(f"{glob.escape(stem)}*"))
        if shared_stem(each) == stem and _identity(each) != _identity(source)
    ]
    return alike[0] if len(alike) == 1 else same


def _output(source: Path, role: str, text: str, batch: bool, wanted: str | None) -> Path:
    target = Path(text)
    is_folder = (target.is_dir() or text.endswith(("/", os.sep))) and not split_name(target)[2]
    is_file = target.exists() or split_name(target)[2] or target.suffix.lower() == ".csv"
    if batch and is_file and not is_folder:
        advice = ". For one table of all objects, use --study" if role in TABLES else ""
        raise ValueError(f"with several inputs, {target} must be a folder{advice}")
    if batch or is_folder:
        stem, suffix, kind = split_name(source.absolute())
        if wanted:
            suffix = f".{wanted.lstrip('.')}"
        elif not (kind and kind.dtypes):
            suffix = (kind or find_format(source) or TIFF).instead
        endings = {"out": suffix, "labels": f"_labels{suffix}", "mesh": ".ply"}
        target /= stem + endings.get(role, ".csv")
    if role == "mesh":
        check_mesh_name(target)
    elif role not in TABLES:
        format_to_write(target)
    return target


def _identity(path: Path) -> Path:
    """Normalise a path for comparing. macOS and Windows ignore case and the coding of accents."""
    return Path(unicodedata.normalize("NFC", str(path.resolve())).casefold())


def _check_nothing_collides(jobs: list[Job], files: Files) -> None:
    read = [path for job in jobs for path in (*job.sources, *job.side_files.values())]
    read += files.also_read
    inputs = {_identity(path): path for path in read}
    written: list[tuple[object, Path]] = [
        (job.source, path) for job in jobs for path in job.outputs.values()
    ]
    if files.saved_recipe:
        written.append(("--save-recipe", files.saved_recipe))
    if files.is_study:  # it may be run again from its own recipe
        own_files = [Path(files.targets["out"], name) for name in STUDY_FILES]
        inputs.pop(_identity(Path(files.targets["out"], "recipe.json")), None)
        written += [("the study", path) for path in own_files]
    folders = {folder: path for own, path in inputs.items() for folder in own.parents}
    taken: dict[Path, object] = {}
    for origin, path in written:
        own = _identity(path)
        within_input = next((inputs[p] for p in (own, *own.parents) if p in inputs), None)
        clash = within_input or folders.get(own)
        is_its_labels = clash and own.parent == _identity(clash / "labels") and own not in inputs
        if clash and not (is_its_labels and find_format(clash) is ZARR is split_name(path)[2]):
            raise ValueError(f"the output {path} would change the input {clash}. Choose another")
        if own in taken:
            raise ValueError(f"{taken[own]} and {origin} would both be written to {path}")
        taken[own] = origin
    for _, path in written:
        if not taken.keys().isdisjoint(_identity(path).parents):
            raise ValueError(f"{path} lies inside another output, which would replace it")
