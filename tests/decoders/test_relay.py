import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.bp_osd import errors_with_syndrome, random_case, surface_circuit

from tnbp import codes, noise
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.relay.decoder import RelayBpDecoder
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def textbook_relay(checks, priors, syndrome, strengths, limits, solutions):
    """The lightest solution or None, and how near a belief came to zero, in float64."""
    prior = np.log((1 - priors) / priors)
    beliefs, found, closest = prior, [], np.inf
    for gamma, limit in zip(strengths, limits, strict=True):
        asked = checks * prior
        for _ in range(limit):
            told = np.zeros(checks.shape)
            for detector, mechanism in zip(*np.nonzero(checks), strict=True):
                others = asked[
                    detector, (checks[detector] == 1) & (np.arange(len(prior)) != mechanism)
                ]
                sign = np.prod(np.sign(others)) * (-1) ** int(syndrome[detector])
                told[detector, mechanism] = sign * np.abs(others).min()
            beliefs = (1 - gamma) * prior + gamma * beliefs + told.sum(axis=0)
            asked = beliefs - told
            closest = min(closest, np.abs(beliefs).min())
            if np.array_equal(checks @ (beliefs < 0) % 2, syndrome):
                found.append(beliefs < 0)
                break
        if len(found) == solutions:
            break
    return min(found, key=lambda error: error @ prior, default=None), closest


def drawn_strengths(decoder, lowest, highest):
    products = np.outer(decoder._settings.leg_keys[1:], decoder._keys).view(np.uint32)
    return lowest + (highest - lowest) * products / 2**32


@pytest.fixture(scope="module")
def surface():
    circuit = surface_circuit(3, 0.02)
    return DecodingProblem.from_circuit(circuit), circuit.compile_detector_sampler(seed=0).sample(
        300
    )


@pytest.mark.parametrize("copies", [1, 16], ids=["spread", "in lanes"])
def test_it_follows_the_definition(copies):
    outcomes = []
    for seed in range(120):
        checks, priors, syndrome = random_case(seed, detectors=7, mechanisms=14)
        if checks.sum(axis=1).min() < 2:
            continue
        problem = DecodingProblem.from_check_matrix(checks, priors)
        options = {"legs": 4, "first_iterations": 3, "leg_iterations": 4, "solutions": 2}
        decoder = RelayBpDecoder(problem, seed=seed, threads=1, **options)
        strengths = [0.125, *drawn_strengths(decoder, -0.24, 0.66)]
        error, closest = textbook_relay(checks, priors, syndrome, strengths, [3, 4, 4, 4, 4], 2)
        if closest < 1e-4:  # float32 may decide otherwise
            continue
        result = decoder.decode_batch([syndrome] * copies)
        outcomes.append(error is not None)
        assert result.feasible.tolist() == result.converged.tolist() == [outcomes[-1]] * copies
        if error is not None:
            np.testing.assert_array_equal(result.errors.toarray(), [error] * copies)
    assert min(outcomes.count(True), outcomes.count(False)) >= 10


def test_strengths_are_uniform_and_unrelated_between_legs(surface):
    strengths = drawn_strengths(RelayBpDecoder(surface[0]), 0, 1)
    counts, _ = np.histogram(strengths, bins=10, range=(0, 1))
    assert np.abs(counts / strengths.size - 0.1).max() < 0.01
    assert abs(np.corrcoef(strengths[1:].ravel(), strengths[:-1].ravel())[0, 1]) < 0.02


def test_one_leg_with_no_memory_is_plain_min_sum(surface):
    problem, syndromes = surface
    relay = RelayBpDecoder(problem, legs=0, gamma0=0, first_iterations=9).decode_batch(syndromes)
    plain = BpOsdDecoder(problem, osd=None, scaling=1, iterations=9).decode_batch(syndromes)
    assert (relay.errors != plain.errors).nnz == 0
    np.testing.assert_array_equal(relay.converged, plain.converged)
    assert not relay.converged.all()


