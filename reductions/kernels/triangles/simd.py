"""The min-plus product of two tiles, with its accumulators held in vector registers.

LLVM does not find this register blocking by itself, so the innermost loop is written in its vector types.
It lowers them to whatever the processor has. Where floats add and compare on the same units, as on AMD's cores,
integers are twice as fast.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from reductions.runtime.interpreter import stand_in
from reductions.runtime.jit import kernel

# Rows and columns of a tile: three tiles stay in the cache.
TILE = 64


def _register_block() -> tuple[int, int]:
    """Bytes per vector, and vectors per row of accumulators, so that half the registers accumulate."""
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        features = {}
    if features.get("avx512f"):
        return 64, 4
    return (32, 2) if features.get("avx") else (16, 2)


_VECTOR_BYTES, _VECTORS = _register_block()
_ROWS = 4  # of accumulators that are held in registers
_STRIP_BYTES = _VECTOR_BYTES * _VECTORS


def relaxed(builder: Any, known: Any, left: Any, right: Any, not_negative: bool = False) -> Any:
    """Emit min(known, left + right), on vectors of integers or floats."""
    kind = known.type
    if isinstance(kind.element, ir.IntType):
        detour = builder.add(left, right)
    else:
        detour = builder.fadd(left, right)
        # Floats that are not negative are ordered as their bits are. Only AVX-512 has a minimum of such long integers.
        if not_negative and kind.element == ir.DoubleType() and _VECTOR_BYTES == 64:
            known, detour = (builder.bitcast(one, ir.VectorType(ir.IntType(64), kind.count)) for one in (known, detour))
    return builder.bitcast(builder.select(_less(builder, known, detour), known, detour), kind)


def _less(builder: Any, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if isinstance(a.type.element, ir.IntType) else builder.fcmp_ordered)("<", a, b)


@intrinsic
def _relax_strip(
    typing_context: Any, out: Any, a: Any, b: Any, row: Any, column: Any, depth: Any, marks: Any, mark: Any
) -> Any:
    """`relax_tile` on the _ROWS rows from `row` and the _STRIP_BYTES of columns from `column`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = 8 * _VECTOR_BYTES // out.dtype.bitwidth
        vector = ir.VectorType(context.get_value_type(out.dtype), lanes)
        out_data, a_data, b_data = (
            context.make_array(kind)(context, builder, value).data for kind, value in zip(signature.args, arguments[:3])
        )
        first_row, first_column = arguments[3:5]
        index = first_row.type
        lane = ir.IntType(32)

        def address(data: Any, i: Any, j: Any, shift: int) -> Any:
            return builder.gep(data, [builder.add(builder.add(builder.mul(i, index(TILE)), j), index(shift))])

        def vector_address(data: Any, i: Any, shift: int) -> Any:
            return builder.bitcast(address(data, i, first_column, shift), vector.as_pointer())

        def broadcast(value: Any) -> Any:
            one_lane = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, lane(0))
            return builder.shuffle_vector(one_lane, one_lane, ir.VectorType(lane, lanes)([0] * lanes))

        homes = {
            (i, j): vector_address(out_data, first_row, i * TILE + j * lanes)
            for i in range(_ROWS)
            for j in range(_VECTORS)
        }
        best = {key: cgutils.alloca_once_value(builder, builder.load(home, align=1)) for key, home in homes.items()}
        with cgutils.for_range(builder, arguments[5]) as k:
            rights = [builder.load(vector_address(b_data, k.index, j * lanes), align=1) for j in range(_VECTORS)]
            for i in range(_ROWS):
                left = broadcast(builder.load(address(a_data, first_row, k.index, i * TILE)))
                for j, right in enumerate(rights):
                    known = builder.load(best[i, j])
                    builder.store(relaxed(builder, known, left, right, not_negative=marks == types.none), best[i, j])
        for (i, j), home in homes.items():
            if marks != types.none:
                marks_data = context.make_array(marks)(context, builder, arguments[6]).data
                new = broadcast(arguments[7])
                place = address(marks_data, first_row, first_column, i * TILE + j * lanes)
                place = builder.bitcast(place, new.type.as_pointer())
                fell = _less(builder, builder.load(best[i, j]), builder.load(home, align=1))
                builder.store(builder.select(fell, new, builder.load(place, align=1)), place, align=1)
            builder.store(builder.load(best[i, j]), home, align=1)

    return types.void(out, a, b, types.intp, types.intp, types.intp, marks, types.int16), generate


def _relax_strip_in_numpy(out: Any, a: Any, b: Any, row: int, column: int, depth: int, marks: Any, mark: int) -> None:
    """`_relax_strip` where nothing is compiled."""
    rows = slice(row, row + _ROWS)
    columns = slice(column, column + _STRIP_BYTES // out.itemsize)
    shortest = (a[rows, :depth, None] + b[None, :depth, columns]).min(axis=1)
    falls = shortest < out[rows, columns]
    out[rows, columns][falls] = shortest[falls]
    if marks is not None:
        marks.reshape(TILE, TILE)[rows, columns][falls] = mark


stand_in(_relax_strip, _relax_strip_in_numpy)


@kernel
def relax_tile(out: Any, a: Any, b: Any, depth: int, marks: Any, mark: int) -> None:
    """out[i, j] = min(out[i, j], min over k < depth of a[i, k] + b[k, j]), on contiguous tiles of one dtype.

    `marks` is an int16 tile in which each entry that falls is set to `mark`. If it is None, no entry may be negative.
    """
    for column in range(0, TILE, _STRIP_BYTES // out.itemsize):
        for row in range(0, TILE, _ROWS):
            _relax_strip(out, a, b, row, column, depth, marks, mark)
