import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest

from tnbp.support.compiled.jit import kernel
from tnbp.support.compiled.pinned import pin


class Inner(NamedTuple):
    totals: Any
    grid: np.ndarray


class Outer(NamedTuple):
    factors: np.ndarray
    inner: Inner


@kernel(allocates=False)
def add_up(outer):
    for row in range(outer.inner.grid.shape[0]):
        outer.inner.totals.sum += outer.factors[row] * outer.inner.grid[row, 1]


def test_a_kernel_reads_and_writes_pinned_arrays():
    totals = np.zeros(1, [("count", "i1"), ("sum", "f8")])[0]
    pinned = pin(Outer(np.array([1.0, 10.0, 100.0]), Inner(totals, np.arange(6).reshape(3, 2))))
    add_up(pinned)
    assert totals["sum"] == 531
    with pytest.raises(TypeError, match="pinned"):
        pickle.dumps(pinned)


@kernel(allocates=False, boundscheck=True)
def read(outer, index):
    return outer.factors[index]


def test_a_negative_index_is_out_of_bounds():
    totals = np.zeros(1, [("sum", "f8")])[0]
    pinned = pin(Outer(np.array([1.0, 10.0]), Inner(totals, np.zeros((1, 1)))))
    assert read(pinned, 1) == 10
    with pytest.raises(IndexError):
        read(pinned, -1)
