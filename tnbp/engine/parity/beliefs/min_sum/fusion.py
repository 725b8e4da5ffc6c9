"""Fusing two attempts at one shot, so that each supplies the regions where it did better.

The mechanisms in which they differ fall into clusters that share no row, so each cluster can be
taken from either attempt. One that explains the cluster's required rows wins over one that does
not. Otherwise the lighter wins, with a penalty for each row that it leaves odd. So the result
explains the required rows if either attempt does, and it may do so when neither does.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.support.compiled.jit import kernel_step
from tnbp.support.gf2_kernel import index_arrays

_PENALTY = 0.7  # typical weights
_OLD, _NEW, _DIFFERS = 1, 2, 4
_CLUSTER = np.dtype([("change", "f8"), ("parent", "i8"), ("mechanism", "u4"), ("odd", "u1")], True)


class Fusion(NamedTuple):
    """The matrix by columns, and scratch space."""

    starts: np.ndarray
    rows: np.ndarray
    required: np.ndarray  # for each row, 1 or 0
    marks: np.ndarray  # for each mechanism, the attempts that have it. Zero between calls.
    odd: np.ndarray  # for each row, the attempts that leave it odd
    owners: np.ndarray  # for each row, a differing mechanism that touches it
    clusters: np.ndarray  # a union-find forest over the differing mechanisms


def new_fusion(checks: scipy.sparse.csc_matrix, required: np.ndarray, longest: int) -> Fusion:
    """Room for one thread, and two attempts of up to ``longest`` mechanisms together."""
    (rows, columns), (starts, indices) = checks.shape, index_arrays(checks)
    marks, odd = np.zeros(columns, np.uint8), np.zeros(rows, np.uint8)
    owners, clusters = np.zeros(rows, np.int64), np.zeros(longest, _CLUSTER)
    return Fusion(starts, indices, required.astype(np.uint8), marks, odd, owners, clusters)


@kernel_step
def _flip(fusion: Fusion, mechanism: int, attempts: int) -> None:
    fusion.marks[mechanism] ^= attempts
    for entry in range(fusion.starts[mechanism], fusion.starts[mechanism + 1]):
        fusion.odd[fusion.rows[entry]] ^= attempts


@kernel_step
def _root(clusters: np.ndarray, node: int) -> int:
    while clusters[node].parent != node:
        clusters[node].parent = clusters[clusters[node].parent].parent
        node = clusters[node].parent
    return node


@kernel_step
def _join_cluster(fusion: Fusion, weight: float, mechanism: int, node: int) -> None:
    """Make a differing mechanism the root of all clusters that share a row with it."""
    clusters, own = fusion.clusters, fusion.clusters[node]
    own.parent, own.mechanism, own.odd = node, mechanism, 0
    own.change = weight if fusion.marks[mechanism] == _NEW else -weight
    fusion.marks[mechanism] |= _DIFFERS
    for entry in range(fusion.starts[mechanism], fusion.starts[mechanism + 1]):
        row = fusion.rows[entry]
        odd = fusion.odd[row]
        if not odd & _DIFFERS:
            fusion.odd[row], fusion.owners[row] = odd | _DIFFERS, node
            own.change += _PENALTY * (odd == _NEW) - _PENALTY * (odd == _OLD)
            own.odd |= odd * fusion.required[row]
            continue
        root = _root(clusters, fusion.owners[row])
        if root != node:
            clusters[root].parent = node
            own.change += clusters[root].change
            own.odd |= clusters[root].odd


@kernel_step(inline=False)
def fuse(
    fusion: Fusion, syndrome: np.ndarray, weights: np.ndarray, both: np.ndarray, old: int, end: int
) -> tuple[int, bool]:
    """Fuse ``both[:old]`` with ``both[old:end]``, in which a repeated mechanism cancels.

    The result replaces the start of ``both``. Returns its length, and whether it explains the
    required rows of the bit-packed syndrome. With no old mechanism the new attempt is taken whole.
    """
    odd, marks, clusters = fusion.odd, fusion.marks, fusion.clusters
    for row in range(len(odd)):
        odd[row] = (syndrome[row >> 3] >> (row & 7) & 1) * (_OLD | _NEW)
    for place in range(end):
        _flip(fusion, both[place], _OLD if place < old or not old else _NEW)
    nodes = 0
    for place in range(end if old else 0):
        if _OLD <= marks[both[place]] <= _NEW:
            _join_cluster(fusion, weights[both[place]], both[place], nodes)
            nodes += 1
    for node in range(nodes):
        cluster = clusters[_root(clusters, node)]
        if cluster.odd == _OLD or (cluster.odd != _NEW and cluster.change < 0):
            _flip(fusion, clusters[node].mechanism, _OLD)
    count = unexplained = 0
    for place in range(end):
        both[count] = mechanism = both[place]
        count += marks[mechanism] & _OLD
        marks[mechanism] = 0
    for row in range(len(odd)):
        unexplained |= odd[row] & fusion.required[row]
    return count, unexplained == 0
