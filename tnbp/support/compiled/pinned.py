"""Handing kernels a large NamedTuple of arrays at the cost of one integer.

numba inspects and unboxes every array of a tuple on every call, which takes longer than a small
job. Here that is done once: the arrays' descriptors are written to a table, and a kernel reads its
fields from there. The kernel must count no references (``allocates=False``).

A negative index into a pinned array does not count from its end. numba's test for that would take a
tenth of the time of a kernel that follows many links.
"""

import hashlib
import operator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Fields = TypeVar("Fields", bound=tuple[Any, ...])


class _PinnedArrayType(types.Array):
    def __init__(self, plain: types.Array) -> None:
        name = f"pinned {plain.name}"
        super().__init__(
            plain.dtype, plain.ndim, plain.layout, not plain.mutable, name, plain.aligned
        )


register_model(_PinnedArrayType)(models.ArrayModel)


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(own) for own in index])
    return types.uintp if isinstance(index, types.Integer) else index


def _index_as_unsigned(operation: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index, *rest = signature.args
        plain = signature.return_type(array.copy(), _unsigned(index), *rest)
        place = context.cast(builder, values[1], index, plain.args[1])
        return context.get_function(operation, plain)(builder, (values[0], place, *values[2:]))

    stored = [types.Any] if operation is operator.setitem else []
    for kind in (types.Integer, types.BaseTuple):
        lower_builtin(operation, _PinnedArrayType, kind, *stored)(lower)


_index_as_unsigned(operator.getitem)
_index_as_unsigned(operator.setitem)


class _TableType(types.Type):
    def __init__(self, title: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = {name: (kind, offset) for name, kind, offset in fields}
        layout = hashlib.sha256(repr(fields).encode()).hexdigest()[:16]
        super().__init__(f"{title}_{layout}")


@register_model(_TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, table: _TableType) -> None:
        super().__init__(manager, table, ir.IntType(64).as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _TableType

    def generic_resolve(self, table: _TableType, name: str) -> Any:
        return table.fields[name][0] if name in table.fields else None


@lower_getattr_generic(_TableType)
def _load_field(context: Any, builder: Any, table: _TableType, value: Any, name: str) -> Any:
    kind, offset = table.fields[name]
    place = builder.gep(value, [ir.IntType(64)(offset)], inbounds=True)
    if isinstance(kind, _TableType):
        return place
    return _load_constant(
        builder, builder.bitcast(place, context.get_value_type(kind).as_pointer())
    )


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Load word by word, and tell LLVM that no store changes a word, so that it is read once."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = kind(ir.Undefined)
    for index in range(len(kind)):
        place = builder.gep(pointer, [ir.IntType(32)(0), ir.IntType(32)(index)], inbounds=True)
        value = builder.insert_value(value, _load_constant(builder, place), index)
    return value


@unbox(_TableType)
def _unbox_table(table: _TableType, pinned: Any, boxing: Any) -> NativeValue:
    address = boxing.pyapi.object_getattr_string(pinned, "_address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return NativeValue(boxing.builder.bitcast(pointer, ir.IntType(64).as_pointer()))


def _describe(fields: Any) -> tuple[_TableType, list[int]]:
    """The type of a tuple's table, and its words."""
    layout = []
    words: list[int] = []
    for name, value in zip(fields._fields, fields, strict=True):
        if isinstance(value, tuple):
            kind, own = _describe(value)
        elif isinstance(value, np.void):
            kind, own = numba.typeof(value), [cast(Any, value).base.ctypes.data]
        else:  # numba's descriptor of an array, with no owner
            kind = _PinnedArrayType(numba.typeof(value))
            own = [0, 0, value.size, value.itemsize, value.ctypes.data]
            own += [*value.shape, *value.strides]
        layout.append((name, kind, len(words)))
        words += own
    return _TableType(type(fields).__name__, tuple(layout)), words


class _Pinned:
    def __init__(self, fields: Any) -> None:
        vars(self).update(fields._asdict())  # which also keeps the memory alive
        self._numba_type_, words = _describe(fields)
        self._table = np.array(words, np.uint64)
        self._address = self._table.ctypes.data

    def __reduce__(self) -> Any:
        raise TypeError("pinned arrays hold addresses, and cannot be copied or pickled")


def pin(fields: Fields) -> Fields:
    """An object with the attributes of a NamedTuple, which kernels take at no cost.

    A field is an array, the first record of a structured array, or another such tuple.
    """
    return cast(Fields, _Pinned(fields))
