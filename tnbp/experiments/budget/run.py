"""Estimating how much a decoder's failure rate depends on each part of a circuit's noise."""

from concurrent.futures import Executor
from typing import Any, get_args

import stim

from tnbp.decoders.registry import DecoderLike, DecoderSpec
from tnbp.experiments.budget.result import ErrorBudget
from tnbp.experiments.budget.scores import Grouping, Scores
from tnbp.experiments.rare.pilot import Method
from tnbp.experiments.rare.run import DEFAULT_MAX_SHOTS, EstimateInterrupted, Run, faults_of
from tnbp.experiments.rare.summary import Tally
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError
from tnbp.support.executors import PerWorker

_FEWEST_FAILURES = 10


class BudgetInterrupted(KeyboardInterrupt):
    """Ctrl-C during an error budget.

    Attributes:
        budget: That of the finished trials.
    """

    def __init__(self, budget: ErrorBudget) -> None:
        super().__init__()
        self.budget = budget


def error_budget(
    circuit: stim.Circuit | DecodingProblem,
    decoder: DecoderLike = "map",
    *,
    by: Grouping = "gate",
    relative_error: float = 0.05,
    max_shots: int = DEFAULT_MAX_SHOTS,
    max_seconds: float | None = None,
    method: Method = "auto",
    guide: "DecoderLike | None" = "auto",
    postselect: Any = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
) -> ErrorBudget:
    """Find how much a decoder's failure rate depends on each part of a circuit's noise.

    A sensitivity is d ln(rate) / d ln(p), where p scales the probabilities of one group of noisy
    operations and the decoder keeps its priors. All come from the failures of one run of
    `failure_rate`, so the rate may be too small to count.

    Args:
        circuit: A noisy stim circuit, or a problem made from one with its priors unchanged.
        decoder: As for `failure_rate`.
        by: What makes a group: the name of the "gate", the "qubit", the "round" or the "tag". An
            operation on several qubits counts in equal parts for each.
        relative_error: Stop once one standard error of the rate is this share of it.
        max_shots: As for `failure_rate`.
        max_seconds: As for `failure_rate`.
        method: As for `failure_rate`.
        guide: As for `failure_rate`.
        postselect: As for `failure_rate`.
        seed: The random seed.
        threads: As for `failure_rate`.
        executor: As for `failure_rate`.

    Returns:
        The sensitivities with their intervals, and the failure rate. Look at `reliable` before you
        quote them.

    Raises:
        InputError: If an argument is wrong, there is no circuit or it has no noise, or the decoder
            does not fit it.
        TooCostlyError: As `failure_rate` does.
        KeyboardInterrupt: On Ctrl-C. Its `budget` is that of the finished work.

    >>> circuit = stim.Circuit('''
    ...     X_ERROR(0.001) 0 1 2
    ...     M 0 1 2
    ...     DETECTOR rec[-1] rec[-2]
    ...     DETECTOR rec[-2] rec[-3]
    ...     OBSERVABLE_INCLUDE(0) rec[-1]''')
    >>> round(error_budget(circuit, "matching").sensitivities["X_ERROR"], 1)  # it takes two flips
    2.0
    """
    check_choice(by, "by", get_args(Grouping))
    faults = PerWorker(faults_of, circuit, postselect)
    run = Run.of(
        faults, relative_error, max_shots, max_seconds, method, guide, seed, threads, executor
    )
    spec, noise = DecoderSpec.of(decoder), faults.get().noise
    if noise.circuit is None:
        raise InputError(
            "an error budget needs a circuit with its own priors: an error model or a check matrix "
            "does not say which gates make an error"
        )
    scores = Scores(noise, by)
    if scores.groups == [""]:
        raise InputError("no noisy operation has a tag, as in DEPOLARIZE1[idle](0.001) 0")
    try:
        return _budget(run.estimate(spec, sum_faults=True), scores, by, noise.circuit)
    except EstimateInterrupted as interruption:
        budget = _budget(interruption.tally, scores, by, noise.circuit)
        raise BudgetInterrupted(budget) from interruption


def _budget(tally: Tally, scores: Scores, by: Grouping, circuit: stim.Circuit) -> ErrorBudget:
    estimate, outcomes = tally.summary(), tally.outcomes
    failing = [one.failing for one in outcomes if one.failing is not None]
    kept = [one.kept for one in outcomes if one.kept is not None]
    if tally.direct:
        failures = float(sum(len(one.weights) for one in failing))
    else:
        failures = min(estimate.relative_error**-2, sum(one.size for one in outcomes))
    values, widths = (array.tolist() for array in scores.estimate(failing, kept, failures or 1))
    intervals = [
        (value - width, value + width) for value, width in zip(values, widths, strict=True)
    ]
    doubts = estimate.doubts
    if estimate.method == "direct" and failures < _FEWEST_FAILURES:
        doubts += (f"it rests on only {failures:.0f} of the {_FEWEST_FAILURES} failures needed",)
    places = circuit.get_final_qubit_coordinates() if by == "qubit" else {}
    return ErrorBudget(
        by=by,
        sensitivities=dict(zip(scores.groups, values[:-1], strict=True)),
        intervals=dict(zip(scores.groups, intervals[:-1], strict=True)),
        total=values[-1],
        total_interval=intervals[-1],
        failure_rate=estimate,
        doubts=doubts,
        coordinates={qubit: tuple(places[qubit]) for qubit in scores.groups if qubit in places},
    )
