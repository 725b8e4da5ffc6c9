"""Bounding the distance of a code, a circuit, an error model or a problem."""

from dataclasses import replace

import numpy as np

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.minimum_distance import distance_models
from tnbp.engine.parity.distance.effort import Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.solver import DistanceSearch, tighten
from tnbp.engine.planning.limits import DEFAULT_LIMITS
from tnbp.experiments.distance.result import DistanceBounds
from tnbp.experiments.models import Model, problem_of
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.threads import resolve_threads


def distance_bounds(
    source: CssCode | LinearCode | Model,
    seconds: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    *,
    errors: str | None = None,
    memory: int = DEFAULT_LIMITS.memory,
    allow_gauge_detectors: bool = False,
) -> DistanceBounds:
    """Proved bounds on the fewest errors that pass every check and flip a logical observable.

    The search ends when the bounds meet, at `seconds`, or on Ctrl-C. It returns in all three cases.

    Args:
        source: A classical or CSS code, a stim circuit, a stim error model or a `DecodingProblem`.
            Mechanisms of probability 0 do not count, and all others count 1.
        seconds: The time for the search, or None for no limit. The first witness is found however
            short it is. Reading a circuit and compiling are not counted.
        seed: For the guesses. It can change the witness, but not the distance.
        threads: How many to use. By default all cores.
        errors: For a CSS code, "x" or "z" to count only that kind.
        memory: The bytes that the search's tables may take.
        allow_gauge_detectors: Accept a circuit whose detectors are random even without noise. Each
            random bit then counts as a mechanism.

    Returns:
        The bounds, and an undetected logical error whose weight is the upper one.

    Raises:
        InputError: If an argument is out of range, or no undetected error flips an observable.
        KeyboardInterrupt: On Ctrl-C before there is a witness.

    >>> from tnbp import noise
    >>> found = distance_bounds(noise.stim_circuit("rotated-surface", 5, 0.001))
    >>> found.lower, found.upper, found.exact
    (5, 5, True)
    """
    if seconds is not None:
        seconds = check_number(seconds, "seconds", minimum=0, maximum=1e9)
    effort = Effort(
        np.random.default_rng(check_integer(seed, "seed")),
        resolve_threads(threads),
        check_integer(memory, "memory", minimum=1),
    )
    if isinstance(source, CssCode | LinearCode):
        return _of_code(source, errors, effort, seconds)
    if not isinstance(source, Model):
        raise InputError(
            "the source must be a CssCode, a LinearCode, a stim.Circuit, a stim.DetectorErrorModel "
            f"or a DecodingProblem, not {type(source).__name__}"
        )
    if errors is not None:
        raise InputError("only a code's errors can be chosen: a model's observables decide its own")
    problem = problem_of(source, allow_gauge_detectors=allow_gauge_detectors)
    return _of_problem(problem, effort, seconds)


def _of_code(
    code: CssCode | LinearCode, errors: str | None, effort: Effort, seconds: float | None
) -> DistanceBounds:
    models = distance_models(code, errors)
    found = _search(list(models.values()), effort, seconds)
    if isinstance(code, LinearCode):
        return found[0]
    kinds = {kind: replace(each, errors=kind) for kind, each in zip(models, found, strict=True)}
    lightest = min(kinds.values(), key=lambda each: each.upper)
    lower = min(each.lower for each in found)
    return replace(lightest, lower=lower, x=kinds.get("x"), z=kinds.get("z"))


def _of_problem(problem: DecodingProblem, effort: Effort, seconds: float | None) -> DistanceBounds:
    if problem.num_observables == 0:
        raise InputError(
            "the model has no observables, so it has no distance: a circuit declares them with "
            "OBSERVABLE_INCLUDE"
        )
    possible = np.flatnonzero(problem.priors > 0)
    if not len(possible):
        raise InputError(
            "the model has no noise, so it has no distance: add the faults that should count"
        )
    model = DistanceModel.of(problem.check_matrix[:, possible], problem.observables[:, possible])
    if not model.logicals.nnz:
        raise InputError("no mechanism flips an observable, so the model has no distance")
    (found,) = _search([model], effort, seconds)
    return replace(found, witness=possible[found.witness], problem=problem)


def _search(
    models: list[DistanceModel], effort: Effort, seconds: float | None
) -> list[DistanceBounds]:
    searches, interrupted = [DistanceSearch(model, effort) for model in models], False
    try:
        tighten(searches, effort, seconds=seconds, apart=True)
    except KeyboardInterrupt:
        if any(search.witness is None for search in searches):
            raise
        interrupted = True
    found = []
    for search in searches:
        if search.witness is None:
            raise InputError(
                "every error that flips an observable also fires a detector, so the model has no "
                "distance"
            )
        lower, upper = int(search.lower), len(search.witness)
        found.append(DistanceBounds(lower, upper, search.witness, interrupted=interrupted))
    return found
