"""Two vectors side by side, which the operators of `lanes` take as one.

That halves the instructions on a processor with 512-bit registers, and costs nothing on others.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numpy.typing import NDArray

from .lanes import WIDTH, Ints, Lanes
from .native import I32, INTS, PAIR, Call, LanesType, native

TWO = 2 * WIDTH


def aligned_zeros(sizes: Sequence[int]) -> list[Ints]:
    """Return arrays of zeros that each start on a cache line, which a pair fills."""
    starts = [*accumulate((size + -size % TWO for size in sizes), initial=0)]
    room = np.zeros(starts[-1] + TWO, np.int32)
    room = room[-room.__array_interface__["data"][0] // 4 % TWO :]
    return [room[start : start + size] for start, size in zip(starts, sizes, strict=False)]


def _lanes(start: int, count: int) -> Any:
    return ir.VectorType(I32, count)(list(range(start, start + count)))


def _emit_join(call: Call) -> Any:
    return call.builder.shuffle_vector(call.values[0], call.values[1], _lanes(0, TWO))


@native(lambda first, second: PAIR, _emit_join)
def join(first: Lanes, second: Lanes) -> Lanes:
    """Make a pair of two vectors."""
    return np.concatenate([first, second])


def _emit_add_halves(call: Call) -> Any:
    builder, pair = call.builder, call.values[0]
    return builder.add(*(builder.shuffle_vector(pair, pair, _lanes(i, WIDTH)) for i in (0, WIDTH)))


@native(lambda pair: INTS, _emit_add_halves)
def add_halves(pair: Lanes) -> Lanes:
    """Return the sum of a pair's two vectors."""
    return pair[:WIDTH] + pair[WIDTH:]


def _emit_load_pair(call: Call) -> Any:
    return call.builder.load(call.address(TWO), align=4)


@native(lambda array, index: LanesType(array.dtype, TWO), _emit_load_pair)
def load_pair(array: NDArray[Any], index: int) -> Lanes:
    """Return sixteen items of a flat int32 or float32 array."""
    return array[index : index + TWO].copy()


def _emit_store_pair(call: Call) -> Any:
    call.builder.store(call.values[2], call.address(TWO), align=4)
    return call.context.get_dummy_value()


@native(lambda array, index, pair: types.none, _emit_store_pair)
def store_pair(array: NDArray[Any], index: int, pair: Lanes) -> None:
    """Write sixteen items."""
    array[index : index + TWO] = pair
