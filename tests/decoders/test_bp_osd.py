import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import stim
from hypothesis import assume, given
from hypothesis import strategies as st
from oracles.bp_osd import (
    errors_with_syndrome,
    exact_marginals,
    random_case,
    surface_circuit,
    textbook_bp,
    textbook_osd_candidates,
)

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError, TooCostlyError

SEARCHES = ["zero", "exhaustive", "sweep"]
METHODS = ["min-sum", "sum-product"]
seeds = st.integers(0, 10**6)


def decode(checks, priors, syndrome, **options):
    problem = DecodingProblem.from_check_matrix(checks, priors)
    return BpOsdDecoder(problem, keep_llrs=True, threads=1, **options).decode(syndrome)


def error_of(result):
    return result.errors.toarray()[0]


@pytest.fixture(scope="module")
def surface():
    circuit = surface_circuit(5, 0.006)
    syndromes = circuit.compile_detector_sampler(seed=1).sample(300)
    syndromes[::7] = 0
    return DecodingProblem.from_circuit(circuit), syndromes


def assert_same(result, expected, rows=slice(None)):
    assert (result.errors != expected.errors[rows]).nnz == 0
    for field in ("observables", "weights", "feasible", "converged"):
        np.testing.assert_array_equal(getattr(result, field), getattr(expected, field)[rows])
    if result.llrs is not None:
        np.testing.assert_array_equal(result.llrs, expected.llrs[rows])


# The worked examples of the lecture note on arXiv:2005.07016.


def test_a_check_on_two_bits_leaves_them_undecided():
    result = decode([[1, 1]], 0.1, [1], method="sum-product", osd=None)
    np.testing.assert_allclose(result.llrs, 0, atol=1e-5)
    assert not result.converged[0]


def test_a_check_on_four_bits_dilutes_the_blame():
    result = decode([[1, 1, 1, 1]], 0.1, [1], method="sum-product", osd=None)
    np.testing.assert_allclose(result.llrs, 1.067, atol=1e-3)
    assert result.errors.nnz == 0
    assert not result.feasible[0]
    assert decode([[1, 1, 1, 1]], 0.1, [1], method="sum-product").errors.nnz == 1


@pytest.mark.parametrize("method", METHODS)
def test_beliefs_split_on_a_plaquette_and_osd_picks_a_side(method):
    ring = np.eye(4) + np.roll(np.eye(4), 1, axis=1)
    result = decode(ring, 0.1, [1, 0, 1, 0], method=method, osd="zero", iterations=1000)
    assert not result.converged[0]
    assert np.isfinite(result.llrs).all()
    assert np.ptp(result.llrs) < 1e-3
    assert error_of(result).tolist() in ([0, 1, 1, 0], [1, 0, 0, 1])


def test_bp_corrects_one_flip_of_the_hamming_code():
    hamming = [[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]]
    result = decode(hamming, 0.1, [1, 0, 0], method="sum-product", osd=None)
    assert result.converged[0]
    assert error_of(result).tolist() == [1, 0, 0, 0, 0, 0, 0]


