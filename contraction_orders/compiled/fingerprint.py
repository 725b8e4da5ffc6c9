"""A hash of everything that decides a kernel's machine code.

It follows the names in the kernel's bytecode to the steps, constants and types that they stand
for. So it changes with any of those, and not with a comment, a file's place or another kernel.
"""

import hashlib
import sys
import weakref
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import _Intrinsic

# Their versions stand for their contents.
_LIBRARIES = frozenset({"numba", "llvmlite", "numpy", *sys.stdlib_module_names})
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def fingerprint(*values: Any) -> str:
    """The hash of some kernels, numba types and plain values, in hexadecimal."""
    walk = _Walk()
    walk.visit((_VERSIONS, values))
    return walk.digest.hexdigest()


def _is_library(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _LIBRARIES


@cache
def _source_digest(module: str) -> str:
    try:
        return hashlib.sha256(Path(str(sys.modules[module].__file__)).read_bytes()).hexdigest()
    except (AttributeError, KeyError, OSError):  # code that was typed in
        return ""


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self._seen: dict[Any, int] = {}

    def _note(self, *facts: Any) -> None:
        self.digest.update(f"{facts!r}\n".encode())

    def _is_new(self, value: Any) -> bool:
        known = value in self._seen
        self._note(self._seen.setdefault(value, len(self._seen)))
        return not known

    def visit(self, value: Any) -> None:
        if isinstance(value, Dispatcher):
            self.visit((value.targetoptions, value.locals, value._compiler.pipeline_class))
            self._visit_function(value.py_func)
        elif isinstance(value, _Intrinsic):
            self.visit(value._defn)
        elif isinstance(value, FunctionType | type):
            self._visit_definition(value)
        elif isinstance(value, numba.types.Type):
            self.visit((type(value), value.key))
        elif isinstance(value, weakref.ref):
            self.visit(value())
        elif isinstance(value, ModuleType):
            self._note(value.__name__)
        elif isinstance(value, np.ndarray):
            self._note(value.dtype, value.shape, value.strides, value.tobytes())
        elif isinstance(value, Mapping):
            self.visit(list(value.items()))
        elif isinstance(value, set | frozenset):
            self.visit(sorted(value, key=repr))
        elif isinstance(value, tuple | list):
            self._note(getattr(value, "_fields", ()), len(value))
            for entry in value:
                self.visit(entry)
        else:
            # At worst this holds an address, and the kernel is compiled again.
            self._note(type(value).__name__, value if np.isscalar(value) else str(value))

    def _visit_definition(self, value: FunctionType | type) -> None:
        self._note(value.__module__, value.__qualname__)
        if _is_library(value.__module__):
            return
        if isinstance(value, type) and issubclass(value, tuple):
            self.visit((getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})))
            return
        # An extension of numba registers its typing and lowering elsewhere in its module.
        self._note(_source_digest(value.__module__))
        if isinstance(value, FunctionType):
            self._visit_function(value)

    def _visit_function(self, function: FunctionType) -> None:
        if not self._is_new(function):
            return
        self._note(function.__module__, function.__qualname__)
        names: dict[str, None] = {}
        for code in _nested(function.__code__):
            self._note(code.co_code, code.co_exceptiontable, code.co_argcount, code.co_names)
            self.visit(code.co_varnames)
            for constant in code.co_consts:
                self.visit(None if isinstance(constant, CodeType) else constant)
            names |= dict.fromkeys(code.co_names)
        self.visit((function.__defaults__, function.__kwdefaults__))
        self.visit([cell.cell_contents for cell in function.__closure__ or ()])
        self._visit_namespace(function.__globals__, list(names), set())

    def _visit_namespace(
        self, namespace: Mapping[str, Any], names: list[str], entered: set[ModuleType]
    ) -> None:
        for value in (namespace[name] for name in names if name in namespace):
            self.visit(value)
            is_own_module = isinstance(value, ModuleType) and not _is_library(value.__name__)
            if is_own_module and value not in entered:
                self._visit_namespace(vars(value), names, entered | {value})
