"""Loads that the decoder's loop needs beyond `lanes`, each beside its plain definition."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numpy.typing import NDArray

from ecgcodec_builtin.codecs.simd.lanes import WIDTH, Ints, Lanes
from ecgcodec_builtin.codecs.simd.native import I32, I64, INTS, Call, native


def _from_lane(call: Call, first: Any, second: Any, start: int) -> Any:
    order = ir.VectorType(I32, WIDTH)(list(range(start, start + WIDTH)))
    return call.builder.shuffle_vector(first, second, order)


def _emit_load_fours(call: Call) -> Any:
    halves = [call.builder.load(call.address(4, 0, call.scalar(i)), align=4) for i in (1, 2)]
    return _from_lane(call, halves[0], halves[1], 0)


@native(lambda array, first, second: INTS, _emit_load_fours)
def load_fours(array: Ints, first: int, second: int) -> Lanes:
    """Return four items from each of two places."""
    return np.concatenate([array[first : first + 4], array[second : second + 4]])


def _emit_shift_in(call: Call) -> Any:
    return _from_lane(call, call.vector(0), call.vector(1), 1)


@native(lambda lanes, value: lanes, _emit_shift_in)
def shift_in(lanes: Lanes, value: int) -> Lanes:
    """Drop the first lane, and add an int32 after the last."""
    return np.append(lanes[1:], np.int32(value))


def _emit_load_word(call: Call) -> Any:
    word = call.builder.bitcast(call.builder.load(call.address(8), align=1), I64)
    return word if np.little_endian else call.builder.bswap(word)


@native(lambda data, at: types.int64, _emit_load_word)
def load_word(data: NDArray[np.uint8], at: int) -> int:
    """Read eight bytes as a signed little-endian number."""
    return int(data[at : at + 8].view("<i8")[0])
