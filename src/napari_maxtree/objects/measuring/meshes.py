"""Smooth, closed surfaces of objects."""

from typing import NamedTuple

import numpy as np

from ...runtime.workers import Workers
from .runs import START, STOP, ObjectRuns

SMOOTHING_STEPS = 40
FURTHEST = 0.35  # voxels that one step may move a vertex along an axis


class Mesh(NamedTuple):
    vertices: np.ndarray  # in voxel coordinates
    faces: np.ndarray
    owners: np.ndarray  # each vertex's object, as an index


def mesh_of(objects: ObjectRuns, chosen: np.ndarray, workers: Workers) -> Mesh:
    if len(objects.shape) != 3:
        raise ValueError("a mesh needs 3D objects.")
    indices = np.flatnonzero(chosen)
    if not indices.size:
        raise ValueError("there are no objects to make a mesh of.")
    parts = workers.map(lambda index: _surface(objects, index), indices.tolist())
    sizes = [len(vertices) for vertices, _ in parts]
    starts = np.cumsum([0, *sizes[:-1]])
    faces = np.vstack([own + start for (_, own), start in zip(parts, starts, strict=True)])
    owners, runs = np.repeat(np.arange(indices.size), sizes), objects.runs
    volumes = np.add.reduceat(runs[:, STOP] - runs[:, START], objects.first[:-1])[indices]
    vertices = _smoothed(np.vstack([vertices for vertices, _ in parts]), faces)
    return Mesh(_inflated(vertices, faces, owners, volumes), faces, indices[owners])


def _surface(objects: ObjectRuns, index: int) -> tuple[np.ndarray, np.ndarray]:
    from skimage.measure import marching_cubes  # slow to import

    corner, mask = objects.patch(index)
    # Just under a half, which settles every ambiguous cube alike and so leaves no gaps.
    vertices, faces, *_ = marching_cubes(np.pad(mask, 1).astype(np.float32), 0.49)
    return vertices + (corner - 1.0), faces


def _smoothed(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Taubin's filter takes out the voxels' steps. Unlike a blur, it erases no thin vessel."""
    import trimesh  # slow to import

    mesh = trimesh.Trimesh(vertices.copy(), faces, process=False)
    links = mesh.edges_sparse.tocsr().astype(float)
    mean = links.multiply(1 / np.maximum(links.sum(axis=1), 1)).tocsr()
    trimesh.smoothing.filter_taubin(mesh, 0.5, 0.53, SMOOTHING_STEPS, mean)
    return np.clip(mesh.vertices, vertices - FURTHEST, vertices + FURTHEST).view(np.ndarray)


def _inflated(
    vertices: np.ndarray, faces: np.ndarray, owners: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Move each surface along its normals until it holds its voxels' volume. Thin ones shrink."""
    of_face = owners[faces[:, 0]]
    for _ in range(5):
        a, b, c = vertices[faces.T]
        normals = np.cross(b - a, c - a) / 2
        held = np.bincount(of_face, (a * normals).sum(axis=1) / 3)
        # How an object's volume changes as each of its vertices moves.
        slopes = np.column_stack([np.bincount(faces.ravel(), n.repeat(3) / 3) for n in normals.T])
        steepness = np.maximum(np.linalg.norm(slopes, axis=1), 1e-12)
        step = (np.copysign(volumes, held) - held) / np.bincount(owners, steepness)
        vertices = vertices + slopes * (step.clip(-FURTHEST, FURTHEST)[owners] / steepness)[:, None]
    return vertices
