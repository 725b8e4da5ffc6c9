"""Sets of indices in blocks of 512 bits, as explicit vectors.

LLVM does not vectorise loops this short by itself. It splits the vectors to suit the processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORDS = 8
FIELD_BITS = 21
FIELD_MASK = (1 << FIELD_BITS) - 1

_BLOCK = ir.VectorType(ir.IntType(64), WORDS)


def _block(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _BLOCK.as_pointer())


def _call(builder: Any, name: str, result: Any, block: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(result, [_BLOCK]), f"llvm.{name}.v{WORDS}i64"
    )
    return builder.call(function, [block])


@intrinsic
def weigh_pairing(_: Any, sets: Any, a: Any, b: Any, c: Any, d: Any, levels: Any, at: Any) -> Any:
    """The weights of a | b, of c | d, and of their intersection, in three fields of one integer.

    a to d are offsets of blocks in `sets`. A bit weighs its word's entry in `levels[at:]`.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        blocks = [
            builder.load(_block(context, builder, sets, values[0], offset), align=8)
            for offset in values[1:5]
        ]
        first, second = builder.or_(*blocks[:2]), builder.or_(*blocks[2:])
        packed = _BLOCK([0] * WORDS)
        for block in (builder.and_(first, second), second, first):
            packed = builder.shl(packed, _BLOCK([FIELD_BITS] * WORDS))
            packed = builder.or_(packed, _call(builder, "ctpop", _BLOCK, block))
        scale = builder.load(_block(context, builder, levels, values[5], values[6]), align=8)
        return _call(builder, "vector.reduce.add", ir.IntType(64), builder.mul(packed, scale))

    return types.int64(sets, *[types.int64] * 4, levels, types.int64), generate


@intrinsic
def store_pairing(_: Any, sets: Any, a: Any, b: Any, c: Any, d: Any, target: Any) -> Any:
    """Store (a | b) & (c | d) at the offset `target`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *sources, result = (_block(context, builder, sets, values[0], at) for at in values[1:])
        blocks = [builder.load(source, align=8) for source in sources]
        shared = builder.and_(builder.or_(*blocks[:2]), builder.or_(*blocks[2:]))
        builder.store(shared, result, align=8)
        return context.get_dummy_value()

    return types.none(sets, *[types.int64] * 5), generate
