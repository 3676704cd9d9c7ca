"""Eight or sixteen numbers at a time: an explicit SIMD type for numba.

LLVM's loop vectoriser gives up on passes with many streams, and cannot transpose. Its vector
types always become SIMD code, split to whatever width the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import lower_builtin, models, register_model, type_callable

from imgrecon_kernels.jit import intrinsic


def _target_features() -> str:
    """Those that numba compiles for. Its cache keeps the code for each set apart."""
    chosen = getattr(config, "CPU_FEATURES", None)
    return codegen.get_host_cpu_features() if chosen is None else chosen


LANES = 16 if "+avx512f" in _target_features() else 8
"""A narrower processor has too few registers for a butterfly on sixteen."""
Vector = Any  # a `Lanes` value inside a kernel
Sums = tuple[Vector, Vector, Vector, Vector]  # kept apart, so that none waits for another
Pointer = Any  # what `address` returns

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(order))


def _widen(context: Any, builder: Any, value: Any, given: types.Type, wanted: Lanes) -> Any:
    """Repeat a number across the lanes, in their precision; leave a vector as it is."""
    if isinstance(given, Lanes):
        return value
    blank = context.get_value_type(wanted)(ir.Undefined)
    number = context.cast(builder, value, given, wanted.dtype)
    return _shuffle(builder, builder.insert_element(blank, number, _INDEX(0)), blank, [0] * LANES)


def _slot(builder: Any, pointer: Any, index: Any, element: Any) -> Any:
    place = builder.gep(pointer, [index], source_etype=element)
    return builder.bitcast(place, ir.VectorType(element, LANES).as_pointer())


def _read(builder: Any, pointer: Any, index: Any, element: Any) -> Any:
    slot = _slot(builder, pointer, index, element)
    return builder.load(slot, align=4, typ=ir.VectorType(element, LANES))


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """The array's first element. Pointers spare the reference counts and the index checks."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def load(typing: Any, pointer: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(builder, values[0], values[1], context.get_value_type(pointer.dtype))

    return Lanes(pointer.dtype)(pointer, types.intp), generate


@intrinsic
def load_first(typing: Any, pointer: Any, index: Any, count: Any, other: Any) -> Any:
    """`count` numbers, and `other` in the remaining lanes. Nothing beyond them is read."""
    lanes = Lanes(pointer.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        filled = cgutils.alloca_once_value(
            builder, _widen(context, builder, values[3], other, lanes)
        )
        element = context.get_value_type(pointer.dtype)
        source = builder.gep(values[0], [values[1]], source_etype=element)
        cgutils.raw_memcpy(builder, filled, source, values[2], pointer.dtype.bitwidth // 8)
        return builder.load(filled)

    return lanes(pointer, types.intp, types.intp, other), generate


@intrinsic
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        slot = _slot(builder, values[0], values[1], values[2].type.element)
        builder.store(values[2], slot, align=4)

    return types.void(pointer, types.intp, Lanes(pointer.dtype)), generate


@intrinsic
def prefetch(typing: Any, pointer: Any, index: Any) -> Any:
    """Start to bring a place into the cache, for strides that the processor cannot foresee.

    The place need not exist.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        element = context.get_value_type(pointer.dtype)
        place = builder.gep(values[0], [values[1]], source_etype=element)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, near, of_data = _INDEX(0), _INDEX(2), _INDEX(1)
        builder.call(hint, [builder.bitcast(place, cgutils.voidptr_t), for_reading, near, of_data])

    return types.void(pointer, types.intp), generate


@intrinsic
def repeat(typing: Any, pointer: Any, number: Any) -> Any:
    """`number` in every lane, in the precision of `pointer`."""
    lanes = Lanes(pointer.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[1], number, lanes)

    return lanes(pointer, number), generate


@intrinsic
def converted(typing: Any, pointer: Any, vector: Any) -> Any:
    """`vector` in the precision of `pointer`."""
    lanes = Lanes(pointer.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if lanes == vector:
            return values[1]
        cast = builder.fpext if lanes.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        return cast(values[1], context.get_value_type(lanes))

    return lanes(pointer, vector), generate


@intrinsic
def first_lanes(typing: Any, count: Any, vector: Any, other: Any) -> Any:
    """`vector` in the first `count` lanes, `other` in the rest."""
    lanes = vector if isinstance(vector, Lanes) else other

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
        limit = builder.insert_element(numbers, builder.trunc(values[0], _INDEX), _INDEX(0))
        early = builder.icmp_signed("<", numbers, _shuffle(builder, limit, limit, [0] * LANES))
        first = _widen(context, builder, values[1], vector, lanes)
        return builder.select(early, first, _widen(context, builder, values[2], other, lanes))

    return lanes(types.intp, vector, other), generate


@intrinsic
def transpose(
    typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, stride: Any
) -> Any:
    """Copy a square, turned: rows `step` apart from `at` become rows `stride` apart from `to`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        element = context.get_value_type(source.dtype)

        def places(first: Any, gap: Any) -> list[Any]:
            return [builder.add(first, builder.mul(gap, gap.type(row))) for row in range(LANES)]

        rows = [_read(builder, values[0], place, element) for place in places(*values[1:3])]
        half = LANES // 2
        weave = [lane + side for lane in range(half) for side in (0, LANES)]
        for _ in range(LANES.bit_length() - 1):
            rows = [
                _shuffle(builder, rows[row], rows[row + half], [lane + shift for lane in weave])
                for row in range(half)
                for shift in (0, half)
            ]
        for place, row in zip(places(*values[4:6]), rows, strict=True):
            builder.store(row, _slot(builder, values[3], place, element), align=4)

    size = types.intp
    return types.void(source, size, size, source, size, size), generate


@intrinsic
def where_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `left < right`, else `otherwise`; NaN compares false. `left` is a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        a, b, yes, no = (_widen(context, builder, *pair, left) for pair in pairs)
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return left(left, right, then, otherwise), generate


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        name = f"llvm.sqrt.v{LANES}f{vector.dtype.bitwidth}"
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        return builder.call(root, values)

    return vector(vector), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, half = values[0], LANES // 2
        while half:
            others = [lane ^ half for lane in range(LANES)]
            sums, half = builder.fadd(sums, _shuffle(builder, sums, sums, others)), half // 2
        return builder.extract_element(sums, _INDEX(0))

    return vector.dtype(vector), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Give an operator its lane-by-lane meaning, between vectors or a vector and a number."""

    @type_callable(operation)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            return next((side for side in (left, right) if isinstance(side, Lanes)), None)

        return typer

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.Number)
    @lower_builtin(operation, types.Number, Lanes)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = (_widen(context, builder, *pair, signature.return_type) for pair in pairs)
        return getattr(builder, instruction)(*operands, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
