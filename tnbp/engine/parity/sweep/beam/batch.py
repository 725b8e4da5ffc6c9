"""A batch of shots, laid out for the kernel of the pruned sweep."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.columns import Presumption
from tnbp.engine.parity.sweep.beam.lookahead import ColumnOdds, as_column_odds
from tnbp.engine.parity.sweep.beam.moves import HIGHEST, LANES, MOST_COST, UNITS
from tnbp.engine.parity.sweep.beam.route import Route

_USUAL_WEIGHT = 5.5  # of the columns that are on, in circuit noise of a few in a thousand
_BONUS_RANGE = 4 * UNITS  # a score further behind adds less than half a unit to a sum


class ColumnWeights(NamedTuple):
    """The columns in the order of the sweep: one row for all shots, or one for each.

    The first four are described in ``ShotWeights``.
    """

    odds: np.ndarray
    weights: np.ndarray
    costs: np.ndarray
    expected: np.ndarray
    bonuses: np.ndarray  # for ``merge``
    beliefs: ColumnOdds


class ShotParities(NamedTuple):
    """One row a shot, as departures from the likeliest pattern."""

    wanted: np.ndarray  # the parity of every row of the route
    met: np.ndarray  # the row's bit in a key when it has that parity
    possible: np.ndarray  # False where dependent rows contradict each other
    origins: np.ndarray  # the key when no column is on
    guides: np.ndarray  # a pattern to keep, in the order of the sweep; without rows if none has one
    guided: np.ndarray  # whether the shot has one


def lay_out_weights(route: Route, presumption: Presumption, *, summed: bool) -> ColumnWeights:
    """What the kernel needs of the weights. Without ``summed``, a merge keeps the best score."""
    weights = presumption.weights.take(route.order, axis=1)
    odds, (rows, columns) = np.exp(-weights), weights.shape
    # The look-ahead errs in proportion to the weights, so heavy ones are scored on a coarser scale.
    usual = (odds * np.minimum(weights, 1e3)).sum(axis=1) / np.maximum(odds.sum(axis=1), 1e-300)
    scales = np.maximum(usual / _USUAL_WEIGHT, 1.0)[:, np.newaxis]
    scaled = weights / scales
    costs = np.full((rows, columns + LANES), HIGHEST, np.int16)
    rounded = np.minimum(scaled * UNITS + 0.5, MOST_COST)
    np.copyto(costs[:, :columns], rounded, "unsafe", where=scaled < np.inf)
    expected = np.zeros((rows, columns + 1))
    np.cumsum(odds, axis=1, out=expected[:, 1:])
    bonuses = np.log1p(np.exp(-np.arange(_BONUS_RANGE) * scales / UNITS)) * UNITS / scales
    bonuses = np.rint(bonuses * summed).astype(np.int32)
    return ColumnWeights(odds, weights, costs, expected, bonuses, as_column_odds(np.exp(-scaled)))


def lay_out_shots(
    route: Route,
    matrix: scipy.sparse.csr_matrix,
    parities: np.ndarray,
    presumption: Presumption,
    guides: scipy.sparse.csr_matrix | None,
) -> ShotParities:
    """What the kernel needs of the parities of the first rows of ``matrix``, and of the guides."""
    shots, closing = parities.shape
    offsets = presumption.parities(matrix)
    wanted, met, possible = route.translate(parities ^ offsets[:, :closing])
    origins = np.zeros((shots, len(route.edges.masks)), np.uint32)
    classes = np.packbits(offsets[:, closing:], axis=1, bitorder="little")
    origins.view(np.uint8)[:, : classes.shape[1]] = classes
    patterns, guided = np.zeros((0, len(route.order)), np.bool_), np.zeros(shots, np.bool_)
    if guides is not None:
        patterns = (guides.toarray() != 0) ^ presumption.presumed
        sums = (matrix @ guides.T).T.toarray()[:, :closing]
        forbidden = patterns & (presumption.weights == np.inf)
        guided = (sums % 2 == parities).all(axis=1) & ~forbidden.any(axis=1)
        patterns = patterns.take(route.order, axis=1)
    return ShotParities(np.ascontiguousarray(wanted), met, possible, origins, patterns, guided)
