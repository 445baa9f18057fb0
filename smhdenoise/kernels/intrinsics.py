"""The vectors of `lanes` in compiled code, through Numba's interface for extensions.

Each public name here decorates the function of that name in `lanes`. Under NUMBA_BOUNDSCHECK=1
every lane's index is checked.
"""

import inspect
import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from smhdenoise.kernels.jit import FAST_MATH, Function

LANES = 16


class _LanesType(types.Type):
    pass


_VECTOR, _NUMBER, _INDEX = _LanesType("Lanes"), types.float32, types.intp
_FLOATS, _INTEGERS = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32)))
_SIX, _SIX_FLOATS = types.UniTuple(_NUMBER, 6), ir.VectorType(ir.FloatType(), 6)
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _intrinsic(
    signature: Callable[..., Any],
) -> Callable[[Callable[..., Any]], Callable[[Function], Function]]:
    """Make a decorator of `emit(context, builder, types, *values)`, which writes instructions.

    signature : gives the signature from the types of the arguments.
    """

    def for_emitter(emit: Callable[..., Any]) -> Callable[[Function], Function]:
        def register(function: Function) -> Function:
            def typer(*kinds: Any) -> Any:
                return signature(*kinds)

            typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
            type_callable(function)(lambda _context: typer)
            lower_builtin(function, types.VarArg(types.Any))(
                lambda context, builder, own, values: emit(context, builder, own.args, *values)
            )
            return function

        return register

    return for_emitter


def _address(context: Any, builder: Any, kind: Any, array: Any, index: list, count: int) -> Any:
    """Of `count` elements from this index on, as a pointer to a vector of float32."""
    array = context.make_array(kind)(context, builder, array)
    last = [*index[:-1], builder.add(index[-1], cgutils.intp_t(count - 1))]
    for place in (last, index):
        pointer = cgutils.get_item_pointer(
            context, builder, kind, array, place, boundscheck=bool(context.enable_boundscheck)
        )
    floats = count * kind.dtype.bitwidth // 32
    return builder.bitcast(pointer, ir.VectorType(ir.FloatType(), floats).as_pointer())


