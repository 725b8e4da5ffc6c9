"""`help()` is enough: every public callable describes its arguments and its result."""

import dataclasses
import importlib
import inspect
import re
from functools import cached_property

import pytest

PACKAGES = [
    "tnbp",
    "tnbp.codes",
    "tnbp.codes.gf2",
    "tnbp.noise",
    "tnbp.quantum",
    "contraction_orders",
]


def public_objects(package):
    module = importlib.import_module(package.partition(".")[0])
    for part in package.split(".")[1:]:
        module = getattr(module, part)
    own = [n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__]
    for name in getattr(module, "__all__", own):
        thing = getattr(module, name)
        if name.startswith("_") or not callable(thing):
            continue
        yield name, thing
        # A field's default may be a function, but the class is what describes the field.
        fields = getattr(thing, "__dataclass_fields__", ())
        for owner in thing.__mro__ if inspect.isclass(thing) else ():
            if owner.__module__.startswith(("tnbp", "contraction_orders")):
                for member in (member for member in vars(owner) if not member.startswith("_")):
                    found = None if member in fields else getattr(thing, member, None)
                    if inspect.isroutine(found) or isinstance(found, property | cached_property):
                        yield f"{name}.{member}", found


def undescribed(thing):
    text = inspect.getdoc(thing) or ""
    if not text:
        return ["no docstring"]
    if isinstance(thing, property | cached_property) or inspect.isdatadescriptor(thing):
        return []
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return []
    signature = inspect.signature(thing)
    if inspect.isclass(thing) and not dataclasses.is_dataclass(thing):
        text += "\n" + (inspect.getdoc(thing.__init__) or "")
    described = set(re.findall(r"(?m)^    \**(\w+)(?: \(.*\))?:", text))
    missing = [n for n in signature.parameters if n not in {*described, "self"} and n[0] != "_"]
    gives_something = inspect.isroutine(thing) and signature.return_annotation not in (None, "None")
    return missing + ["its result"] * (gives_something and not re.search("Returns:|Yields:", text))


@pytest.mark.parametrize("package", PACKAGES)
def test_arguments_and_results_are_described(package):
    found = {name: undescribed(thing) for name, thing in public_objects(package)}
    assert found
    assert [f"{name}: {', '.join(gaps)}" for name, gaps in found.items() if gaps] == []


def test_a_gap_is_noticed():
    def half(told: int, untold: int) -> int:
        """Args:
            told: A number.

        More.
        """

    assert undescribed(half) == ["untold", "its result"]
