"""Table look-ups at the speed of memory, for outputs far larger than the cache."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, overload

from ..jit import at, inline, int64
from .prefetch import prefetch

BLOCK = 16  # indices in one cache line
STORE_BYTES = 16  # streaming stores must be aligned to this
READ_AHEAD = 512  # indices

_I32, _I64 = ir.IntType(32), ir.IntType(64)


@inline
def gather(indices: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[i] = table[indices[i]]``. All must be 1D, contiguous and aligned."""
    head = min(indices.size, -int64(out.ctypes.data) % STORE_BYTES // out.itemsize)
    tail = indices.size - (indices.size - head) % BLOCK
    for i in range(head):
        out[i] = table[indices[i]]
    for i in range(head, tail, BLOCK):
        prefetch(indices, i + READ_AHEAD)
        _gather_block(indices, table, out, at(i))
    for i in range(tail, indices.size):
        out[i] = table[indices[i]]
    _finish_stores()


def _gather_block(indices: np.ndarray, table: np.ndarray, out: np.ndarray, start: Any) -> None:
    for i in range(start, start + BLOCK):
        out[i] = table[indices[i]]


def _finish_stores() -> None:
    """Streaming stores are weakly ordered: see that other threads will find them."""


@intrinsic
def _streamed_block(_context: Any, indices: Any, table: Any, out: Any, start: Any) -> Any:
    """Load indices in pairs, and store past the cache, which then need not read `out` first."""

    def generate(context: Any, build: Any, signature: Any, arguments: Any) -> None:
        source, entries, target = (
            context.make_array(kind)(context, build, array).data
            for kind, array in zip(signature.args[:3], arguments, strict=False)
        )
        source, target = (build.gep(data, [arguments[3]]) for data in (source, target))
        pairs = build.bitcast(source, _I64.as_pointer())
        block = ir.Constant(ir.VectorType(context.get_data_type(out.dtype), BLOCK), None)
        for k in range(0, BLOCK, 2):
            pair = build.load(build.gep(pairs, [_I64(k // 2)]), align=4)
            halves = build.and_(pair, _I64(0xFFFFFFFF)), build.lshr(pair, _I64(32))
            for lane, index in enumerate(halves, k):
                entry = build.load(build.gep(entries, [index]))
                block = build.insert_element(block, entry, _I32(lane))
        store = build.store(block, build.bitcast(target, block.type.as_pointer()), STORE_BYTES)
        store.set_metadata("nontemporal", build.module.add_metadata([_I32(1)]))

    return types.void(indices, table, out, start), generate


@intrinsic
def _fence(_context: Any) -> Any:
    def generate(_context: Any, build: Any, *_: Any) -> None:
        build.fence("seq_cst")

    return types.void(), generate


@overload(_gather_block, strict=False)
def _compiled(indices, table, out, start):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    if config.BOUNDSCHECK or indices.dtype != types.uint32:
        return _gather_block
    return lambda indices, table, out, start: _streamed_block(indices, table, out, start)


overload(_finish_stores)(lambda: lambda: _fence())
