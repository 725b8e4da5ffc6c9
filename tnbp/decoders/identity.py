"""What tells one of a user's decoders from another, in a form that is the same in every run."""

import copyreg
import dis
import enum
import hashlib
import io
import site
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, cached_property, partial
from types import CodeType, FunctionType, GetSetDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse
import stim

from tnbp.decoders.base import Decoder
from tnbp.decoders.recipe import Arguments, Portable
from tnbp.decoders.registry import DecoderSpec, maker_of, names_of
from tnbp.problems.problem import DecodingProblem
from tnbp.support.stim_text import exact_circuit_text

_PLAIN = str | int | float | None
_NO_SETTINGS = (type(threading.Lock()), type(threading.RLock()), threading.local, io.IOBase)
# What Python itself keeps in a class, and what changes when lines are added above one.
_BOOKKEEPING = {
    *("__doc__", "__annotations__", "__slotnames__", "_abc_impl"),
    *("__firstlineno__", "__dataclass_fields__", "__dataclass_params__", "__annotate_func__"),
    *("__annotations_cache__", "__orig_bases__", "__parameters__"),
}

# For a decoder that changed as it ran, its digest before, by its digest afterwards.
_before_use: dict[str, str] = {}


def settings_digest(source: Any) -> str | None:
    """A hash of all that a decoder is made from, or None if some of that cannot be read.

    That is its arguments and attributes, and the values that its functions close over. Of code
    that is not in an installed package, it is also the instructions and the globals they use.
    """
    try:
        return _Digests().of(source)
    except Exception:  # whatever a user's object raises when it is asked to pickle
        return None


@contextmanager
def unchanged_by_use(specs: Iterable[DecoderSpec]) -> Iterator[dict[int, str | None]]:
    """The digests of users' decoders, by the `id` of each spec's `source`.

    What a decoder changes in itself during the block, such as a cache, is no setting: afterwards
    it keeps its digest.
    """
    sources = {id(spec.source): spec.source for spec in specs if spec.is_foreign}
    found = {key: settings_digest(source) for key, source in sources.items()}
    digests = {key: digest and _before_use.get(digest, digest) for key, digest in found.items()}
    try:
        yield digests
    finally:
        for key, before in digests.items():
            if before and (after := settings_digest(sources[key])) and after != before:
                _before_use[after] = before


def released_names(spec: DecoderSpec) -> tuple[str, str]:
    """The label and name under which files of versions 1 and 2 know a decoder."""
    if spec.source is None:
        return spec.label, spec.name
    maker, keywords = maker_of(spec.source.value)
    label, name = names_of(maker, {k: v for k, v in keywords.items() if isinstance(v, _PLAIN)})
    return label if spec.label == names_of(maker, keywords)[0] else spec.label, name


def is_told_by_name(spec: DecoderSpec) -> bool:
    """Whether it is one of our classes, with no argument that its released name leaves out."""
    assert spec.source is not None
    source = spec.source.value
    maker, keywords = maker_of(source)
    positional = source._arguments.positional if isinstance(source, Decoder) else ()
    return (
        isinstance(maker, type)
        and maker.__module__.startswith("tnbp.")
        and isinstance(source, type | partial | Decoder)
        and not (positional or getattr(source, "args", ()))
        and all(isinstance(value, _PLAIN) for value in keywords.values())
    )


@cache
def _package_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()


def _is_installed(module: str | None) -> bool:
    """Whether code is known by its name alone, so that an upgrade does not undo a study."""
    top = (module or "__main__").partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    is_in_package = top != "__main__" and file.startswith(_package_folders())
    return top == "tnbp" or top in sys.stdlib_module_names or is_in_package


