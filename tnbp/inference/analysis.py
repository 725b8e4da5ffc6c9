"""Sufficient conditions for sum-product belief propagation to converge.

Both bound how far a change in one message can move the next, after Mooij and Kappen, "Sufficient
conditions for convergence of the sum-product algorithm".
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from tnbp.engine.model.simplify import Simplified
from tnbp.engine.network import Network, simplify_network
from tnbp.support.advice import advised
from tnbp.support.errors import InputError, TooCostlyError

MAX_PAIRS = 50_000_000

_CERTAIN = 50.0  # a log-likelihood ratio whose tanh is 1 in float64
_MARGIN = 1e-9  # for rounding, so that a bound of exactly 1 guarantees nothing
_PRECISION = 1e-4
_MOST_ROUNDS = 2000
_MOST_STEPS = 500_000_000


@dataclass(frozen=True)
class ConvergenceConditions:
    """Either figure below 1 proves that parallel sum-product converges from uniform messages.

    Attributes:
        dobrushin: the largest total influence of its neighbours on one variable.
        spectral_radius: an upper bound on that of the influences between messages. It is the
            sharper of the two: 0 on a tree, and never above `dobrushin`.
    """

    dobrushin: float
    spectral_radius: float

    @property
    def guaranteed(self) -> bool:
        """Whether convergence is proved. BP often converges when it is not."""
        return self.spectral_radius < 1 - _MARGIN


def convergence_conditions(network: Network) -> ConvergenceConditions:
    """The Dobrushin and spectral conditions. For a decoding problem they cover every syndrome.

    Args:
        network: Any network with non-negative tables.

    Returns:
        The two figures, and whether they guarantee convergence.

    Raises:
        InputError: If a table is negative or complex.
        TooCostlyError: If the factors couple over 50 million pairs of variables.

    >>> from tnbp import Factor
    >>> coupling = [[1.3, 0.7], [0.7, 1.3]]
    >>> square = Network([Factor(pair, coupling) for pair in ("ab", "bc", "cd", "da")])
    >>> found = convergence_conditions(square)
    >>> round(found.dobrushin, 3), round(found.spectral_radius, 3), found.guaranteed
    (0.6, 0.3, True)
    """
    simplified = simplify_network(network, propagate_zeros=False)
    if any(table.dtype.kind == "c" or table.min() < 0 for _, table in simplified.tables):
        raise InputError("belief propagation needs tables with no negative or complex entry")
    scopes = [scope for scope, _ in simplified.tables + simplified.parities if len(scope) > 1]
    if (pairs := sum(len(scope) ** 2 for scope in scopes)) > MAX_PAIRS:
        raise advised(
            TooCostlyError,
            f"the factors couple {pairs:,} pairs of variables, and the limit is {MAX_PAIRS:,}",
            python="try a smaller network, such as one with fewer rounds",
        )
    if not scopes:
        return ConvergenceConditions(0.0, 0.0)
    # An edge is a variable of a factor. `within` holds the influences between a factor's edges.
    variables = np.concatenate(scopes)
    blocks = [_table_influences(table) for scope, table in simplified.tables if len(scope) > 1]
    within = _block_diagonal(blocks + _parity_influences(simplified))
    dobrushin = float(np.bincount(variables, within @ np.ones(len(variables))).max())
    return ConvergenceConditions(dobrushin, min(dobrushin, _spectral_radius(within, variables)))


def _table_influences(table: np.ndarray) -> np.ndarray:
    """For each two axes, tanh of a quarter of the largest log cross-ratio: tanh|J| for spins."""
    influences = 1 - np.eye(table.ndim)
    if table.min() == 0:
        return influences
    logs = np.log(table)
    for target, source in permutations(range(table.ndim), 2):
        slices = np.moveaxis(logs, (target, source), (0, 1))
        slices = slices.reshape(*slices.shape[:2], -1)
        largest = 0.0
        for state in slices:
            ratios = state - slices
            highs, lows = ratios.max(axis=2), ratios.min(axis=2)
            # The source must change state between the two ratios.
            for shift in range(1, highs.shape[1]):
                largest = max(largest, (highs - np.roll(lows, shift, axis=1)).max())
        influences[target, source] = np.tanh(largest / 4)
    return influences


def _parity_influences(network: Simplified) -> list[np.ndarray]:
    """A bit moves the message to another by at most the product of the others' |tanh(L/2)|."""
    scopes = [scope for scope, _ in network.parities if len(scope) > 1]
    if not scopes:
        return []
    degrees = [len(scope) for scope in scopes]
    checks = np.repeat(np.arange(len(scopes)), degrees)
    logs = _log_confidences(_largest_fields(network), np.concatenate(scopes), checks)
    return [
        np.minimum(np.exp(own.sum() - own - own[:, np.newaxis]), 1) * (1 - np.eye(len(own)))
        for own in np.split(logs, np.cumsum(degrees)[:-1])
    ]


