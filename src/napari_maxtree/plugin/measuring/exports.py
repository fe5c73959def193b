"""The kept objects as points and as meshes."""

import threading
from pathlib import Path

import numpy as np
from napari.layers import Points, Surface
from napari.utils.notifications import show_info

from ...io.geometry import LPS_TO_RAS
from ...io.meshes import check_mesh_name, write_mesh
from ...objects.measuring.meshes import Mesh, mesh_of
from ...runtime.frames import Frame
from ...runtime.workers import Workers
from ..layers.source import Source
from .measurements import Measurements
from .object_table import ObjectTable


def add_centres(model: Measurements) -> None:
    def job(table: ObjectTable, _: object) -> tuple[ObjectTable, np.ndarray]:
        source, stem = table.subject.source, "centre" if "centre-0" in table.values else "centroid"
        names = [f"{stem}-{axis}" for axis in range(len(source.axes))]
        points = np.zeros((len(table.values), len(source.shape)))
        points[:, list(source.axes)] = table.values[names].to_numpy() / source.spacing
        for frame, _, rows in table.by_frame():
            points[rows, list(source.frame_axes)] = frame
        if not table.kept.any():
            raise ValueError("There are no objects to mark.")
        return table, points[table.kept]

    def done(found: tuple[ObjectTable, np.ndarray]) -> None:
        table, source = found[0], found[0].subject.source
        kept = table.values.assign(**table.names)[table.kept].reset_index(drop=True)
        size = float(np.clip(kept["equivalent_diameter"].median() / source.spacing[-1], 2, 8))
        looks = {"size": size, "face_color": "transparent", "border_color": "yellow"}
        name = f"{table.subject.name} centres"
        layer = Points(
            found[1], name=name, features=kept, border_width=0.15, **looks, **source.placement()
        )
        model.session.viewer.add_layer(layer)

    model.with_fresh_table(job, done)


def _mesh(table: ObjectTable, frame: Frame, cancel: threading.Event) -> tuple[Mesh, np.ndarray]:
    """Return the mesh of the frame in view, and each vertex's row of the table."""
    found = table.in_view(frame)
    if found is None:
        raise ValueError("The frame in view has not been measured yet.")
    _, measured, rows = found
    with Workers(measured.threads, cancel=cancel) as workers:
        mesh = mesh_of(measured.objects, table.kept[rows], workers)
    return mesh, rows.start + mesh.owners


def _frame_in_view(model: Measurements) -> Frame:
    return model.source.frame_in_view(model.session.viewer) if model.source else ()


def add_surface(model: Measurements, colour_by: str | None) -> None:
    frame = _frame_in_view(model)

    def job(
        table: ObjectTable, cancel: threading.Event
    ) -> tuple[ObjectTable, tuple[np.ndarray, ...]]:
        mesh, rows = _mesh(table, frame, cancel)
        values = table.values[colour_by if colour_by in table.values else "label"].to_numpy(float)
        return table, (mesh.vertices.astype(np.float32), mesh.faces, np.nan_to_num(values[rows]))

    def done(found: tuple[ObjectTable, tuple[np.ndarray, ...]]) -> None:
        table, (vertices, faces, values) = found
        subject, viewer = table.subject, model.session.viewer
        columns = np.broadcast_arrays(*subject.source.index(frame, list(vertices.T)))
        looks = {"colormap": "viridis" if colour_by else "hsv", "shading": "smooth"}
        data, name = (np.column_stack(columns), faces, values), f"{subject.name} surface"
        viewer.add_layer(Surface(data, name=name, **looks, **subject.source.placement()))
        viewer.dims.ndisplay = 3

    model.with_fresh_table(job, done)


def export_mesh(model: Measurements, path: Path) -> None:
    check_mesh_name(path)
    frame = _frame_in_view(model)

    def job(table: ObjectTable, cancel: threading.Event) -> str:
        (mesh, rows), source = _mesh(table, frame, cancel), table.subject.source
        signs = np.diag(LPS_TO_RAS)[:3, None] if source.is_in_ras else 1
        to_lps, numbers = signs * source.world_matrix()[_xyz(source)], table.values["label"]
        write_mesh(
            mesh._replace(owners=rows), to_lps, path, numbers.to_numpy(), table.subject.names
        )
        return f"Saved {len(mesh.faces):,} triangles, in {source.shown_unit}."

    model.with_fresh_table(job, show_info)


def _xyz(source: Source) -> list[int]:
    names = [source.axis_names()[axis].lower() for axis in source.axes]
    return [names.index(axis) for axis in "xyz"] if {*names} == {*"xyz"} else [2, 1, 0]
