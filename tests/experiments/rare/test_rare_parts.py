import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rare_exact import Tabulated, exact_rate, repetition
from tnbp import DecodingProblem
from tnbp.experiments.rare import interval
from tnbp.experiments.rare.channels import Noise
from tnbp.experiments.rare.failure_cache import FailureCache, ShotCounter, StopSignal
from tnbp.experiments.rare.faults import NONE, Faults, Refresh, as_patterns
from tnbp.experiments.rare.guide import Overlap
from tnbp.experiments.rare.light_failures import MalignantSets, pruned, small_failures
from tnbp.experiments.rare.population import Count
from tnbp.experiments.rare.trial import Outcome

SHOTS = 20_000


def cache_of(problem):
    decoder, counter = Tabulated(problem, "matching"), ShotCounter(StopSignal())
    return FailureCache(Faults(Noise(problem)), decoder, counter), decoder, counter


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_moved_faults_keep_the_priors_of_any_model(seed):
    rng = np.random.default_rng(seed)
    priors = rng.choice([0, 0.01, 0.1, 0.3, 0.5, 0.8, 1], 7)
    # The observables show which mechanisms took effect.
    problem = DecodingProblem.from_check_matrix(rng.random((4, 7)) < 0.5, priors, np.eye(7))
    faults = Faults(Noise(problem))
    patterns = faults.draw(SHOTS, 2.0, rng)
    for move in (Refresh(0.4, 1.0), Refresh(1.0, 0.3)):
        patterns = faults.hop(faults.refresh(patterns, move, 2.0, rng), 0.7, 2.0, rng)
    syndromes, errors = (
        np.unpackbits(packed, axis=1, count=count, bitorder="little")
        for packed, count in zip(faults.outcomes(patterns), (4, 7), strict=True)
    )
    assert np.array_equal(syndromes, errors @ problem.check_matrix.T & 1)
    doubled = 2 * priors * (1 - priors)
    assert errors.mean(axis=0) == pytest.approx(
        np.where(priors > 0.5, 1 - doubled, doubled), abs=0.018
    )


def test_a_hop_is_as_likely_as_its_reverse():
    checks = [[1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 1]]
    faults = Faults(Noise(DecodingProblem.from_check_matrix(checks, [0.2, 0.02, 0.1, 0.05])))
    rng = np.random.default_rng(0)
    before = faults.draw(10 * SHOTS, 1.0, rng)
    after = faults.hop(before, 1.0, 1.0, rng)
    flows = np.zeros((4, 4))
    np.add.at(flows, (before[before != NONE], after[before != NONE]), 1)
    assert flows[0, 2] > 1_000
    assert np.all(np.abs(flows - flows.T) <= 4 * np.sqrt(flows + flows.T))


def test_no_syndrome_is_decoded_twice():
    cache, _, counter = cache_of(repetition(5, 0.1))
    patterns = as_patterns([(0, 1), (2, 3, 4), (1, 0), (0, 1, 3, 3)])
    assert cache.fails(patterns).tolist() == cache.fails(patterns).tolist() == [0, 1, 0, 0]
    assert (counter.shots, counter.decoded) == (8, 1)


def test_the_malignant_sets_of_a_majority_vote_give_its_rate():
    cache, decoder, _ = cache_of(repetition(7, 0.05))
    rng = np.random.default_rng(0)
    sets = MalignantSets(cache.faults, small_failures(cache, 4_096, rng))
    assert len(sets.listed) == math.comb(7, 4)
    for scale in (1, 4):
        expected = exact_rate(decoder, scale)
        assert sets.sample(cache, scale, SHOTS, rng)[1].sum() == pytest.approx(expected, rel=0.03)
    assert [len(one) for one in pruned(cache, as_patterns([(0, 1, 2, 3, 4, 5, 6)]), 1)] == [4]


def population(rate=1e-6, ancestors=8, classes=b"ab", **others):
    return Outcome(
        counter=ShotCounter(StopSignal()),
        rates={2.0: 1e3 * rate, 1.0: rate},
        lineages=np.full(ancestors, rate / ancestors),
        classes=Counter({bytes([name]): rate / len(classes) for name in classes}),
        **others,
    )


@pytest.mark.parametrize(
    ("outcomes", "doubt"),
    [
        ([population()] * 9, "only 9 of the 10 populations"),
        ([population()] * 11 + [population(1e-5, ancestors=40)], "carries 48%"),
        ([population(ancestors=1)] * 10, "only about 10 ancestors"),
        ([population(classes=b"a"), population(classes=b"b")] * 6, "one logical class"),
        ([population(counts=[Count(2.0, 10_000, 30)])] * 10, "contradicts a direct count"),
        ([population(overlap=Overlap(0.1, 0.1))] * 10, "shares only 10%"),
        ([population(overlap=Overlap(0.8, later)) for later in (0.5, 0.6)] * 5, "drifting"),
        ([population(classes=b"a", counts=[Count(2.0, 10_000, 10)])] * 10, None),
    ],
)
def test_poor_mixing_is_named(outcomes, doubt):
    doubts = interval.mixing_doubts(outcomes) + interval.contradictions(outcomes)
    assert [doubt in text for text in doubts] == ([True] if doubt else [])