def _largest_fields(network: Simplified) -> np.ndarray:
    """For each bit, the largest |log-likelihood ratio| that it can get but from parity checks."""
    fields = np.zeros(len(network.sizes))
    for scope, table in network.tables:
        for axis, variable in enumerate(scope):
            if table.min() == 0:
                fields[variable] += _CERTAIN
            elif table.shape[axis] == 2:
                fields[variable] += np.abs(np.diff(np.log(table), axis=axis)).max()
    fields[[scope[0] for scope, _ in network.parities if len(scope) == 1]] += _CERTAIN
    return fields


def _log_confidences(fields: np.ndarray, bits: np.ndarray, checks: np.ndarray) -> np.ndarray:
    """ln|tanh(L/2)| at most, for each message to a check, whatever the parities.

    Messages are strongest when all of them agree. If that run of BP stays within some bounds, so
    does every other run from uniform messages. If it does not settle, nothing is bounded.
    """
    bounds = np.zeros(len(bits))
    for _ in range(min(_MOST_ROUNDS, 1 + _MOST_STEPS // (50 * len(bits)))):
        received = (fields + np.bincount(bits, bounds, len(fields)))[bits] - bounds
        logs = np.log(np.tanh(np.maximum(received, 1e-12) / 2))
        with np.errstate(divide="ignore"):
            others = np.exp(np.minimum(np.bincount(checks, logs)[checks] - logs, 0))
            sent = np.minimum(2 * np.arctanh(others), _CERTAIN)
        if np.all(sent <= bounds):
            return logs
        bounds = np.maximum(bounds, np.minimum(sent * (1 + _PRECISION), _CERTAIN))
    return np.zeros(len(bits))


def _block_diagonal(blocks: list[np.ndarray]) -> scipy.sparse.csr_matrix:
    widths = np.array([len(block) for block in blocks])
    firsts = np.cumsum(widths) - widths
    columns = [
        np.tile(np.arange(a, a + n, dtype=np.int32), n) for a, n in zip(firsts, widths, strict=True)
    ]
    starts = np.concatenate([[0], np.cumsum(np.repeat(widths, widths))])
    values = np.concatenate([block.ravel() for block in blocks])
    matrix = scipy.sparse.csr_matrix((values, np.concatenate(columns), starts))
    matrix.eliminate_zeros()
    return matrix


def _spectral_radius(within: scipy.sparse.csr_matrix, variables: np.ndarray) -> float:
    """An upper bound for `across @ within`, where `across` joins the edges of one variable.

    For any positive x, the largest ratio (Ax)/x bounds the radius from above and the smallest from
    below. Power iteration closes the gap in each strongly connected part.
    """
    edges = np.arange(len(variables))
    incidence = scipy.sparse.csr_matrix((np.ones(len(edges)), (edges, variables)))
    across = incidence @ incidence.T - scipy.sparse.identity(len(edges))
    across.eliminate_zeros()
    steps = scipy.sparse.bmat([[None, across], [within, None]], format="csr")
    count, parts = connected_components(steps, connection="strong")
    if count == steps.shape[0]:
        return 0.0
    steps.data *= parts[steps.indices] == np.repeat(parts, np.diff(steps.indptr))
    across, within = steps[: len(edges), len(edges) :], steps[len(edges) :, : len(edges)]
    parts, vector = parts[: len(edges)], np.ones(len(edges))
    for _ in range(min(_MOST_ROUNDS, 1 + _MOST_STEPS // steps.nnz)):
        image = across @ (within @ vector)
        ratios, lowest = image / vector, np.full(count, np.inf)
        np.minimum.at(lowest, parts, ratios)
        if ratios.max() <= (1 + _PRECISION) * lowest[parts].max():
            break
        vector = image + vector * ratios.mean()  # the shift damps periodic parts
        vector = np.maximum(vector / np.bincount(parts, vector)[parts], 1e-200)
    return float(ratios.max())
