"""Vectors of eight numbers inside kernels, compiled to the processor's vector instructions.

numba vectorises only long loops, and a predictor's are eight steps long. Each function here is
plain numpy, which is what runs with NUMBA_DISABLE_JIT=1, and has a twin in LLVM below it. Lanes
are int32 or int64, which wrap, or float32. An operator's second operand may be a scalar.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from .native import FLOATS, I32, I64, INTS, LONGS, Call, LanesType, native, once_for_all_constants
from .native import WIDTH as WIDTH

Lanes = NDArray[Any]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float32]

loop = once_for_all_constants(_nrt=False, error_model="numpy")
"""Compiles a kernel that creates no array."""
step = once_for_all_constants(
    _nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True
)
"""Compiles a part of a kernel, which Python never calls."""


def _emit_peek(call: Call) -> Any:
    dtype = call.kinds[0].dtype
    item = call.builder.load(call.address(1))
    return call.context.cast(call.builder, item, dtype, _widened(dtype))


def _widened(dtype: Any) -> Any:
    return types.int64 if isinstance(dtype, types.Integer) else dtype


@native(lambda array, index: _widened(array.dtype), _emit_peek)
def peek(array: NDArray[Any], index: int) -> Any:
    """Return `array[index]`, without the code that negative indices need."""
    return array[index].item()


def _emit_poke(call: Call) -> Any:
    call.builder.store(call.scalar(2, call.kinds[0].dtype), call.address(1))
    return call.context.get_dummy_value()


@native(lambda array, index, value: types.none, _emit_poke)
def poke(array: NDArray[Any], index: int, value: float) -> None:
    """Set `array[index]` to a value that fits it."""
    array[index] = value


@native(lambda a, b: types.int64, lambda call: call.builder.sdiv(call.scalar(0), call.scalar(1)))
def quotient(dividend: int, divisor: int) -> int:
    """Divide by a positive integer, rounding towards zero as the processor does."""
    return dividend // divisor if dividend >= 0 else -(-dividend // divisor)


def _emit_bound(call: Call) -> Any:
    return call.pick("<", call.pick(">", call.scalar(0), call.scalar(1)), call.scalar(2))


@native(lambda value, low, high: types.int64, _emit_bound)
def bound(value: int, low: int, high: int) -> int:
    """Clamp an integer."""
    return min(max(value, low), high)


def _emit_guard(call: Call) -> Any:
    builder, value, low = call.builder, call.scalar(0), call.scalar(1)
    outside = builder.icmp_unsigned(">", builder.sub(value, low), builder.sub(call.scalar(2), low))
    result = cgutils.alloca_once_value(builder, value)
    with builder.if_then(outside, likely=False):
        builder.store(_emit_bound(call), result)
    return builder.load(result)


@native(lambda value, low, high: types.int64, _emit_guard)
def guard(value: int, low: int, high: int) -> int:
    """Clamp an integer that is nearly always in range: a branch, which delays nothing."""
    return bound(value, low, high)


def _emit_rarely(call: Call) -> Any:
    bit = ir.IntType(1)
    expect = call.builder.module.declare_intrinsic(
        "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
    )
    return call.builder.call(expect, [call.scalar(0, types.boolean), bit(0)])


@native(lambda condition: types.boolean, _emit_rarely)
def rarely(condition: bool) -> bool:
    """Return a condition that is seldom true, so that its branch is laid aside."""
    return condition


def _emit_load(call: Call) -> Any:
    return call.builder.load(call.address(WIDTH), align=4)


@native(lambda array, index: LanesType(array.dtype), _emit_load)
def load(array: NDArray[Any], index: int) -> Lanes:
    """Return eight items of a flat int32, int64 or float32 array."""
    return array[index : index + WIDTH].copy()


def _emit_store(call: Call) -> Any:
    call.builder.store(call.vector(2), call.address(WIDTH), align=4)
    return call.context.get_dummy_value()


@native(lambda array, index, lanes: types.none, _emit_store)
def store(array: NDArray[Any], index: int, lanes: Lanes | float) -> None:
    """Write eight items, or one item eight times."""
    array[index : index + WIDTH] = lanes


def _emit_gather(call: Call) -> Any:
    # Eight loads are as quick as the gather instruction, where there is one.
    builder, items = call.builder, []
    for lane in range(WIDTH):
        index = builder.zext(builder.extract_element(call.values[1], I32(lane)), I64)
        items.append(builder.load(call.address(1, index=index)))
    return call.gather(items)


@native(lambda array, indices: indices, _emit_gather)
def gather(array: Ints, indices: Lanes) -> Lanes:
    """Return the items at eight indices, none of them negative."""
    return np.asarray(array[indices])


def _emit_any_negative(call: Call) -> Any:
    negative = call.builder.icmp_signed("<", call.values[0], call.values[0].type(None))
    bits = ir.IntType(WIDTH)
    return call.builder.icmp_unsigned("!=", call.builder.bitcast(negative, bits), bits(0))


@native(lambda lanes: types.boolean, _emit_any_negative)
def any_negative(lanes: Lanes) -> bool:
    """Tell whether a lane is below zero."""
    return bool(lanes.min() < 0)


def _emit_widen(call: Call) -> Any:
    return call.builder.sext(call.values[0], ir.VectorType(I64, WIDTH))


@native(lambda lanes: LONGS, _emit_widen)
def widen(lanes: Lanes) -> Lanes:
    """Convert int32 to int64."""
    return lanes.astype(np.int64)


def _emit_narrow(call: Call) -> Any:
    return call.builder.trunc(call.values[0], ir.VectorType(I32, WIDTH))


@native(lambda lanes: INTS, _emit_narrow)
def narrow(lanes: Lanes) -> Lanes:
    """Keep the low 32 bits of int64."""
    return lanes.astype(np.int32)


def _emit_quotients(call: Call) -> Any:
    return call.builder.sdiv(call.vector(0), call.vector(1))


@native(lambda dividends, divisors: dividends, _emit_quotients)
def quotients(dividends: Lanes, divisors: Lanes) -> Lanes:
    """Divide by positive integers, rounding towards zero."""
    return np.asarray(np.sign(dividends) * (np.abs(dividends) // divisors))


def _emit_transpose(call: Call) -> Any:
    def address(place: int, row: int) -> Any:
        offset = builder.mul(call.scalar(place + 2), I64(row))
        return call.address(WIDTH, place, builder.add(call.scalar(place + 1), offset))

    builder, half = call.builder, WIDTH // 2
    rows = [builder.load(address(0, row), align=4) for row in range(WIDTH)]
    woven = [lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)]
    orders = [ir.VectorType(I32, WIDTH)([start + lane for lane in woven]) for start in (0, half)]
    for _ in range(3):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [builder.shuffle_vector(*pair, order) for pair in pairs for order in orders]
    for row, vector in enumerate(rows):
        builder.store(vector, address(3, row), align=4)
    return call.context.get_dummy_value()


@native(lambda source, start, pitch, target, to, to_pitch: types.none, _emit_transpose)
def transpose(source: Ints, start: int, pitch: int, target: Ints, to: int, to_pitch: int) -> None:
    """Copy eight vectors that are `pitch` apart, so that each becomes one lane of eight others."""
    rows, lanes = np.ogrid[:WIDTH, :WIDTH]
    target[to + rows * to_pitch + lanes] = source[start + lanes * pitch + rows]


def _emit_pack(call: Call) -> Any:
    return call.gather([call.scalar(lane, types.int32) for lane in range(WIDTH)])


@native(lambda a, b, c, d, e, f, g, h: INTS, _emit_pack)
def pack(*values: int) -> Lanes:
    """Make a vector of eight integers."""
    return np.array(values, dtype=np.int32)


def _emit_floats(call: Call) -> Any:
    return call.builder.sitofp(call.values[0], ir.VectorType(ir.FloatType(), WIDTH))


@native(lambda lanes: FLOATS, _emit_floats)
def floats(lanes: Lanes) -> Lanes:
    """Convert integers to float32, which only encoders use."""
    return lanes.astype(np.float32)


def _emit_total(call: Call) -> Any:
    vector = call.values[0]
    for half in (4, 2, 1):
        order = ir.VectorType(I32, WIDTH)([lane ^ half for lane in range(WIDTH)])
        vector = call.arithmetic("add", vector, call.builder.shuffle_vector(vector, vector, order))
    first = call.builder.extract_element(vector, I32(0))
    return first if call.real else call.builder.sext(first, I64)


@native(lambda lanes: _widened(lanes.dtype), _emit_total)
def total(lanes: Lanes) -> Any:
    """Add the lanes up. A sum of integers wraps at 32 bits."""
    return lanes.sum(dtype=lanes.dtype).item()


def _emit_clip(call: Call) -> Any:
    return call.pick("<", call.pick(">", call.vector(0), call.vector(1)), call.vector(2))


@native(lambda lanes, low, high: lanes, _emit_clip)
def clip(lanes: Lanes, low: Lanes | int, high: Lanes | int) -> Lanes:
    """Clamp each lane."""
    return np.minimum(np.maximum(lanes, low), high)


def _emit_choose(call: Call) -> Any:
    negative = call.builder.icmp_signed("<", call.values[0], call.values[0].type(None))
    return call.builder.select(negative, call.vector(1), call.vector(2))


@native(lambda signs, negative, other: signs, _emit_choose)
def choose(signs: Lanes, negative: Lanes | int, other: Lanes | int) -> Lanes:
    """Take `negative` in the lanes where `signs` is below zero, and `other` in the rest."""
    return np.where(signs < 0, negative, other).astype(signs.dtype)


def _emit_magnitude(call: Call) -> Any:
    return call.pick(">", call.values[0], call.builder.neg(call.values[0]))


@native(lambda lanes: lanes, _emit_magnitude)
def magnitude(lanes: Lanes) -> Lanes:
    """Return the absolute values of integers."""
    return np.asarray(np.abs(lanes))


def _emit_pair_products(call: Call) -> Any:
    builder, count = call.builder, call.kinds[0].count
    halves, wide = (ir.VectorType(kind, 2 * count) for kind in (ir.IntType(16), I32))
    left, right = (builder.sext(builder.bitcast(call.vector(i), halves), wide) for i in (0, 1))
    products = builder.mul(left, right)
    orders = (ir.VectorType(I32, count)(list(range(odd, 2 * count, 2))) for odd in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, order) for order in orders))


@native(lambda lanes, pair: lanes, _emit_pair_products)
def pair_products(lanes: Lanes, pair: int) -> Lanes:
    """Take each lane and `pair` as two int16, multiply like halves and add the two products."""
    low = ((pair & 0xFFFF) ^ 0x8000) - 0x8000
    return ((lanes << 16) >> 16) * low + (lanes >> 16) * (pair >> 16)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    native(
        lambda left, right: left if isinstance(left, LanesType) else None,
        lambda call: call.arithmetic(instruction, call.vector(0), call.vector(1)),
        LanesType,
    )(function)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "ashr")
