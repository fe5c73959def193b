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
    size = tree.key.size
    role, number = np.zeros(size, np.uint8), np.empty(size, np.uint32)
    row_starts = np.zeros(cells.shape[0] * cells.shape[1] + 1, np.uint32)
    borders, count = _find_roles(tree.parent, cells, ports, role, number, row_starts)
    border, inner, skeleton = empty_tree(borders), empty_tree(size - borders), empty_tree(count)
    joints = np.empty(count, np.uint32)
    _distribute(*tree, role, row_starts, number, *border, *inner, *skeleton, joints, ports)
    return SplitTree(border, inner, joints, skeleton, ports, face_starts), number


@kernel
def _find_roles(
    parent: np.ndarray,
    cells: np.ndarray,
    ports: np.ndarray,
    role: np.ndarray,
    first_row: np.ndarray,
    row_starts: np.ndarray,
) -> tuple[int, int]:
    """Hand roles and first rows down to the root. Count the border nodes and the joints."""
    role[0], row = JOINT, row_starts.size - 2
    for i in range(ports.size):
        role[ports[i]] = JOINT
    for i in range(first_row.size):  # with a mask, some nodes have no voxel
        first_row[i] = row
    for z in range(cells.shape[0] - 1, -1, -1):
        for y in range(cells.shape[1] - 1, -1, -1):
            for x in range(cells.shape[2]):
                first_row[at(cells[at(z), at(y), x])] = row
            row -= 1
    borders = joints = 1
    for i in range(parent.size - 1, 0, -1):
        node, above = at(i), parent[at(i)]
        if role[node]:
            role[above] = min(role[above] + 1, JOINT)
            borders += 1
            joints += role[node] == JOINT
        else:
            first_row[above] = min(first_row[above], first_row[node])
            row_starts[at(first_row[node] + 1)] += 1
    for row in range(1, row_starts.size):
        row_starts[row] += row_starts[at(row - 1)]
    return borders, joints


@kernel
def _distribute(
    parents: np.ndarray,
    keys: np.ndarray,
    role: np.ndarray,
    row_starts: np.ndarray,
    number: np.ndarray,
    border_parent: np.ndarray,
    border_key: np.ndarray,
    inner_parent: np.ndarray,
    inner_key: np.ndarray,
    skeleton_parent: np.ndarray,
    skeleton_key: np.ndarray,
    joints: np.ndarray,
    ports: np.ndarray,
) -> None:
    """`number` begins as the first rows."""
    joint_above = np.empty(border_key.size, np.uint32)  # per border node, the next joint
    number[0] = joint_above[0] = borders = joint = 0
    for node in range(role.size):
        parent, key = number[parents[node]], keys[node]
        if not role[node]:
            place = row_starts[number[node]]
            row_starts[number[node]] += 1
            inner_parent[place], inner_key[place] = parent, key
            number[node] = border_key.size + place
            continue
        border_parent[at(borders)], border_key[at(borders)] = parent, key
        joint_above[at(borders)] = joint_above[parent]
        if role[node] == JOINT:
            skeleton_parent[at(joint)], skeleton_key[at(joint)] = joint_above[parent], key
            joints[at(joint)], joint_above[at(borders)] = borders, joint
            joint += 1
        number[node] = borders
        borders += 1
    for i in range(ports.size):
        ports[i] = joint_above[number[ports[i]]]
