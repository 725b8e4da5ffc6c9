"""numpy.einsum's grammar, reduced to a structure with no ellipsis, diagonal or broadcasting.

opt_einsum's parser is not used: it hands back one string of characters, so its errors cannot name
the user's own labels, and it leaves diagonals and broadcasting to the backend.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

from tnbp.engine.model.factors import as_variables
from tnbp.engine.planning.schedule import Structure
from tnbp.support.errors import InputError

Term = tuple[Any, ...]
Shape = tuple[int, ...]


class Equation(NamedTuple):
    """Labels as they were written; `...` stands for itself. An implicit output is None."""

    terms: tuple[Term, ...]
    output: Term | None


class View(NamedTuple):
    """How an operand loses repeated and broadcast axes: diagonals in turn, then a reshape."""

    diagonals: tuple[tuple[int, int], ...]
    shape: Shape

    def apply(self, operand: Any, batch: Shape = ()) -> Any:
        """The view of an array or tensor, which may have further leading axes."""
        for first, second in self.diagonals:
            operand = operand.diagonal(0, first + len(batch), second + len(batch))
        shape = batch + self.shape
        return operand if operand.shape == shape else operand.reshape(shape)


class Resolved(NamedTuple):
    """An equation applied to shapes."""

    structure: Structure
    views: tuple[View, ...]
    shape: Shape


class _Broadcast(NamedTuple):
    """The label of an axis under an ellipsis, counted from the right."""

    tag: type
    axis: int

    def __repr__(self) -> str:
        return f"'...' (axis {self.axis})"


def parse_arguments(arguments: Sequence[Any]) -> tuple[Equation, Sequence[Any]]:
    """The equation and the operands, from a string and operands or from interleaved lists."""
    if arguments and isinstance(arguments[0], str):
        return _parse_string(arguments[0]), arguments[1:]
    if len(arguments) < 2:
        raise InputError("einsum takes an equation and operands, or operands each with its labels")
    terms = tuple(as_variables(term, "an operand's labels") for term in arguments[1::2])
    output = as_variables(arguments[-1], "the output's labels") if len(arguments) % 2 else None
    return Equation(terms, output), arguments[: 2 * len(terms) : 2]


def _parse_string(text: str) -> Equation:
    inputs, arrow, output = text.replace(" ", "").partition("->")
    terms = tuple(map(_parse_term, inputs.split(",")))
    return Equation(terms, _parse_term(output) if arrow else None)


def _parse_term(text: str) -> Term:
    before, ellipsis, after = text.partition("...")
    for symbol in before + after:
        if symbol.isascii() and not symbol.isalpha():
            raise InputError(f"{symbol!r} in the subscripts {text!r} is not a letter")
    return (*before, ..., *after) if ellipsis else tuple(text)


def resolve(equation: Equation, shapes: Sequence[Shape]) -> Resolved:
    """Check an equation against its operands' shapes, and number its indices."""
    if len(shapes) != len(equation.terms):
        raise InputError(
            f"the equation has {len(equation.terms)} terms, but there are {len(shapes)} operands"
        )
    terms = [
        _expand(term, len(shape), f"operand {position}")
        for position, (term, shape) in enumerate(zip(equation.terms, shapes, strict=True))
    ]
    sizes = _sizes(terms, shapes)
    output = _output(equation, sizes)
    number = {label: at for at, label in enumerate(k for k, size in sizes.items() if size != 1)}
    inputs, views = [], []
    for term, shape in zip(terms, shapes, strict=True):
        diagonals, labels = _diagonals(term)
        lengths = dict(zip(term, shape, strict=True))
        labels = [label for label in labels if lengths[label] != 1]
        inputs.append(tuple([number[label] for label in labels]))
        views.append(View(diagonals, tuple([sizes[label] for label in labels])))
    structure = Structure(
        tuple(inputs),
        tuple(number[label] for label in output if label in number),
        tuple(sizes[label] for label in number),
    )
    return Resolved(structure, tuple(views), tuple(sizes[label] for label in output))


def _expand(term: Term, dimensions: int, name: str) -> Term:
    """A term with one label an axis."""
    ellipses = term.count(...)
    spare = dimensions - (len(term) - ellipses)
    if ellipses > 1:
        raise InputError(f"the labels of {name} have more than one '...'")
    if spare < 0 or (spare and not ellipses):
        raise InputError(f"{name} has {dimensions} axes, but {len(term) - ellipses} labels")
    if not ellipses:
        return term
    at = term.index(...)
    return (*term[:at], *[_Broadcast(_Broadcast, k) for k in range(-spare, 0)], *term[at + 1 :])


def _sizes(terms: Sequence[Term], shapes: Sequence[Shape]) -> dict[Hashable, int]:
    sizes: dict[Hashable, int] = {}
    for position, (term, shape) in enumerate(zip(terms, shapes, strict=True)):
        own: dict[Hashable, int] = {}
        for label, length in zip(term, shape, strict=True):
            known = sizes.get(label, 1)
            if own.setdefault(label, length) != length or 1 != known != length != 1:
                raise InputError(
                    f"index {label!r} has size {length} in operand {position}, but size "
                    f"{known if own[label] == length else own[label]} before"
                )
            sizes[label] = length if known == 1 else known
    return sizes


def _output(equation: Equation, sizes: dict[Hashable, int]) -> Term:
    spare = sum(isinstance(label, _Broadcast) for label in sizes)
    output = equation.output
    if output is None:
        counts = Counter(label for term in equation.terms for label in term if label is not ...)
        output = (..., *_sorted(label for label, count in counts.items() if count == 1))
    if spare and ... not in output:
        raise InputError("the operands have axes under '...', so the output needs a '...' too")
    output = _expand(output, len(output) + (spare - 1) * (... in output), "the output")
    for label, count in Counter(output).items():
        if label not in sizes:
            raise InputError(f"output index {label!r} is in no operand")
        if count > 1:
            raise InputError(f"output index {label!r} is repeated")
    return output


def _sorted(labels: Iterable[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        raise InputError("these labels have no order, so the output must be given") from None


def _diagonals(term: Term) -> tuple[tuple[tuple[int, int], ...], list[Any]]:
    """The axis pairs that remove repeated labels, and the labels left. A diagonal goes last."""
    labels, diagonals = list(term), []
    while len(set(labels)) < len(labels):
        label = Counter(labels).most_common(1)[0][0]
        first = labels.index(label)
        second = labels.index(label, first + 1)
        del labels[second], labels[first]
        labels.append(label)
        diagonals.append((first, second))
    return tuple(diagonals), labels
