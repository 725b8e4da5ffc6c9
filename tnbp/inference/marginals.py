"""Every variable's marginal, from one forward and one backward pass."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.network import Network, check_network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.auto import choose_strategy
from tnbp.inference.evidence import naming_the_impossible


def marginals(
    network: Network,
    variables: Iterable[Hashable] | None = None,
    *,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> dict[Variable, Array]:
    """Each variable's distribution given the evidence.

    Args:
        network: Any network with non-negative tables.
        variables: Those to report; by default all, the observed ones too. In a Bayesian network,
            asking for few can be far cheaper.
        evidence: More observed states. A list of states for each variable is a batch.
        strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along a
            tree, or another that `explain` names.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        For each variable, the probability of each state, after an axis for the batch if any.

    Raises:
        ImpossibleEvidenceError: If every assignment has weight zero, in any row of a batch.
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> from tnbp import Factor
    >>> network = Network([Factor("ab", [[0, 4], [2, 2]])])
    >>> marginals(network)
    {'a': array([0.5, 0.5]), 'b': array([0.25, 0.75])}
    >>> marginals(network, evidence={"a": [0, 1]})["b"].tolist()
    [[0.0, 1.0], [0.5, 0.5]]
    """
    wanted = check_network(network).variables if variables is None else variables
    query = pose(network, Task.MARGINALS, LOG, wanted, evidence, limits, executor)
    with naming_the_impossible(query):
        found = choose_strategy(query, strategy).marginals()
    return {v: found[v] if query.batch else found[v][0] for v in query.output}
