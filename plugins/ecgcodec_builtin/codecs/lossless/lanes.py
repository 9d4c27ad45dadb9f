"""Vectors of eight numbers inside kernels, compiled to the processor's vector instructions.

numba vectorises only long loops, and a predictor's are eight steps long. Each function here is
plain numpy, which is what runs with NUMBA_DISABLE_JIT=1, and has a twin in LLVM below it. Lanes
are int32, which wrap, or float32. Operators take two vectors, or a vector and then a scalar.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel

WIDTH = 8
Lanes = NDArray[Any]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float32]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_I32, _I64 = ir.IntType(32), ir.IntType(64)

loop = kernel(_nrt=False, error_model="numpy")
"""Compiles a kernel that creates no array."""
step = kernel(_nrt=False, error_model="numpy", forceinline=True, no_cpython_wrapper=True)
"""Compiles a part of a kernel, which Python never calls."""


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, WIDTH))


_INTS, _FLOATS = _LanesType(types.int32), _LanesType(types.float32)


class _Call:
    """One call being compiled: its arguments as LLVM values."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, signature.args
        self.values = values
        self.real = getattr(self.kinds[0], "dtype", None) == types.float32

    def scalar(self, place: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[place], self.kinds[place], kind)

    def vector(self, place: int) -> Any:
        if isinstance(self.kinds[place], _LanesType):
            return self.values[place]
        return self.gather([self.scalar(place, self.kinds[0].dtype)] * WIDTH)

    def gather(self, scalars: list[Any]) -> Any:
        vector = ir.VectorType(scalars[0].type, WIDTH)(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, _I32(lane))
        return vector

    def address(self, count: int) -> Any:
        """Point at `count` items of the array in argument 0, from the index in argument 1."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.values[0])
        index = self.scalar(1)
        if self.context.enable_boundscheck:
            for end in (index, self.builder.add(index, _I64(count - 1))):
                cgutils.do_boundscheck(self.context, self.builder, end, array.nitems)
        pointer = self.builder.gep(array.data, [index], inbounds=True)
        element = self.context.get_data_type(self.kinds[0].dtype)
        whole = ir.VectorType(element, count) if count > 1 else element
        return self.builder.bitcast(pointer, whole.as_pointer())

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        if self.real:
            return getattr(self.builder, "f" + name)(left, right, flags=("contract",))
        return getattr(self.builder, name)(left, right)

    def pick(self, comparison: str, left: Any, right: Any) -> Any:
        compare = self.builder.fcmp_ordered if self.real else self.builder.icmp_signed
        return self.builder.select(compare(comparison, left, right), left, right)


def _native(
    result: Callable[..., Any], emit: Callable[[_Call], Any], first: Any = types.Any
) -> Callable[[_Function], _Function]:
    """Give a function its compiled twin. `result` types a call, and names its arguments."""

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda _context: result)
        rest = [types.Any] * (result.__code__.co_argcount - 1)
        lower_builtin(function, first, *rest)(lambda *call: emit(_Call(*call)))
        return function

    return register


def _emit_peek(call: _Call) -> Any:
    dtype = call.kinds[0].dtype
    item = call.builder.load(call.address(1))
    return call.context.cast(call.builder, item, dtype, _widened(dtype))


def _widened(dtype: Any) -> Any:
    return types.int64 if isinstance(dtype, types.Integer) else dtype


@_native(lambda array, index: _widened(array.dtype), _emit_peek)
def peek(array: NDArray[Any], index: int) -> Any:
    """Return `array[index]`, without the code that negative indices need."""
    return array[index].item()


def _emit_poke(call: _Call) -> Any:
    call.builder.store(call.scalar(2, call.kinds[0].dtype), call.address(1))
    return call.context.get_dummy_value()


@_native(lambda array, index, value: types.none, _emit_poke)
def poke(array: NDArray[Any], index: int, value: float) -> None:
    """Set `array[index]` to a value that fits it."""
    array[index] = value


@_native(lambda a, b: types.int64, lambda call: call.builder.sdiv(call.scalar(0), call.scalar(1)))
def quotient(dividend: int, divisor: int) -> int:
    """Divide by a positive integer, rounding towards zero as the processor does."""
    return dividend // divisor if dividend >= 0 else -(-dividend // divisor)


def _emit_bound(call: _Call) -> Any:
    return call.pick("<", call.pick(">", call.scalar(0), call.scalar(1)), call.scalar(2))


@_native(lambda value, low, high: types.int64, _emit_bound)
def bound(value: int, low: int, high: int) -> int:
    """Clamp an integer."""
    return min(max(value, low), high)


def _emit_guard(call: _Call) -> Any:
    builder, value, low = call.builder, call.scalar(0), call.scalar(1)
    outside = builder.icmp_unsigned(">", builder.sub(value, low), builder.sub(call.scalar(2), low))
    result = cgutils.alloca_once_value(builder, value)
    with builder.if_then(outside, likely=False):
        builder.store(_emit_bound(call), result)
    return builder.load(result)


@_native(lambda value, low, high: types.int64, _emit_guard)
def guard(value: int, low: int, high: int) -> int:
    """Clamp an integer that is nearly always in range: a branch, which delays nothing."""
    return bound(value, low, high)


def _emit_rarely(call: _Call) -> Any:
    bit = ir.IntType(1)
    expect = call.builder.module.declare_intrinsic(
        "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
    )
    return call.builder.call(expect, [call.scalar(0, types.boolean), bit(0)])


@_native(lambda condition: types.boolean, _emit_rarely)
def rarely(condition: bool) -> bool:
    """Return a condition that is seldom true, so that its branch is laid aside."""
    return condition


def _emit_load(call: _Call) -> Any:
    return call.builder.load(call.address(WIDTH), align=4)


@_native(lambda array, index: _LanesType(array.dtype), _emit_load)
def load(array: NDArray[Any], index: int) -> Lanes:
    """Return eight items of a flat int32 or float32 array."""
    return array[index : index + WIDTH].copy()


def _emit_store(call: _Call) -> Any:
    call.builder.store(call.vector(2), call.address(WIDTH), align=4)
    return call.context.get_dummy_value()


@_native(lambda array, index, lanes: types.none, _emit_store)
def store(array: NDArray[Any], index: int, lanes: Lanes | float) -> None:
    """Write eight items, or one item eight times."""
    array[index : index + WIDTH] = lanes


def _emit_pack(call: _Call) -> Any:
    return call.gather([call.scalar(lane, types.int32) for lane in range(WIDTH)])


@_native(lambda a, b, c, d, e, f, g, h: _INTS, _emit_pack)
def pack(*values: int) -> Lanes:
    """Make a vector of eight integers."""
    return np.array(values, dtype=np.int32)


def _emit_floats(call: _Call) -> Any:
    return call.builder.sitofp(call.values[0], ir.VectorType(ir.FloatType(), WIDTH))


@_native(lambda lanes: _FLOATS, _emit_floats)
def floats(lanes: Lanes) -> Lanes:
    """Convert integers to float32, which only encoders use."""
    return lanes.astype(np.float32)


def _emit_total(call: _Call) -> Any:
    vector = call.values[0]
    for half in (4, 2, 1):
        order = ir.VectorType(_I32, WIDTH)([lane ^ half for lane in range(WIDTH)])
        vector = call.arithmetic("add", vector, call.builder.shuffle_vector(vector, vector, order))
    first = call.builder.extract_element(vector, _I32(0))
    return first if call.real else call.builder.sext(first, _I64)


@_native(lambda lanes: _widened(lanes.dtype), _emit_total)
def total(lanes: Lanes) -> Any:
    """Add the lanes up. A sum of integers wraps at 32 bits."""
    return lanes.sum(dtype=lanes.dtype).item()


def _emit_clip(call: _Call) -> Any:
    return call.pick("<", call.pick(">", call.vector(0), call.vector(1)), call.vector(2))


@_native(lambda lanes, low, high: lanes, _emit_clip)
def clip(lanes: Lanes, low: Lanes | int, high: Lanes | int) -> Lanes:
    """Clamp each lane."""
    return np.minimum(np.maximum(lanes, low), high)


def _emit_magnitude(call: _Call) -> Any:
    return call.pick(">", call.values[0], call.builder.neg(call.values[0]))


@_native(lambda lanes: lanes, _emit_magnitude)
def magnitude(lanes: Lanes) -> Lanes:
    """Return the absolute values of integers."""
    return np.asarray(np.abs(lanes))


def _emit_pair_products(call: _Call) -> Any:
    builder, halves = call.builder, ir.VectorType(ir.IntType(16), 2 * WIDTH)
    wide = ir.VectorType(_I32, 2 * WIDTH)
    left, right = (builder.sext(builder.bitcast(call.vector(i), halves), wide) for i in (0, 1))
    products = builder.mul(left, right)
    orders = (ir.VectorType(_I32, WIDTH)(list(range(odd, 2 * WIDTH, 2))) for odd in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, order) for order in orders))


@_native(lambda lanes, pair: lanes, _emit_pair_products)
def pair_products(lanes: Lanes, pair: int) -> Lanes:
    """Take each lane and `pair` as two int16, multiply like halves and add the two products."""
    low = ((pair & 0xFFFF) ^ 0x8000) - 0x8000
    return ((lanes << 16) >> 16) * low + (lanes >> 16) * (pair >> 16)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    _native(
        lambda left, right: left if isinstance(left, _LanesType) else None,
        lambda call: call.arithmetic(instruction, call.vector(0), call.vector(1)),
        _LanesType,
    )(function)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "ashr")
