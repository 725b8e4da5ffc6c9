import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tnbp import InputError, LinearCode, TooCostlyError, codes
from tnbp.engine.planning.limits import Limits


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("repetition:7", 7),
        ("ring:6", 6),
        ("hamming:4", 3),
        ("toric:5", 5),
        ("surface:4", 4),
        ("rotated-surface:7", 7),
        ("semi-topological:0", 2),
        ("semi-topological:1", 6),
        ("golay:24", 8),
        ("convolutional:200", 7),
        ("bicycle:108", 10),
        ("bicycle:144", 12),
    ],
)
def test_known_distances(name, expected):
    assert codes.distance(codes.code_by_name(name)) == expected


@given(arrays(np.uint8, (5, 9), elements=st.booleans(), fill=st.nothing()))
def test_equals_the_lightest_codeword(matrix):
    code = LinearCode.from_check_matrix(matrix)
    assume(code.k)
    assert codes.distance(code) == code.codewords()[1:].sum(axis=1).min()


def test_x_and_z_distances_of_an_oblong_product():
    code = codes.hypergraph_product(codes.repetition_code(3), codes.repetition_code(5))
    assert [codes.distance(code, errors=kind) for kind in ("x", "z", None)] == [5, 3, 3]


def test_a_long_code_with_few_words():
    code = LinearCode.from_generator_matrix(np.random.default_rng(0).integers(0, 2, (8, 150)))
    assert codes.distance(code) == code.codewords()[1:].sum(axis=1).min()


def test_the_quadratic_residue_code_of_length_47():
    residues = np.isin(np.arange(47), np.arange(1, 47) ** 2 % 47)
    code = LinearCode.from_generator_matrix([np.roll(residues, shift) for shift in range(47)])
    assert (code.k, codes.distance(code)) == (24, 11)


def test_a_narrow_code_is_swept_where_the_search_would_pass_the_limit():
    code = codes.code_by_name("convolutional:60,171,133")
    assert codes.distance(code, limits=Limits(flops=1e6)) == 10


def test_refusals():
    with pytest.raises(InputError, match="k = 0"):
        codes.distance(LinearCode.from_check_matrix(np.eye(3)))
    with pytest.raises(TooCostlyError, match=r"at least \d+ and at most \d+.*distance_bounds"):
        codes.distance(codes.code_by_name("bicycle:144"), limits=Limits(flops=1e6))
