"""MAP and marginal MAP: contractions that maximise, and the states that attain the maximum."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, MAX_PLUS
from tnbp.engine.network import Network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.auto import choose_strategy
from tnbp.inference.evidence import naming_the_impossible
from tnbp.support.advice import add_remedy
from tnbp.support.errors import TooCostlyError


@dataclass(frozen=True)
class Explanation:
    """The best states of some variables.

    Attributes:
        assignment: The state of each variable. For a batch of evidence, an array of them.
        log_value: The natural logarithm of the weight that they attain. For a batch, an array.
    """

    assignment: dict[Variable, Any]
    log_value: Any


def most_probable(
    network: Network,
    *,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Explanation:
    """The assignment that agrees with the evidence and has the largest product of factors.

    This is the maximum a posteriori (MAP) assignment. An answer is always a proved optimum.

    Args:
        network: Any network with non-negative tables.
        evidence: More observed states. A list of states for each variable is a batch.
        strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along a
            tree, or another that `explain` names.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        The states of all variables, and the logarithm of their product of factors.

    Raises:
        ImpossibleEvidenceError: If every assignment has weight zero, in any row of a batch.
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits. `best_assignment` answers
            all the same.

    >>> from tnbp import Factor
    >>> most_probable(Network([Factor("ab", [[0, 3], [2, 2]])])).assignment
    {'a': 0, 'b': 1}
    """
    query = pose(network, Task.BEST, MAX_PLUS, (), evidence, limits, executor)
    try:
        with naming_the_impossible(query):
            logs, states = choose_strategy(query, strategy).best()
    except TooCostlyError as error:
        python = "use best_assignment for the best that can be found, with a bound"
        raise add_remedy(
            error, python=python, flags="give --seconds for the best that can be found"
        ) from None
    if query.batch:
        return Explanation(dict(zip(query.sizes, states, strict=True)), logs)
    return Explanation(dict(zip(query.sizes, states[:, 0].tolist(), strict=True)), float(logs[0]))


def marginal_map(
    network: Network,
    query: Iterable[Hashable],
    *,
    strategy: str = "auto",
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> Explanation:
    """The states of the query variables with the largest sum over all other variables.

    Args:
        network: Any network with non-negative tables.
        query: The variables to maximise over.
        strategy: "auto" first drops the factors that sum out; "plain" does not.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        The states of the query variables, and the logarithm of their sum.

    Raises:
        ImpossibleEvidenceError: If every assignment has weight zero.
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> from tnbp import Factor
    >>> marginal_map(Network([Factor("ab", [[0, 3], [2, 2]])]), ["a"]).assignment
    {'a': 1}
    """
    posed = pose(network, Task.BEST, LOG, query, None, limits, executor)
    with naming_the_impossible(posed):
        logs, states = choose_strategy(posed, strategy).best()
    every = dict(zip(posed.sizes, states[:, 0].tolist(), strict=True))
    return Explanation({variable: every[variable] for variable in posed.output}, float(logs[0]))
