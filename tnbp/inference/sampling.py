"""Exact samples: contract, then walk back and draw each variable given those drawn before."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from tnbp.engine.model.factors import ParityFactor, Variable
from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.network import Network, pose
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, format_bytes
from tnbp.engine.planning.query import Task
from tnbp.engine.strategies.auto import choose_strategy
from tnbp.inference.evidence import naming_the_impossible
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError


def sample(
    network: Network,
    count: int = 1,
    *,
    seed: int | None = 0,
    evidence: Mapping[Any, Any] | None = None,
    strategy: str = "auto",
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> dict[Variable, Array]:
    """Independent exact samples given the evidence.

    Args:
        network: Any network with non-negative tables.
        count: How many to draw, for each row of a batch.
        seed: The same seed, strategy and limits give the same samples. None gives fresh ones.
        evidence: More observed states. A list of states for each variable is a batch.
        strategy: "auto" for the cheapest exact one, "plain" for the dense contraction along a
            tree, or another that `explain` names.
        limits: The memory, flops and threads to spend.
        executor: Where the plain strategy runs its slices, if there are any.

    Returns:
        For each variable, `count` states, after an axis for the batch if there is one.

    Raises:
        ImpossibleEvidenceError: If every assignment has weight zero, in any row of a batch.
        InputError: If a table is negative, or an argument does not fit the network.
        TooCostlyError: If no exact answer can be had within the limits.

    >>> from tnbp import ParityFactor
    >>> draws = sample(Network([ParityFactor("abc", 1)]), 5, seed=1)
    >>> (draws["a"] + draws["b"] + draws["c"]) % 2
    array([1, 1, 1, 1, 1])
    """
    count = check_integer(count, "count")
    seeds = np.random.SeedSequence(None if seed is None else check_integer(seed, "seed"))
    query = pose(network, Task.SAMPLE, LOG, (), evidence, limits, executor)
    chosen = choose_strategy(query, strategy)
    # The plain strategy also draws the running parities of its chains.
    checks = [factor for factor in query.factors if isinstance(factor, ParityFactor)]
    chained = sum([len(check.variables) for check in checks]) if chosen.name == "plain" else 0
    needed = 8 * count * (2 * query.rows * len(query.sizes) + chained)
    if needed > limits.memory:
        raise TooCostlyError(
            f"{query.rows * count} samples take {format_bytes(needed)}, over the memory limit of "
            f"{format_bytes(limits.memory)}: draw them in parts, each with its own seed"
        )
    with naming_the_impossible(query):
        states = chosen.sample(count, seeds)
    return dict(zip(query.sizes, states if query.batch else states[:, 0], strict=True))
