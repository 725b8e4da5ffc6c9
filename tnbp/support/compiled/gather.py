"""Filling a vector from scattered places."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tnbp.support.compiled.simd import VectorType


@intrinsic
def gather(_context: Any, array: Any, places: Any, block: Any) -> Any:
    """The entries of a C-contiguous array at the flat indices in vector number `block` of `places`.

    `places` is unsigned. The lanes are loaded one by one, since the gather instructions of many
    processors are slower than that.
    """
    vector = VectorType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = context.make_array(array)(context, builder, args[0])
        indices = context.make_array(places)(context, builder, args[1])
        word = args[2].type
        first = builder.mul(args[2], word(vector.lanes))

        def entry(source: Any, index: Any) -> Any:
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, source.nitems)
            return builder.load(builder.gep(source.data, [index]))

        result = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane in range(vector.lanes):
            place = builder.zext(entry(indices, builder.add(first, word(lane))), word)
            result = builder.insert_element(result, entry(values, place), ir.IntType(32)(lane))
        return result

    return vector(array, places, types.intp), generate
