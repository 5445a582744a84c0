"""More operations on 64 cells at once, for the audit. As in ``kernels.bits``, the caller keeps 64 cells readable."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from xsop.kernels.bits import (
    LANES,
    Arguments,
    Cell,
    Context,
    Lowered,
    _address,
    _compare,
    _load,
    _packed,
    _spread,
    intrinsic,
)

DOT_LENGTH = 4 * LANES


def _relation(relation: str) -> Any:
    @intrinsic
    def holds(
        _: object, values: types.Array, first: types.Integer, others: types.Array, second: types.Integer
    ) -> Lowered:
        def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
            left, right = _load(context, builder, values, *args[:2]), _load(context, builder, others, *args[2:])
            return _packed(builder, _compare(builder, values.dtype, relation, left, right))

        return types.uint64(values, types.intp, others, types.intp), build

    return holds


# Bit k compares ``values[first + k]`` with ``others[second + k]``.
below, equal = _relation("<"), _relation("==")


def _flags(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
    return builder.bitcast(word, ir.VectorType(ir.IntType(1), LANES))


def _halved(
    builder: ir.IRBuilder, vector: ir.Value, join: Callable[[ir.Value, ir.Value], ir.Value], lanes: int = 1
) -> ir.Value:
    """Join the halves of a vector until ``lanes`` are left, so that the order is the same on every processor."""
    while (half := vector.type.count // 2) >= lanes:
        picks = (ir.Constant(ir.VectorType(ir.IntType(32), half), list(range(k, k + half))) for k in (0, half))
        vector = join(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, ir.IntType(32)(0)) if lanes == 1 else vector


def _figures(builder: ir.IRBuilder, dtype: Cell, cells: ir.Value, chosen: ir.Value | None) -> list[ir.Value]:
    """The least and the greatest of the chosen cells, and their sum. None chooses all."""
    real = isinstance(dtype, types.Float)
    ends = (float("inf"), float("-inf")) if real else (dtype.maxval, dtype.minval)

    def padded(value: float) -> ir.Value:
        return cells if chosen is None else builder.select(chosen, cells, cells.type([value] * LANES))

    def extreme(relation: str, end: float) -> ir.Value:
        return _halved(
            builder, padded(end), lambda a, b: builder.select(_compare(builder, dtype, relation, a, b), a, b)
        )

    if real:
        total = _halved(builder, padded(0), builder.fadd)
        total = builder.fpext(total, ir.DoubleType())
    else:
        wide = ir.VectorType(ir.IntType(32 if dtype.bitwidth < 32 else 64), LANES)
        total = _halved(builder, (builder.sext if dtype.signed else builder.zext)(padded(0), wide), builder.add)
        total = (builder.sitofp if dtype.signed else builder.uitofp)(total, ir.DoubleType())
    return [extreme("<", ends[0]), extreme(">", ends[1]), total]


@intrinsic
def figures(_: object, values: types.Array, first: types.Integer) -> Lowered:
    """The least, the greatest and the sum of 64 cells."""
    result = types.Tuple([values.dtype, values.dtype, types.float64])

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args)
        return context.make_tuple(builder, result, _figures(builder, values.dtype, cells, None))

    return result(values, types.intp), build


@intrinsic
def figures_of(_: object, values: types.Array, first: types.Integer, chosen: types.Integer) -> Lowered:
    """As ``figures``, of the cells whose bit is set in ``chosen``."""
    result = types.Tuple([values.dtype, values.dtype, types.float64])

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args[:2])
        return context.make_tuple(builder, result, _figures(builder, values.dtype, cells, _flags(builder, args[2])))

    return result(values, types.intp, types.uint64), build


@intrinsic
def matches(_: object, values: types.Array, first: types.Integer, value: types.Number) -> Lowered:
    """Bit k is ``values[first + k] == value``."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args[:2])
        return _packed(builder, _compare(builder, values.dtype, "==", cells, _spread(builder, args[2])))

    return types.uint64(values, types.intp, values.dtype), build


def _add_to(
    context: Context, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, start: ir.Value, vector: ir.Value
) -> None:
    sums = _load(context, builder, kind, array, start)
    address = builder.bitcast(_address(context, builder, kind, array, start), sums.type.as_pointer())
    builder.store(builder.add(sums, builder.zext(vector, sums.type)), address, align=1)


@intrinsic
def add_bits(_: object, sums: types.Array, first: types.Integer, word: types.Integer) -> Lowered:
    """Add bit k of the word to ``sums[first + k]``."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> None:
        _add_to(context, builder, sums, args[0], args[1], _flags(builder, args[2]))

    return types.void(sums, types.intp, types.uint64), build


@intrinsic
def add_ones(_: object, sums: types.Array, first: types.Integer, octets: types.Array, start: types.Integer) -> Lowered:
    """Add the number of set bits of ``octets[start + k]`` to ``sums[first + k]``."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> None:
        cells = _load(context, builder, octets, *args[2:])
        count = builder.module.declare_intrinsic(
            f"llvm.ctpop.v{LANES}i8", fnty=ir.FunctionType(cells.type, [cells.type])
        )
        _add_to(context, builder, sums, args[0], args[1], builder.call(count, [cells]))

    return types.void(sums, types.intp, octets, types.intp), build


@intrinsic
def dot(_: object, values: types.Array, first: types.Integer, others: types.Array, second: types.Integer) -> Lowered:
    """The sum of the products of 4 x 64 pairs of 16-bit integers."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        wide = ir.VectorType(ir.IntType(32), LANES)
        total = wide(None)
        for start in range(0, DOT_LENGTH, LANES):
            left = _load(context, builder, values, args[0], builder.add(args[1], args[1].type(start)))
            right = _load(context, builder, others, args[2], builder.add(args[3], args[3].type(start)))
            total = builder.add(total, builder.mul(builder.sext(left, wide), builder.sext(right, wide)))
        add_up = builder.module.declare_intrinsic(
            f"llvm.vector.reduce.add.v{LANES}i32", fnty=ir.FunctionType(wide.element, [wide])
        )
        return builder.call(add_up, [total])

    return types.int32(values, types.intp, others, types.intp), build


@intrinsic
def lowest_bit(_: object, word: types.Integer) -> Lowered:
    """The position of the lowest bit that is set."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def highest_bit(_: object, word: types.Integer) -> Lowered:
    """The position of the highest bit that is set."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        return builder.sub(args[0].type(LANES - 1), builder.ctlz(args[0], ir.IntType(1)(0)))

    return types.int64(types.uint64), build