def _listed(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> list[Any]:
    """The LANES indices that an array lists from `start` on."""
    places = ([builder.add(start, cgutils.intp_t(lane))] for lane in range(LANES))
    pointers = (_address(context, builder, kind, array, place, 1) for place in places)
    return [builder.load(builder.bitcast(p, cgutils.intp_t.as_pointer())) for p in pointers]


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _transposed(builder: Any, addresses: list[Any]) -> Any:
    """A tuple of 2 or 4 vectors, from so many numbers at the address of each lane.

    Each run of four lanes is transposed by itself, which 128-bit registers do best.
    """
    loaded = [builder.load(address, align=4) for address in addresses]
    width = loaded[0].type.count

    def joined(parts: list[Any]) -> Any:
        while len(parts) > 1:
            order, pairs = range(2 * parts[0].type.count), zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffled(builder, a, b, order) for a, b in pairs]
        return parts[0]

    def unzipped(a: Any, b: Any) -> list[Any]:
        even = [k // 4 * 4 + k % 2 * 2 + k % 4 // 2 * LANES for k in range(LANES)]
        return [_shuffled(builder, a, b, (k + odd for k in even)) for odd in range(2)]

    rows = [
        joined([loaded[k] for k in range(LANES) if k % 4 * width // 4 == j]) for j in range(width)
    ]
    parts = unzipped(*rows[:2])
    if width == 4:
        (a, c), (b, d) = map(unzipped, parts, unzipped(*rows[2:]))
        parts = [a, b, c, d]
    return cgutils.pack_array(builder, parts)


def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return _shuffled(builder, first, first, [0] * LANES)


@_intrinsic(lambda array, _: _VECTOR(array, types.UniTuple(_INDEX, array.ndim)))
def load(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> Any:
    index = cgutils.unpack_tuple(builder, index)
    return builder.load(_address(context, builder, kinds[0], array, index, LANES), align=4)


@_intrinsic(lambda array, *_: types.void(array, types.UniTuple(_INDEX, array.ndim), _VECTOR))
def store(context: Any, builder: Any, kinds: Any, array: Any, index: Any, vector: Any) -> None:
    index = cgutils.unpack_tuple(builder, index)
    builder.store(vector, _address(context, builder, kinds[0], array, index, LANES), align=4)


@_intrinsic(lambda array, rows, *_: types.UniTuple(_VECTOR, 2)(array, rows, _INDEX, _INDEX))
def gather(context: Any, builder: Any, kinds: Any, *values: Any) -> Any:
    array, rows, start, column = values
    places = ([row, column] for row in _listed(context, builder, kinds[1], rows, start))
    return _transposed(builder, [_address(context, builder, kinds[0], array, p, 1) for p in places])


@_intrinsic(lambda *k: types.UniTuple(_VECTOR, 4)(k[0], _INDEX, k[2], _INDEX, _INDEX))
def gather_two(context: Any, builder: Any, kinds: Any, *values: Any) -> Any:
    array, row, columns, start, offset = values
    listed = _listed(context, builder, kinds[2], columns, start)
    places = ([row, builder.add(column, offset)] for column in listed)
    return _transposed(builder, [_address(context, builder, kinds[0], array, p, 2) for p in places])


@_intrinsic(lambda array, _: types.void(array, types.UniTuple(_INDEX, array.ndim)))
def prefetch(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> None:
    index, whole = cgutils.unpack_tuple(builder, index), ir.IntType(32)
    pointer = builder.bitcast(
        _address(context, builder, kinds[0], array, index, 1), cgutils.voidptr_t
    )
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [pointer, whole(0), whole(3), whole(1)])  # to read; keep; data


def _two_rows(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """Of a (..., 3) array from this row on, as a pointer to a vector of six float32."""
    for own in (builder.add(row, cgutils.intp_t(1)), row):
        pointer = _address(context, builder, kind, array, [own, cgutils.intp_t(0)], 3)
    return builder.bitcast(pointer, _SIX_FLOATS.as_pointer())


def _packed(builder: Any, numbers: list[Any]) -> Any:
    vector = _SIX_FLOATS(ir.Undefined)
    for place, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(place))
    return vector


def _multiply_add(builder: Any, start: Any, factor: Any, vector: Any) -> Any:
    product = builder.fmul(_packed(builder, [factor] * 6), vector, flags=FAST_MATH)
    return builder.fadd(start, product, flags=FAST_MATH)


@_intrinsic(lambda array, *_: types.void(array, _INDEX, _NUMBER, _SIX))
def add_to_rows(context: Any, builder: Any, kinds: Any, *values: Any) -> None:
    array, row, factor, six = values
    pointer = _two_rows(context, builder, kinds[0], array, row)
    added = _packed(builder, cgutils.unpack_tuple(builder, six))
    builder.store(_multiply_add(builder, builder.load(pointer, align=4), factor, added), pointer, 4)


@_intrinsic(lambda array, *_: _SIX(array, _INDEX, _NUMBER, _SIX))
def plus_rows(context: Any, builder: Any, kinds: Any, *values: Any) -> Any:
    array, row, factor, six = values
    rows = builder.load(_two_rows(context, builder, kinds[0], array, row), align=4)
    total = _multiply_add(
        builder, _packed(builder, cgutils.unpack_tuple(builder, six)), factor, rows
    )
    parts = [builder.extract_element(total, ir.IntType(32)(place)) for place in range(6)]
    return cgutils.pack_array(builder, parts)


@_intrinsic(lambda _: _VECTOR(_NUMBER))
def spread(_context: Any, builder: Any, _kinds: Any, value: Any) -> Any:
    return _filled(builder, value)


@_intrinsic(lambda *_: _VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR))
def where_above(_context: Any, builder: Any, _kinds: Any, a: Any, b: Any, *choices: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), *choices)


def _llvm(builder: Any, function: str, x: Any) -> Any:
    kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{function}.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


@_intrinsic(lambda _: _VECTOR(_VECTOR))
def floor(_context: Any, builder: Any, _kinds: Any, x: Any) -> Any:
    return _llvm(builder, "floor", x)


@_intrinsic(lambda _: _VECTOR(_VECTOR))
def absolute(_context: Any, builder: Any, _kinds: Any, x: Any) -> Any:
    return _llvm(builder, "fabs", x)


@_intrinsic(lambda _: _VECTOR(_VECTOR))
def power_of_two(_context: Any, builder: Any, _kinds: Any, exponents: Any) -> Any:
    biased = builder.add(builder.fptosi(exponents, _INTEGERS), _INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(biased, _INTEGERS([23] * LANES)), _FLOATS)


def _define_arithmetic(operation: Any, instruction: str) -> None:
    def typer(first: Any, second: Any) -> Any:
        if _VECTOR not in (first, second):
            return None
        return _VECTOR(*(_VECTOR if kind == _VECTOR else _NUMBER for kind in (first, second)))

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors = (v if v.type == _FLOATS else _filled(builder, v) for v in values)
        return getattr(builder, instruction)(*vectors, flags=FAST_MATH)

    type_callable(operation)(lambda _context: typer)
    for kinds in ((_VECTOR, _VECTOR), (_VECTOR, _NUMBER), (_NUMBER, _VECTOR)):
        lower_builtin(operation, *kinds)(emit)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")
