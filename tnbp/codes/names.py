"""Codes by name, as the command line spells them."""

import re
from collections.abc import Callable, Container
from difflib import get_close_matches
from typing import NamedTuple, cast

from tnbp.codes import classical, families
from tnbp.codes.convolutional import convolutional_code
from tnbp.codes.css import CssCode
from tnbp.codes.examples import EXAMPLE_NAMES, example_code
from tnbp.codes.linear import LinearCode
from tnbp.support.advice import advised, cause_of
from tnbp.support.errors import InputError

Code = LinearCode | CssCode

# Table 3 of arXiv:2308.07915, by length.
BICYCLE_CODES = {
    72: (6, 6, "x^3 + y + y^2", "y^3 + x + x^2"),
    90: (15, 3, "x^9 + y + y^2", "1 + x^2 + x^7"),
    108: (9, 6, "x^3 + y + y^2", "y^3 + x + x^2"),
    144: (12, 6, "x^3 + y + y^2", "y^3 + x + x^2"),
    288: (12, 12, "x^3 + y^2 + y^7", "y^3 + x + x^2"),
}


def _bicycle(length: int) -> CssCode:
    if length not in BICYCLE_CODES:
        lengths = ", ".join(map(str, BICYCLE_CODES))
        raise InputError(f"the named bicycle codes have lengths {lengths}, not {length}")
    return families.bivariate_bicycle_code(*BICYCLE_CODES[length])


def _ldpc(
    n: int, bit_degree: int = 3, check_degree: int = 6, seed: int = 0, girth: int = 6
) -> LinearCode:
    try:
        return classical.random_ldpc_code(n, bit_degree, check_degree, girth=girth, seed=seed)
    except classical.NoSuchCodeError as error:
        advice = "choose a longer code"
        if girth == 6:
            advice += (
                f", or allow girth 4 by ending the name with {bit_degree},{check_degree},{seed},4 "
                "(bit degree, check degree, seed, girth)"
            )
        raise advised(InputError, cause_of(error), python=advice) from None


def _product(n: int, bit_degree: int = 3, check_degree: int = 4, *others: int) -> CssCode:
    return families.hypergraph_product(_ldpc(n, bit_degree, check_degree, *others))


def _convolutional(length: int, *octals: int) -> LinearCode:
    if set("".join(map(str, octals))) - set("01234567"):
        raise InputError("a convolutional code's generators are in octal, such as 23,35")
    generators = [int(str(octal), 8) for octal in octals]
    return convolutional_code(length, generators) if octals else convolutional_code(length)


class _Family(NamedTuple):
    build: Callable[..., Code]
    usage: str
    is_classical: bool
    counts: Container[int] = (1,)  # how many numbers a name may give


_RANDOM = "N[,BIT_DEGREE,CHECK_DEGREE[,SEED[,GIRTH]]]"
_FAMILIES = {
    "repetition": _Family(classical.repetition_code, "N", True),
    "ring": _Family(classical.ring_code, "N", True),
    "hamming": _Family(classical.hamming_code, "CHECKS", True),
    "golay": _Family(classical.golay_code, "LENGTH", True),
    "convolutional": _Family(_convolutional, "LENGTH[,OCTAL,OCTAL...]", True, range(1, 18)),
    "ldpc": _Family(_ldpc, _RANDOM, True, (1, 3, 4, 5)),
    "toric": _Family(families.toric_code, "DISTANCE", False),
    "surface": _Family(families.surface_code, "DISTANCE", False),
    "rotated-surface": _Family(families.rotated_surface_code, "DISTANCE", False),
    "semi-topological": _Family(families.semi_topological_code, "AUGMENTATION", False),
    "bicycle": _Family(_bicycle, "LENGTH", False),
    "product": _Family(_product, _RANDOM, False, (1, 3, 4, 5)),
}
FAMILY_NAMES = tuple(_FAMILIES)
SIZED_BY_DISTANCE = ("repetition", "ring", "toric", "surface", "rotated-surface")


def code_by_name(name: str) -> Code:
    """The code that the command line calls by this name.

    Args:
        name: FAMILY:SIZE, such as "hamming:3", "toric:5" or "ldpc:96,3,6"; or one of the example
            codes "5,3", "8,4" and "17,11".

    Returns:
        A `LinearCode` for a classical family, and otherwise a `CssCode`.

    Raises:
        InputError: If the name is unknown, or the family has no such member.
        TooCostlyError: If the code would have over 30,000 bits or qubits.

    >>> code_by_name("bicycle:72")
    CssCode(n=72, k=12)
    """
    return _build(name, classical_only=False)


def classical_code_by_name(name: str) -> LinearCode:
    """`code_by_name` for callers that take no quantum code, and so must suggest none."""
    return cast(LinearCode, _build(name, classical_only=True))


def is_code_name(text: str) -> bool:
    """Whether the text is meant as a name, even a misspelt one, and not as the path of a file."""
    shape = r"[A-Za-z-]{2,}:[^/\\.]*|\(?\d+, ?\d+\)?"
    return text.lower() in _FAMILIES or re.fullmatch(shape, text) is not None


def describe_names(*, classical_only: bool = False) -> str:
    """The names that `code_by_name` takes, for a message."""
    usages = [
        f"{name}:{family.usage.partition('[')[0]}"
        for name, family in _FAMILIES.items()
        if family.is_classical or not classical_only
    ]
    return " ".join([*usages, *EXAMPLE_NAMES])


def check_family(name: str, *, classical_only: bool = False) -> str:
    """`name`, if it is a family. Otherwise the error lists the families, and no other codes."""
    if name not in _FAMILIES:
        known = [key for key, each in _FAMILIES.items() if each.is_classical or not classical_only]
        guess = "".join(f" (did you mean {near}?)" for near in get_close_matches(name, known, 1))
        raise InputError(f"unknown code family {name!r}{guess}; choose from {', '.join(known)}")
    return name


def _build(name: str, *, classical_only: bool) -> Code:
    text = str(name).strip().lower()
    if (example := text.strip("()").replace(" ", "")) in EXAMPLE_NAMES:
        return example_code(example)
    if re.fullmatch(r"\d+,\d+", example):
        raise InputError(
            f"there is no code called {name}; the names are "
            + describe_names(classical_only=classical_only)
        )
    key, _, numbers = text.partition(":")
    family = _FAMILIES[check_family(key, classical_only=classical_only)]
    if classical_only and not family.is_classical:
        others = describe_names(classical_only=True)
        raise InputError(f"{name} is a quantum code; the classical ones are {others}")
    try:
        arguments = [int(number) for number in numbers.split(",")]
    except ValueError:
        arguments = []
    if len(arguments) not in family.counts:
        raise InputError(
            f"cannot read the code {name!r}; write {key}:{family.usage} in whole numbers"
        )
    return family.build(*arguments)
