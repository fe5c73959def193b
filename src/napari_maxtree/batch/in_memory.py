"""A recipe's work on a file that fits in memory."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.geometry import LPS_TO_RAS, SPACE
from ..io.image_file import ImageFile
from ..io.meshes import write_mesh
from ..io.tables import write_table
from ..io.writing import write_image
from ..objects.blemishes import LEFT_OUT
from ..objects.measuring.meshes import mesh_of
from ..recipe import settings_of, why_empty
from ..recipe.run import Run
from ..runtime.workers import Progress, Workers
from . import overlay
from .study import Findings
from .tables import FrameTables
from .work import IMAGES, Opened, Work

MOST_PICTURES = 4  # frames in an overlay
OF_THE_TREE = "contrast, grey_volume and dynamics are those of the smoothed or flattened image"


def write_in_memory(opened: Opened, work: Work, for_study: bool, progress: Progress) -> Findings:
    job, recipe, image, mask, side_files, spacing, paths = opened
    frames, findings, tables = image.frames, Findings(recipe, opened.unit), defaultdict(list)
    pixels, mask_pixels = image.load(), mask and mask.load()
    results: dict[str, Any] = dict.fromkeys(paths.keys() & IMAGES)
    left_out = set[str]()
    for frame, own_progress in frames.each(progress, work.cancel):
        run = Run(
            partial(frames.of, pixels, frame),
            spacing,
            *settings_of(recipe, **work.engine),
            partial(frames.of, mask_pixels, frame) if mask else lambda: None,
            side_files.of(frame, recipe.kind),
            own_progress,
            work.cancel,
        )
        for role, whole in results.items():
            results[role] = frames.store(
                whole, frame, run.result() if role == "out" else run.labels
            )
        choice = run.filtering.columns.with_lines(work.centre_lines)
        rows = FrameTables(opened, frame, run.inputs, choice, work.cancel)
        if "table" in paths:
            tables["table"].append(
                rows.for_flag(run.measured, None if run.has_given_labels else run)
            )
        if "measure" in paths:
            tables["measure"].append(rows.as_in_the_dock().for_study(run.measured)[0])
        if "mesh" in paths:
            _write_mesh(run, image, paths["mesh"])
        if for_study:
            _add_to_study(findings, run, rows)
        if run.filtering.method and not run.found.nodes().size:
            where = f", frame {', '.join(map(str, frame))}" * bool(frame)
            work.note(f"{job.source}{where}: {why_empty(recipe, run.inputs.seeds)}")
        if run.left_out and run.left_out not in left_out:
            left_out.add(run.left_out)
            work.note(f"{job.source}: {LEFT_OUT.format(run.left_out)}")
        if for_study and not recipe.objects and run.found.floods:
            work.note(f"{job.source}: one object covers most of it, and may be the background")
        del run  # before the next frame's tree is built
    for role, array in results.items():
        is_labels = role == "labels" or recipe.output == "labels"
        result = ImageFile.of(array, image.axes, image.geometry)
        write_image(paths[role], replace(result, is_labels=is_labels, label_list=image.label_list))
    for role, parts in tables.items():
        write_table(pd.concat(parts), paths[role])
    if "table" in tables and (recipe.smooth or recipe.flatten) and not recipe.objects:
        work.hint(OF_THE_TREE)
    return findings


def _add_to_study(findings: Findings, run: Run, rows: FrameTables) -> None:
    table, summary = rows.for_study(run.measured)
    if run.filtering.keeping.needs_measuring:
        summary["objects before keeping"] = len(run.measured_candidates)
    findings.tables.append(table)
    findings.summaries.append(summary)
    if len(findings.pictures) < MOST_PICTURES:
        grey = next((each.load() for each in run.inputs.images.values()), run.load() != 0)
        spacing = rows.opened.image.spacing
        findings.pictures.append(overlay.draw(grey, run.labels, spacing, run.build.kind))


def _write_mesh(run: Run, image: ImageFile, path: Path) -> None:
    space = [SPACE.index(axis) for axis in image.space_letters]
    objects, to_lps = run.measured.objects, (LPS_TO_RAS @ image.geometry.to_ras)[:3, [*space, 3]]
    with Workers(run.build.threads, cancel=run.cancel) as workers:
        mesh = mesh_of(objects, np.ones(objects.labels.size, bool), workers)
    write_mesh(mesh, to_lps, path, objects.labels, image.label_list)
