"""Permutations of the columns that map solutions to solutions.

Colour refinement on the Tanner graph proposes them, and each is then checked exactly. So a
collision of hashes, or a budget that runs out, can only leave a symmetry unused.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.support.gf2_integers import Span, column_numbers

_CALL_WORK = 30_000  # the interpreter's share of one round of refinement
_ENTRY_WORK = 8
_MOST_TRIES = 16  # dead ends in extending one pair of columns to a permutation


class Symmetries:
    """The orbits of the columns under the symmetries found so far.

    Attributes:
        orbits: A number for each column.
        work: What the search has spent.
    """

    def __init__(self, model: DistanceModel) -> None:
        self._model = model
        self._by_row = model.checks.tocsr().astype(np.uint64)
        self._by_column = self._by_row.T.tocsr()
        self._steps = self._search()
        self.orbits = np.arange(model.size)
        self.work = 0

    def extend(self, work: float, stop: np.ndarray) -> None:
        """Search on, until this much has been spent in all."""
        while self.work < work and not stop[0] and next(self._steps, False):
            pass

    def _search(self) -> Iterator[bool]:
        """Try to map each column onto an earlier one that looks the same."""
        colours = self._refine(np.ones(self._model.size, np.uint64))
        order = np.argsort(colours, kind="stable")
        cells = np.split(order, np.flatnonzero(np.diff(colours[order])) + 1)
        for cell in (cell for cell in cells if len(cell) > 1):
            seen: dict[int, int] = {}
            tried: list[int] = []
            while len(np.unique(self.orbits[cell])) > 1:
                untried = cell[~np.isin(self.orbits[cell], self.orbits[tried])]
                if not len(untried):
                    break
                tried.append(column := int(untried[0]))
                marked = self._refine(_mark(colours, column))
                if (earlier := seen.setdefault(int(marked.sum()), column)) != column:
                    self._match(self._refine(_mark(colours, earlier)), marked)
                yield True

    def _refine(self, colours: np.ndarray) -> np.ndarray:
        """Mix each column's colour with its neighbours', until no more columns are told apart."""
        count = 0
        while count < (count := len(np.unique(colours))) < len(colours):
            colours = _mix(colours + self._by_column @ _mix(self._by_row @ colours))
            self.work += _CALL_WORK + _ENTRY_WORK * (self._by_row.nnz + 8 * len(colours))
        return colours

    def _match(self, left: np.ndarray, right: np.ndarray) -> None:
        """Look for a symmetry that takes one colouring to the other, and join its orbits."""
        for _ in range(_MOST_TRIES):
            if (image := self._complete(left, right)) is not None and self._is_symmetry(image):
                size = len(image)
                links = sp.coo_matrix(
                    (np.ones(size), (self.orbits, self.orbits[image])), (size, size)
                )
                self.orbits = connected_components(links, directed=False)[1][self.orbits]
                return
            if len(np.unique(left)) == len(left):
                return

    def _complete(self, left: np.ndarray, right: np.ndarray) -> np.ndarray | None:
        """Pair off columns of equal colour at random, until all colours differ."""
        generator = np.random.default_rng(self.work)
        while True:
            of_left, of_right = np.argsort(left), np.argsort(right)
            ordered = left[of_left]
            if not np.array_equal(ordered, right[of_right]):
                return None
            shared = np.flatnonzero(ordered[1:] == ordered[:-1])
            if not len(shared):
                return of_right[np.argsort(of_left)]
            partner = generator.choice(np.flatnonzero(right == ordered[shared[0]]))
            left = self._refine(_mark(left, of_left[shared[0]]))
            right = self._refine(_mark(right, partner))

    def _is_symmetry(self, image: np.ndarray) -> bool:
        """Whether it permutes the checks, and takes logicals to sums of logicals and checks."""
        model = self._model
        self.work += 30 * _CALL_WORK + 500 * model.checks.nnz
        if _rows(model.checks[:, image]) != _rows(model.checks):
            return False
        moved = column_numbers(model.logicals[:, image].T)
        return not any(self._span.reduce(row)[0] for row in moved)

    @cached_property
    def _span(self) -> Span:
        span = Span()
        for row in column_numbers(self._model.stacked.T):
            span.add(row, 0)
        return span


def _rows(matrix: sp.csc_matrix) -> Counter[tuple[int, ...]]:
    return Counter(map(tuple, matrix.tolil().rows))


def _mark(colours: np.ndarray, column: int) -> np.ndarray:
    marked = colours.copy()
    marked[column] = ~marked[column]
    return marked


def _mix(values: np.ndarray) -> np.ndarray:
    """A hash under which sums of different multisets differ."""
    values = (values ^ values >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return np.asarray((values ^ values >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9))
