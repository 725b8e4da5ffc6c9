"""Parity factors as chains of small ones that pass a running parity along.

All chains visit their bits in one sweep order, so a contraction can follow the sweep with one
open index for each parity factor that is part-way through.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.model.step import Layout
from tnbp.engine.planning.row_order import anneal_order, candidate_orders, column_order, open_counts

# Up to this many links of one bit are joined to each other before they meet the sweep's table.
_JOINED_LINKS = 4
# Between these widths a better sweep is worth a search: below it is cheap, and above hopeless.
_ANNEALED_WIDTHS = range(13, 60)
_MOVES = 300_000


class Chains(NamedTuple):
    """Parity factors of degree three at most, over the given bits and `added` new ones."""

    links: list[tuple[Layout, int]]
    added: int
    sweep: Layout  # an elimination order
    determined: Layout  # the new bits that are functions of the leading ones alone


def expand_parities(
    parities: Sequence[tuple[Layout, int]], variables: int, leading: Layout = ()
) -> Chains:
    """Number new bits from `variables` on. Each chain takes its `leading` bits first."""
    links = [factor for factor in parities if len(factor[0]) <= 2]
    if len(links) == len(parities):
        return Chains(links, 0, (), ())
    order, leaders = _bit_order(tuple(layout for layout, _ in parities)), set(leading)
    position = {bit: (bit not in leaders, at) for at, bit in enumerate(order)}
    arriving, determined, end = defaultdict(list), list[int](), variables
    for layout, parity in parities:
        if len(layout) > 2:
            first, *middle, last = sorted(layout, key=position.__getitem__)
            running = range(end, end + len(layout) - 1)
            end = running.stop
            links.append(((first, running[0]), 0))
            links += [((running[k], bit, running[k + 1]), 0) for k, bit in enumerate(middle)]
            links.append(((running[-1], last), parity))
            determined += running[: len(leaders.intersection(layout))]
            for bit, index in zip((*middle, last), running, strict=True):
                arriving[bit].append(index)
    sweep = []
    for bit in order:
        joined = len(arriving[bit]) <= _JOINED_LINKS
        sweep += [bit, *arriving[bit]] if joined else [*arriving[bit], bit]
    return Chains(links, end - variables, tuple(sweep), tuple(determined))


@lru_cache(maxsize=4)
def _bit_order(checks: tuple[Layout, ...]) -> list[int]:
    """The bits in an order that keeps few checks open."""
    bits, columns = np.unique(np.fromiter(chain(*checks), np.int64), return_inverse=True)
    starts = np.cumsum([0, *map(len, checks)])
    matrix = scipy.sparse.csr_matrix((np.ones(len(columns), np.uint8), columns, starts))

    def log2_cost(rows: np.ndarray) -> float:
        return float(np.logaddexp2.reduce(open_counts(matrix, rows)))

    rows = min(candidate_orders(matrix), key=log2_cost)
    if int(open_counts(matrix, rows).max()) in _ANNEALED_WIDTHS:
        moves = min(1000, 1 + _MOVES // len(rows))
        rows = min(rows, anneal_order(matrix, rows, moves_per_row=moves, seed=0), key=log2_cost)
    return list(bits[column_order(matrix, rows)].tolist())
