"""A circuit's metadata: reading it from a name, and finding the circuits that make one curve."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tnbp.support.errors import InputError

Metadata = Mapping[str, Any]

_LONG_NAMES = {"d": "distance", "r": "rounds"}
_OUR_PREFIX = "tnbp_"


def metadata_of_name(stem: str) -> dict[str, Any]:
    """The terms of a file's name, as sinter reads them. Text before the first is its `name`.

    >>> metadata_of_name("gross,nkd=[[144,12,12]],d=12,p=1e-3")
    {'name': 'gross', 'nkd': '[[144,12,12]]', 'd': 12, 'p': 0.001}
    """
    metadata = {}
    for term in re.split(r",(?=[^,=]*=)", stem):
        key, value = term.split("=", 1) if "=" in term else ("name", term)
        if (key := key.strip()) in metadata:
            raise InputError(f"the name gives {key} twice")
        metadata[key] = _value(value.strip())
    return metadata


def _value(text: str) -> Any:
    for kind in (int, float):
        try:
            if math.isfinite(number := kind(text)):
                return number
        except (ValueError, OverflowError):
            continue
    return text


def checked_metadata(given: Any) -> dict[str, Any]:
    """A task's `json_metadata` as a dictionary of plain values."""
    try:
        plain = json.loads(json.dumps(given, default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError("json_metadata must hold only what JSON can") from None
    if not isinstance(plain, dict):
        return {} if plain is None else {"name": plain}
    return {key: value for key, value in plain.items() if not key.startswith(_OUR_PREFIX)}


def describe_metadata(metadata: Metadata) -> str:
    """The terms, as in a file's name."""
    return ",".join(str(v) if key == "name" else f"{key}={v}" for key, v in metadata.items())


def number_in(metadata: Metadata, key: str) -> float | None:
    """A finite number of the metadata, if it is there. d and r may be spelt out."""
    value = metadata.get(key, metadata.get(_LONG_NAMES.get(key, key)))
    return value if type(value) in (int, float) and math.isfinite(value) else None


def matches(metadata: Metadata, wanted: Metadata) -> bool:
    """Whether it has all the wanted values, but for rounding."""

    def is_equal(one: Any, other: Any) -> bool:
        are_numbers = isinstance(one, int | float) and isinstance(other, int | float)
        return math.isclose(one, other) if are_numbers else bool(one == other)

    return all(key in metadata and is_equal(metadata[key], v) for key, v in wanted.items())


def family_keys(described: Sequence[Metadata]) -> list[str]:
    """The keys that tell families of circuits apart, where a family's members differ in size.

    Beside d and r, a key such as the number of qubits may follow the size. It is one that has a
    digit in its values, is not needed to tell circuits apart, and changes whenever d does.
    """

    def values(keys: Iterable[str]) -> set[str]:
        return {repr([entry.get(key) for key in keys]) for entry in described}

    every = dict.fromkeys(key for entry in described for key in entry)
    size = [key for key in ("d", "distance") if key in every]
    varying = [key for key in every if key not in (*size, "r", "rounds") and len(values([key])) > 1]
    keys = [k for k in varying if k == "p" or not re.search(r"\d", "".join(values([k])))]
    for key in sorted(varying, key=lambda key: len(values([key]))):
        circuits = len(values([*keys, key, *size]))
        is_needed = circuits > len(values([*keys, *size]))
        splits = len(values([*keys, key])) > len(values(keys))
        if is_needed or (splits and circuits > len(values([*keys, key]))):
            keys.append(key)
    return [key for key in every if key in keys]


def natural_order(text: str) -> list[tuple[float, str]]:
    """A key that sorts d=3 before d=11."""
    parts = re.findall(r"(\d+(?:\.\d+)?(?:e-?\d+)?)|(\D+)", text)
    return [(float(number) if number else math.inf, word) for number, word in parts]