def test_the_osd_example():
    checks = [[1, 0, 1, 1, 0, 1], [1, 1, 0, 0, 1, 1], [0, 1, 1, 0, 1, 0]]
    # So weak a pass of BP leaves the columns in the order of their priors.
    case = (checks, np.linspace(0.2, 0.1, 6), [1, 0, 1])
    options = {"scaling": 1e-3, "iterations": 1}
    assert error_of(decode(*case, osd="zero", **options)).tolist() == [1, 1, 0, 0, 0, 0]
    assert error_of(decode(*case, osd="sweep", **options)).tolist() == [0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("schedule", ["parallel", "serial"])
@given(seeds, st.sampled_from([0.625, 0.9, "adaptive"]), st.sampled_from([0, 0.3]))
def test_bp_equals_the_textbook(method, schedule, seed, scaling, damping):
    checks, priors, syndrome = random_case(seed, density=0.5)
    assume((checks.sum(axis=1) != 1).all())
    priors[0] = 0.8
    options = {"method": method, "schedule": schedule, "scaling": scaling, "damping": damping}
    beliefs, converged = textbook_bp(checks, priors, syndrome, iterations=4, **options)
    result = decode(checks, priors, syndrome, osd=None, iterations=4, **options)
    np.testing.assert_allclose(result.llrs[0], beliefs, atol=1e-4)
    assert result.converged[0] == result.feasible[0] == converged
    np.testing.assert_array_equal(error_of(result), beliefs < 0)


@pytest.mark.parametrize("prior", [0.1, 1e-15, 1e-30])
def test_sum_product_is_exact_on_a_tree(prior):
    checks, priors = np.ones((1, 4), np.uint8), prior * np.array([1, 1.1, 1.2, 1.3])
    marginals = exact_marginals(checks, priors, [1])
    result = decode(checks, priors, [1], method="sum-product", osd=None, iterations=1000)
    np.testing.assert_allclose(result.llrs[0], np.log(1 / marginals - 1), atol=1e-4)


@pytest.mark.parametrize("osd", SEARCHES)
@pytest.mark.parametrize("cost", ["likelihood", "hamming", "log-probability"])
@given(seeds, st.integers(0, 6))
def test_osd_finds_the_cheapest_textbook_candidate(osd, cost, seed, order):
    checks, priors, syndrome = random_case(seed, detectors=9, mechanisms=30, density=0.3)
    options = {"osd": osd, "osd_order": order, "osd_cost": cost, "iterations": 1, "scaling": 0.1}
    result = decode(checks, priors, syndrome, **options)
    assume(not result.converged[0])
    candidates = textbook_osd_candidates(checks, syndrome, result.llrs[0], osd, order)
    weights = np.log(1 / priors - 1)
    costs = {"likelihood": weights, "hamming": np.ones(30), "log-probability": -np.log(priors)}
    assert (candidates == error_of(result)).all(axis=1).any()
    assert error_of(result) @ costs[cost] == pytest.approx((candidates @ costs[cost]).min())
    assert result.weights[0] == pytest.approx(error_of(result) @ weights)


@given(seeds)
def test_full_exhaustive_osd_is_optimal_for_any_priors(seed):
    checks, _, syndrome = random_case(seed)
    priors = np.random.default_rng(seed).choice([0, 0.05, 0.1, 0.2, 0.5, 0.7, 0.9, 1], 9)
    result = decode(checks, priors, syndrome, osd="exhaustive", osd_order=99, iterations=1)
    chances = np.where(errors_with_syndrome(checks, syndrome), priors, 1 - priors).prod(axis=1)
    assert result.feasible[0] == (chances.max() > 0)
    assert np.isfinite(result.llrs).all()
    chance = np.where(error_of(result), priors, 1 - priors).prod()
    assert chance > 0
    if result.feasible[0]:
        np.testing.assert_array_equal(checks @ error_of(result) % 2, syndrome)
        assert result.converged[0] or chance == pytest.approx(chances.max())


@pytest.mark.parametrize("osd", SEARCHES)
@pytest.mark.parametrize("method", METHODS)
def test_dependent_rows(osd, method):
    checks = np.array([[1, 1, 1, 0, 0], [0, 1, 1, 1, 0], [0, 1, 1, 1, 0], [0, 0, 0, 1, 1]]).T
    result = decode(checks, 0.1, [1] * 5, osd=osd, method=method, osd_order=1000)
    assert error_of(result).tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "syndrome", "prediction", "weight"),
    [
        ("error(0.1) D0 L0; error(0.2) D0", [1], [0], np.log(4)),
        ("error(0.1) D0; error(0.1) D0; error(0.15) D0 L0", [1], [0], np.log(82 / 18)),
        ("error(0.1) D0 D0 D1", [0, 1], [], np.log(9)),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 0, 1], [1], np.log(9)),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 1, 0], None, None),
        ("error(0.1) D0 D1 D2 D3 L0", [1, 1, 1, 1], [1], np.log(9)),
        ("error(0.1) D0; error(0.9) L0", [0], [1], -np.log(9)),
        ("error(1) D0 L0; error(0.1) D0", [0], [1], np.log(9)),
        ("error(0) D0", [1], None, None),
        ("error(0.5) D0 L0", [1], [1], 0),
        ("error(0.1) D0 L70", [1], [0] * 70 + [1], np.log(9)),
        ("error(0.1) D0; detector D5", [0, 0, 0, 0, 0, 1], None, None),
        ("detector D0", [1], None, None),
        ("", [], [], 0),
    ],
)
def test_awkward_models(method, model, syndrome, prediction, weight):
    problem = DecodingProblem.from_dem(stim.DetectorErrorModel(model.replace(";", "\n")))
    decoder = BpOsdDecoder(problem, method=method, keep_llrs=True)
    result = decoder.decode(syndrome)
    assert result.feasible[0] == (prediction is not None)
    if prediction is not None:
        assert result.observables[0].tolist() == prediction
        assert result.weights[0] == pytest.approx(weight)
    assert decoder.decode_batch([]).errors.shape == (0, problem.num_mechanisms)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "sum-product", "damping": 0.2}, {"scaling": "adaptive", "schedule": "serial"}],
)
def test_a_shot_does_not_depend_on_its_batch_lane_or_thread(surface, options):
    problem, syndromes = surface
    decoder = BpOsdDecoder(problem, keep_llrs=True, threads=1, **options)
    expected = decoder.decode_batch(syndromes)
    np.testing.assert_array_equal(
        (expected.errors @ problem.check_matrix.T).toarray() % 2, syndromes
    )
    assert 0 < expected.converged.sum() < len(syndromes)
    order = np.random.default_rng(0).permutation(len(syndromes))
    threaded = BpOsdDecoder(problem, threads=3, **options)
    assert_same(threaded.decode_batch(syndromes[order]), expected, order)
    copy = pickle.loads(pickle.dumps(decoder))
    parts = np.split(order, [1, 2, 19, 150])
    with ThreadPoolExecutor(3) as pool:
        results = pool.map(lambda rows: copy.decode_batch(syndromes[rows]), parts)
    for rows, result in zip(parts, results, strict=True):
        assert_same(result, expected, rows)


