"""From Python to LLVM's instructions: the functions of `lanes`, and then whole kernels."""

import inspect
import operator
from collections.abc import Callable, Iterable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import lower_builtin, models, register_jitable, register_model, type_callable

from smhdenoise.compiled import lanes
from smhdenoise.compiled.kinds import HELPERS
from smhdenoise.compiled.lanes import LANES

#: Sums may be reordered, but infinities and NaN keep their meaning.
FLAGS = ("contract", "reassoc", "nsz", "arcp")
OPTIONS: dict[str, Any] = {
    "fastmath": set(FLAGS),
    "error_model": "numpy",
    "forceinline": True,
    "_nrt": False,
}
VECTOR, INTEGERS = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), cgutils.int32_t))


class LanesType(types.Type):
    pass


V, NUMBER, INDEX, NOTHING = LanesType("Lanes"), types.float32, types.intp, types.void
FLOATS, LONGS = types.CPointer(NUMBER), types.CPointer(INDEX)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def translated(function: Callable[..., Any], name: str) -> Any:
    """An optimised LLVM module that exports the kernel alone, under this name."""
    while HELPERS:
        register_jitable(no_cfunc_wrapper=True, **OPTIONS)(HELPERS.pop())
    kinds = (_type_of(p.annotation) for p in inspect.signature(function).parameters.values())
    compiled = numba.cfunc(NOTHING(*kinds), **OPTIONS)(function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for part in (*module.functions, *module.global_variables):
        if part.name == compiled.native_name:
            part.name = name
        elif not part.is_declaration:
            part.linkage = "internal"
    builder = llvm.create_pass_builder(
        llvm.Target.from_default_triple().create_target_machine(),
        llvm.create_pipeline_tuning_options(),
    )
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    # A loop that can raise an exception calls into Numba, which a later run will not have loaded.
    if needed := [f.name for f in module.functions if f.name.startswith(("numba_", "NRT_", "Py"))]:
        raise TypeError(f"{function.__name__} is no plain loop: it calls {', '.join(needed)}")
    return module


def _type_of(annotation: Any) -> Any:
    if annotation in (int, float):
        return INDEX if annotation is int else types.float64
    return types.CPointer(numba.from_dtype(np.zeros(0, annotation.__metadata__[0]).real.dtype))


def _defines(function: Callable[..., Any], typed: Any) -> Callable[[Any], None]:
    """Register `emit(builder, *values)`. typed : the signature, or a function that gives it."""

    def register(emit: Callable[..., Any]) -> None:
        def typer(*kinds: Any) -> Any:
            return typed(*kinds) if callable(typed) else typed

        typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _context: typer)
        lower_builtin(function, types.VarArg(types.Any))(
            lambda _context, builder, _signature, values: emit(builder, *values)
        )

    return register


def _vector_at(builder: Any, array: Any, index: Any, count: int = LANES) -> Any:
    kind = ir.VectorType(ir.FloatType(), count)
    return builder.bitcast(builder.gep(array, [index]), kind.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(cgutils.int32_t, len(order))(order))


def _interleaved(builder: Any, real: Any, imaginary: Any) -> Any:
    return _shuffled(builder, real, imaginary, (k // 2 + k % 2 * LANES for k in range(2 * LANES)))


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.VectorType(ir.FloatType(), count)(ir.Undefined)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return _shuffled(builder, first, first, [0] * count)


def _start(builder: Any, starts: Any, lane: int) -> Any:
    return builder.load(builder.gep(starts, [cgutils.intp_t(lane)]))


def _intrinsic(builder: Any, name: str, result: Any, *values: Any, flags: Any = ()) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, fastmath=flags)


_defines(lanes.spread, signature(V, NUMBER))(_spread)
_defines(lanes.after, lambda array, _: signature(array, array, INDEX))(
    lambda builder, array, index: builder.gep(array, [index])
)
_defines(lanes.copy, lambda kind, *_: signature(NOTHING, kind, kind, INDEX))(cgutils.memcpy)
_defines(lanes.load, signature(V, FLOATS, INDEX))(
    lambda builder, *place: builder.load(_vector_at(builder, *place), align=4)
)
_defines(lanes.floor, signature(V, V))(
    lambda builder, x: _intrinsic(builder, f"floor.v{LANES}f32", VECTOR, x)
)
_defines(lanes.ones_in, signature(INDEX, INDEX))(lambda builder, word: builder.ctpop(word))
_defines(lanes.where_above, signature(V, V, V, V, V))(
    lambda builder, a, b, *choices: builder.select(builder.fcmp_ordered(">", a, b), *choices)
)


@_defines(lanes.store, signature(NOTHING, FLOATS, INDEX, V))
def _store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _vector_at(builder, array, index), align=4)


@_defines(lanes.load_pairs, signature(types.UniTuple(V, 2), FLOATS, INDEX))
def _load_pairs(builder: Any, array: Any, index: Any) -> Any:
    both = builder.load(_vector_at(builder, array, index, 2 * LANES), align=4)
    parts = [_shuffled(builder, both, both, range(k, 2 * LANES, 2)) for k in range(2)]
    return cgutils.pack_array(builder, parts)


