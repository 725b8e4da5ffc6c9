"""A basis of short codewords, which keeps a narrow code's generator matrix sparse at any length."""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from tnbp.codes.linear import LinearCode
from tnbp.engine.planning.row_order import candidate_orders, column_order, open_counts
from tnbp.support.gf2_integers import Span, bits_of, column_numbers

# With more checks open than this, and more bits, compiled dense elimination is quicker.
_MOST_OPEN_CHECKS = 64
_LONGEST_WIDE_CODE = 1024

# BPQM asks again for each bit.
_generators: WeakKeyDictionary[LinearCode, sp.csr_matrix] = WeakKeyDictionary()


def sparse_generator(code: LinearCode) -> sp.csr_matrix:
    """A generator matrix. Where the checks form a band, each row spans as few bits as it can."""
    if code not in _generators:
        _generators[code] = _find_generator(code)
    return _generators[code]


def _find_generator(code: LinearCode) -> sp.csr_matrix:
    checks = code.check_matrix
    rows = min(candidate_orders(checks), key=lambda rows: open_counts(checks, rows).max(initial=0))
    if open_counts(checks, rows).max(initial=0) <= _MOST_OPEN_CHECKS:
        bits = column_order(checks, rows)
    elif code.n <= _LONGEST_WIDE_CODE:
        bits = np.arange(code.n)
    else:
        return sp.csr_matrix(code.generator_matrix)
    words = [bits[places] for places in _shortest_sums(column_numbers(checks[rows][:, bits]))]
    starts, entries = np.cumsum([0, *map(len, words)]), np.concatenate([bits[:0], *words])
    ones = np.ones(len(entries), np.uint8)
    return sp.csr_matrix((ones, entries, starts), (len(words), code.n)).sorted_indices()


def _shortest_sums(columns: list[int]) -> Iterator[np.ndarray]:
    """For each column that depends on earlier ones, the sum to zero that starts last."""
    span = Span()
    for last, column in enumerate(columns):
        if used := span.add(column, 1 << last, preference=last):
            first = next(bits_of(used))
            digits = np.frombuffer(f"{used >> first:b}"[::-1].encode(), np.uint8)
            yield first + np.flatnonzero(digits == ord("1"))
