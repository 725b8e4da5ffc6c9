import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pymatching
import pytest
import scipy.optimize
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st
from oracles.parities import all_syndromes, listed_distribution, matrices_with_priors
from scipy.special import expit, logit

from tnbp import DecodingProblem, InputError, MlDecoder, TooCostlyError, fit_priors, noise
from tnbp.experiments.fit.run import fit_model
from tnbp.learning import training
from tnbp.learning.likelihood import PrunedLikelihood, plan_likelihood
from tnbp.learning.workers import Workers


def surface(distance, rounds, rate=0.004):
    circuit = noise.stim_circuit("rotated-surface", distance, rate, rounds=rounds)
    return DecodingProblem.from_circuit(circuit)


def repetition(distance, rounds, rate=0.03):
    circuit = noise.stim_circuit("repetition", distance, rate, rounds=rounds)
    return DecodingProblem.from_circuit(circuit)


def sample(problem, shots, seed):
    return problem.to_dem().compile_sampler(seed=seed).sample(shots)[:2]


def scattered(problem, deviation):
    factors = np.exp(np.random.default_rng(0).normal(0, deviation, problem.num_mechanisms))
    return problem.with_priors(np.minimum(problem.priors * factors, 0.1))


def log_error(problem, truth):
    return np.median(np.abs(np.log(problem.priors / truth.priors)))


@given(matrices_with_priors(max_rows=6, max_columns=9), st.sampled_from([1, 3, 64]))
def test_the_pruned_likelihood_is_a_lower_bound_that_loses_no_shot(case, max_states):
    matrix, values = case[0], np.clip(case[1], 1e-3, 0.9)
    sparse = scipy.sparse.csr_matrix(matrix, dtype=np.uint8)
    workers = Workers(PrunedLikelihood(sparse, max_states), 1)
    shots, truth = all_syndromes(len(matrix)).astype(np.uint8), listed_distribution(matrix, values)
    found = np.exp(workers.logarithms(values, shots))
    assert workers.possible(shots).tolist() == (truth > 0).tolist() == (found > 0).tolist()
    assert np.all(found <= truth * (1 + 1e-6))


def test_the_pruned_gradient_approaches_the_exact_one():
    problem = surface(3, 3, 0.01)
    shots, matrix = sample(problem, 200, 0)[0].view(np.uint8), problem.check_matrix
    exact, *pruned = (
        Workers(likelihood, 1).gradient(problem.priors, shots)
        for likelihood in (
            plan_likelihood(matrix, problem.num_detectors, None),
            PrunedLikelihood(matrix, 2),
            PrunedLikelihood(matrix, 1024),
        )
    )
    rough, fine = (np.abs(slopes - exact).sum() / np.abs(exact).sum() for slopes in pruned)
    assert fine < 0.01 < 0.05 < rough


def test_with_nothing_held_out_the_fit_reaches_the_maximum():
    checks = np.array([[1, 0, 0, 1, 0, 1, 1], [0, 1, 0, 1, 1, 0, 1], [0, 0, 1, 0, 1, 1, 1]])
    truth = DecodingProblem.from_check_matrix(checks, [0.2, 0.1, 0.15, 0.02, 0.1, 0.05, 0.01])
    shots = sample(truth, 5000, 0)[0]
    counts = (shots[:, np.newaxis] == all_syndromes(3)).all(axis=2).sum(axis=0)

    def loss(logits):
        belief = np.square((logits - logit(0.03)) / 2).sum() / 2
        return belief - counts @ np.log(listed_distribution(checks, expit(logits)))

    best = scipy.optimize.minimize(loss, logit(truth.priors))
    fitted = fit_priors(truth.with_priors(0.03), shots, holdout=0)
    assert loss(logit(fitted.priors)) == pytest.approx(best.fun, abs=0.01)


def test_fit_recovers_planted_priors_and_lowers_failures(tmp_path):
    start = surface(3, 2)
    planted, shots = scattered(start, 1.3), 100_000
    fitted = fit_priors(start, sample(planted, shots, 1)[0], out=tmp_path / "fit.dem", threads=1)

    deviations = np.sqrt(planted.priors / shots)
    assert np.median(np.abs(fitted.priors - planted.priors) / deviations) < 1.5
    assert np.median(np.abs(start.priors - planted.priors) / deviations) > 4
    dem = stim.DetectorErrorModel.from_file(tmp_path / "fit.dem")
    assert dem == fitted.to_dem()
    written = DecodingProblem.from_dem(fitted.source_dem())
    np.testing.assert_allclose(np.sort(written.priors), np.sort(fitted.priors), rtol=1e-12)
    assert np.array_equal(written.detector_coordinates(), start.detector_coordinates())

    syndromes, flips = sample(planted, shots, 2)
    wrong, learned, best = (
        (MlDecoder(problem).decode_batch(syndromes).observables != flips).sum()
        for problem in (start, fitted, planted)
    )
    assert learned < 0.8 * wrong and learned < 1.1 * best
    before, after, ideal = (
        (pymatching.Matching(problem.graphlike_dem()).decode_batch(syndromes) != flips).sum()
        for problem in (start, fitted, planted)
    )
    assert after - ideal < 0.3 * (before - ideal)
    assert ideal < before


