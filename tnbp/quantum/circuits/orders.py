"""The order in which a circuit's factors are contracted: in time, or as the planner finds best."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from contraction_orders import ContractionTree, optimize
from tnbp.engine.einsum import einsum

BATCH = -1  # the label of the batch index; wires count from 0 and have two states

# Reading or writing an entry takes about as long as this many multiplications.
_FLOPS_PER_ENTRY = 16
# Below this cost for each factor, planning takes longer than it can save.
WORTH_PLANNING = 2**25

Layouts = tuple[tuple[int, ...], ...]


class Term(NamedTuple):
    """A factor: its table, and the label of each axis."""

    table: NDArray[Any]
    labels: tuple[int, ...]


def cost_of(tree: ContractionTree) -> int:
    """The work of a contraction, in multiplications, with its memory traffic counted in."""
    return tree.flops + _FLOPS_PER_ENTRY * tree.traffic


def pass_cost(qubits: int) -> int:
    """`cost_of` one small gate on a state of this many qubits."""
    return (4 + 2 * _FLOPS_PER_ENTRY) << qubits


def contract_terms(
    terms: Sequence[Term], output: tuple[int, ...], tree: ContractionTree | None = None
) -> NDArray[Any]:
    """Contract along `tree`, or else along the better of time order and the planner's order."""
    if tree is None:
        layouts = tuple(labels for _, labels in terms)
        tree = _better_order(layouts, output, len(terms[0].table))
    return np.asarray(einsum(*(part for term in terms for part in term), output, path=tree))


@lru_cache(maxsize=64)
def _better_order(layouts: Layouts, output: tuple[int, ...], batch: int) -> ContractionTree:
    sizes = {label: 2 for labels in layouts for label in labels} | {BATCH: batch}
    in_time = ContractionTree.from_steps(layouts, output, sizes, _time_order(layouts))
    if cost_of(in_time) < WORTH_PLANNING * len(layouts):
        return in_time
    # Reordering subtrees finds the gates that are cheaper to multiply before they meet the state.
    planned = optimize(
        layouts, output, sizes, trials=1, method="subtrees", objective="traffic", threads=1
    )
    return min(in_time, planned, key=lambda tree: (tree.size > in_time.size, cost_of(tree)))


@lru_cache(maxsize=16)
def planned_order(layouts: Layouts) -> ContractionTree:
    """The planner's order for a network of wires with nothing left open."""
    sizes = {label: 2 for labels in layouts for label in labels}
    return optimize(layouts, (), sizes, trials=0, objective="traffic", threads=1)


def _time_order(layouts: Layouts) -> list[tuple[int, int]]:
    """Each factor joins the tensors that hold its wires, so qubits stay apart until they meet."""
    steps: list[tuple[int, int]] = []
    merged_into = list(range(2 * len(layouts) - 1))
    first_holder: dict[int, int] = {}

    def current(tensor: int) -> int:
        while merged_into[tensor] != tensor:
            merged_into[tensor] = tensor = merged_into[merged_into[tensor]]
        return tensor

    def join(first: int, second: int) -> None:
        if (pair := (current(first), current(second)))[0] != pair[1]:
            merged_into[pair[0]] = merged_into[pair[1]] = len(layouts) + len(steps)
            steps.append(pair)

    for position, labels in enumerate(layouts):
        for label in labels:
            if label != BATCH:
                join(first_holder.setdefault(label, position), position)
    for position in range(len(layouts)):
        join(0, position)
    return steps
