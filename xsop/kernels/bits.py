"""Comparisons of 64 cells at once, each giving one word with a bit per cell.

These are written as LLVM vectors, because no plain loop compiles to "compare, then move the mask". LLVM maps
them to whatever the processor has. They check no bounds: the caller keeps 64 cells readable.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types

LANES = 64
_WORD = ir.IntType(64)
intrinsic: Any = extending.intrinsic  # callers leave out the first parameter, which type checkers cannot know
Context: TypeAlias = Any  # numba's target context, whose class is not public
Cell: TypeAlias = Any  # an integer or float type of numba, whose stubs leave out `bitwidth` and `signed`
Arguments: TypeAlias = Sequence[ir.Value]
Lowered: TypeAlias = tuple[object, Callable[..., ir.Value | None]]  # a signature, and what builds the instructions


def _address(context: Context, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, start: ir.Value) -> ir.Value:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [start])


def _load(context: Context, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, start: ir.Value) -> ir.Value:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    address = _address(context, builder, kind, array, start)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def _spread(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _compare(builder: ir.IRBuilder, dtype: Cell, relation: str, left: ir.Value, right: ir.Value) -> ir.Value:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(relation, left, right)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(relation, left, right)


def _packed(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
    """The flags as a word, behind an empty instruction that LLVM cannot see through.

    It would otherwise carry the flags out of a branch one by one, which takes three times as long on AVX2.
    """
    return builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", [builder.bitcast(flags, _WORD)], side_effect=False)


@intrinsic
def at_most(_: object, values: types.Array, first: types.Integer, second: types.Integer) -> Lowered:
    """Bit k is ``values[first + k] <= values[second + k]``."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        left, right = (_load(context, builder, values, args[0], start) for start in args[1:])
        return _packed(builder, _compare(builder, values.dtype, "<=", left, right))

    return types.uint64(values, types.intp, types.intp), build


@intrinsic
def differ(_: object, values: types.Array, first: types.Integer, second: types.Integer) -> Lowered:
    """Bit k says that ``values[first + k]`` and ``values[second + k]`` are unequal, and neither is NaN."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        left, right = (_load(context, builder, values, args[0], start) for start in args[1:])
        return _packed(builder, _compare(builder, values.dtype, "!=", left, right))

    return types.uint64(values, types.intp, types.intp), build


@intrinsic
def at_most_keyed(
    _: object, values: types.Array, keys: types.Array, first: types.Integer, second: types.Integer
) -> Lowered:
    """As ``at_most``, but for pairs (value, key): the keys decide between equal values."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        left, right = (_load(context, builder, values, args[0], start) for start in args[2:])
        by_key = _compare(builder, keys.dtype, "<=", *(_load(context, builder, keys, args[1], at) for at in args[2:]))
        less, equal = (_compare(builder, values.dtype, relation, left, right) for relation in ("<", "=="))
        return _packed(builder, builder.or_(less, builder.and_(equal, by_key)))

    return types.uint64(values, keys, types.intp, types.intp), build


@intrinsic
def at_most_stepped(
    _: object, values: types.Array, keys: types.Array, first: types.Integer, second: types.Integer
) -> Lowered:
    """``at_most_keyed`` with two comparisons for three, right where the first cell is ``steppable``.

    A cell that would lose a tie is raised to the next value of its type, by adding 1 to its bits.
    """

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        left, right = (_load(context, builder, values, args[0], start) for start in args[2:])
        loses = _compare(builder, keys.dtype, ">", *(_load(context, builder, keys, args[1], at) for at in args[2:]))
        dtype: Cell = values.dtype
        whole = ir.VectorType(ir.IntType(dtype.bitwidth), LANES)
        if isinstance(dtype, types.Float):  # adding 0 turns -0.0 into 0.0
            left, right = (builder.bitcast(builder.fadd(side, side.type(None)), whole) for side in (left, right))
            dtype = types.Integer.from_bitwidth(dtype.bitwidth)
        raised = builder.select(loses, builder.add(left, whole([1] * LANES)), left)
        return _packed(builder, _compare(builder, dtype, "<=", raised, right))

    return types.uint64(values, keys, types.intp, types.intp), build


@intrinsic
def steppable(_: object, values: types.Array, first: types.Integer) -> Lowered:
    """Bit k says that adding 1 to the bits of ``values[first + k]`` raises it: not so below 0.0, or at an int's top."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args)
        dtype: Cell = values.dtype
        relation, bound = (">=", None) if isinstance(dtype, types.Float) else ("!=", [dtype.maxval] * LANES)
        return _packed(builder, _compare(builder, dtype, relation, cells, cells.type(bound)))

    return types.uint64(values, types.intp), build


@intrinsic
def numbers(_: object, values: types.Array, first: types.Integer) -> Lowered:
    """Bit k says that ``values[first + k]`` is not NaN."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args)
        return _packed(builder, _compare(builder, values.dtype, "==", cells, cells))

    return types.uint64(values, types.intp), build


@intrinsic
def between(_: object, values: types.Array, first: types.Integer, low: types.Number, high: types.Number) -> Lowered:
    """Bit k is ``low <= values[first + k] <= high``."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> ir.Value:
        cells = _load(context, builder, values, *args[:2])
        above = _compare(builder, values.dtype, ">=", cells, _spread(builder, args[2]))
        below = _compare(builder, values.dtype, "<=", cells, _spread(builder, args[3]))
        return _packed(builder, builder.and_(above, below))

    return types.uint64(values, types.intp, values.dtype, values.dtype), build


@intrinsic
def prefetch(_: object, values: types.Array, first: types.Integer) -> Lowered:
    """Ask for 64 cells to be brought into the outer cache. This is safe beyond the end of the array."""

    def build(context: Context, builder: ir.IRBuilder, _: object, args: Arguments) -> None:
        flag, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        fetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        start = builder.bitcast(_address(context, builder, values, *args), pointer)
        dtype: Cell = values.dtype
        for line in range(dtype.bitwidth // 8):
            # Read, low locality, data. High locality fetches to the first cache, and halves the speed.
            builder.call(fetch, [builder.gep(start, [_WORD(64 * line)]), flag(0), flag(1), flag(1)])

    return types.void(values, types.intp), build


@intrinsic
def ones(_: object, word: types.Integer) -> Lowered:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])
