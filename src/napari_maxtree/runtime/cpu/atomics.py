"""Atomic changes of an array element: LLVM's instructions, or a lock when the JIT is off."""

import threading
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ..jit import inline, int64

_interpreter_lock = threading.Lock()


def compare_and_swap(array: np.ndarray, index: int, expected: int, value: int) -> int:
    """Store `value` if the element equals `expected`, and return what it held."""
    with _interpreter_lock:
        held = array[index]
        if held == expected:
            array[index] = value
    return held


def set_bits(array: np.ndarray, index: int, bits: Any) -> None:
    with _interpreter_lock:
        array[index] |= bits


def _element(context: Any, builder: Any, array: Any, index: Any, arguments: Any) -> Any:
    data = context.make_array(array)(context, builder, arguments[0])
    position = context.cast(builder, arguments[1], index, types.intp)
    return cgutils.get_item_pointer(
        context, builder, array, data, [position], boundscheck=context.enable_boundscheck
    )


@intrinsic
def _atomic_or(_context: Any, array: Any, index: Any, _bits: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = _element(context, builder, array, index, arguments)
        builder.atomic_rmw("or", pointer, arguments[2], "monotonic")

    return types.void(array, index, array.dtype), generate


overload(set_bits)(
    lambda array, index, bits: lambda array, index, bits: _atomic_or(array, index, bits)
)


@intrinsic
def _cmpxchg(_context: Any, array: Any, index: Any, _expected: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = _element(context, builder, array, index, arguments)
        return builder.extract_value(builder.cmpxchg(pointer, *arguments[2:], "seq_cst"), 0)

    return array.dtype(array, index, array.dtype, array.dtype), generate


@overload(compare_and_swap)
def _compiled(array, index, expected, value):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda array, index, expected, value: _cmpxchg(array, index, expected, value)


@inline
def take_ticket(counters: np.ndarray, index: int) -> int:
    """Add one to a counter, and return what it held."""
    ticket = counters[index]
    while True:
        held = compare_and_swap(counters, index, ticket, ticket + 1)
        if held == ticket:
            return int64(ticket)
        ticket = held