class _Digests:
    """Hashes of values, by what they hold and not by where they lie in memory."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # the value is kept, so that its id is too

    def of(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if type(value) in (bool, int, float, complex, str, type(None), type(...)):
            return repr(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, "a cycle"
            parts = self._parts(value)
            data = parts if isinstance(parts, bytes) else ascii([*map(self.of, parts)]).encode()
            self._known[id(value)] = value, hashlib.sha256(data).hexdigest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> bytes | Iterable[Any]:
        match value:
            case bytes():
                return value
            case enum.Enum():
                return type(value).__qualname__, value.name
            case list() | tuple() if not hasattr(value, "__dict__"):
                return type(value).__name__, *value
            case set() | frozenset():
                return "set", *sorted(map(self.of, value))
            case dict() if type(value) is dict:
                return "dict", *sorted(f"{self.of(k)}: {self.of(v)}" for k, v in value.items())
            case np.ndarray():
                entries = value.tolist() if value.dtype.hasobject else value.tobytes()
                return str(value.dtype), value.shape, entries
            case stim.Circuit():
                return "circuit", exact_circuit_text(value)
            case DecodingProblem():
                return value.check_matrix, value.observables, value.priors
            case Portable():
                return [value.value]
            case Arguments():
                return value.positional, _without_threads(value.keywords)
            case Decoder() if value._arguments.known:  # a study builds it again from these
                return type(value), value._arguments
            case partial():
                return value.func, value.args, _without_threads(value.keywords)
            case ModuleType():
                return [value.__name__]
            case CodeType():
                return value.co_code, value.co_consts, value.co_names, value.co_varnames
            case FunctionType():
                return _function_parts(value)
            case MethodType():
                return value.__func__, value.__self__
            case property():
                return [value.fget]
            case cached_property():
                return [value.func]
            case type():
                return _class_parts(value)
        return _object_parts(value)


def _without_threads(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name != "threads"}


def _function_parts(function: FunctionType) -> list[Any]:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = [function.__qualname__, function.__defaults__, function.__kwdefaults__, closure]
    if _is_installed(home := function.__globals__.get("__name__")):
        return [home, *parts]
    steps = list(_instructions(function.__code__))
    names = {step.argval for step in steps if step.opcode in dis.hasname}
    loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    used = {name: value for name, value in function.__globals__.items() if name in loaded}
    modules = _module_variables([*closure, *used.values()], names)
    return [*parts, function.__code__, used, modules, vars(function)]


def _module_variables(values: list[Any], names: set[str]) -> dict[str, dict[str, Any]]:
    """What these names stand for in the user's modules among the values, and in those within."""
    found: dict[str, dict[str, Any]] = {}
    while values:
        module = values.pop()
        if not isinstance(module, ModuleType) or _is_installed(module.__name__):
            continue
        if module.__name__ not in found:
            found[module.__name__] = {k: v for k, v in vars(module).items() if k in names}
            values.extend(found[module.__name__].values())
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _class_parts(kind: type) -> list[Any]:
    if not isinstance(kind.__module__, str) or kind.__module__.startswith("_cython"):
        return [kind.__qualname__]  # one of Cython's own, such as that of its functions
    if _is_installed(kind.__module__) and not _is_made_on_demand(kind):
        return [kind.__module__, kind.__qualname__]
    members = {
        name: value
        for name, value in vars(kind).items()
        if name not in _BOOKKEEPING and not isinstance(value, GetSetDescriptorType)
    }
    return [kind.__qualname__, kind.__bases__, members]


def _is_made_on_demand(kind: type) -> bool:
    """Such classes share a name. One from `type()` takes the module of whatever built it."""
    builder = sys.modules[kind.__module__] if kind.__module__ in ("abc", "types") else None
    is_misplaced = builder is not None and getattr(builder, kind.__name__, None) is not kind
    return is_misplaced or "<locals>" in kind.__qualname__


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, _NO_SETTINGS):
        return []
    if scipy.sparse.issparse(value):
        rows = value.tocsr().sorted_indices()
        return [rows.shape, rows.data, rows.indices.astype(np.int64), rows.indptr.astype(np.int64)]
    if hasattr(kind, "detach") and hasattr(kind, "numpy"):  # torch pickles a tensor's address
        return [value.detach().cpu().tolist()]
    # What numba, `staticmethod` or `cache` has made of a function
    if _is_installed(kind.__module__) and hasattr(value, "__wrapped__"):
        return [kind, value.__wrapped__]
    reduce = copyreg.dispatch_table.get(kind)
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [kind, getattr(value, "__module__", None), reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
