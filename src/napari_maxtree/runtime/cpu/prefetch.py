"""Hints that fetch memory before it is needed. They never fault, and do nothing without the JIT."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..jit import inline

CACHE_LINE = 64
ROWS_AHEAD = 3


def prefetch(array: np.ndarray, index: int) -> None:
    """Start to load the element `index` places after the array's first; it need not exist."""


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, build: Any, _signature: Any, arguments: Any) -> None:
        element = build.gep(
            context.make_array(array)(context, build, arguments[0]).data, arguments[1:]
        )
        address, flag = build.bitcast(element, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        hint = build.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        build.call(hint, [address, flag(0), flag(3), flag(1)])  # to read, into every cache, data

    return types.void(array, types.intp), generate


overload(prefetch)(lambda array, index: lambda array, index: _prefetch(array, index))


@inline
def box_row(volume: np.ndarray, box: np.ndarray, z: int, y: int) -> np.ndarray:
    """Return one row of a box, for passes in scan order.

    Such rows are too short for the processor to foresee the next, so a later one is fetched.
    """
    row = volume[z, y, box[2, 0] : box[2, 1]]
    for x in range(0, row.size + CACHE_LINE // row.itemsize - 1, CACHE_LINE // row.itemsize):
        prefetch(row, x + ROWS_AHEAD * volume.shape[2])
    return row
