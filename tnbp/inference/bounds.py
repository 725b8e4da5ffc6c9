"""Queries that answer any network: with the best assignment found, or with bounds on ln Z."""

from __future__ import annotations

import math
from dataclasses import dataclass

from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, MAX_PLUS
from tnbp.engine.network import Network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.anytime import AnytimeMaximum, bound_partition
from tnbp.inference.evidence import impossible
from tnbp.support.checks import check_integer, check_number


@dataclass(frozen=True)
class BestAssignment:
    """The best assignment that a search found, and how far it can be from the optimum.

    Attributes:
        assignment: The state of each variable, or None if none of any weight was found.
        log_value: The natural logarithm of its product of factors, or -inf with no assignment.
        upper_bound: No assignment has a greater logarithm.
        exact: Whether the two meet, so that the assignment is a proved optimum.
        interrupted: Whether Ctrl-C ended the search.
    """

    assignment: dict[Variable, int] | None
    log_value: float
    upper_bound: float
    exact: bool
    interrupted: bool = False


@dataclass(frozen=True)
class PartitionBounds:
    """Where ln Z lies. All three are equal if it was computed exactly.

    Attributes:
        lower: ln Z is no less. It is -inf if no assignment of any weight was found.
        upper: ln Z is no greater.
        estimate: Belief propagation's on the largest clusters, kept between the bounds.
    """

    lower: float
    upper: float
    estimate: float


def best_assignment(
    network: Network, seconds: float | None = None, limits: Limits = DEFAULT_LIMITS, seed: int = 0
) -> BestAssignment:
    """Search for the assignment that `most_probable` gives, and answer even with no proof.

    The search ends at a proof, at `seconds`, at its limits or on Ctrl-C, and then returns what it
    has. On a terminal it shows both figures as it goes.

    Args:
        network: Any network with non-negative tables.
        seconds: The time to spend, apart from compilation on a first run. With None, the result
            depends on the seed and the limits alone.
        limits: The memory and flops to spend. The default flops last about a minute.
        seed: For the search's random choices.

    Returns:
        The best assignment found, which never has weight zero, and a bound on the optimum.

    Raises:
        ImpossibleEvidenceError: If the search proves that every assignment has weight zero.
        InputError: If a table is negative, or an argument is out of range.

    >>> from tnbp import Factor
    >>> found = best_assignment(Network([Factor("ab", [[0, 3], [2, 2]])]), seconds=10)
    >>> found.assignment, found.exact
    ({'a': 0, 'b': 1}, True)
    """
    seconds = math.inf if seconds is None else check_number(seconds, "seconds", minimum=0)
    query = pose(network, Task.BEST, MAX_PLUS, (), None, limits, None)
    search, interrupted = AnytimeMaximum(query, seconds, check_integer(seed, "seed")), False
    try:
        search.run()
    except KeyboardInterrupt:
        interrupted = True
    states, value, bound = search.standing()
    if bound == -math.inf:
        raise impossible(query.factors, observed=bool(query.evidence))
    assignment = None if states is None else dict(zip(query.sizes, states.tolist(), strict=True))
    return BestAssignment(assignment, value, bound, value == bound, interrupted)


def log_partition_bounds(
    network: Network,
    limits: Limits = DEFAULT_LIMITS,
    seed: int = 0,
    *,
    max_table: int | None = None,
) -> PartitionBounds:
    """A lower and an upper bound on ln Z that hold for certain, and an estimate.

    They come from the largest tables that the limits allow, and close as the limits grow.

    Args:
        network: Any network with non-negative tables.
        limits: The memory and flops to spend. The default flops last up to about a minute.
        seed: For the search for a good assignment, on which the lower bound builds.
        max_table: Make no table with more entries, even if the exact contraction would fit.

    Returns:
        The bounds. If every assignment is proved to have weight zero, all three are -inf.

    Raises:
        InputError: If a table is negative, or an argument is out of range.

    >>> from tnbp import Factor
    >>> ring = Network([Factor([i, (i + 1) % 5], [[2, 1], [1, 2]]) for i in range(5)])
    >>> bounds = log_partition_bounds(ring, max_table=4)
    >>> bounds.lower < math.log(3**5 + 1) < bounds.upper
    True
    """
    if max_table is not None:
        max_table = check_integer(max_table, "max_table", minimum=1)
    query = pose(network, Task.CONTRACT, LOG, (), None, limits, None)
    return PartitionBounds(*bound_partition(query, max_table, check_integer(seed, "seed")))
