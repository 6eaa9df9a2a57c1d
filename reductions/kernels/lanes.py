"""Vector instructions on the rows of (n, LANES) arrays, which hold one number for each of 16 sources.

Each is first written as a loop over the lanes. That is its meaning, and what the interpreter runs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from reductions.arrays import Ints
from reductions.runtime.interpreter import stand_in

LANES = 16


class _Rows:
    """Writes the code that reads and writes rows of an intrinsic's arguments, which are named by their positions."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self._context = context
        self._builder = builder
        self._types = signature.args
        self._arguments = arguments

    def address(self, array: int, row: int, width: int = LANES) -> Any:
        builder = self._builder
        data = self._context.make_array(self._types[array])(self._context, builder, self._arguments[array]).data
        first = builder.gep(data, [builder.mul(self._arguments[row], ir.IntType(64)(width))])
        vector = ir.VectorType(self._context.get_value_type(self._types[array].dtype), LANES)
        return builder.bitcast(first, vector.as_pointer())

    def load(self, array: int, row: int) -> Any:
        return self._builder.load(self.address(array, row), align=64)

    def store(self, array: int, row: int, value: Any) -> None:
        self._builder.store(value, self.address(array, row), align=64)

    def repeated(self, scalar: int) -> Any:
        value = self._arguments[scalar]
        empty = ir.Constant(ir.VectorType(value.type, LANES), None)
        first = self._builder.insert_element(empty, value, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    def are_positive(self, vector: Any) -> Any:
        return self._builder.icmp_signed(">", vector, ir.Constant(vector.type, None))

    def as_bits(self, flags: Any) -> Any:
        return self._builder.zext(self._builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


def _relax_by_lanes(
    labels: Ints, arcs: Any, noise: Ints, tail: int, head: int, length: int, edge: int, at: int
) -> bool:
    """labels[head] = min(labels[head], labels[tail] + length + noise[at:]), and arcs[head] = edge where that is less.

    Returns whether any label fell. With None for `arcs` there is no noise.
    """
    fell = False
    for lane in range(LANES):
        offered = labels[tail, lane] + length + (0 if arcs is None else noise[at + lane])
        if offered < labels[head, lane]:
            labels[head, lane] = offered
            fell = True
            if arcs is not None:
                arcs[head, lane] = edge
    return fell


@intrinsic
def relax(_: Any, labels: Any, arcs: Any, noise: Any, tail: Any, head: Any, length: Any, edge: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, signature, arguments)
        known = rows.load(0, 4)
        offered = builder.add(rows.load(0, 3), rows.repeated(5))
        if arcs != types.none:
            offered = builder.add(offered, builder.load(rows.address(2, 7, width=1), align=4))
            # With a store between this load and its own, LLVM makes no masked store of them, which is slow on AMD.
            last = rows.load(1, 4)
        falls = builder.icmp_signed("<", offered, known)
        rows.store(0, 4, builder.select(falls, offered, known))
        if arcs != types.none:
            rows.store(1, 4, builder.select(falls, rows.repeated(6), last))
        return builder.icmp_unsigned("!=", rows.as_bits(falls), ir.IntType(64)(0))

    index = types.int64
    return types.boolean(labels, arcs, noise, index, index, labels.dtype, types.int32, index), generate


def _waiting_by_lanes(labels: Ints, held: Ints, node: int) -> int:
    """Return a bit for each lane in which the node holds flow and is not the source, whose label is 0."""
    lanes = 0
    for lane in range(LANES):
        if labels[node, lane] > 0 and held[node, lane] > 0:
            lanes |= 1 << lane
    return lanes


@intrinsic
def waiting_lanes(_: Any, labels: Any, held: Any, node: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, signature, arguments)
        return rows.as_bits(builder.and_(rows.are_positive(rows.load(0, 2)), rows.are_positive(rows.load(1, 2))))

    return types.int64(labels, held, types.int64), generate


def _hand_over_by_lanes(labels: Ints, held: Ints, node: int, parent: int, slot: int, mask: int) -> tuple[int, int]:
    """Return the flow that moves from a node to a parent, and a bit for each lane in which it does.

    Those are the lanes in which the node is not the source, and the bits of its label under the `mask` are the `slot`.
    """
    flow = lanes = 0
    for lane in range(LANES):
        if labels[node, lane] > 0 and labels[node, lane] & mask == slot:
            flow += held[node, lane]
            lanes |= 1 << lane
            held[parent, lane] += held[node, lane]
            held[node, lane] = 0
    return flow, lanes


@intrinsic
def hand_over(_: Any, labels: Any, held: Any, node: Any, parent: Any, slot: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _Rows(context, builder, signature, arguments)
        own_labels = rows.load(0, 2)
        at_node = rows.load(1, 2)
        at_parent = rows.load(1, 3)
        has_slot = builder.icmp_signed("==", builder.and_(own_labels, rows.repeated(5)), rows.repeated(4))
        moves = builder.and_(rows.are_positive(own_labels), has_slot)
        flows = builder.select(moves, at_node, ir.Constant(at_node.type, None))
        rows.store(1, 2, builder.sub(at_node, flows))
        rows.store(1, 3, builder.add(at_parent, flows))
        summing = ir.FunctionType(ir.IntType(64), [flows.type])
        total = builder.call(
            builder.module.declare_intrinsic(f"llvm.vector.reduce.add.v{LANES}i64", (), summing), [flows]
        )
        return context.make_tuple(builder, signature.return_type, [total, rows.as_bits(moves)])

    index = types.int64
    return types.UniTuple(index, 2)(labels, held, index, index, labels.dtype, labels.dtype), generate


stand_in(relax, _relax_by_lanes)
stand_in(waiting_lanes, _waiting_by_lanes)
stand_in(hand_over, _hand_over_by_lanes)
stand_in(trailing_zeros, lambda word: (word & -word).bit_length() - 1)
