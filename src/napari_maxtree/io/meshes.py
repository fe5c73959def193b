"""Meshes as STL or PLY files, in LPS, which 3D Slicer and ITK take a mesh to be in."""

from pathlib import Path
from typing import Any

import numpy as np

from ..annotation.label_list import LabelList, as_bytes
from ..objects.measuring.meshes import Mesh
from ..runtime.safe_writing import replacing

SUFFIXES = ".stl", ".ply"
_FACET = (
    "facet normal %.4g %.4g %.4g\nouter loop\n"
    + "vertex %.8g %.8g %.8g\n" * 3
    + "endloop\nendfacet"
)


def check_mesh_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"a mesh is written as {' or '.join(SUFFIXES)}, not as {path.name}.")


def write_mesh(
    mesh: Mesh, to_lps: np.ndarray, path: Path, numbers: np.ndarray, names: LabelList | None = None
) -> None:
    """`to_lps` is the affine matrix from the vertices to the world, and `numbers` the objects'."""
    import trimesh  # slow to import

    check_mesh_name(path)
    vertices = mesh.vertices @ to_lps[:, :-1].T + to_lps[:, -1]
    whole = trimesh.Trimesh(vertices, mesh.faces, process=False)
    if whole.volume < 0:  # the axes' order, or a mirrored image, has turned it inside out
        whole.invert()
    kind, labels = path.suffix.lower()[1:], numbers[mesh.owners[mesh.faces[:, 0]]]
    with replacing(path) as temporary:
        if not (names and names.has_names):
            whole.export(str(temporary), file_type=kind)
        elif kind == "stl":
            _write_solids(temporary, whole, labels, names)
        else:
            _write_ply(temporary, whole, labels, names)


def _write_solids(path: Path, whole: Any, labels: np.ndarray, names: LabelList) -> None:
    """Only STL's text form has names."""
    facets = np.column_stack([whole.face_normals, whole.triangles.reshape(-1, 9)])
    numbers, starts = np.unique(labels, return_index=True)  # an object's faces are together
    ends = dict(zip(np.sort(starts), [*np.sort(starts)[1:], labels.size], strict=True))
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        for number, start in zip(numbers.tolist(), starts, strict=True):
            file.write(f"solid {names.title_of(number)}\n")
            np.savetxt(file, facets[start : ends[start]], _FACET)
            file.write("endsolid\n")


def _write_ply(path: Path, whole: Any, labels: np.ndarray, names: LabelList) -> None:
    numbers, places = np.unique(labels, return_inverse=True)
    colours = np.array([as_bytes(names.colour_of(n)) for n in numbers.tolist()], np.uint8)
    whole.visual.face_colors, whole.face_attributes["label"] = colours[places], labels.astype("u4")
    comments = "".join(f"comment label {n} {names.title_of(n)}\n" for n in numbers.tolist())
    # Readers stop at the first line that holds this word.
    text = comments.replace("end_header", "end header").encode(errors="replace")
    path.write_bytes(whole.export(file_type="ply").replace(b"element ", text + b"element ", 1))
