"""Teach numba a vector type, and give Python functions compiled twins in LLVM.

Keep this module's name: numba's cache files, which outlive an upgrade, pickle the types by it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.misc import unliteral
from numba.extending import lower_builtin, models, register_model, type_callable

from ecgcodec.toolkit import kernel

WIDTH = 8
I32, I64 = ir.IntType(32), ir.IntType(64)

_Function = TypeVar("_Function", bound=Callable[..., Any])


class LanesType(types.Type):
    def __init__(self, dtype: Any, count: int = WIDTH) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


INTS, LONGS, FLOATS = map(LanesType, (types.int32, types.int64, types.float32))
PAIR = LanesType(types.int32, 2 * WIDTH)


class Call:
    """One call being compiled: its arguments as LLVM values."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds = context, builder, signature.args
        self.values = values
        self.real = getattr(self.kinds[0], "dtype", None) == types.float32

    def scalar(self, place: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[place], self.kinds[place], kind)

    def vector(self, place: int) -> Any:
        if isinstance(self.kinds[place], LanesType):
            return self.values[place]
        count = self.kinds[0].count if isinstance(self.kinds[0], LanesType) else WIDTH
        return self.gather([self.scalar(place, self.kinds[0].dtype)] * count)

    def gather(self, scalars: list[Any]) -> Any:
        vector = ir.VectorType(scalars[0].type, len(scalars))(ir.Undefined)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, I32(lane))
        return vector

    def address(self, count: int, place: int = 0, index: Any = None) -> Any:
        """Point at `count` items of the array in argument `place`, from the index in the next."""
        kind, index = self.kinds[place], self.scalar(place + 1) if index is None else index
        array = self.context.make_array(kind)(self.context, self.builder, self.values[place])
        if self.context.enable_boundscheck:
            for end in (index, self.builder.add(index, I64(count - 1))):
                cgutils.do_boundscheck(self.context, self.builder, end, array.nitems)
        pointer = self.builder.gep(array.data, [index], inbounds=True)
        element = self.context.get_data_type(kind.dtype)
        whole = ir.VectorType(element, count) if count > 1 else element
        return self.builder.bitcast(pointer, whole.as_pointer())

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        if self.real:
            return getattr(self.builder, "f" + name)(left, right, flags=("contract",))
        return getattr(self.builder, name)(left, right)

    def pick(self, comparison: str, left: Any, right: Any) -> Any:
        compare = self.builder.fcmp_ordered if self.real else self.builder.icmp_signed
        return self.builder.select(compare(comparison, left, right), left, right)


def native(
    result: Callable[..., Any], emit: Callable[[Call], Any], first: Any = types.Any
) -> Callable[[_Function], _Function]:
    """Give a function its compiled twin. `result` types a call, and names its arguments."""

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda _context: result)
        rest = [types.Any] * (result.__code__.co_argcount - 1)
        lower_builtin(function, first, *rest)(lambda *call: emit(Call(*call)))
        return function

    return register


def once_for_all_constants(**options: Any) -> Callable[[_Function], _Function]:
    """Return `kernel` with these options, for a callee that numba would compile anew for each
    constant that a caller passes. LLVM folds the constants anyway."""

    def decorate(function: _Function) -> _Function:
        compiled: Any = kernel(**options)(function)
        if find := getattr(compiled, "get_call_template", None):
            compiled.get_call_template = lambda args, kws: find([*map(unliteral, args)], kws)
        return cast(_Function, compiled)

    return decorate
