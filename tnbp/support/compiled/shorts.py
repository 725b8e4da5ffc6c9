"""Vectors of int16, as wide as the processor's registers, for arithmetic in fixed point.

They take the operators of `simd.py`'s vectors, and its `select`. Every lane gets the same integer
operations on any processor, so only the number of lanes differs between them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, register_model

from tnbp.support.compiled.simd import VectorType, _broadcast, _VectorModel

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 32 if "+avx512bw" in _FEATURES else 16


class _Shorts(VectorType):
    def __init__(self) -> None:
        self.dtype, self.lanes, self.is_float = types.int16, LANES, False
        types.Type.__init__(self, name=f"Shorts({LANES})")


register_model(_Shorts)(_VectorModel)


def _address(context: Any, builder: Any, array_type: Any, value: Any, block: Any) -> Any:
    array = context.make_array(array_type)(context, builder, value)
    if context.enable_boundscheck:
        blocks = builder.udiv(array.nitems, array.nitems.type(LANES))
        cgutils.do_boundscheck(context, builder, block, blocks)
    first = builder.gep(array.data, [builder.mul(block, block.type(LANES))])
    return builder.bitcast(first, ir.VectorType(ir.IntType(16), LANES).as_pointer())


@intrinsic
def load(_context: Any, array: Any, block: Any) -> Any:
    """Vector number `block` of a C-contiguous int16 array, whatever its shape."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1]), align=1)

    return _Shorts()(array, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, block: Any, vector: Any) -> Any:
    """Write vector number `block` of a C-contiguous int16 array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1]), align=1)

    return types.none(array, types.intp, vector), generate


@intrinsic
def splat(_context: Any, scalar: Any) -> Any:
    """A vector with the low 16 bits of an integer in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0], LANES)

    return _Shorts()(types.int16), generate


@intrinsic
def multiply_high(_context: Any, left: Any, right: Any) -> Any:
    """Each lane's product, divided by 65,536 and rounded down."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        product = builder.mul(*(builder.sext(side, wide) for side in args))
        return builder.trunc(builder.lshr(product, wide([16] * LANES)), args[0].type)

    return left(left, right), generate


def _lanewise(name: str) -> Any:
    """LLVM's function of two vectors with this name."""

    def apply(_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            prototype = ir.FunctionType(args[0].type, [args[0].type] * 2)
            symbol = f"llvm.{name}.v{LANES}i16"
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            return builder.call(function, args)

        return left(left, right), generate

    return intrinsic(apply)


minimum, maximum = _lanewise("smin"), _lanewise("smax")
saturating_add, saturating_subtract = _lanewise("sadd.sat"), _lanewise("ssub.sat")
