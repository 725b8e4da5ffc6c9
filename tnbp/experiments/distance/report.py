"""Bounds on a distance, and their witness, in words and tables."""

import textwrap
from collections import Counter
from typing import Any

from tnbp.experiments.tables import Table

_WIDTH = 80


def distance_page(found: dict[str, Any]) -> list[str | Table]:
    """The paragraphs and tables for `DistanceBounds.to_dict()`."""
    kinds = [kind for kind in "xz" if kind in found]
    name = f"{kinds[0].upper()} distance" if len(kinds) == 1 else "Distance"
    headline = _bounds(name, found)
    if "mechanisms" in found:
        return [headline, _witness_table(found["mechanisms"])]
    if "operator" not in found:
        return [headline, _wrapped("A codeword has its ones at", found["witness"])]
    if len(kinds) < 2:
        return [headline, _operator(found)]
    apart = (f"{_bounds(f'{k.upper()} distance', found[k])}\n{_operator(found[k])}" for k in kinds)
    return [headline, *apart]


def _bounds(name: str, found: dict[str, Any]) -> str:
    if found["exact"]:
        return f"{name} {found['upper']}, proved."
    return f"{name} at least {found['lower']} and at most {found['upper']}: not settled."


def _operator(found: dict[str, Any]) -> str:
    return _wrapped("Logical operator:", found["operator"].split("*"))


def _wrapped(label: str, items: list[Any]) -> str:
    return textwrap.fill(" ".join([label, *map(str, items)]), _WIDTH, subsequent_indent="  ")


def _witness_table(mechanisms: list[dict[str, Any]]) -> Table:
    flips = Counter(index for each in mechanisms for index in each["observables"])
    flipped = " ".join(f"L{index}" for index in sorted(flips) if flips[index] % 2)
    title = f"This error fires no detector, and flips {flipped}:"
    if not any(each["fault"] for each in mechanisms):
        return Table(
            title, ["mechanism", "flips"], [[m["mechanism"], _flips(m)] for m in mechanisms]
        )
    in_time = sorted(mechanisms, key=lambda each: each["fault"]["tick"] if each["fault"] else -1)
    rows = [[each["mechanism"], *_fault(each["fault"]), _flips(each)] for each in in_time]
    return Table(title, ["mechanism", "tick", "gate", "qubits", "fault", "flips"], rows)


def _fault(fault: dict[str, Any] | None) -> list[object]:
    if fault is None:
        return ["-"] * 4
    gate = f"{fault['gate']}[{fault['tag']}]" if fault["tag"] else fault["gate"]
    return [fault["tick"], gate, " ".join(map(str, fault["qubits"])), fault["effect"]]


def _flips(mechanism: dict[str, Any]) -> str:
    names = [f"D{index}" for index in mechanism["detectors"]]
    return " ".join(names + [f"L{index}" for index in mechanism["observables"]])
