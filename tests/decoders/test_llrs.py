"""Decoding ratios, against a search of all codewords in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

import tnbp
from tnbp.decoders import llrs as module
from tnbp.decoders.llrs import decode_llrs

RNG = np.random.default_rng(0)
CODE = tnbp.codes.LinearCode(RNG.random((7, 12)) < 0.4)
WORDS = CODE.codewords()
LLRS = 2 * (1 - 2.0 * WORDS[RNG.integers(len(WORDS), size=30)] + RNG.normal(size=(30, 12)))
DRAWS, SIGNS = RNG.random(LLRS.shape), np.sign(LLRS)
CASES = {
    **{f"times {scale:g}": scale * LLRS for scale in (1, 200, 1e6, 1e306, 1e-20, 1e-310)},
    "far from zero": LLRS + 800 * SIGNS,
    "of every size": LLRS * 10 ** (600 * DRAWS - 300),
    "a few saturated": np.where(DRAWS < 0.4, 1e30 * SIGNS, LLRS),
    "most saturated": np.where(DRAWS < 0.8, 1e308 * SIGNS, LLRS),
    "tiny": np.where(DRAWS < 0.5, 1e-25 * LLRS, LLRS),
    "erased": np.where(DRAWS < 0.5, 0, LLRS),
    "certain": np.where(DRAWS < 0.5, np.inf * SIGNS, LLRS),
}


def weight(ratios, word):
    sizes = np.abs(ratios[(ratios < 0) != word])
    return np.inf if np.isinf(sizes).any() else sum(map(Fraction, sizes))


@pytest.mark.parametrize("case", CASES)
def test_the_codeword_is_the_most_likely_one(case):
    least = [min(weight(ratios, word) for word in WORDS) for ratios in CASES[case]]
    possible = np.array([value != np.inf for value in least])
    for decoder in ("map", "ml"):
        found = decode_llrs(CODE, CASES[case], decoder, threads=1)
        assert found.feasible.tolist() == found.exact.tolist() == possible.tolist()
        assert not CODE.syndrome(found.codewords[possible]).any()
        weights = np.array(list(map(weight, CASES[case], found.codewords)))
        assert weights[possible].tolist() == np.array(least)[possible].tolist()


def test_golay_agrees_with_correlation_across_batches(monkeypatch):
    monkeypatch.setattr(module, "_ENTRIES_PER_BATCH", 24 * 70)
    words, ratios = tnbp.codes.golay_code(24).codewords(), RNG.normal(3, 2.5, (200, 24))
    found = decode_llrs("golay:24", ratios)
    assert np.array_equal(found.codewords, words[(ratios @ words.T).argmin(axis=1)])
    assert found.codewords.any()
    expected = (ratios * found.codewords - np.minimum(ratios, 0)).sum(axis=1)
    assert found.weights == pytest.approx(expected)


@pytest.mark.parametrize("decoder", ["bposd", "bp", "relay", tnbp.BpOsdDecoder])
@pytest.mark.parametrize("scale", [1, 1e4, 1e-30])
def test_a_heuristic_keeps_the_order_and_proves_nothing(decoder, scale):
    found = decode_llrs([[1, 1, 1]], scale * np.array([[9, -1, 8], [-8, 9, 1]]), decoder)
    assert found.codewords.tolist() == [[0, 0, 0], [1, 0, 1]]
    assert found.feasible.all()
    assert not found.exact.any()


def test_a_known_bit_leaves_the_other_priors_as_they_are():
    seen = []

    class Spy(tnbp.MapDecoder):
        def predict(self, syndromes, priors=None):
            seen.append(priors)
            return super().predict(syndromes, priors)

    decode_llrs([[1, 1, 1, 1]], [[1e6, -np.log(3), 0, np.inf]], Spy)
    assert seen[-1][0] == pytest.approx([0, 0.25, 0.5, 0])
    assert seen[-1][0, 0] > 0


def test_a_vector_is_one_block_and_there_may_be_none():
    assert decode_llrs(CODE, LLRS[0]).codewords.shape == (1, 12)
    assert decode_llrs(CODE, np.zeros((0, 12))).codewords.shape == (0, 12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((CODE, np.where(DRAWS[2, 5] == DRAWS, np.nan, LLRS)), r"llrs\[2, 5\] is NaN"),
        ((CODE, LLRS.T), r"shape \(blocks, 12\), not \(12, 30\): transpose"),
        ((CODE, LLRS.ravel()), "shape"),
        ((CODE, LLRS < 0), "truth values"),
        ((CODE, LLRS, "flip"), "flip takes no priors"),
        ((tnbp.codes.toric_code(3), LLRS), "quantum"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(tnbp.InputError, match=message):
        decode_llrs(*arguments)
