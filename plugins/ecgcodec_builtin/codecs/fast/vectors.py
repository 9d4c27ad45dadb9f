"""Two operations that numba does not reach from plain loops, each beside its plain definition.

Python runs the definition when the JIT is off. Kernels get portable LLVM code with the same result.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core.cgutils import get_or_insert_function
from numba.core.types import Array, int64
from numba.core.types.containers import UniTuple
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray


def dot_fours(
    weights: NDArray[np.int32], at: int, values: NDArray[np.int32], starts: tuple[int, ...]
) -> int:
    """Multiply four values from each start by successive weights, and sum modulo 2**32."""
    chosen = [value for start in starts for value in values[start : start + 4].tolist()]
    pairs = zip(weights[at : at + 4 * len(starts)].tolist(), chosen, strict=True)
    return int(sum(weight * value for weight, value in pairs)) & 0xFFFFFFFF


def load_word(data: NDArray[np.uint8], at: int) -> int:
    """Read eight bytes as a signed little-endian number."""
    return int(data[at : at + 8].view("<i8")[0])


def _load(context: Any, builder: Any, kind: Any, array: Any, at: Any, result: Any) -> Any:
    address = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.load(builder.bitcast(address, result.as_pointer()), align=1)


def _lower_dot_fours(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    weights, at, values, starts = arguments
    four = ir.VectorType(ir.IntType(32), 4)
    total = ir.Constant(four, None)
    for group in range(len(signature.args[3])):
        position, start = builder.add(at, at.type(4 * group)), builder.extract_value(starts, group)
        product = builder.mul(
            _load(context, builder, signature.args[0], weights, position, four),
            _load(context, builder, signature.args[2], values, start, four),
        )
        total = builder.add(total, product)
    kind = ir.FunctionType(four.element, [four])
    add_up = get_or_insert_function(builder.module, kind, "llvm.vector.reduce.add.v4i32")
    return builder.zext(builder.call(add_up, [total]), at.type)


def _lower_load_word(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, at = arguments
    word = _load(context, builder, signature.args[0], data, at, at.type)
    return word if np.little_endian else builder.bswap(word)


type_callable(dot_fours)(lambda _: lambda weights, at, values, starts: int64)
type_callable(load_word)(lambda _: lambda data, at: int64)
lower_builtin(dot_fours, Array, int64, Array, UniTuple)(_lower_dot_fours)
lower_builtin(load_word, Array, int64)(_lower_load_word)