def test_a_shot_does_not_depend_on_its_batch_but_on_the_seed(surface):
    problem, syndromes = surface
    priors = problem.priors * np.random.default_rng(0).uniform(
        0.5, 2, (300, problem.num_mechanisms)
    )
    decoder = RelayBpDecoder(problem, legs=20, threads=1)
    whole = decoder.decode_batch(syndromes, priors=priors).errors.toarray()
    for shot in range(100):
        alone = decoder.decode(syndromes[shot], priors=priors[shot])
        np.testing.assert_array_equal(alone.errors.toarray()[0], whole[shot])
    other = pickle.loads(pickle.dumps(RelayBpDecoder(problem, legs=20, threads=3)))
    backwards = other.decode_batch(syndromes[::-1], priors=priors[::-1]).errors.toarray()
    np.testing.assert_array_equal(backwards[::-1], whole)
    reseeded = RelayBpDecoder(problem, legs=20, seed=1).decode_batch(syndromes, priors=priors)
    assert (reseeded.errors.toarray() != whole).any()


def test_more_solutions_are_never_heavier(surface):
    problem, syndromes = surface
    one, five = (RelayBpDecoder(problem, solutions=n).decode_batch(syndromes) for n in (1, 5))
    solved = one.feasible
    assert solved.mean() > 0.95
    assert (five.weights[solved] <= one.weights[solved] + 1e-4).all()
    assert (five.weights[solved] < one.weights[solved] - 0.1).any()


@given(st.integers(0, 10**6))
def test_a_feasible_answer_is_a_possible_error_whatever_the_priors(seed):
    checks, _, syndrome = random_case(seed)
    priors = np.random.default_rng(seed).choice([0, 1e-15, 0.1, 0.3, 0.5, 0.8, 1], 9)
    problem = DecodingProblem.from_check_matrix(checks, priors)
    result = RelayBpDecoder(problem, legs=10, threads=1).decode(syndrome)
    errors = errors_with_syndrome(checks, syndrome)
    possible = errors[np.where(errors, priors, 1 - priors).prod(axis=1) > 0]
    assert result.feasible[0] == (possible == result.errors.toarray()).all(axis=1).any()
    assert np.isfinite(result.weights).all()


def test_it_fails_no_more_than_the_authors_program():
    relay_bp = pytest.importorskip("relay_bp")
    problem = noise.code_capacity(codes.toric_code(5), 0.08)
    errors = (np.random.default_rng(0).random((1000, 50)) < 0.08).view(np.uint8)
    syndromes = np.ascontiguousarray(errors @ problem.check_matrix.T % 2)
    peer = relay_bp.RelayDecoderF32(
        problem.check_matrix,
        error_priors=problem.priors.copy(),
        gamma0=0.125,
        pre_iter=80,
        num_sets=10,
        set_max_iter=60,
        gamma_dist_interval=(-0.24, 0.66),
        stop_nconv=5,
    )
    answers = RelayBpDecoder(problem, legs=10).decode_batch(syndromes).errors.toarray()
    ours, theirs = (
        ((found ^ errors) @ problem.observables.T % 2).any(axis=1)
        for found in (answers, peer.decode_batch(syndromes))
    )
    lost, won = (ours & ~theirs).sum(), (theirs & ~ours).sum()
    assert lost - won < 3 * np.sqrt(lost + won)


@pytest.mark.parametrize(
    "options",
    [
        {"solutions": 0},
        {"legs": -1},
        {"legs": 10**12},
        {"seed": "a"},
        {"gamma0": 1.5},
        {"gamma_min": 0.7},
        {"gamma_max": float("nan")},
        {"leg_iterations": 0},
    ],
)
def test_a_bad_option_is_named(surface, options):
    with pytest.raises(InputError, match=next(iter(options))):
        RelayBpDecoder(surface[0], **options)
