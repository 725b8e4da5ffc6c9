import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from oracles import pure_states as oracle

from tnbp import InputError, LinearCode, TooCostlyError, quantum
from tnbp.quantum import PureStateChannel, example_code
from tnbp.quantum.optimal.dual import parity_table
from tnbp.quantum.optimal.spectrum import spectrum_amplitudes, transformed_spectrum

CHANNEL = PureStateChannel(0.2 * np.pi)


@st.composite
def problems(draw):
    """Any check matrix, with some useless and some perfect outputs."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(1, 6))
    checks = random.random((draw(st.integers(0, 5)), n)) < 0.45
    special = random.choice([0, np.pi / 2], n)
    thetas = np.where(random.random(n) < 0.25, special, random.uniform(0, np.pi, n))
    return checks.astype(int), thetas, draw(st.integers(0, n - 1))


@pytest.mark.parametrize(
    ("name", "helstrom", "pgm"),
    [
        ("5,3", 0.874594156680, 0.702600868682),
        ("8,4", 0.887284675850, 0.721767215226),
        ("17,11", 0.857424396044, 0.280344081329),
    ],
)
def test_known_values(name, helstrom, pgm):
    code = example_code(name)
    assert quantum.helstrom_success(code, CHANNEL) == pytest.approx(helstrom, abs=1e-11)
    assert quantum.pgm_success(code, CHANNEL) == pytest.approx(pgm, abs=1e-11)


@given(problems())
def test_figures_match_the_definitions(problem):
    checks, thetas, bit = problem
    code, channel = LinearCode.from_check_matrix(checks), PureStateChannel(thetas)
    found = [
        quantum.helstrom_success(code, channel, bit),
        quantum.pgm_success(code, channel),
        quantum.measure_first_bit_success(code, channel, bit),
        quantum.measure_first_block_success(code, channel),
    ]
    expected = [
        oracle.helstrom(*problem),
        oracle.pgm(checks, thetas),
        *oracle.measure_first(*problem),
    ]
    assert found == pytest.approx(expected, abs=1e-11)


@given(problems())
def test_the_explicit_measurements_attain_the_optimum(problem):
    checks, thetas, bit = problem
    code, channel = LinearCode.from_check_matrix(checks), PureStateChannel(thetas)
    states, vectors = quantum.output_states(code, channel), quantum.pgm_vectors(code, channel)
    assert np.allclose(states, [oracle.state(word, thetas) for word in code.codewords()])
    success = np.mean((states * vectors).sum(axis=1) ** 2)
    assert success == pytest.approx(oracle.pgm(checks, thetas))
    support = vectors.T @ vectors
    assert np.allclose(support @ support, support)

    best = quantum.helstrom_measurement(code, channel, bit)
    assert np.allclose(best.projectors.sum(axis=0), np.eye(2**code.n))
    assert np.allclose(best.projectors @ best.projectors, best.projectors)
    success = np.einsum("x,xij,xji", best.priors, best.states, best.projectors)
    assert success == pytest.approx(oracle.helstrom(*problem))


@pytest.mark.parametrize(
    ("k", "scale", "accurate"),
    [(11, 0, False), (18, 1e-3, False), (11, 1e-5, True), (11, 0.1, True), (11, np.pi / 2, True)],
)
def test_long_codes_use_the_transform_only_where_it_is_accurate(k, scale, accurate):
    random = np.random.default_rng(0)
    rows = random.integers(0, 2, (k, 400), dtype=np.uint8)
    angles = scale * random.choice([0, 0.3, 1], 400)
    flips = np.sin(angles / 2) ** 2
    assert (transformed_spectrum(rows, flips) is not None) == accurate
    swept = np.sqrt(parity_table(rows, flips))
    assert np.linalg.norm(spectrum_amplitudes(rows, angles) - swept) < 1e-11


def test_ties_are_shared():
    code = LinearCode.from_check_matrix([[1, 1]])
    alone = 1 - CHANNEL.measure_first_flip_probability
    assert quantum.measure_first_bit_success(code, CHANNEL) == pytest.approx(alone)
    assert quantum.measure_first_block_success(code, CHANNEL) == pytest.approx(alone)


def test_independent_parts_are_contracted_apart():
    part = example_code("5,3")
    code = LinearCode.from_check_matrix(
        scipy.linalg.block_diag(*[part.check_matrix.toarray()] * 20)
    )
    assert quantum.pgm_success(code, CHANNEL) == pytest.approx(0.702600868682**20, rel=1e-9)
    assert quantum.helstrom_success(code, CHANNEL, 55) == pytest.approx(0.874594156680)


def test_limits_and_bad_input():
    wide = LinearCode.from_check_matrix(np.ones((1, 41)))
    with pytest.raises(TooCostlyError, match="k = 40"):
        quantum.pgm_success(wide, CHANNEL)
    with pytest.raises(TooCostlyError, match="helstrom_success"):
        quantum.helstrom_measurement(wide, CHANNEL)
    with pytest.raises(InputError, match="counted from 0"):
        quantum.helstrom_success(wide, CHANNEL, 41)
    with pytest.raises(InputError, match="PureStateChannel"):
        quantum.helstrom_success(wide, 0.3)
    with pytest.raises(InputError, match="from_check_matrix"):
        quantum.pgm_success([[1, 1]], CHANNEL)
