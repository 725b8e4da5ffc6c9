"""Branch lists: the angle of a message for each value of the check ancillas below it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.nodes.pure_nodes import (
    Weights,
    all_pairs,
    angles_of,
    check_outcomes,
    equality_weights,
    error_of,
    weights_of,
)
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError

MAX_LOG2_BRANCHES = 23
# Shorter lists are not worth sorting, and sorting longer ones would only delay a refusal.
_MERGED_LENGTHS = range(64, 2**18 + 1)
# Two angles closer than this are one angle, reached through different rounding errors.
_SAME_ANGLE = 2.0**-46


@dataclass(frozen=True, eq=False)
class BranchList:
    """The root's message: in branch s, which has `probabilities[s]`, its angle is `angles[s]`.

    The digits of s are the ancillas: a node's own, then its first input's, then its second's.

    Attributes:
        angles: The angle of the root's message in each branch.
        probabilities: The chance of each branch.
    """

    angles: NDArray[np.float64]
    probabilities: NDArray[np.float64]

    @property
    def success(self) -> float:
        """The chance that measuring the root gives its bit."""
        return 1 - float(self.probabilities @ error_of(weights_of(self.angles)))


class _Branches(NamedTuple):
    weights: Weights
    probabilities: NDArray[np.float64]


def list_branches(graph: MessageGraph, leaf_angles: NDArray[np.float64]) -> BranchList:
    """Every branch of the root, in the order of its ancillas."""
    if not graph.leaves:
        return BranchList(np.array([np.pi / 2]), np.ones(1))
    if graph.check_nodes > MAX_LOG2_BRANCHES:
        raise _too_many_branches(f"2^{graph.check_nodes}")
    root = graph.fold(_leaves(leaf_angles), _check, _equality)
    return BranchList(angles_of(root.weights), root.probabilities)


def branch_error(graph: MessageGraph, leaf_angles: NDArray[np.float64]) -> float:
    """The chance of a wrong bit. Equal angles are merged, so that regular trees stay cheap."""
    root = graph.fold(
        _leaves(leaf_angles),
        lambda first, second: _check(_merged(first), _merged(second)),
        lambda first, second: _equality(_merged(first), _merged(second)),
    )
    return float(root.probabilities @ error_of(root.weights))


def _leaves(angles: NDArray[np.float64]) -> list[_Branches]:
    return [_Branches(weights[:, None], np.ones(1)) for weights in weights_of(angles).T]


def _check(first: _Branches, second: _Branches) -> _Branches:
    _require_room(2 * len(first.probabilities) * len(second.probabilities))
    chances, weights = check_outcomes(*all_pairs(first.weights, second.weights))
    chances *= np.outer(first.probabilities, second.probabilities)
    return _Branches(weights.reshape(2, -1), chances.ravel())


def _equality(first: _Branches, second: _Branches) -> _Branches:
    _require_room(len(first.probabilities) * len(second.probabilities))
    weights = equality_weights(*all_pairs(first.weights, second.weights))
    chances = np.outer(first.probabilities, second.probabilities)
    return _Branches(weights.reshape(2, -1), chances.ravel())


def _merged(branches: _Branches) -> _Branches:
    """One branch for each distinct channel. The angles θ and π - θ are the same channel."""
    if len(branches.probabilities) not in _MERGED_LENGTHS:
        return branches
    possible = branches.probabilities > 0
    weights = np.sort(branches.weights[:, possible], axis=0)[::-1]
    keys = np.rint(angles_of(weights) / _SAME_ANGLE)
    _, kept, groups = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.asarray(np.bincount(groups, branches.probabilities[possible]), np.float64)
    return _Branches(weights[:, kept], totals)


def _require_room(branches: int) -> None:
    if branches > 2**MAX_LOG2_BRANCHES:
        raise _too_many_branches(f"{branches:,}")


def _too_many_branches(count: str) -> TooCostlyError:
    return advised(
        TooCostlyError,
        f"exact BPQM needs a list of {count} branches, and the limit is 2^{MAX_LOG2_BRANCHES}",
        python="sample them with measured_bpqm, or pass a smaller depth",
        flags="sample them with --samples 1000, or use a smaller --depth",
    )
