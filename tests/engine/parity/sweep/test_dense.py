import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles.parities import convolved_distribution

from tnbp.codes.gf2 import rank
from tnbp.engine.parity.sweep.dense.classes import DenseSweep
from tnbp.engine.parity.sweep.dense.lanes import block_odds, sweep_logarithms, sweep_shots
from tnbp.engine.parity.sweep.trellis.schedule import schedule_sweep
from tnbp.engine.parity.sweep.trellis.spans import Spans, apply_sums
from tnbp.engine.planning.row_order import anneal_order, open_counts

STOP = np.zeros(1, np.uint8)


def banded(random, rows, columns, band):
    """Column j touches only ``band`` consecutive rows, which move down with j."""
    tops = np.sort(random.integers(rows - band + 1, size=columns))
    inside = (np.arange(rows)[:, None] >= tops) & (np.arange(rows)[:, None] < tops + band)
    return (inside & (random.random((rows, columns)) < 0.5)).astype(np.uint8)


@given(st.integers(0, 2**32))
def test_open_rows_of_the_span_form_are_the_rank_of_each_cut(seed):
    matrix = banded(np.random.default_rng(seed), 9, 12, 5)
    spans = Spans(scipy.sparse.csr_matrix(matrix))
    spans.separate_starts(9)
    spans.separate_ends(9)
    reduced = spans.matrix().toarray()
    np.testing.assert_array_equal(apply_sums(matrix.T, spans.sum_array()).T, reduced)
    for cut in range(1, 12):
        opened = reduced[:, :cut].any(axis=1) & reduced[:, cut:].any(axis=1)
        assert opened.sum() == rank(matrix[:, :cut]) + rank(matrix[:, cut:]) - rank(matrix)


def test_annealing_narrows_a_disordered_band():
    random = np.random.default_rng(0)
    checks = scipy.sparse.csr_matrix(banded(random, 40, 200, 4))
    start = np.argsort(np.arange(40) + random.uniform(0, 12, 40))
    found = anneal_order(checks, start, moves_per_row=200, seed=0)
    assert sorted(found) == list(range(40))
    assert open_counts(checks, found).max() <= 5 < open_counts(checks, start).max()


@pytest.mark.parametrize("seed", range(8))
def test_fused_steps_equal_plain_steps_and_one_convolution_a_column(seed):
    random = np.random.default_rng(seed)
    matrix = np.vstack([banded(random, 14, 40 + 10 * seed, 5), random.random(40 + 10 * seed) < 0.3])
    priors = random.uniform(0.001, 0.5, matrix.shape[1])
    schedule = schedule_sweep(scipy.sparse.csr_matrix(matrix), 15)
    odds = block_odds(schedule.steps, priors)
    assert odds.exchanges.shifts.any()

    errors = random.integers(2, size=(50, matrix.shape[1]))
    parities = errors @ matrix.T % 2
    bits, possible, _ = schedule.translate(parities.astype(np.uint8))
    order = np.lexsort(bits.T[::-1])
    logs = sweep_shots(schedule, odds, bits[order], STOP)[:, 0]
    expected = convolved_distribution(matrix, priors)[parities[order] @ (1 << np.arange(15))]
    assert possible.all()
    np.testing.assert_allclose(np.exp(logs), expected, rtol=1e-11)
    plain = sweep_logarithms(schedule, priors, bits[order[0]], STOP)
    np.testing.assert_allclose(plain, logs[0], rtol=1e-12)


def all_classes(found):
    """(shots, 2^open rows) logarithms, with open row k in bit k."""
    powers = 1 << np.arange(found.origins.shape[1])
    states = np.arange(found.logs.shape[1])[:, None] >> np.arange(len(found.basis)) & 1
    numbers = (found.origins[:, None] ^ states @ found.basis % 2) @ powers
    logs = np.full((len(numbers), 2 * powers[-1]), -np.inf)
    np.put_along_axis(logs, numbers, found.logs, axis=1)
    return logs


@pytest.mark.parametrize(("rows", "band"), [(4, 2), (9, 4), (10, 10), (15, 15)])
@pytest.mark.parametrize("values", [[0.01, 0.3, 0.5, 0.9], [0, 0, 0, 0.5, 1], [0, 0.02, 0.7, 1]])
def test_each_shot_can_have_its_own_priors(rows, band, values):
    random = np.random.default_rng(rows)
    columns, shots = 3 * rows, 3 if rows > 10 else 11
    matrix = np.vstack([banded(random, rows, columns, band), random.random((2, columns)) < 0.4])
    priors = random.choice(values, (shots, columns))
    parities = ((random.random(priors.shape) < priors) @ matrix[:rows].T % 2).astype(np.uint8)
    parities[1] = random.integers(2, size=rows)
    sweep = DenseSweep(scipy.sparse.csr_matrix(matrix), rows, priors[0])
    assert (sweep.whole_schedule.width > 14) == (rows > 10)

    syndromes = parities @ (1 << np.arange(rows))
    tables = [convolved_distribution(matrix, own).reshape(4, -1) for own in priors]
    expected = [table[:, syndrome] for table, syndrome in zip(tables, syndromes, strict=True)]
    found = all_classes(sweep.run(parities, STOP, priors))
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-11)
    shared = all_classes(sweep.weigh(parities, threads=2))
    np.testing.assert_allclose(np.exp(shared), tables[0][:, syndromes].T, rtol=1e-11)


@pytest.mark.parametrize("prior", [1e-3, 1e-40, 1e-200])
def test_own_priors_survive_underflow(prior):
    """A repetition code has two errors for each syndrome, which are its two classes."""
    random, size = np.random.default_rng(0), 300
    matrix = scipy.sparse.diags([1, 1], [0, 1], (size, size), "csr", np.uint8)
    priors = prior * random.uniform(0.5, 1, (9, size))
    priors[0, 7] = 0
    errors = random.integers(2, size=priors.shape, dtype=np.uint8)
    errors[:, -1] = 0
    sweep = DenseSweep(matrix, size - 1, priors[1])
    found = all_classes(sweep.run(errors[:, :-1] ^ errors[:, 1:], STOP, priors))
    with np.errstate(divide="ignore"):
        expected = [
            np.log(np.where(e, priors, 1 - priors)).sum(axis=1) for e in (errors, 1 - errors)
        ]
    np.testing.assert_allclose(found, np.transpose(expected), rtol=1e-12)
