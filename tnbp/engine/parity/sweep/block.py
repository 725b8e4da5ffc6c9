"""One pass over a real table that takes a whole block of columns.

A pass for each column would be bound by memory. Here the 16 vectors of a coset of the block's span
stay in registers while every column acts on them: T[x] += odds * T[x ^ mask]. That needs constant
register numbers, so the loops over a block are unrolled as the code is generated.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tnbp.engine.parity.sweep.schedule import BLOCK_RANK, BLOCK_SIZE
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import VectorType, load, splat, store

LANE_BITS = 3
LANES = 1 << LANE_BITS


def _swap_lanes(builder: Any, vector: Any, mask: Any) -> Any:
    """Lane i of the result is lane i ^ mask of ``vector``."""
    for bit in range(LANE_BITS):
        order = ir.VectorType(ir.IntType(32), LANES)([lane ^ 1 << bit for lane in range(LANES)])
        wanted = builder.trunc(builder.lshr(mask, mask.type(bit)), ir.IntType(1))
        vector = builder.select(wanted, builder.shuffle_vector(vector, vector, order), vector)
    return vector


def _multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    prototype = ir.FunctionType(left.type, [left.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.fmuladd.v8f64")
    return builder.call(function, [left, right, addend])


@intrinsic
def multiply_add(_typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend`` on vectors of float64, as one instruction where there is one."""
    return left(left, right, addend), lambda _, builder, __, args: _multiply_add(builder, *args)


def _mix_registers(builder: Any, registers: list[Any], odds: list[Any], spread: Any) -> None:
    """Apply every column with non-zero odds. ``odds[0]``, if non-zero, scales the table."""
    for mask, value in enumerate(odds):
        with builder.if_then(builder.fcmp_ordered(">", value, value.type(0))):
            factor = spread(builder, [value])
            old = [builder.load(register) for register in registers]
            for place, register in enumerate(registers):
                if mask:
                    new = _multiply_add(builder, factor, old[place ^ mask], old[place])
                else:
                    new = builder.fmul(factor, old[place])
                builder.store(new, register)


def _define_coset_step(lane_bits: int) -> Any:
    """The step on one coset, for masks whose lowest ``lane_bits`` bits select lanes."""

    @intrinsic
    def step(typing: Any, table: Any, base: Any, masks: Any, odds: Any, block: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def lowered(function: Any, *arguments: Any) -> Any:
                kind = typing.resolve_value_type(function)
                return context.get_function(kind, kind.get_call_type(typing, arguments, {}))

            def block_row(position: int) -> list[Any]:
                array = context.make_array(signature.args[position])
                first = builder.mul(args[4], args[4].type(BLOCK_SIZE))
                row = builder.gep(array(context, builder, args[position]).data, [first])
                return [builder.load(cgutils.gep(builder, row, i)) for i in range(BLOCK_SIZE)]

            def twist(vector: Any, mask: Any) -> Any:
                return _swap_lanes(builder, vector, mask) if lane_bits else vector

            read = lowered(load, table, types.intp)
            write = lowered(store, table, types.intp, VectorType(types.float64))
            span = block_row(2)
            places = [builder.xor(args[1], builder.lshr(m, m.type(lane_bits))) for m in span]
            registers = [
                cgutils.alloca_once_value(builder, twist(read(builder, [args[0], place]), mask))
                for place, mask in zip(places, span, strict=True)
            ]
            _mix_registers(builder, registers, block_row(3), lowered(splat, types.float64))
            for register, place, mask in zip(registers, places, span, strict=True):
                write(builder, [args[0], place, twist(builder.load(register), mask)])

        return types.none(table, types.intp, masks, odds, types.intp), generate

    return step


_step_on_shots = _define_coset_step(0)
_step_on_states = _define_coset_step(LANE_BITS)


@kernel_step
def _pivots(masks: np.ndarray, block: int, lane_bits: int) -> int:
    """Bits of a vector's number that are zero in exactly one member of each coset."""
    pivots = 0
    for place in range(1, 1 << BLOCK_RANK):
        offset = masks[block, place] >> lane_bits
        pivots |= offset & -offset
    return pivots


@kernel_step
def absorb_block(
    table: np.ndarray, width: int, shots: int, masks: np.ndarray, odds: np.ndarray, block: int
) -> None:
    """Take a block into ``table[state * shots + shot]``, where ``shots`` is 1 or ``LANES``.

    With one shot, a coset may meet a vector twice, in different orders of its lanes. Both copies
    then get the same values, and every load precedes every store.
    """
    lane_bits = LANE_BITS if shots == 1 else 0
    pivots = _pivots(masks, block, lane_bits)
    vectors = max((1 << width) >> lane_bits, 1)
    base = 0
    if shots == 1:
        while base < vectors:
            _step_on_states(table, base, masks, odds, block)
            base = ((base | pivots) + 1) & ~pivots
    else:
        while base < vectors:
            _step_on_shots(table, base, masks, odds, block)
            base = ((base | pivots) + 1) & ~pivots
