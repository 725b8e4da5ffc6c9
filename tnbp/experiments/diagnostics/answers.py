"""What each of several decoders makes of one shot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tnbp.decoders.registry import DecoderSpec
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.problems.problem import DecodingProblem


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A decoder's answer, or the true error. What is not known is None."""

    decoder: str
    feasible: bool
    right: bool | None
    observables: list[int]
    mechanisms: list[int] | None
    weight: float | None


def decoders_answers(
    problem: DecodingProblem,
    specs: Iterable[DecoderSpec],
    syndrome: np.ndarray,
    error: Sequence[int] | None,
    threads: int | None,
) -> list[Answer]:
    """The true error, if it is given, and then each decoder's answer."""
    answers, truth = [], None
    if error is not None:
        truth = np.flatnonzero(problem.observables[:, list(error)].getnnz(axis=1) % 2).tolist()
        answers.append(
            Answer(
                decoder="(the error)",
                feasible=True,
                right=None,
                observables=truth,
                mechanisms=sorted(error),
                weight=_weight(problem, error),
            )
        )
    for spec in specs:
        result = spec.build(problem, threads=threads).decode(syndrome)
        flips = np.flatnonzero(result.observables[0]).tolist()
        chosen = None if result.errors is None else sorted(result.errors[0].indices.tolist())
        right = None
        if error is not None and problem.num_observables:
            right = flips == truth
        elif error is not None and chosen is not None:
            right = chosen == sorted(error)  # with no observables, any other error is wrong
        answers.append(
            Answer(
                decoder=spec.label,
                feasible=bool(result.feasible[0]),
                right=right,
                observables=flips,
                mechanisms=chosen,
                weight=None if chosen is None else _weight(problem, chosen),
            )
        )
    return answers


def _weight(problem: DecodingProblem, mechanisms: Sequence[int]) -> float:
    weights = mechanism_weights(problem.priors[list(mechanisms)])
    return float(weights[weights > -np.inf].sum())  # a certain mechanism costs nothing
