"""A recipe's work on a file that fits in memory."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.geometry import LPS_TO_RAS, SPACE
from ..io.image_file import ImageFile, arranged
from ..io.meshes import write_mesh
from ..io.writing import write_image
from ..objects.blemishes import LEFT_OUT
from ..objects.measuring.measured import Measured
from ..objects.measuring.meshes import mesh_of
from ..recipe import why_empty
from ..recipe.run import Run
from ..runtime.frames import Frame
from ..runtime.workers import Progress, Workers
from ..table.table import Table
from ..table.writing import write_table
from . import overlay
from .folder import Findings
from .jobs import TABLES
from .work import IMAGES, OpenJob, Work

MOST_PICTURES = 4  # frames in an overlay
OF_THE_TREE = "contrast, grey_volume and dynamics are those of the smoothed or flattened image"


def write_in_memory(opened: OpenJob, work: Work, for_study: bool, progress: Progress) -> Findings:
    job, recipe, image, case_run, paths = opened
    findings, tables, notes = Findings(recipe, opened.unit), defaultdict(list), []
    results: dict[str, Any] = dict.fromkeys(paths.keys() & IMAGES)
    for frame, run in case_run.each(progress, work.cancel):
        for role, whole in results.items():
            result = run.result() if role == "out" else run.labels
            results[role] = image.frames.store(whole, frame, result)
        for role in paths.keys() & TABLES:
            tables[role].append(_rows(opened, _table(opened, work, frame, run, role), run, role))
        if "mesh" in paths:
            _write_mesh(run, image, paths["mesh"])
        if for_study:
            _add_to_study(findings, opened, work, frame, run)
        if run.filtering.method and not run.found.nodes().size:
            where = f", frame {', '.join(map(str, frame))}" if frame else ""
            notes.append(f"{where}: {why_empty(recipe, run.inputs.seeds)}")
        if (doubt := run.doubt) is not None:
            findings.doubt = max(doubt, findings.doubt or 0)
        if run.left_out:
            notes.append(f": {LEFT_OUT.format(run.left_out)}")
        if for_study and not recipe.objects and run.found.floods:
            notes.append(": one object covers most of it, and may be the background")
        del run  # before the next frame's tree is built
    for note in dict.fromkeys(notes):
        work.note(f"{job.source}{note}")
    for role, array in results.items():
        is_labels = opened.holds_labels(role)
        file = ImageFile.of(array, image.axes, image.geometry)
        write_image(paths[role], replace(file, is_labels=is_labels, label_list=image.label_list))
    for role, parts in tables.items():
        write_table(pd.concat(parts), paths[role])
    if "table" in tables and (recipe.smooth or recipe.flatten) and not recipe.objects:
        work.hint(OF_THE_TREE)
    return findings


def measure_in_memory(opened: OpenJob, work: Work, labels: ImageFile) -> Findings:
    """Measure labels as the recipe's own would be, with the objects of its earlier steps."""
    image, findings = opened.image, Findings(opened.recipe, opened.unit)
    opened = opened._replace(image=replace(image, label_list=labels.label_list))
    whole = np.broadcast_to(arranged(labels.load(), labels.axes, image.axes), image.shape)
    for frame, run in opened.run.each(cancel=work.cancel):
        own = np.ascontiguousarray(image.frames.of(whole, frame))
        _add_to_study(findings, opened, work, frame, run, own)
    return findings


def _table(
    opened: OpenJob, work: Work, frame: Frame, run: Run, role: str, given: np.ndarray | None = None
) -> Table:
    names = run.inputs.columns(work.columns(run.filtering, role), len(run.spacing))
    space = opened.space(for_readers=role != "table")
    measured = run.measured if given is None else Measured.of(given, run.spacing, run.build.threads)
    return Table.of_frame(space, frame, measured, run.inputs, names, work.cancel)


def _rows(opened: OpenJob, table: Table, run: Run, role: str) -> pd.DataFrame:
    if role == "measure":
        return table.for_readers(opened.about)
    if run.has_given_labels:
        return table.for_programs(opened.about, None)
    is_changed = run.build.image_steps() or run.build.follows_a_step or run.found.is_flat
    is_raw = not (is_changed or "intensity" in opened.job.side_files)
    return table.for_programs(opened.about, table.nodes_of(run, is_raw))


def _add_to_study(
    findings: Findings,
    opened: OpenJob,
    work: Work,
    frame: Frame,
    run: Run,
    given: np.ndarray | None = None,
) -> None:
    table, about = _table(opened, work, frame, run, "study", given), opened.about
    summary = about | dict(zip(table.space.frame_axes, frame, strict=True)) | table.summary()
    if given is None and run.filtering.keeping.needs_measuring:
        summary["objects before keeping"] = len(run.measured_candidates)
    findings.tables.append(table.for_readers(about))
    findings.summaries.append(summary)
    if len(findings.pictures) < MOST_PICTURES:
        grey = next((each.load() for each in run.inputs.images.values()), run.load() != 0)
        labels = run.labels if given is None else given
        findings.pictures.append(overlay.draw(grey, labels, opened.image.spacing, run.build.kind))


def _write_mesh(run: Run, image: ImageFile, path: Path) -> None:
    space = [SPACE.index(axis) for axis in image.space_letters]
    objects, to_lps = run.measured.objects, (LPS_TO_RAS @ image.geometry.to_ras)[:3, [*space, 3]]
    with Workers(run.build.threads, cancel=run.cancel) as workers:
        mesh = mesh_of(objects, np.ones(objects.labels.size, bool), workers)
    write_mesh(mesh, to_lps, path, objects.labels, image.label_list)
