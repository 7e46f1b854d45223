"""SIMD operations that permute lanes, or that load each lane from a different address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from swarmtorch.backends.numba.simd import (
    I32,
    I64,
    Lowered,
    broadcast,
    element_address,
    vector_address,
    vector_of,
)

RECORD = 4  # the elements that a lane reads at once from a table


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(I32, len(picks))(picks))


def _transpose_rows(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose the matrix whose rows are the vectors `rows`.

    If it is wider than it is high, each of its square blocks is transposed on its own.
    """
    rows, size = list(rows), rows[0].type.count
    # Each round exchanges one bit of the row's number with that bit of the column's.
    for bit in (2**power for power in range(len(rows).bit_length() - 1)):
        lower = [k + size - bit if k & bit else k for k in range(size)]
        for k in (k for k in range(len(rows)) if not k & bit):
            pair = rows[k], rows[k + bit]
            rows[k] = _shuffle(builder, *pair, lower)
            rows[k + bit] = _shuffle(builder, *pair, [pick + bit for pick in lower])
    return rows


def _concatenate(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    low, high = _concatenate(builder, parts[:half]), _concatenate(builder, parts[half:])
    return _shuffle(builder, low, high, list(range(2 * low.type.count)))


@intrinsic
def transpose(_: Any, target: Any, to: Any, source: Any, start: Any, pitches: Any) -> Lowered:
    """Copy a square of as many rows as a vector has lanes, with rows and columns exchanged.

    The `pitches` are the distances between two rows of the target, and of the source.
    """
    vector = vector_of(source)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        def rows_at(kind: Any, array: Any, first: Any, side: int) -> list[Any]:
            pitch = builder.extract_value(arguments[4], side)
            starts = (builder.add(first, builder.mul(pitch, I64(k))) for k in range(size))
            return [vector_address(context, builder, kind, array, each) for each in starts]

        size, kind = vector.lanes, context.get_value_type(vector)
        rows = [
            builder.load(at, align=4, typ=kind)
            for at in rows_at(source, arguments[2], arguments[3], 1)
        ]
        targets = rows_at(target, arguments[0], arguments[1], 0)
        for row, at in zip(_transpose_rows(builder, rows), targets, strict=True):
            builder.store(row, at, align=4)

    return types.none(target, types.intp, source, types.intp, types.UniTuple(types.intp, 2)), emit


@intrinsic
def gather(_: Any, array: Any, offset: Any, indices: Any, at: Any) -> Lowered:
    """Load the vector whose lanes are array.flat[offset + indices.flat[at + lane]].

    It uses one load a lane, which is as quick as a CPU's gather instruction.
    """
    vector = vector_of(array)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = element_address(context, builder, array, *arguments[:2])
        places = element_address(context, builder, indices, *arguments[2:])
        result = context.get_value_type(vector)(ir.Undefined)
        for lane in range(vector.lanes):
            place = builder.load(builder.gep(places, [I64(lane)]))
            value = builder.load(builder.gep(values, [place]))
            result = builder.insert_element(result, value, I32(lane))
        return result

    return vector(array, types.intp, indices, types.intp), emit


def _by_element(builder: Any, records: list[Any]) -> list[Any]:
    """Turn a record for each lane into a vector for each of the records' elements."""
    rows = [_concatenate(builder, records[row::RECORD]) for row in range(RECORD)]
    return _transpose_rows(builder, rows)


@intrinsic
def records_at(_: Any, array: Any, offset: Any, places: Any) -> Lowered:
    """Return a vector of array.flat[offset + places[lane] + k] for each k of a record.

    The `places` are whole numbers that are held as floats.
    """
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(array.dtype), RECORD)
        start = element_address(context, builder, array, *arguments[:2])
        first, records = element_address(context, builder, places, arguments[2], I64(0)), []
        for lane in range(vector.lanes):
            place = builder.fptosi(builder.load(builder.gep(first, [I64(lane)])), I64)
            address = builder.bitcast(builder.gep(start, [place]), kind.as_pointer())
            records.append(builder.load(address, align=4, typ=kind))
        return context.make_tuple(builder, signature.return_type, _by_element(builder, records))

    return types.UniTuple(vector, RECORD)(array, types.intp, places), emit


@intrinsic
def records_by_bits(_: Any, table: Any, offset: Any, keys: Any, at: Any, shift: Any) -> Lowered:
    """Load one record of `table` for each lane, and return a vector for each of its elements.

    A lane reads record number offset + (bits(keys.flat[at + lane]) >> shift). That takes one load a
    lane, where gathering would take one for each element.
    """
    vector = vector_of(table)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, bits = ir.VectorType(context.get_value_type(table.dtype), RECORD), keys.dtype.bitwidth
        start = element_address(context, builder, table, arguments[0], I64(0))
        start = builder.gep(builder.bitcast(start, kind.as_pointer()), [arguments[1]])
        first_key = element_address(context, builder, keys, *arguments[2:4])
        first_key, records = builder.bitcast(first_key, ir.IntType(bits).as_pointer()), []
        for lane in range(vector.lanes):
            key = builder.zext(builder.load(builder.gep(first_key, [I64(lane)])), I64)
            address = builder.gep(start, [builder.lshr(key, arguments[4])])
            records.append(builder.load(address, align=4, typ=kind))
        return context.make_tuple(builder, signature.return_type, _by_element(builder, records))

    return types.UniTuple(vector, RECORD)(table, types.intp, keys, types.intp, types.intp), emit


@intrinsic
def low_bits(_: Any, keys: Any, count: Any) -> Lowered:
    """The last `count` bits of each lane, read as a whole number."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        mask = builder.sub(builder.shl(I64(1), arguments[1]), I64(1))
        mask = broadcast(
            builder, builder.trunc(mask, ir.IntType(keys.element.bitwidth)), keys.lanes
        )
        kept = builder.and_(builder.bitcast(arguments[0], mask.type), mask)
        return builder.sitofp(kept, arguments[0].type)

    return keys(keys, types.intp), emit
