"""The Golay and convolutional codes, short codewords, and the names that every command shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tnbp import InputError, LinearCode, codes
from tnbp.codes import gf2, names
from tnbp.codes.short_words import sparse_generator


def test_golay_weights():
    counts = np.bincount(codes.golay_code(24).codewords().sum(axis=1, dtype=int))
    assert counts[[0, 8, 12, 16, 24]].tolist() == [1, 759, 2576, 759, 1]
    assert np.bincount(codes.golay_code().codewords().sum(axis=1, dtype=int))[1:8].tolist() == [
        0
    ] * 6 + [253]


@pytest.mark.parametrize(
    ("generators", "distance"), [((0o7, 0o5), 5), ((0o23, 0o35), 7), ((0o13, 0o15, 0o17), 10)]
)
def test_convolutional_codes_convolve_and_have_their_free_distance(generators, distance):
    code = codes.convolutional_code(14 * len(generators), generators)
    message = np.random.default_rng(0).integers(2, size=code.k)
    streams = [np.convolve(message, [int(d) for d in f"{g:b}"]) % 2 for g in generators]
    assert code.encode(message).tolist() == np.ravel(streams, order="F").tolist()
    assert not code.syndrome(code.generator_matrix).any()
    assert code.n - gf2.rank(code.check_matrix) == code.k
    assert code.codewords()[1:].sum(axis=1).min() == distance


@given(st.integers(0, 6), st.integers(1, 12), st.integers(0, 2**32))
def test_short_words_are_a_basis(rows, columns, seed):
    code = LinearCode.from_check_matrix(np.random.default_rng(seed).integers(0, 2, (rows, columns)))
    words = sparse_generator(code)
    assert words.shape[0] == gf2.rank(words) == code.k
    assert not code.syndrome(words.toarray()).any()


def test_short_words_keep_a_band():
    words = sparse_generator(codes.convolutional_code(2000))
    assert words.getnnz(axis=1).max() <= 10


def test_names():
    assert codes.code_by_name("(8, 4)").k == 4
    assert codes.code_by_name("convolutional:20,7,5").k == 8
    assert all(map(names.is_code_name, ["8,4", "haming:3", "toric"]))
    assert not any(map(names.is_code_name, ["checks.txt", "a/b:3", r"C:\checks"]))


def test_a_refusal_suggests_a_name_that_works():
    with pytest.raises(InputError, match="3,4,0,4"):
        codes.code_by_name("product:8")
    assert codes.code_by_name("product:8,3,4,0,4").n == 100


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("convolutional:21", "multiple of 2"),
        ("convolutional:20,6,5", "share a factor"),
        ("convolutional:20,8,5", "octal"),
        ("convolutional:20,7", "two generators"),
        ("golay:22", "23 or 24"),
        ("9,4", "5,3 8,4 17,11"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(InputError, match=message):
        codes.code_by_name(name)