def test_a_model_too_wide_for_the_exact_sweep_is_fitted_through_the_pruned_one():
    truth = repetition(29, 29, 0.01)
    start, shots = truth.with_priors(truth.priors * 2), sample(truth, 200, 0)[0]
    with pytest.raises(TooCostlyError, match="pass max_states"):
        fit_priors(start, shots)
    fit = fit_model(start, shots, max_states=8, tie_rounds=True)
    assert fit.max_states == 8 and fit.held_out.after > fit.held_out.before
    assert log_error(fit.problem, truth) < 0.2


@pytest.mark.parametrize("coordinates", [True, False])
def test_tied_rounds_share_priors_and_learn_from_fewer_shots(coordinates):
    truth = repetition(5, 30)
    start = scattered(truth, 0.5)
    if not coordinates:
        start = DecodingProblem.from_check_matrix(
            start.check_matrix, start.priors, start.observables
        )
    shots = sample(truth, 1000, 0)[0]
    tied, apart = (fit_priors(start, shots, tie_rounds=tie) for tie in (True, False))
    assert len(set(tied.priors)) < 40 < 300 < len(set(apart.priors))
    assert log_error(tied, truth) < 0.4 * log_error(apart, truth)


def test_tying_keeps_apart_what_the_model_says_is_different():
    truth = surface(3, 8)
    fitted = fit_priors(
        truth.with_priors(truth.priors * 2), sample(truth, 300, 0)[0], tie_rounds=True
    )
    assert len(set(fitted.priors)) < truth.num_mechanisms / 3
    for prior in set(fitted.priors):
        assert np.ptp(truth.priors[fitted.priors == prior]) < 1e-12


def test_held_out_shots_stop_a_fit_that_could_only_learn_noise():
    truth = surface(3, 3)
    shots, fresh = sample(truth, 600, 0)[0], sample(truth, 3000, 1)[0]
    stopped = fit_model(truth, shots, holdout=0.3)
    overfitted = fit_priors(truth, shots, holdout=0)
    assert stopped.ending == "held-out" and stopped.held_out.after >= stopped.held_out.before
    workers = Workers(plan_likelihood(truth.check_matrix, truth.num_detectors, None), 1)
    true, early, late = (
        workers.logarithms(problem.priors, fresh.view(np.uint8)).mean()
        for problem in (truth, stopped.problem, overfitted)
    )
    assert true - early < 0.5 * (true - late)


@pytest.mark.parametrize("prior", [0.5, 0.4, 1e-12])
def test_the_fit_recovers_from_a_start_that_knows_nothing(prior):
    truth = surface(3, 2, 0.01)
    fitted = fit_priors(truth.with_priors(prior), sample(truth, 20_000, 0)[0])
    assert log_error(fitted, truth) < 0.25


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9])
def test_from_one_half_twins_reach_any_rate(rate):
    shots = np.arange(4000)[:, np.newaxis] < 4000 * rate
    fitted = fit_priors(DecodingProblem.from_check_matrix([[1, 1]], 0.5), shots, holdout=0)
    first, second = fitted.priors
    assert first * (1 - second) + second * (1 - first) == pytest.approx(rate, abs=0.005)
    assert fitted.detector_rates() == pytest.approx([rate], abs=0.005)


def test_a_small_spread_holds_the_priors_in_place():
    problem = DecodingProblem.from_check_matrix(np.eye(2), 1e-4)
    fitted = fit_priors(problem, [[1, 0], [0, 0], [0, 1]] * 100, spread=1e-4)
    assert fitted.priors == pytest.approx(problem.priors, rel=1e-3)


