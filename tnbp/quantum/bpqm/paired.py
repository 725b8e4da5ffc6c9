"""BPQM on mixed states: each node is a paired measurement (arXiv:2207.04984).

A message is then a qubit channel, held as an atom of density evolution.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.channels.conversions import Channel
from tnbp.quantum.density.evolution import Evolution, Node
from tnbp.quantum.density.rules import PairedRule
from tnbp.quantum.nodes.qubit_kernels import WEIGHT, error_odds
from tnbp.support.advice import advised, cause_of
from tnbp.support.errors import InputError, TooCostlyError

_RULE = PairedRule()


def channel_atoms(channel: Channel | Sequence[Channel], length: int) -> list[np.ndarray]:
    """For each bit, the qubit channels that its output can turn out to be."""
    if not isinstance(channel, list | tuple):
        return [_RULE.start(channel)] * length  # type: ignore[arg-type]
    if len(channel) != length:
        raise InputError(
            f"there are {len(channel)} channels but the code has {length} bits: "
            "give one channel, or one for each bit"
        )
    return [_RULE.start(each) for each in channel]


def paired_error(graph: MessageGraph, atoms: Sequence[np.ndarray]) -> float:
    """The exact chance of a wrong bit, over every outcome of every node."""
    evolution = Evolution(_RULE)
    leaves = (evolution.reduce(atoms[bit][None]) for bit in graph.leaves)
    try:
        root = graph.fold(
            leaves, *(partial(evolution.combine, n) for n in (_RULE.check, _RULE.bit))
        )
    except TooCostlyError as error:
        raise advised(
            TooCostlyError,
            cause_of(error),
            python="sample the outcomes with measured_bpqm",
            flags="sample the outcomes with --samples 1000",
        ) from None
    return float(evolution.errors(root)[0])


def sample_paired_errors(
    graph: MessageGraph, atoms: Sequence[np.ndarray], runs: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """The root's chance of a wrong bit in each run, with every node's outcome drawn."""

    def leaf(bit: int) -> np.ndarray:
        weights = atoms[bit][:, WEIGHT]
        return atoms[bit][random.choice(len(weights), runs, p=weights / weights.sum())]

    def measured(node: Node) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        def draw(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            first[:, WEIGHT] = second[:, WEIGHT] = 1
            outcomes = node(first, second).reshape(runs, 2, -1)
            even, odd = outcomes[:, :, WEIGHT].T
            is_odd = random.random(runs) * (even + odd) < odd
            return outcomes[np.arange(runs), is_odd.astype(np.intp)]

        return draw

    odds = error_odds(
        graph.fold(map(leaf, graph.leaves), measured(_RULE.check), measured(_RULE.bit))
    )
    return odds / (1 + odds)
