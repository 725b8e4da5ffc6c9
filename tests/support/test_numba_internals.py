"""What `compiled/` assumes of numba. An attribute that numba renamed would be set to no effect."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.datamodel import default_manager

from tnbp.support.compiled import pipeline
from tnbp.support.compiled.jit import kernel, kernel_step
from tnbp.support.compiled.pinned import pin


class Arrays(NamedTuple):
    matrix: np.ndarray


def test_numba_calls_what_the_step_compiler_replaces(monkeypatch):
    calls = []
    for name in "_tidy", "_defer_to_caller":
        original = getattr(pipeline, name)
        monkeypatch.setattr(pipeline, name, lambda *a, f=original, n=name: calls.append(n) or f(*a))
    step = kernel_step(lambda x: x + 1)
    assert numba.njit(lambda x: 2 * step(x))(3) == 8
    assert set(calls) == {"_tidy", "_defer_to_caller"}


def test_the_library_has_the_attributes_that_are_replaced():
    library = numba.njit(lambda: 0).targetctx.codegen().create_library("probe")
    for name in "_optimize_functions", "_optimize_final_module", "_shared_module", "_final_module":
        assert hasattr(library, name)


def test_a_kernel_that_counts_no_references_cannot_allocate():
    with pytest.raises(Exception, match="NRT"):
        kernel(allocates=False)(lambda: np.zeros(3).sum())()


def test_an_array_s_struct_is_the_one_that_is_pinned():
    model = default_manager.lookup(numba.typeof(np.zeros((2, 3))))
    assert model._fields == ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")

    @kernel(allocates=False)
    def describe(arrays):
        matrix = arrays.matrix
        return matrix.size, matrix.itemsize, matrix.shape, matrix.strides, matrix[1, 2]

    matrix = np.arange(24, dtype=np.int32).reshape(4, 6)[::2, ::2]
    assert describe(pin(Arrays(matrix))) == (6, 4, (2, 3), (48, 8), 16)
