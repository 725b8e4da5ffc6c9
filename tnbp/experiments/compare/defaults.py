"""The decoders that a comparison runs when none are named."""

from dataclasses import replace

from tnbp.decoders.registry import DecoderSpec
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError

DEFAULT_DECODERS = ("map", "bposd", "matching", "correlated")


class _UnlessMatching(DecoderSpec):
    """A column that only a model without matching gets. Its windowed forms keep this class."""


def with_fast(specs: list[DecoderSpec]) -> list[DecoderSpec]:
    """The default decoders with `fast` after the first, to be settled by `for_problem`."""
    if any(spec.label == "fast" for spec in specs):
        return specs
    return [specs[0], _UnlessMatching.parse("fast"), *specs[1:]]


def for_problem(specs: list[DecoderSpec], problem: DecodingProblem) -> list[DecoderSpec]:
    """Drop the default `fast` where matching applies, which spares a first run its compilation."""
    named = [spec for spec in specs if not isinstance(spec, _UnlessMatching)]
    if len(named) == len(specs) or _is_graphlike(problem):
        return named
    if problem.num_observables:
        return specs
    return [
        replace(spec, options={"errors": True}) if isinstance(spec, _UnlessMatching) else spec
        for spec in specs
    ]


def _is_graphlike(problem: DecodingProblem) -> bool:
    if problem.check_matrix.getnnz(axis=0).max(initial=0) <= 2:
        return True
    try:
        problem.graphlike_dem()
    except InputError:
        return False
    return True
