"""The graph on which min-sum runs: rows touch groups, and groups list their mechanisms.

Y faults fill a circuit's Tanner graph with cycles of length four. They vanish once the mechanisms
that share a part in one sector form a group with a bit of its own, and rows touch only those bits.
That is the graph of GARI (arXiv:2510.14060).
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.problem.parts import NO_PART, Parts
from tnbp.support.gf2_kernel import index_arrays

_MEMBER = np.dtype([("partner", np.uint32), ("place", np.uint32)])
_SHUFFLE = 200  # how far a row may move: messages mix better, and stay in the cache


class GroupGraph(NamedTuple):
    """Groups and rows are numbered anew, those of side 0 first. Group 0 stands for no part."""

    row_ends: np.ndarray  # side s has the rows from row_ends[s] up to row_ends[s + 1]
    group_ends: np.ndarray
    row_numbers: np.ndarray  # the new number of each given row
    row_starts: np.ndarray
    row_groups: np.ndarray
    group_starts: np.ndarray
    group_rows: np.ndarray
    member_starts: np.ndarray
    members: np.ndarray  # each has its group on the other side, and its place in that group
    mechanisms: np.ndarray  # beside `members`
    salts: np.ndarray  # (groups, 2) odd numbers, from which a run's seed makes its noise
    is_graphlike: bool  # no group has more than two rows


def group_graph(parts: Parts, given: int, seed: int) -> GroupGraph:
    """The graph of the first ``given`` rows, in the order in which min-sum takes them."""
    rng, count = np.random.default_rng(seed), len(parts.starts) - 1
    row_sides = parts.row_sides
    sides = np.append(-1, row_sides[parts.rows[parts.starts[1:-1]]])
    groups = np.argsort(sides, kind="stable")
    rows = np.lexsort((np.arange(given) + _SHUFFLE * rng.random(given), row_sides[:given]))
    ones = np.ones(len(parts.rows), np.uint8)
    by_group = scipy.sparse.csr_matrix((ones, parts.rows, parts.starts), (count, len(row_sides)))
    by_group = by_group[groups][:, rows]
    by_row = by_group.tocsc()

    # Entry 2m + s is mechanism m on side s, so its twin is its number with the last bit flipped.
    owners = np.argsort(groups)[parts.of_mechanisms].ravel()
    entries = np.flatnonzero(owners != NO_PART)
    entries = entries[np.argsort(owners[entries], kind="stable")]
    starts = np.searchsorted(owners[entries], np.arange(count + 1))
    places = np.zeros(len(owners), np.int64)
    places[entries] = np.arange(len(entries)) - starts[owners[entries]]
    members = np.zeros(len(entries), _MEMBER)
    members["partner"], members["place"] = owners[entries ^ 1], places[entries ^ 1]

    row_starts, row_groups = index_arrays(by_row)
    group_starts, group_rows = index_arrays(by_group)
    return GroupGraph(
        np.searchsorted(row_sides[rows], [0, 1, 2]).astype(np.uint32),
        np.searchsorted(sides[groups], [0, 1, 2]).astype(np.uint32),
        np.argsort(rows).astype(np.uint32),
        row_starts,
        row_groups,
        group_starts,
        group_rows,
        starts.astype(np.uint32),
        members,
        (entries // 2).astype(np.uint32),
        (rng.integers(0, 1 << 16, (count, 2)) | 1).astype(np.int16),
        bool(np.diff(group_starts).max() <= 2),
    )
