"""The structure of a network, without values, from any of the files that describe one."""

import json
import os
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from contraction_orders.hypergraph import Hypergraph
from tnbp.formats.text import FilePath, check_letters, error_at, excerpt, read_text, uncommented
from tnbp.support.errors import InputError

_STIM_MODEL = re.compile(r"(error|detector|logical_observable|shift_detectors|repeat)\b[^,>]", re.I)
_COMMENT = re.compile("#.*")
_JSON_FORM = '{"einsum": {"ixs": inputs, "iy": output}, "size": sizes}'


class NetworkStructure(NamedTuple):
    """The first three arguments of `contraction_orders.optimize`."""

    inputs: list[tuple[Hashable, ...]]
    output: tuple[Hashable, ...]
    sizes: dict[Hashable, int]


class Equation(NamedTuple):
    """An einsum equation, which is a structure once its indices have sizes."""

    inputs: list[tuple[Hashable, ...]]
    output: tuple[Hashable, ...]

    def with_sizes(self, sizes: Mapping[str, int], default: int | None) -> NetworkStructure:
        labels = dict.fromkeys(label for term in self.inputs for label in term)
        for label in sizes:
            if label not in labels:
                raise InputError(f"index {label!r} has a size, but is not in the equation")
        found = {label: sizes.get(str(label), default) for label in labels}
        given = {label: size for label, size in found.items() if size is not None}
        return _checked(NetworkStructure(self.inputs, self.output, given), "the equation")


def read_structure(path: FilePath) -> NetworkStructure | Equation:
    """A JSON network, a UAI model, a stim error model or circuit, or an einsum equation."""
    text, name = read_text(path), os.fspath(path)
    suffix = Path(path).suffix.lower()
    lines = [line for line in map(uncommented, text.splitlines()) if line.strip()]
    first = lines[0].strip() if lines else ""
    if suffix == ".json" or first.startswith("{"):
        check_letters(text, name)
        return _from_json(text, name)
    if suffix == ".uai" or first.upper().split()[:1] in (["MARKOV"], ["BAYES"]):
        return _from_uai(path)
    if suffix in (".dem", ".stim") or _STIM_MODEL.match(first):
        return _from_stim(path, is_circuit=suffix == ".stim")
    check_letters(text, name, _COMMENT)
    try:
        return parse_equation("".join(lines))
    except InputError as error:
        raise InputError(
            f"{name}: not a JSON network, a UAI model, a .dem or .stim file, or an einsum "
            f"equation ({error})"
        ) from None


def parse_equation(text: str) -> Equation:
    """With no arrow, the output is the indices that appear once, as in numpy.einsum."""
    from tnbp.engine.planning.equations import parse_arguments

    if "," not in text and "->" not in text:
        raise InputError(f"{excerpt(text)} has no comma and no '->'")
    (inputs, output), _ = parse_arguments(["".join(text.split())])
    if "..." in text:
        raise InputError("'...' has no meaning without arrays: give each axis a letter")
    if output is None:
        counts = Counter(label for term in inputs for label in term)
        output = tuple(sorted(label for label, count in counts.items() if count == 1))
    return Equation(list(inputs), output)


def _from_json(text: str, name: str) -> NetworkStructure:
    try:
        document = json.loads(text.rstrip())
        inputs, output, sizes = (
            document["einsum"]["ixs"],
            document["einsum"]["iy"],
            document["size"],
        )
    except json.JSONDecodeError as error:
        raise error_at(
            name, error.lineno, f"not JSON at column {error.colno}: {error.msg}"
        ) from None
    except KeyError as error:
        raise InputError(f'{name}: no "{error.args[0]}"; the form is {_JSON_FORM}') from None
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"{name}: the form must be {_JSON_FORM}") from None
    if not isinstance(inputs, list) or not isinstance(sizes, dict):
        raise InputError(
            f'{name}: "ixs" must be a list, and "size" must map each index to its size'
        )
    terms = [_labels(term, f"{name}: input {number}") for number, term in enumerate(inputs)]
    # JSON keys are strings, even where the labels are numbers.
    known = {label: sizes[str(label)] for term in terms for label in term if str(label) in sizes}
    return _checked(NetworkStructure(terms, _labels(output, f"{name}: the output"), known), name)


def _labels(term: Any, place: str) -> tuple[Hashable, ...]:
    if not isinstance(term, list) or not all(type(label) in (int, str) for label in term):
        raise InputError(
            f"{place} must be a list of integers or strings, not {excerpt(repr(term))}"
        )
    return tuple(term)


def _from_uai(path: FilePath) -> NetworkStructure:
    from tnbp.formats.uai.models import read_uai

    network = read_uai(path)
    inputs = [tuple(factor.variables) for factor in network.factors]
    return _checked(NetworkStructure(inputs, (), dict(network.sizes)), os.fspath(path))


def _from_stim(path: FilePath, *, is_circuit: bool) -> NetworkStructure:
    """One prior a mechanism, and each detector as the engine's chain of small factors."""
    from tnbp.engine.planning.chains import expand_parities
    from tnbp.formats.models import read_circuit, read_dem
    from tnbp.problems.problem import DecodingProblem

    if is_circuit:
        problem = DecodingProblem.from_circuit(read_circuit(path))
    else:
        problem = DecodingProblem.from_dem(read_dem(path))
    checks = [(tuple(map(int, row)), 0) for row in problem.check_matrix.tolil().rows if row]
    chains = expand_parities(checks, problem.num_mechanisms)
    terms = [layout for layout, _ in chains.links]
    terms += [(mechanism,) for mechanism in range(problem.num_mechanisms)]
    position = {bit: at for at, bit in enumerate(chains.sweep)}
    terms.sort(key=lambda term: max(position.get(bit, 0) for bit in term))
    sizes: dict[Hashable, int] = dict.fromkeys(range(problem.num_mechanisms + chains.added), 2)
    return _checked(NetworkStructure(list(terms), (), sizes), os.fspath(path))


def _checked(structure: NetworkStructure, name: str) -> NetworkStructure:
    if not structure.inputs:
        raise InputError(f"{name}: the network has no tensors")
    try:
        Hypergraph.build(*structure)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    return structure
