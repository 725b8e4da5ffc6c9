"""Generated code that mixes the vectors of one coset of a table while they stay in registers.

Register numbers must be constants, so the loops over a coset are unrolled as the code is made.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tnbp.support.compiled.simd import VECTOR_BYTES, VectorType, load, splat, store

_LANES = VECTOR_BYTES // 8


def _swap_lanes(builder: Any, vector: Any, mask: Any, lane_bits: int) -> Any:
    """Lane i of the result is lane i ^ mask of ``vector``, for the mask's lowest bits."""
    for bit in range(lane_bits):
        order = ir.VectorType(ir.IntType(32), _LANES)([lane ^ 1 << bit for lane in range(_LANES)])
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


def _mix_registers(builder: Any, registers: list[Any], gates: list[Any], factor_at: Any) -> None:
    """Apply the factor of every place whose gate is positive. That of place 0 scales the table."""
    for mask, gate in enumerate(gates):
        with builder.if_then(builder.fcmp_ordered(">", gate, gate.type(0))):
            factor = factor_at(mask)
            old = [builder.load(register) for register in registers]
            for place, register in enumerate(registers):
                if mask:
                    new = _multiply_add(builder, factor, old[place ^ mask], old[place])
                else:
                    new = builder.fmul(factor, old[place])
                builder.store(new, register)


def define_coset_step(size: int, lane_bits: int, *, by_lane: bool = False) -> Any:
    """``step(table, base, masks, odds, block)``: T[x] += odds[i] * T[x ^ masks[block, i]].

    Args:
        size: The vectors in a coset, and the length of a row of ``masks``.
        lane_bits: How many of a mask's lowest bits select lanes.
        by_lane: If False, the odds are ``odds[block]``. If True, each lane has its own: ``odds``
            is ``size`` vectors, then ``size`` numbers that are positive where a vector is used.
    """

    @intrinsic
    def step(typing: Any, table: Any, base: Any, masks: Any, odds: Any, block: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            def lowered(function: Any, *arguments: Any) -> Any:
                kind = typing.resolve_value_type(function)
                return context.get_function(kind, kind.get_call_type(typing, arguments, {}))

            def numbers(position: int, first: Any) -> list[Any]:
                array = context.make_array(signature.args[position])
                row = builder.gep(array(context, builder, args[position]).data, [first])
                return [builder.load(cgutils.gep(builder, row, i)) for i in range(size)]

            def factor_at(place: int) -> Any:
                if by_lane:
                    return lowered(load, odds, types.intp)(builder, [args[3], index(place)])
                return lowered(splat, types.float64)(builder, [gates[place]])

            def twist(vector: Any, mask: Any) -> Any:
                return _swap_lanes(builder, vector, mask, lane_bits)

            read = lowered(load, table, types.intp)
            write = lowered(store, table, types.intp, VectorType(types.float64))
            index = args[4].type
            row = builder.mul(args[4], index(size))
            span = numbers(2, row)
            places = [builder.xor(args[1], builder.lshr(m, m.type(lane_bits))) for m in span]
            registers = [
                cgutils.alloca_once_value(builder, twist(read(builder, [args[0], place]), mask))
                for place, mask in zip(places, span, strict=True)
            ]
            gates = numbers(3, index(size * _LANES) if by_lane else row)
            _mix_registers(builder, registers, gates, factor_at)
            for register, place, mask in zip(registers, places, span, strict=True):
                write(builder, [args[0], place, twist(builder.load(register), mask)])

        return types.none(table, types.intp, masks, odds, types.intp), generate

    return step
