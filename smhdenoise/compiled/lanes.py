"""Vectors of float32 for compiled loops. LLVM maps them onto whatever registers the processor has.

Left to itself, the compiler keeps the sums of a loop of unknown length in memory, at a third of the
speed. Arrays must be contiguous, and indices count their values as if they were flat.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FAST = ("fast",)
#: An intrinsic is called without its first argument, which no annotation can say.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *values), align=4)

    return _LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature.args[0], *values[:2])
        builder.store(values[2], address, align=4)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), values[0], cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    return _LANES(types.float32), emit


def _of_two(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, first: Any, second: Any) -> Any:
        return _LANES(first, second), lambda _c, builder, _s, values: operation(builder, *values)

    return intrinsic(typed)


add = _of_two(lambda builder, a, b: builder.fadd(a, b, flags=_FAST))
subtract = _of_two(lambda builder, a, b: builder.fsub(a, b, flags=_FAST))
times = _of_two(lambda builder, a, b: builder.fmul(a, b, flags=_FAST))
larger = _of_two(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