@_defines(lanes.store_pairs, signature(NOTHING, FLOATS, INDEX, V, V))
def _store_pairs(builder: Any, array: Any, index: Any, *parts: Any) -> None:
    address = _vector_at(builder, array, index, 2 * LANES)
    builder.store(_interleaved(builder, *parts), address, align=4)


def _gather(width: int) -> Callable[..., Any]:
    """Each run of four lanes is transposed by itself, as 128-bit registers do best."""

    def emit(builder: Any, array: Any, starts: Any, index: Any) -> Any:
        array = builder.gep(array, [index])

        def joined(chosen: list[int]) -> Any:
            places = (_vector_at(builder, array, _start(builder, starts, k), width) for k in chosen)
            parts = [builder.load(place, align=4) for place in places]
            while len(parts) > 1:
                order = range(2 * parts[0].type.count)
                parts = [
                    _shuffled(builder, a, b, order)
                    for a, b in zip(parts[::2], parts[1::2], strict=True)
                ]
            return parts[0]

        def unzipped(a: Any, b: Any) -> list[Any]:
            even = [k // 4 * 4 + k % 2 * 2 + k % 4 // 2 * LANES for k in range(LANES)]
            return [_shuffled(builder, a, b, (k + odd for k in even)) for odd in range(2)]

        rows = [joined([k for k in range(LANES) if k % 4 * width // 4 == j]) for j in range(width)]
        parts = unzipped(*rows[:2])
        if width == 4:
            (a, c), (b, d) = map(unzipped, parts, unzipped(*rows[2:]))
            parts = [a, b, c, d]
        return cgutils.pack_array(builder, parts)

    return emit


_defines(lanes.gather_pairs, signature(types.UniTuple(V, 2), FLOATS, LONGS, INDEX))(_gather(2))
_defines(lanes.gather_fours, signature(types.UniTuple(V, 4), FLOATS, LONGS, INDEX))(_gather(4))


@_defines(lanes.scatter_pairs, signature(NOTHING, FLOATS, LONGS, INDEX, V, V))
def _scatter_pairs(
    builder: Any, array: Any, starts: Any, index: Any, real: Any, other: Any
) -> None:
    array = builder.gep(array, [index])
    for lane in range(LANES):
        address = _vector_at(builder, array, _start(builder, starts, lane), 2)
        builder.store(_shuffled(builder, real, other, (lane, lane + LANES)), address, align=4)


@_defines(
    lanes.add_several,
    lambda *kinds: signature(NOTHING, FLOATS, INDEX, NUMBER, types.UniTuple(NUMBER, len(kinds[3]))),
)
def _add_several(builder: Any, array: Any, index: Any, factor: Any, values: Any) -> None:
    numbers = cgutils.unpack_tuple(builder, values)
    vector = factors = _spread(builder, factor, len(numbers))
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, cgutils.int32_t(lane))
    address = _vector_at(builder, array, index, len(numbers))
    added = builder.fmul(vector, factors, flags=FLAGS)
    added = builder.fadd(builder.load(address, align=4), added, flags=FLAGS)
    builder.store(added, address, align=4)


@_defines(lanes.power_of_two, signature(V, V))
def _power_of_two(builder: Any, whole: Any) -> Any:
    exponent = builder.add(builder.fptosi(whole, INTEGERS), INTEGERS([127] * LANES))
    return builder.bitcast(builder.shl(exponent, INTEGERS([23] * LANES)), VECTOR)


@_defines(lanes.total, signature(NUMBER, V))
def _total(builder: Any, x: Any) -> Any:
    name = f"vector.reduce.fadd.v{LANES}f32"
    return _intrinsic(builder, name, ir.FloatType(), ir.FloatType()(0), x, flags=FLAGS)


@_defines(lanes.highest, signature(NUMBER, V))
def _highest(builder: Any, x: Any) -> Any:
    name = f"vector.reduce.fmax.v{LANES}f32"
    return _intrinsic(builder, name, ir.FloatType(), x, flags=("nnan",))


@_defines(lanes.pread, signature(INDEX, types.int32, types.CPointer(types.int8), INDEX, INDEX))
def _pread(builder: Any, *values: Any) -> Any:
    kind = ir.FunctionType(cgutils.intp_t, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "pread"), values)


def _arithmetic(operation: Any, instruction: str) -> None:
    def typer(first: Any, second: Any) -> Any:
        if V not in (first, second):
            return None
        return signature(V, *(V if kind == V else NUMBER for kind in (first, second)))

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vectors = (v if v.type == VECTOR else _spread(builder, v) for v in values)
        return getattr(builder, instruction)(*vectors, flags=FLAGS)

    type_callable(operation)(lambda _context: typer)
    for kinds in ((V, V), (V, NUMBER), (NUMBER, V)):
        lower_builtin(operation, *kinds)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _arithmetic(getattr(operator, _prefix + _name), _instruction)
