"""One side of a model, such as its Z detectors, as a smaller problem over its groups."""

from functools import cached_property

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum.problem.parts import NO_PART, Parts
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep
from tnbp.engine.parity.sweep.trellis.spans import Spans, apply_sums

_CREDIT = 0.7  # the probability of a group that is on in every run
_LARGEST_WEIGHT = 700.0  # whose odds are still a normal number


class Sector:
    """The rows of one side, of which those below ``detectors`` are detectors.

    Attributes:
        detectors: the numbers of its detectors.
        observables: the numbers of its observables.
        matrix: those rows by its groups.
        membership: (mechanisms, groups), with a one for each mechanism that has a part here.
    """

    def __init__(self, parts: Parts, side: int, detectors: int) -> None:
        rows = np.flatnonzero(parts.row_sides == side)
        self.detectors, self.observables = (
            rows[rows < detectors],
            rows[rows >= detectors] - detectors,
        )
        own = parts.of_mechanisms[:, side]
        members = np.flatnonzero(own != NO_PART)
        groups, columns = np.unique(own[members], return_inverse=True)
        entries = np.ones(len(parts.rows), np.uint8), parts.rows, parts.starts
        by_part = scipy.sparse.csr_matrix(entries, (len(parts.starts) - 1, len(parts.row_sides)))
        self.matrix = by_part[groups][:, rows].T.tocsr()
        pairs = np.ones(len(members), np.uint8), (members, columns)
        self.membership = scipy.sparse.csr_matrix(pairs, (len(own), len(groups)))
        self._alone = np.flatnonzero(
            (own != NO_PART) & (parts.of_mechanisms[:, 1 - side] == NO_PART)
        )

    @cached_property
    def sweep(self) -> PrunedSweep:
        """The sweep over its groups, with its observables left open."""
        return PrunedSweep(self.matrix, len(self.detectors))

    def stands_alone(self, weights: np.ndarray) -> np.ndarray:
        """For each row of weights: whether every group can be on with none on the other side."""
        possible = (weights[:, self._alone] < np.inf).astype(np.float32)
        return np.asarray((possible @ self.membership[self._alone]).all(axis=1))

    @cached_property
    def _dependence(self) -> tuple[np.ndarray, np.ndarray]:
        spans = Spans(self.matrix[: len(self.detectors)])
        spans.separate_ends(len(self.detectors))
        return spans.sum_array(), np.flatnonzero([not bits for bits in spans.bits])

    def contradictions(self, syndromes: np.ndarray) -> np.ndarray:
        """Which bit-packed shots no set of its groups explains."""
        sums, dependent = self._dependence
        if not len(dependent):
            return np.zeros(len(syndromes), np.bool_)
        return np.asarray(apply_sums(self.parities(syndromes), sums)[:, dependent].any(axis=1))

    def parities(self, syndromes: np.ndarray) -> np.ndarray:
        """Its detectors' bits in bit-packed shots."""
        return np.unpackbits(syndromes, axis=1, bitorder="little").take(self.detectors, axis=1)

    def groups_of(self, errors: scipy.sparse.csr_matrix) -> scipy.sparse.csr_matrix:
        """The groups that each row of mechanisms turns on."""
        groups = errors @ self.membership
        groups.data &= 1
        groups.eliminate_zeros()
        return groups

    def shares(self, runs: scipy.sparse.csr_matrix, shots: int) -> scipy.sparse.csr_matrix:
        """(shots, groups): the share of a shot's runs, which lie side by side, with a group on."""
        each = runs.shape[0] // shots
        averaging = scipy.sparse.kron(scipy.sparse.identity(shots), np.full(each, 1 / each), "csr")
        return averaging @ self.groups_of(runs)

    def informed_weights(
        self, other: "Sector", weights: np.ndarray, shares: scipy.sparse.csr_matrix
    ) -> np.ndarray:
        """Each shot's weights of the groups, given the `shares` of the other side.

        As in correlated matching, a group that is on there lends its members the odds of having
        caused it. A group that only some runs turn on counts for the square of their share.
        """
        odds = np.exp(-np.minimum(weights, _LARGEST_WEIGHT)) * (weights < np.inf)
        shares = shares.tocoo()
        totals = (odds @ other.membership)[shares.row % len(odds), shares.col]
        shares.data = _CREDIT * shares.data**2 / np.maximum(totals, np.exp(-_LARGEST_WEIGHT))
        lent = (shares.tocsr() @ other.membership.T).tocoo()
        lent.data *= odds[lent.row % len(odds), lent.col]
        informed = odds @ self.membership + (lent.tocsr() @ self.membership).toarray()
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log(np.minimum(informed, 1.0)))
