"""Sums of detectors that a chain must cross on its way from an observable to a far boundary.

An error of another logical class differs by a long chain, whose cost the relaxation sees only
through many nested sums. Elimination would find them one by one. Where mechanisms join detectors
in pairs, the detectors nearest to the observable give them all at once. Any sum is a valid row, so
this affects speed alone.
"""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.relaxation import FREE, Relaxation

_MOST_MOATS = 200
_REACH = 1.5  # of the margin, since prices fall as the duals rise
_TIE_BREAK = 1e-6  # scipy takes a length of zero for no edge


def require_parity(lp: Relaxation, row: int, parity: int, margin: float) -> None:
    """Make a free row a constraint, with the moats around it that lie within a margin."""
    state = lp.state
    lp.parities[row] = parity
    if not lp.rows[row]["touched"]:
        lp.rows[row]["touched"], lp.touched[state["touched"]] = 1, row
        state["touched"] += 1
    nearest = _nearest_rows(lp, row, _REACH * margin)
    sizes = np.unique(np.linspace(0, len(nearest), _MOST_MOATS).astype(int))
    queued = [] if lp.rows[row]["queued"] else [row]
    for size in sizes[sizes > 1]:
        number, first = int(state["rows"]), int(state["summands"])
        if number == len(lp.rows) or first + size > len(lp.summands):
            raise OutOfRoomError
        lp.summands[first : first + size] = nearest[:size]
        lp.parities[number] = lp.parities[nearest[:size]].sum() % 2
        moat = lp.rows[number]
        moat["first_detector"], moat["last_detector"] = first, first + size
        moat["first"] = moat["last"] = moat["age"] = 0
        state["rows"], state["summands"] = number + 1, first + size
        queued.append(number)
    lp.rows["queued"][queued] = 1
    lp.queue[(state["queue_tail"] + np.arange(len(queued))) % len(lp.queue)] = queued
    state["queue_tail"] += len(queued)


def _nearest_rows(lp: Relaxation, source: int, limit: float) -> np.ndarray:
    """The rows by their distance in reduced prices, over the parts that join two of them."""
    model = lp.model
    prices, parts = model.prices[: model.scale["parts"]], model.parts[: model.scale["parts"]]
    filled = np.flatnonzero(prices["last"] > prices["first"])
    if not len(filled):
        return filled
    members = model.members[: prices["last"][filled[-1]]]
    left = members["weight"] - prices["charge"][members["partner"]]
    lengths = np.minimum.reduceat(left, prices["first"][filled]) - prices["charge"][filled]
    firsts = parts["first"][filled]
    is_pair = parts["last"][filled] - firsts == 2
    ends = model.part_rows[firsts[is_pair]], model.part_rows[firsts[is_pair] + 1]
    count = int(lp.state["plain_rows"])
    lengths = np.maximum(lengths[is_pair], 0.0) + _TIE_BREAK
    graph = scipy.sparse.csr_matrix((lengths, ends), (count, count))
    distances = dijkstra(graph, directed=False, indices=source, limit=limit)
    distances[lp.parities[:count] == FREE] = np.inf
    return np.argsort(distances, kind="stable")[: np.isfinite(distances).sum()]
