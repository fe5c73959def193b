"""Find the part of a tile's tree that other tiles can change.

Two tiles share a face. Any voxel on it reaches a local peak of the face without descending, in
both tiles, so joining the trees at those peaks (the *ports*) joins them everywhere. Ports and
their ancestors are the *border* nodes. Most lie in plain chains; the rest, ports and forks, are
the *joints*, and only they go through the serial stitch.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.grid import Shape
from ...runtime.jit import at, kernel
from ..ranked_tile import TileTree, empty_tree

JOINT = 2  # as a node's role, where 1 is a link of a chain and 0 an inner node


class SplitTree(NamedTuple):
    """A tile's tree, numbered with the border nodes first, by ascending key.

    The inner nodes follow by the first row that they reach, so that a pass over the voxels also
    passes through tables of nodes in order.
    """

    border: TileTree
    inner: TileTree
    joints: np.ndarray  # the border nodes that are joints
    skeleton: TileTree  # the tree of the joints alone
    ports: np.ndarray  # as joints; face after face: low z, high z, low y, ...
    face_starts: np.ndarray

    def face(self, axis: int, side: int) -> np.ndarray:
        return self.ports[self.face_starts[2 * axis + side] : self.face_starts[2 * axis + side + 1]]


@kernel
def find_ports(
    cells: np.ndarray, frame: Shape, key: np.ndarray, faces: tuple[bool, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """List the nodes at the peaks of those of the six faces that another tile shares.

    Of equal neighbours, the first in scan order wins.
    """
    shape = cells.shape
    sides = shape[0] - 2 * frame[0], shape[1] - 2 * frame[1], shape[2] - 2 * frame[2]
    strides = shape[1] * shape[2], shape[2], 1
    nodes = cells.reshape(-1)[frame[0] * strides[0] + frame[1] * strides[1] + frame[2] :]
    area = 0
    for face in range(6):
        area += faces[face] * sides[0] * sides[1] * sides[2] // sides[face // 2]
    ports, starts = np.empty(area + 1, np.uint32), np.empty(7, np.int64)
    heights = np.empty(4 * area + 2, np.int64)
    count = starts[0] = 0
    for face in range(6):
        if faces[face]:
            axis = face // 2
            down, along = 1 if axis == 0 else 0, 1 if axis == 2 else 2
            first, width = (face % 2) * (sides[axis] - 1) * strides[axis], sides[along] + 1
            heights[: (sides[down] + 2) * width] = -1  # a frame around the face
            for i in range(sides[down]):
                for j in range(sides[along]):
                    node = nodes[at(first + i * strides[down] + j * strides[along])]
                    heights[at((i + 1) * width + j)] = key[at(node)]
            for i in range(sides[down]):
                for j in range(sides[along]):
                    here = (i + 1) * width + j
                    height = heights[at(here)]
                    ports[at(count)] = nodes[at(first + i * strides[down] + j * strides[along])]
                    count += (
                        (height > heights[at(here - width)])
                        & (height > heights[at(here - 1)])
                        & (height >= heights[at(here + 1)])
                        & (height >= heights[at(here + width)])
                    )
        starts[face + 1] = count
    found = np.empty(count, np.uint32)  # `copy` takes far longer to compile
    for i in range(count):
        found[i] = ports[i]
    return found, starts


def split_tree(
    tree: TileTree, cells: np.ndarray, ports: np.ndarray, face_starts: np.ndarray
) -> tuple[SplitTree, np.ndarray]:
    """Return the split tree, and each node's new number."""
    size, rows = tree.key.size, cells.shape[0] * cells.shape[1]
    role, first_row = np.zeros(size, np.uint8), np.empty(size, np.uint32)
    role[0] = role[ports] = JOINT
    _note_first_rows(cells, first_row)
    row_starts = np.zeros(rows + 1, np.uint32)
    borders, joints = _find_roles(tree.parent, role, first_row, row_starts)
    border, inner, skeleton = empty_tree(borders), empty_tree(size - borders), empty_tree(joints)
    split = SplitTree(border, inner, np.empty(joints, np.uint32), skeleton, ports, face_starts)
    number, joint_above = first_row, np.zeros(borders, np.uint32)
    _distribute(tree, role, row_starts, split, number, joint_above)
    return split, number


@kernel
def _note_first_rows(cells: np.ndarray, first_row: np.ndarray) -> None:
    row = cells.shape[0] * cells.shape[1] - 1
    for node in range(first_row.size):  # with a mask, some nodes have no voxel
        first_row[node] = row
    for z in range(cells.shape[0] - 1, -1, -1):
        for y in range(cells.shape[1] - 1, -1, -1):
            for x in range(cells.shape[2]):
                first_row[at(cells[at(z), at(y), x])] = row
            row -= 1


@kernel
def _find_roles(
    parent: np.ndarray, role: np.ndarray, first_row: np.ndarray, row_starts: np.ndarray
) -> tuple[int, int]:
    """Hand roles and first rows down to the root. Count the border nodes and the joints."""
    borders = joints = 1
    for i in range(parent.size - 1, 0, -1):
        node, above = at(i), parent[at(i)]
        on_border = role[node] > 0
        role[above] += on_border & (role[above] < JOINT)
        first_row[above] = min(first_row[above], first_row[node])
        row_starts[at(first_row[node] + 1)] += not on_border
        borders += on_border
        joints += role[node] == JOINT
    for row in range(1, row_starts.size):
        row_starts[row] += row_starts[at(row - 1)]
    return borders, joints


@kernel
def _distribute(
    tree: TileTree,
    role: np.ndarray,
    row_starts: np.ndarray,
    split: SplitTree,
    number: np.ndarray,
    joint_above: np.ndarray,
) -> None:
    """`number` begins as the first rows; `joint_above` is, per border node, its next joint."""
    border, inner, joints, skeleton, ports, _ = split
    number[0] = borders = joint = 0
    for node in range(role.size):
        parent, key = number[tree.parent[node]], tree.key[node]
        if not role[node]:
            place = row_starts[number[node]]
            row_starts[number[node]] += 1
            inner.parent[place], inner.key[place] = parent, key
            number[node] = border.key.size + place
            continue
        border.parent[at(borders)], border.key[at(borders)] = parent, key
        joint_above[at(borders)] = joint_above[parent]
        if role[node] == JOINT:
            skeleton.parent[at(joint)], skeleton.key[at(joint)] = joint_above[parent], key
            joints[at(joint)], joint_above[at(borders)] = borders, joint
            joint += 1
        number[node] = borders
        borders += 1
    for i in range(ports.size):
        ports[i] = joint_above[number[ports[i]]]
