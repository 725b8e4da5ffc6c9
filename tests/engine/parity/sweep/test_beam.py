import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles.parities import (
    all_syndromes,
    convolved_distribution,
    listed_distribution,
    matrices_with_priors,
    patterns,
)

from tnbp import InputError, TooCostlyError
from tnbp.engine.model.semirings import MIN_PLUS, REAL
from tnbp.engine.parity.sweep.beam.pruned import PrunedSweep

CASES = matrices_with_priors(max_rows=7, max_columns=12)
ROOMY = 1 << 14


def weights_of(priors):
    with np.errstate(divide="ignore"):
        return np.atleast_2d(np.log1p(-priors) - np.log(priors))


def planned(matrix, open_rows):
    """A sweep, and every value of its closing rows."""
    closing = max(len(matrix) - open_rows, 0)
    return PrunedSweep(scipy.sparse.csr_matrix(matrix), closing), all_syndromes(closing)


def table(matrix, priors, parities, combine=np.add):
    """Brute force, as (parities, class)."""
    return listed_distribution(matrix, priors, combine).reshape(-1, len(parities)).T


def chance(errors, priors):
    return np.where(errors, priors, 1 - priors).prod(axis=1)


@given(CASES, st.integers(0, 3), st.sampled_from([1, 3, 20, ROOMY]))
def test_the_kept_and_dropped_masses_bracket_every_class(case, open_rows, states):
    matrix, priors = case
    sweep, parities = planned(matrix, open_rows)
    truth = table(matrix, priors, parities)
    found = sweep.run(parities, weights_of(priors), max_states=states, all_classes=True)
    kept = np.exp(found.class_values)
    np.testing.assert_array_equal(found.possible, truth.any(axis=1))
    np.testing.assert_allclose(np.exp(found.total), kept.sum(axis=1), rtol=1e-11)
    np.testing.assert_allclose(np.exp(found.best), kept.max(axis=1), rtol=1e-8)
    assert (kept <= truth * (1 + 1e-11)).all()
    assert (kept.sum(axis=1) + np.exp(found.dropped) >= truth.sum(axis=1) * (1 - 1e-11)).all()


@given(CASES, st.integers(0, 3), st.sampled_from([1, 3, ROOMY]))
def test_min_plus_returns_an_error_that_attains_its_value(case, open_rows, states):
    matrix, priors = case
    sweep, parities = planned(matrix, open_rows)
    truth = table(matrix, priors, parities, np.maximum).max(axis=1)
    found = sweep.run(parities, weights_of(priors), semiring=MIN_PLUS, max_states=states)
    np.testing.assert_array_equal(found.possible, truth > 0)
    errors, shots = found.errors.toarray(), found.possible
    assert not errors[~shots].any()
    np.testing.assert_array_equal(
        (errors @ matrix[: parities.shape[1]].T % 2)[shots], parities[shots]
    )
    np.testing.assert_allclose(chance(errors, priors)[shots], np.exp(-found.best[shots]), rtol=1e-9)
    whole = found.dropped == np.inf
    np.testing.assert_allclose(np.exp(-found.best[whole]), truth[whole], rtol=1e-9)


@given(CASES, st.integers(0, 2), st.integers(0, 100))
def test_posteriors_equal_brute_force(case, open_rows, seed):
    matrix, priors = case
    priors = np.where(priors == 1e-12, 0.01, priors)
    sweep, parities = planned(matrix, open_rows)
    bits, chances = patterns(priors)
    fits = (parities[:, None] == bits @ matrix[: parities.shape[1]].T % 2).all(axis=2) * chances
    counts, totals = np.random.default_rng(seed).random(len(parities)), fits.sum(axis=1)
    logs, expected = sweep.posteriors(parities, weights_of(priors), max_states=ROOMY, counts=counts)
    np.testing.assert_allclose(np.exp(logs), totals, rtol=1e-5)
    shares = fits / np.where(totals, totals, 1)[:, None]
    np.testing.assert_allclose(expected, counts @ shares @ bits, atol=1e-4)


def random_model(seed, rows=14, columns=60):
    random = np.random.default_rng(seed)
    matrix = (random.random((rows, columns)) < 0.2).astype(np.uint8)
    return random, matrix, random.uniform(0.01, 0.2, columns)


@pytest.mark.parametrize("states", [2, 50])
def test_each_shot_may_have_its_own_weights(states):
    random, matrix, priors = random_model(0)
    priors = np.where(
        random.random((40, 60)) < 0.4, random.choice([0, 0.5, 0.9, 1], (40, 60)), priors
    )
    parities = (random.random(priors.shape) < priors) @ matrix[:12].T % 2
    sweep, weights = PrunedSweep(scipy.sparse.csr_matrix(matrix), 12), weights_of(priors)
    together = sweep.run(parities, weights, max_states=states)
    assert together.possible.all()
    for shot in range(40):
        alone = sweep.run(parities[[shot]], weights[[shot]], max_states=states)
        assert alone.total[0] == together.total[shot]
        np.testing.assert_array_equal(alone.classes[0], together.classes[shot])


@pytest.mark.parametrize("prior", [0.5, 0.04, 1e-100])
def test_crowded_steps_and_tiny_masses_lose_little(prior):
    """Few rows and many columns: the subsets of one step far outnumber the states."""
    _, matrix, _ = random_model(1, rows=5, columns=150)
    sweep, parities = planned(matrix, 1)
    priors = np.full(150, prior)
    truth = convolved_distribution(matrix, priors).reshape(2, -1).sum(axis=0)
    found = sweep.run(parities, weights_of(priors), max_states=200)
    np.testing.assert_allclose(found.total, np.log(truth), atol=1e-2)


def test_a_guide_is_never_pruned():
    random, matrix, priors = random_model(2, rows=30, columns=90)
    errors = (random.random((200, 90)) < priors).astype(np.uint8)
    sweep, parities = PrunedSweep(scipy.sparse.csr_matrix(matrix), 27), errors @ matrix[:27].T % 2
    classes = (np.arange(200), errors @ matrix[27:].T % 2 @ [1, 2, 4])

    def holds_the_error(guides):
        found = sweep.run(
            parities, weights_of(priors), max_states=2, all_classes=True, guides=guides
        )
        assert found.possible.all()
        return found.class_values[classes] >= np.log(chance(errors, priors)) - 1e-9

    unguided = holds_the_error(None)
    assert not unguided.all()
    assert holds_the_error(scipy.sparse.csr_matrix(errors)).all()
    wrong = scipy.sparse.csr_matrix(errors ^ (np.arange(90) == matrix[0].argmax()))
    np.testing.assert_array_equal(holds_the_error(wrong), unguided)


def test_bad_input():
    sweep, parities = planned(np.ones((2, 3), np.uint8), 0)
    with pytest.raises(InputError, match="log or min-plus"):
        sweep.run(parities, np.ones(3), semiring=REAL)
    with pytest.raises(InputError, match="weights must be"):
        sweep.run(parities, np.ones(4))
    with pytest.raises(InputError, match="parities must be"):
        sweep.posteriors(parities.T, np.ones(3))
    with pytest.raises(TooCostlyError, match="lower max_states"):
        sweep.run(parities, np.ones(3), max_states=10**9)