def test_priors_for_each_shot_equal_a_decoder_for_each_shot():
    checks = random_case(0, detectors=12, mechanisms=70, density=0.15)[0]
    rng = np.random.default_rng(1)
    priors = rng.choice([0, 0.01, 0.1, 0.5, 0.8, 1], (70, 70), p=[0.2, 0.3, 0.3, 0.1, 0.05, 0.05])
    syndromes = (rng.random(priors.shape) < priors) @ checks.T % 2
    decoder = BpOsdDecoder(DecodingProblem.from_check_matrix(checks, 0.1), keep_llrs=True)
    together = decoder.decode_batch(syndromes, priors=priors)
    assert together.feasible.all()
    for shot, (syndrome, own) in enumerate(zip(syndromes, priors, strict=True)):
        assert_same(decode(checks, own, syndrome), together, [shot])
        assert_same(decoder.decode(syndrome, priors=own), together, [shot])


def test_errors_are_valid_with_more_detectors_than_one_block_holds():
    circuit = surface_circuit(9, 0.004)
    problem = DecodingProblem.from_circuit(circuit)
    syndromes = circuit.compile_detector_sampler(seed=2).sample(16)
    zero, sweep = (BpOsdDecoder(problem, osd=o).decode_batch(syndromes) for o in ("zero", "sweep"))
    for result in (zero, sweep):
        found = (result.errors @ problem.check_matrix.T).toarray() % 2
        np.testing.assert_array_equal(found, syndromes)
    assert (sweep.weights <= zero.weights + 1e-9).all()
    assert sweep.weights.sum() < zero.weights.sum()


@pytest.mark.parametrize(("osd", "theirs", "order"), [("zero", "osd0", 0), ("sweep", "osd_cs", 10)])
def test_errors_agree_with_ldpc(osd, theirs, order):
    ldpc = pytest.importorskip("ldpc")
    circuit = surface_circuit(3, 0.01)
    problem = DecodingProblem.from_circuit(circuit)
    # Unequal priors, since each library breaks ties in its own way.
    priors = problem.priors * np.random.default_rng(0).uniform(0.9, 1.1, problem.num_mechanisms)
    syndromes = circuit.compile_detector_sampler(seed=3).sample(500).astype(np.uint8)
    peer = ldpc.BpOsdDecoder(
        problem.check_matrix,
        error_channel=priors.tolist(),
        bp_method="minimum_sum",
        ms_scaling_factor=0.625,
        max_iter=30,
        osd_method=theirs,
        osd_order=order,
    )
    ours = BpOsdDecoder(problem, osd=osd).decode_batch(syndromes, priors=priors).errors.toarray()
    assert (ours == [peer.decode(syndrome) for syndrome in syndromes]).all(axis=1).mean() > 0.99


@pytest.mark.parametrize(
    "option",
    [
        {"method": "ms"},
        {"scaling": 0},
        {"scaling": "auto"},
        {"scaling": float("nan")},
        {"damping": 1},
        {"schedule": "random"},
        {"iterations": 0},
        {"osd": "cs"},
        {"osd_order": -1},
        {"osd_cost": "weight"},
        {"keep_llrs": "no"},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        BpOsdDecoder(DecodingProblem.from_check_matrix([[1]], 0.1), **option)


def test_hopeless_work_is_refused(surface):
    problem, syndromes = surface
    with pytest.raises(TooCostlyError, match=r"2\^60 candidates"):
        BpOsdDecoder(problem, osd="exhaustive", osd_order=60)
    shots = np.zeros((10**6, (problem.num_detectors + 7) // 8), np.uint8)
    with pytest.raises(TooCostlyError, match="smaller batches"):
        BpOsdDecoder(problem, keep_llrs=True).decode_batch(shots, bit_packed=True)
    assert BpOsdDecoder(problem).decode_batch(syndromes[:2]).llrs is None
