"""Meshes as STL or PLY files."""

from pathlib import Path

import numpy as np

from ..runtime.safe_writing import replacing

SUFFIXES = ".stl", ".ply"


def check_mesh_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"a mesh is written as {' or '.join(SUFFIXES)}, not as {path.name}.")


def write_mesh(vertices: np.ndarray, faces: np.ndarray, to_xyz: np.ndarray, path: Path) -> None:
    """`to_xyz` is the affine matrix from the vertices to the world."""
    import trimesh  # slow to import

    check_mesh_name(path)
    mesh = trimesh.Trimesh(vertices @ to_xyz[:, :-1].T + to_xyz[:, -1], faces, process=False)
    if mesh.volume < 0:  # the axes' order, or a mirrored image, has turned it inside out
        mesh.invert()
    with replacing(path) as temporary:
        mesh.export(str(temporary), file_type=path.suffix.lower()[1:])
