"""What a query would run, and what that would cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from tnbp.engine.model.semirings import LOG, MAX_PLUS, MAX_PLUS_COUNT, REAL, Semiring, as_semiring
from tnbp.engine.network import Network, check_network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, format_bytes
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.auto import choose_strategy
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError, TooCostlyError

_QUERIES = {
    "log_partition": (Task.CONTRACT, LOG),
    "marginals": (Task.MARGINALS, LOG),
    "joint_marginal": (Task.CONTRACT, LOG),
    "most_probable": (Task.BEST, MAX_PLUS),
    "marginal_map": (Task.BEST, LOG),
    "sample": (Task.SAMPLE, LOG),
    "count_optima": (Task.CONTRACT, MAX_PLUS_COUNT),
    "contract": (Task.CONTRACT, REAL),
}
_WITH_OUTPUT = ("marginals", "joint_marginal", "marginal_map", "contract")


@dataclass(frozen=True)
class Forecast:
    """The strategy that a query would use, and its cost. It prints as one line.

    Attributes:
        strategy: "plain", "sweep", "minimum", "elimination", "relaxed" or "compressed".
        flops: The multiplications that it needs; infinity if it was refused before they were
            counted. For "minimum" and "relaxed" it is the work of an easy search, as a hard one
            has no bound.
        peak_bytes: The memory of its tables, or None if it is refused.
        feasible: False if the query would raise `TooCostlyError` at once.
        method: What would be done, or why it is refused.
    """

    strategy: str
    flops: float
    peak_bytes: int | None
    feasible: bool
    method: str

    def __str__(self) -> str:
        if self.peak_bytes is None:
            return f"{self.strategy}, refused: {self.method}"
        cost = f"2^{math.log2(max(self.flops, 1)):.1f} flops, {format_bytes(self.peak_bytes)}"
        return f"{self.strategy}: {self.method} ({cost})"


def explain(
    network: Network,
    query: str | Callable[..., Any] = "log_partition",
    *,
    output: Iterable[Hashable] | None = None,
    semiring: str | Semiring | None = None,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    max_bond: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Forecast:
    """Say which strategy a query would use, and at what cost, without running it.

    Args:
        network: Any network.
        query: One of "log_partition", "marginals", "joint_marginal", "most_probable",
            "marginal_map", "sample", "count_optima" and "contract", or that function.
        output: The variables that `contract`, `marginals`, `joint_marginal` or `marginal_map`
            would be given.
        semiring: That of `contract`; by default "real".
        evidence: As the query would be given.
        strategy: Likewise.
        max_bond: Likewise.
        limits: Likewise.

    Returns:
        The strategy and its cost. Work past the limits is reported, not raised.

    Raises:
        InputError: If an argument does not fit the network or the query.

    >>> from tnbp import Factor, ParityFactor
    >>> priors = [Factor([bit], [0.9, 0.1]) for bit in "abc"]
    >>> network = Network([*priors, ParityFactor("ab", 1), ParityFactor("bc", 0)])
    >>> explain(network, "most_probable").strategy, explain(network, "marginals").strategy
    ('minimum', 'sweep')
    """
    name = check_choice(getattr(query, "__name__", query), "query", tuple(_QUERIES))
    task, own = _QUERIES[str(name)]
    if semiring is not None and name != "contract":
        raise InputError(f"{name} takes no semiring: only contract does")
    if output is not None and name not in _WITH_OUTPUT:
        raise InputError(f"{name} takes no output: {', '.join(_WITH_OUTPUT)} do")
    if evidence is not None and name in ("marginal_map", "count_optima"):
        raise InputError(f"{name} takes no evidence: use network.observe")
    if output is None:
        output = check_network(network).variables if name == "marginals" else ()
    strategy = "plain" if name == "count_optima" else strategy
    used = "plain" if strategy == "auto" else strategy
    try:
        posed = pose(network, task, as_semiring(semiring or own), output, evidence, limits, None)
        chosen = choose_strategy(posed, strategy, max_bond)
        used = chosen.name
        cost = chosen.cost()
    except TooCostlyError as error:
        return Forecast(used, vars(error).get("flops", math.inf), None, False, str(error))
    return Forecast(used, cost.flops, cost.peak_bytes, True, cost.method)
