"""Find the part of a tile's tree that other tiles can change.

Two tiles share a face. Any voxel on it reaches a local peak of the face without descending, in
both tiles, so joining the trees at those peaks (the *ports*) joins them everywhere. Ports and
their ancestors are the *border* nodes. Most lie in plain chains; the rest, ports and forks, are
the *joints*, and only they go through the serial stitch.
"""

from typing import NamedTuple

import numpy as np

from .grid import Shape
from .jit import at, inline, kernel
from .ranked_tile import TileTree

CHAIN, JOINT = 1, 2


class SplitTree(NamedTuple):
    """A tile's tree, numbered with the border nodes first and by ascending key in each part."""

    border: TileTree
    inner: TileTree
    joints: np.ndarray  # the border nodes that are joints
    skeleton: TileTree  # the tree of the joints alone
    ports: np.ndarray  # as joints; face after face: low z, high z, low y, ...
    face_starts: np.ndarray

    def face(self, axis: int, side: int) -> np.ndarray:
        return self.ports[self.face_starts[2 * axis + side] : self.face_starts[2 * axis + side + 1]]


@inline
def _add_face_peaks(nodes: np.ndarray, key: np.ndarray, ports: np.ndarray, count: int) -> int:
    """Append the nodes of a face's peaks; of equal neighbours, the first in scan order wins."""
    rows, columns = nodes.shape
    heights = np.zeros((rows + 2, columns + 2), np.int64)
    for i in range(rows):
        for j in range(columns):
            heights[i + 1, j + 1] = np.int64(key[at(nodes[i, j])]) + 1
    for i in range(rows):
        above, row, below = heights[i], heights[i + 1], heights[i + 2]
        for j in range(columns):
            ports[at(count)] = nodes[i, j]
            before, after = max(above[at(j + 1)], row[j]), max(below[at(j + 1)], row[at(j + 2)])
            count += int(row[at(j + 1)] >= max(before + 1, after))
    return count


@kernel
def find_ports(
    cells: np.ndarray, frame: Shape, key: np.ndarray, faces: tuple[bool, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """List the port nodes on those of the six faces that another tile shares."""
    depth, rows, columns = cells.shape
    nodes = cells[
        frame[0] : depth - frame[0], frame[1] : rows - frame[1], frame[2] : columns - frame[2]
    ]
    room = 1
    for face in range(6):
        room += faces[face] * (nodes.size // nodes.shape[face // 2])
    ports, starts = np.empty(room, np.uint32), np.zeros(7, np.int64)
    for face in range(6):
        starts[face + 1] = starts[face]
        if faces[face]:
            side = -(face & 1)
            plane = nodes[side] if face < 2 else nodes[:, side] if face < 4 else nodes[:, :, side]
            starts[face + 1] = _add_face_peaks(plane, key, ports, starts[face])
    return ports[: starts[6]].copy(), starts


@inline
def _empty_tree(size: int) -> TileTree:
    return TileTree(np.empty(size, np.uint32), np.empty(size, np.uint32))


@kernel
def split_tree(
    tree: TileTree, ports: np.ndarray, face_starts: np.ndarray
) -> tuple[SplitTree, np.ndarray]:
    """Return the split tree, and each node's new number."""
    parent, key = tree
    role = np.zeros(parent.size, np.uint8)
    role[0] = JOINT
    for port in ports:
        role[port] = JOINT
    border_size = joint_count = 1
    for node in range(parent.size - 1, 0, -1):
        on_border = int(role[at(node)] > 0)
        role[parent[at(node)]] = min(JOINT, role[parent[at(node)]] + on_border)
        border_size += on_border
        joint_count += int(role[at(node)] == JOINT)

    border, inner = _empty_tree(border_size), _empty_tree(parent.size - border_size)
    skeleton, joints = _empty_tree(joint_count), np.empty(joint_count, np.uint32)
    number = np.zeros(parent.size, np.uint32)
    joint_above = np.zeros(border_size, np.uint32)  # per border node: itself or an ancestor
    borders = inners = joint = 0
    for node in range(parent.size):
        new_parent = number[parent[node]]
        if not role[node]:
            inner.parent[at(inners)], inner.key[at(inners)] = new_parent, key[node]
            number[node] = border_size + inners
            inners += 1
            continue
        border.parent[at(borders)], border.key[at(borders)] = new_parent, key[node]
        joint_above[at(borders)] = joint_above[new_parent]
        if role[node] == JOINT:
            skeleton.parent[joint], skeleton.key[joint] = joint_above[new_parent], key[node]
            joints[joint], joint_above[borders] = borders, joint
            joint += 1
        number[node] = borders
        borders += 1
    for i in range(ports.size):
        ports[i] = joint_above[number[ports[i]]]
    return SplitTree(border, inner, joints, skeleton, ports, face_starts), number
