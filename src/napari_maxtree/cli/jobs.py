"""Which files a ``filter`` command reads and writes, checked before any is touched."""

import glob
import os
import unicodedata
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

from ..io.formats import DICOM, ZARR, find_format, format_to_write, split_name


@dataclass(frozen=True)
class Job:
    source: Path
    mask: Path | None
    outputs: dict[str, Path]  # by "out", "labels" and "table"

    def check_outputs_are_free(self, overwrite: bool) -> None:
        for path in self.outputs.values():
            if path.is_dir() and not (find_format(path) is ZARR is split_name(path)[2]):
                raise ValueError(f"{path} is a folder of other things, and is never replaced")
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} exists. Use --overwrite to replace it")


def _images_in(paths: list[Path]) -> list[Path]:
    return sorted(path for path in paths if not path.name.startswith(".") and find_format(path))


def _expand(text: str) -> tuple[list[Path], bool]:
    """Return the images that an argument names, and whether it was a folder or a pattern."""
    path = Path(text)
    if path.is_dir() and find_format(path) is None:
        found = _images_in(list(path.iterdir()))
    elif not path.exists() and any(mark in text for mark in "*?["):
        found = _images_in([Path(name) for name in glob.glob(text, recursive=True)])  # noqa: PTH207
    else:
        return [path], False
    if path.is_dir() and sum(file.is_file() and find_format(file) is DICOM for file in found) > 1:
        raise ValueError(f"{text} mixes DICOM slices with other images. Give each its own folder")
    if not found:
        raise FileNotFoundError(f"{text} holds or matches no image")
    return found, True


def plan_jobs(arguments: Namespace) -> list[Job]:
    expanded = [_expand(text) for text in arguments.inputs]
    sources = list(dict.fromkeys(path for paths, _ in expanded for path in paths))
    targets = {
        name: path for name in ("out", "labels", "table") if (path := getattr(arguments, name))
    }
    batch = len(sources) > 1 or expanded[0][1]
    jobs = []
    for source in sources:
        outputs = {
            name: _output(source, name, path, batch, arguments.format)
            for name, path in targets.items()
        }
        mask = arguments.mask_file
        if mask and mask.is_dir() and find_format(mask) is None:
            mask = mask / source.name
        jobs.append(Job(source, mask, outputs))
    _check_nothing_collides(jobs, arguments)
    return jobs


def _output(source: Path, role: str, text: str, batch: bool, wanted: str | None) -> Path:
    target = Path(text)
    is_folder = (target.is_dir() or text.endswith(("/", os.sep))) and not split_name(target)[2]
    if (
        batch
        and not is_folder
        and (target.exists() or split_name(target)[2] or target.suffix.lower() == ".csv")
    ):
        raise ValueError(f"with several inputs, {target} must be a folder")
    if batch or is_folder:
        stem, suffix, kind = split_name(source.absolute())
        if wanted:
            suffix = f".{wanted.lstrip('.')}"
        elif not (kind and kind.dtypes):
            suffix = (
                ".nii.gz"
                if find_format(source) is DICOM or suffix.lower() in (".mhd", ".mha", ".nhdr")
                else ".tif"
            )
        target = target / (
            stem + {"out": suffix, "labels": f"_labels{suffix}", "table": ".csv"}[role]
        )
    if role != "table":
        format_to_write(target)
    return target


def _identity(path: Path) -> Path:
    """Names that differ in case or in how accents are coded are one file on macOS and Windows."""
    return Path(unicodedata.normalize("NFC", str(path.resolve())).casefold())


def _check_nothing_collides(jobs: list[Job], arguments: Namespace) -> None:
    read = [
        path
        for job in jobs
        for path in (job.source, job.mask, arguments.recipe, arguments.examples)
        if path
    ]
    inputs = {_identity(path): path for path in read}
    written: list[tuple[object, Path]] = [
        (job.source, path) for job in jobs for path in job.outputs.values()
    ]
    written += [("--save-recipe", arguments.save_recipe)] if arguments.save_recipe else []
    folders = {folder: path for own, path in inputs.items() for folder in own.parents}
    taken: dict[Path, object] = {}
    for origin, path in written:
        own = _identity(path)
        clash = next((inputs[p] for p in (own, *own.parents) if p in inputs), None) or folders.get(
            own
        )
        if clash:
            raise ValueError(f"the output {path} would change the input {clash}. Choose another")
        if own in taken:
            raise ValueError(f"{taken[own]} and {origin} would both be written to {path}")
        taken[own] = origin
    for _, path in written:
        if not taken.keys().isdisjoint(_identity(path).parents):
            raise ValueError(f"{path} lies inside another output, which would replace it")