def test_recorded_observables_tell_twins_apart_and_certain_priors_stay():
    checks, logicals = [[1, 1, 1, 1]], [[1, 0, 0, 1]]
    planted = DecodingProblem.from_check_matrix(checks, [0.2, 0.05, 1, 0], logicals)
    syndromes, flips = sample(planted, 20_000, 0)
    fitted = fit_priors(planted.with_priors([0.01, 0.1, 1, 0]), syndromes, observables=flips)
    np.testing.assert_allclose(fitted.priors[:2], [0.2, 0.05], atol=0.01)
    assert fitted.priors[2:].tolist() == [1, 0]


@pytest.mark.parametrize("max_states", [None, 1])
def test_threads_and_executors_change_nothing(max_states):
    truth = surface(3, 3)
    arguments = scattered(truth, 1), sample(truth, 700, 0)[0]
    alone = fit_priors(*arguments, max_states=max_states, threads=1).priors
    pool = (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
        if max_states
        else ThreadPoolExecutor(2)
    )
    with pool as executor:
        for workers in {"threads": 3}, {"executor": executor}:
            fitted = fit_priors(*arguments, max_states=max_states, **workers)
            assert fitted.priors.tolist() == alone.tolist()


def test_ctrl_c_keeps_the_best_model(tmp_path, monkeypatch):
    def one_pass(*arguments, ascend=training.ascend):
        yield next(ascend(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "ascend", one_pass)
    truth = repetition(3, 3)
    with pytest.raises(KeyboardInterrupt) as interruption:
        fit_priors(truth.with_priors(0.2), sample(truth, 5000, 0)[0], out=tmp_path / "best.dem")
    kept = interruption.value.problem
    assert log_error(kept, truth) < 0.5 * log_error(truth.with_priors(0.2), truth)
    assert stim.DetectorErrorModel.from_file(tmp_path / "best.dem") == kept.to_dem()


def test_fitting_needs_no_torch():
    program = (
        "import sys; sys.modules['torch'] = None; import tnbp;"
        "problem = tnbp.DecodingProblem.from_check_matrix([[1]], 0.01);"
        "print(tnbp.fit_priors(problem, [[1], [0], [0], [0]] * 500, holdout=0).priors.round(2))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[0.25]"


def test_an_unfinished_fit_warns():
    problem = DecodingProblem.from_check_matrix(np.eye(2), 1e-4)
    with pytest.warns(RuntimeWarning, match="max_iterations"):
        fit_priors(problem, [[1, 0], [0, 0], [0, 1]] * 100, max_iterations=1)


@pytest.mark.parametrize("max_states", [None, 1])
def test_a_problem_with_nothing_to_fit_comes_back(max_states):
    problem = DecodingProblem.from_check_matrix([[1, 0]], [1, 0.3], [[0, 1]])
    fitted = fit_priors(problem, [[1]] * 300, max_states=max_states, tie_rounds=True)
    assert fitted.priors.tolist() == [1, 0.3]


@pytest.mark.parametrize(
    ("shots", "options", "message"),
    [
        ([[1, 1], [1, 0]], {}, "shot 1 "),
        (np.zeros((0, 2)), {}, "no shots"),
        ([[1, 1]], {"observables": [[1]]}, "observables must have shape"),
        ([[1, 1]], {"holdout": 1}, "holdout"),
        ([[1, 1]], {"max_states": 0}, "max_states"),
        ([[1, 1]], {"executor": 4}, "executor"),
    ],
)
def test_bad_input_is_named(shots, options, message):
    with pytest.raises(InputError, match=message):
        fit_priors(DecodingProblem.from_check_matrix([[1], [1]], 0.1), shots, **options)


def test_a_noiseless_model_is_blamed_and_not_the_shots():
    with pytest.raises(InputError, match="has no noise"):
        fit_priors(DecodingProblem.from_dem(stim.DetectorErrorModel("detector D0")), [[1]])


@pytest.mark.parametrize("codes", [10, 40])
def test_recorded_observables_of_separate_codes_add_no_width(codes):
    checks = scipy.sparse.block_diag([[[1, 1, 0], [0, 1, 1]]] * codes)
    flips = scipy.sparse.block_diag([[[1, 0, 0]]] * codes)
    truth = DecodingProblem.from_check_matrix(checks, np.tile([0.02, 0.05, 0.1], codes), flips)
    rows = scipy.sparse.vstack([truth.check_matrix, truth.observables], "csr")
    assert plan_likelihood(rows, truth.num_detectors, None)._schedule.width < 8
    syndromes, observables = sample(truth, 2000, seed=0)
    fitted = fit_priors(truth.with_priors(0.01), syndromes, observables=observables, holdout=0)
    # The three recorded bits of a code determine its three mechanisms.
    first = observables.mean(axis=0)
    np.testing.assert_allclose(fitted.priors[::3], first, rtol=0.03)
