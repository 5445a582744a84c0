"""Comparisons of 64 cells at once, each giving one word with a bit per cell.

These are written as LLVM vectors, because no plain loop compiles to "compare, then move the mask". LLVM maps
them to whatever the processor has. They check no bounds: the caller keeps 64 cells readable.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 64
_WORD = ir.IntType(64)
intrinsic: Any = extending.intrinsic  # callers leave out the first parameter, which type checkers cannot know


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [start])


def _load(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    address = _address(context, builder, kind, array, start)
    return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)


def _spread(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


def _compare(builder: Any, dtype: Any, relation: str, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(relation, left, right)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(relation, left, right)


def _packed(builder: Any, flags: Any) -> Any:
    """The flags as a word, behind an empty instruction that LLVM cannot see through.

    It would otherwise carry the flags out of a branch one by one, which takes three times as long on AVX2.
    """
    return builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", [builder.bitcast(flags, _WORD)], side_effect=False)


@intrinsic
def at_most(_: Any, values: Any, first: Any, second: Any) -> Any:
    """Bit k is ``values[first + k] <= values[second + k]``."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left, right = (_load(context, builder, values, args[0], start) for start in args[1:])
        return _packed(builder, _compare(builder, values.dtype, "<=", left, right))

    return types.uint64(values, types.intp, types.intp), build


@intrinsic
def at_most_keyed(_: Any, values: Any, keys: Any, first: Any, second: Any) -> Any:
    """As ``at_most``, but for pairs (value, key): the keys decide between equal values."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left, right = (_load(context, builder, values, args[0], start) for start in args[2:])
        by_key = _compare(builder, keys.dtype, "<=", *(_load(context, builder, keys, args[1], at) for at in args[2:]))
        less, equal = (_compare(builder, values.dtype, relation, left, right) for relation in ("<", "=="))
        return _packed(builder, builder.or_(less, builder.and_(equal, by_key)))

    return types.uint64(values, keys, types.intp, types.intp), build


@intrinsic
def at_most_stepped(_: Any, values: Any, keys: Any, first: Any, second: Any) -> Any:
    """``at_most_keyed`` with two comparisons for three, right where the first cell is ``steppable``.

    A cell that would lose a tie is raised to the next value of its type, by adding 1 to its bits.
    """

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left, right = (_load(context, builder, values, args[0], start) for start in args[2:])
        loses = _compare(builder, keys.dtype, ">", *(_load(context, builder, keys, args[1], at) for at in args[2:]))
        dtype, whole = values.dtype, ir.VectorType(ir.IntType(values.dtype.bitwidth), LANES)
        if isinstance(dtype, types.Float):  # adding 0 turns -0.0 into 0.0
            left, right = (builder.bitcast(builder.fadd(side, side.type(None)), whole) for side in (left, right))
            dtype = types.Integer.from_bitwidth(dtype.bitwidth)
        raised = builder.select(loses, builder.add(left, whole([1] * LANES)), left)
        return _packed(builder, _compare(builder, dtype, "<=", raised, right))

    return types.uint64(values, keys, types.intp, types.intp), build


@intrinsic
def steppable(_: Any, values: Any, first: Any) -> Any:
    """Bit k says that adding 1 to the bits of ``values[first + k]`` raises it: not so below 0.0, or at an int's top."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        cells, dtype = _load(context, builder, values, *args), values.dtype
        relation, bound = (">=", None) if isinstance(dtype, types.Float) else ("!=", [dtype.maxval] * LANES)
        return _packed(builder, _compare(builder, dtype, relation, cells, cells.type(bound)))

    return types.uint64(values, types.intp), build


@intrinsic
def numbers(_: Any, values: Any, first: Any) -> Any:
    """Bit k says that ``values[first + k]`` is not NaN."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        cells = _load(context, builder, values, *args)
        return _packed(builder, _compare(builder, values.dtype, "==", cells, cells))

    return types.uint64(values, types.intp), build


@intrinsic
def between(_: Any, values: Any, first: Any, low: Any, high: Any) -> Any:
    """Bit k is ``low <= values[first + k] <= high``."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        cells = _load(context, builder, values, *args[:2])
        above = _compare(builder, values.dtype, ">=", cells, _spread(builder, args[2]))
        below = _compare(builder, values.dtype, "<=", cells, _spread(builder, args[3]))
        return _packed(builder, builder.and_(above, below))

    return types.uint64(values, types.intp, values.dtype, values.dtype), build


@intrinsic
def prefetch(_: Any, values: Any, first: Any) -> Any:
    """Ask for 64 cells to be brought into the outer cache. This is safe beyond the end of the array."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(_address(context, builder, values, *args), cgutils.voidptr_t)
        for line in range(values.dtype.bitwidth // 8):
            # Read, low locality, data. High locality fetches to the first cache, and halves the speed.
            builder.call(fetch, [builder.gep(start, [_WORD(64 * line)]), flag(0), flag(1), flag(1)])

    return types.void(values, types.intp), build


@intrinsic
def ones(_: Any, word: Any) -> Any:
    """The number of bits that are set."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])
