"""A 64-byte vector type for kernels: 16 float32 or int32 lanes, or 8 uint64 lanes.

LLVM splits a vector over whatever registers the processor has, so kernels written with it are
portable and never depend on the loop vectoriser. Every lane gets the same IEEE operations.

Vectors take `+ - * / & | ^ << >>` with each other or with a scalar on the right. The bitwise
operators act on a float's bits. `<`, `==` and `!=` give a mask: an int with one bit a lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

VECTOR_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array of zeros that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -memory.ctypes.data % VECTOR_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


class VectorType(types.Type):
    """The numba type of a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = 8 * VECTOR_BYTES // dtype.bitwidth
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(name=f"Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), lanes)(None))


def _address(context: Any, builder: Any, array_type: Any, value: Any, block: Any) -> Any:
    vector = VectorType(array_type.dtype)
    array = context.make_array(array_type)(context, builder, value)
    if context.enable_boundscheck:
        blocks = builder.udiv(array.nitems, array.nitems.type(vector.lanes))
        cgutils.do_boundscheck(context, builder, block, blocks)
    first = builder.gep(array.data, [builder.mul(block, block.type(vector.lanes))])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


@intrinsic
def load(_context: Any, array: Any, block: Any) -> Any:
    """Vector number `block` of a C-contiguous array, whatever its shape."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1]), align=1)

    return VectorType(array.dtype)(array, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, block: Any, vector: Any) -> Any:
    """Write vector number `block` of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1]), align=1)

    return types.none(array, types.intp, vector), generate


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Start bringing an element of a contiguous array into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, into every level, as data
        prototype = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])

    return types.none(array, types.intp), generate


@intrinsic
def splat(_context: Any, scalar: Any) -> Any:
    """A vector with `scalar` in every lane."""
    vector = VectorType(scalar)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _broadcast(builder, args[0], vector.lanes)

    return vector(scalar), generate


@intrinsic
def select(_context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes of `mask`, and `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(chosen.lanes))
        flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), chosen.lanes))
        return builder.select(flags, args[1], args[2])

    return chosen(types.int64, chosen, other), generate


@intrinsic
def minimum(_context: Any, left: Any, right: Any) -> Any:
    """The smaller float of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return left(left, right), generate


@intrinsic
def maximum(_context: Any, left: Any, right: Any) -> Any:
    """The larger float of each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return left(left, right), generate


@intrinsic
def reinterpret(_context: Any, vector: Any) -> Any:
    """The bits of float32 lanes as int32 lanes, or the reverse."""
    result = VectorType(types.int32 if vector.is_float else types.float32)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(vector), generate


@intrinsic
def count_ones(_context: Any, words: Any) -> Any:
    """The number of set bits in a vector of uint64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for name, result in (("ctpop", value.type), ("vector.reduce.add", value.type.element)):
            prototype = ir.FunctionType(result, [value.type])
            function = cgutils.get_or_insert_function(
                builder.module, prototype, f"llvm.{name}.v8i64"
            )
            value = builder.call(function, [value])
        return value

    return types.int64(words), generate


@intrinsic
def lowest_one(_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate


def _define_operator(
    function: Callable[..., Any], emit: Callable[..., Any], *, gives_mask: bool = False
) -> None:
    """Give `function` a meaning on vectors: `emit(builder, vector_type, left, right)`."""

    @type_callable(function)
    def _infer(_context: Any) -> Callable[..., Any]:
        def result_type(left: Any, right: Any) -> Any:
            if isinstance(left, VectorType) and (left == right or isinstance(right, types.Number)):
                return types.int64 if gives_mask else left
            return None

        return result_type

    @lower_builtin(function, VectorType, VectorType)
    @lower_builtin(function, VectorType, types.Number)
    def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector, right_type), (left, right) = signature.args, args
        if right_type != vector:
            scalar = context.cast(builder, right, right_type, vector.dtype)
            right = _broadcast(builder, scalar, vector.lanes)
        return emit(builder, vector, left, right)


def _arithmetic(float_name: str, integer_name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, left: Any, right: Any) -> Any:
        return getattr(builder, float_name if vector.is_float else integer_name)(left, right)

    return emit


def _bitwise(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, left: Any, right: Any) -> Any:
        integers = ir.VectorType(ir.IntType(vector.dtype.bitwidth), vector.lanes)
        operands = (builder.bitcast(side, integers) for side in (left, right))
        return builder.bitcast(getattr(builder, name)(*operands), left.type)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: VectorType, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
        bits = builder.bitcast(compare(symbol, left, right), ir.IntType(vector.lanes))
        return builder.zext(bits, ir.IntType(64))

    return emit


_define_operator(operator.add, _arithmetic("fadd", "add"))
_define_operator(operator.sub, _arithmetic("fsub", "sub"))
_define_operator(operator.mul, _arithmetic("fmul", "mul"))
_define_operator(operator.truediv, _arithmetic("fdiv", "sdiv"))
_define_operator(operator.and_, _bitwise("and_"))
_define_operator(operator.or_, _bitwise("or_"))
_define_operator(operator.xor, _bitwise("xor"))
_define_operator(operator.lshift, _bitwise("shl"))
_define_operator(operator.rshift, _bitwise("ashr"))
_define_operator(operator.lt, _comparison("<"), gives_mask=True)
_define_operator(operator.eq, _comparison("=="), gives_mask=True)
_define_operator(operator.ne, _comparison("!="), gives_mask=True)
