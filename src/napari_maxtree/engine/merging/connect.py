"""Merging trees by `connect` (Wilkinson 2008), in the lock-free form of Blin 2022.

A forest is two flat arrays, `parent` and `key`. A root is its own parent, and every other element
points to a lower key, or to an equal key at a lower index. The same source is compiled for CPU
threads and for CUDA.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.cpu.atomics import compare_and_swap
from ...runtime.jit import at, inline

Function = Callable[..., Any]


class Merging(NamedTuple):
    level_root: Function
    connect: Function
    build_line: Function


def compile_merging(jit: Callable[[Function], Function], swap: Function) -> Merging:
    """Compile the functions with a device's decorator and its atomic compare-and-swap."""

    @jit
    def peak_root(parent: np.ndarray, key: np.ndarray, element: int, level: int) -> tuple[int, int]:
        """Climb down to the last element whose key is at least `level`; return its parent too."""
        above = parent[at(element)]
        while above != element and key[above] >= level:
            further = parent[above]
            # Only the last of a flat zone is ever swapped, so the others may take short cuts.
            if further != above and key[further] == key[at(element)]:
                parent[at(element)] = further
            element, above = above, further
        return element, above

    @jit
    def level_root(parent: np.ndarray, key: np.ndarray, element: int) -> int:
        return peak_root(parent, key, np.uint32(element), key[at(element)])[0]

    @jit
    def connect(parent: np.ndarray, key: np.ndarray, first: int, second: int) -> None:
        """Zip the two branches together, from where these elements lie down to where they meet."""
        low, high = np.uint32(first), np.uint32(second)
        while True:
            level = min(key[low], key[high])
            low, below_low = peak_root(parent, key, low, level)
            high, below = peak_root(parent, key, high, level)
            if low == high:
                return
            if key[high] < key[low] or (key[high] == key[low] and high < low):
                low, high, below = high, low, below_low
            held = swap(parent, high, below, low)
            while held != below and key[held] < level:  # another thread came first, but lower
                below = held
                held = swap(parent, high, below, low)
            if held == high:
                return
            high = held

    @jit
    def build_line(parent: np.ndarray, key: np.ndarray, first: int, length: int, step: int) -> None:
        """Build the tree of a line in one pass. The open branch is the stack of Matas 2008."""
        top = np.uint32(first)
        parent[top] = top
        for i in range(1, length):
            voxel = np.uint32(first + i * step)
            closed = voxel
            while key[top] > key[voxel] and closed != top:
                closed, top = top, parent[top]
            if key[top] == key[voxel]:
                parent[voxel] = top
                continue
            parent[closed] = voxel
            parent[voxel] = top if key[top] < key[voxel] else voxel
            top = voxel

    return Merging(level_root, connect, build_line)


def compile_line_joining(jit: Callable[[Function], Function], join: Function) -> Function:
    """Compile `connect_lines`, which calls ``join(target, key, first, second)`` for each edge."""

    @jit
    def connect_lines(
        target: Any, key: np.ndarray, a: int, b: int, length: int, step: int, diagonal: bool
    ) -> None:
        """Join two lines side by side, leaving out edges that a neighbouring edge makes useless."""
        if not diagonal or length == 1:
            before, here = np.int64(-1), np.int64(min(key[at(a)], key[at(b)]))
            for i in range(length):
                after = np.int64(-1)
                if i + 1 < length:
                    after = np.int64(min(key[at(a + (i + 1) * step)], key[at(b + (i + 1) * step)]))
                if before < here >= after:
                    join(target, key, a + i * step, b + i * step)
                before, here = here, after
            return
        # Of a square's four edges only that between the higher ends counts. A straight edge lies
        # in two squares, and counts only if it wins in both.
        won_before = True
        for i in range(length - 1):
            p, q = a + i * step, b + i * step
            p_next, q_next = key[at(p + step)] > key[at(p)], key[at(q + step)] > key[at(q)]
            if p_next != q_next or (i == length - 2 if p_next else won_before):
                join(target, key, p + step * p_next, q + step * q_next)
            won_before = p_next and q_next

    return connect_lines


level_root, connect, build_line = compile_merging(inline, compare_and_swap)
connect_lines = compile_line_joining(inline, connect)


def line_neighbours(connectivity: int) -> np.ndarray:
    """List the earlier lines beside a line: two steps across, and whether it joins diagonally."""
    steps = (0, -1), (-1, 0), (-1, -1), (-1, 1)
    reach = [abs(a) + abs(b) for a, b in steps]
    rows = [
        (*step, n < connectivity) for step, n in zip(steps, reach, strict=True) if n <= connectivity
    ]
    return np.array(rows, np.int64)
