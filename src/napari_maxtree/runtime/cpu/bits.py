"""Bit scans as single instructions, with plain Python bodies for when the JIT is off."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload


def lowest_bit(word: Any) -> int:
    """Return the position of the lowest set bit of a word that is not zero."""
    return (int(word) & -int(word)).bit_length() - 1


def highest_bit(word: Any) -> int:
    """Return the position of the highest set bit of a word that is not zero."""
    return int(word).bit_length() - 1


def count_bits(word: Any) -> int:
    return int(word).bit_count()


_NEVER_ZERO = ir.Constant(ir.IntType(1), 1)


@intrinsic
def _trailing_zeros(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _, build, __, args: build.cttz(args[0], _NEVER_ZERO)


@intrinsic
def _leading_zeros(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _, build, __, args: build.ctlz(args[0], _NEVER_ZERO)


@intrinsic
def _ones(_context: Any, _word: Any) -> Any:
    return types.int64(types.uint64), lambda _, build, __, args: build.ctpop(args[0])


overload(count_bits)(lambda word: lambda word: _ones(word))
overload(lowest_bit)(lambda word: lambda word: _trailing_zeros(word))
overload(highest_bit)(lambda word: lambda word: 63 - _leading_zeros(word))
