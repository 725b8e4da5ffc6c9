import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tnbp
from benchmarks.workloads import plant_errors, stim_surface
from tnbp.engine.parity.minimum import worker
from tnbp.engine.parity.minimum.search import deepening


def sampled(circuit, shots):
    problem = tnbp.DecodingProblem.from_circuit(circuit)
    return problem, circuit.compile_detector_sampler(seed=5).sample(shots)


def toric_checks(size):
    ring = np.eye(size, dtype=int) + np.roll(np.eye(size, dtype=int), 1, axis=1)
    return np.hstack([np.kron(ring, np.eye(size)), np.kron(np.eye(size), ring.T)]).astype(int)


def lightest_for_every_syndrome(checks, priors):
    """The min-plus table over all rows at once; row r is bit r of the index."""
    table = np.full(2 ** len(checks), np.inf)
    table[0] = 0.0
    states = np.arange(len(table))
    for mask, prior in zip((1 << np.arange(len(checks))) @ checks, priors, strict=True):
        if prior == 1:
            table = table[states ^ mask]
        elif prior > 0:
            table = np.minimum(table, table[states ^ mask] + np.log((1 - prior) / prior))
    return table


def bits_of(numbers, width):
    return (np.asarray(numbers)[:, None] >> np.arange(width) & 1).astype(np.uint8)


def random_priors(random, count, kind):
    if kind == "equal":
        return np.full(count, random.choice([0.01, 0.3, 0.5, 0.8]))
    if kind == "awkward":
        return random.choice([0, 1e-15, 0.01, 0.1, 0.1, 0.3, 0.5, 0.9, 1], count)
    return random.uniform(0.001, 0.45, count)


def assert_valid(problem, syndromes, result):
    explained = (result.errors @ problem.check_matrix.T).toarray() % 2
    assert np.array_equal(explained[result.feasible], syndromes[result.feasible])
    flips = (result.errors @ problem.observables.T).toarray() % 2
    assert np.array_equal(flips, result.observables)


problems = {
    "seed": st.integers(0, 2**32),
    "kind": st.sampled_from(["equal", "awkward", "spread"]),
    "density": st.sampled_from([0.15, 0.3, 0.5]),
}


@given(**problems)
def test_weights_equal_enumeration_of_all_errors(seed, kind, density):
    random = np.random.default_rng(seed)
    checks = (random.random((random.integers(1, 7), random.integers(1, 11))) < density).astype(int)
    priors = random_priors(random, checks.shape[1], kind)
    errors = np.array(list(itertools.product([0, 1], repeat=len(priors))))
    errors = errors[np.where(errors, priors, 1 - priors).min(axis=1) > 0]
    uncertain = (priors > 0) & (priors < 1)
    weights = errors[:, uncertain] @ np.log(1 / priors[uncertain] - 1)
    expected = np.full(2 ** len(checks), np.inf)
    np.minimum.at(expected, errors @ checks.T % 2 @ (1 << np.arange(len(checks))), weights)
    problem = tnbp.DecodingProblem.from_check_matrix(checks, priors)
    syndromes = bits_of(range(len(expected)), len(checks))
    result = tnbp.MapDecoder(problem, threads=1).decode_batch(syndromes)
    np.testing.assert_allclose(result.weights, expected, atol=1e-7)
    assert np.array_equal(result.feasible, expected < np.inf)
    assert np.array_equal(result.exact, result.feasible)
    assert np.array_equal(result.lower_bounds, result.weights)
    assert_valid(problem, syndromes, result)


@settings(max_examples=60)
@given(**problems)
def test_frustrated_problems_equal_the_dense_table(seed, kind, density):
    random = np.random.default_rng(seed)
    checks = (random.random((random.integers(8, 15), random.integers(8, 60))) < density).astype(int)
    priors = random_priors(random, checks.shape[1], kind)
    picked = random.integers(2 ** len(checks), size=30)
    problem = tnbp.DecodingProblem.from_check_matrix(checks, priors)
    syndromes = bits_of(picked, len(checks))
    result = tnbp.MapDecoder(problem, threads=1).decode_batch(syndromes)
    expected = lightest_for_every_syndrome(checks, priors)[picked]
    np.testing.assert_allclose(result.weights, expected, atol=1e-7)
    assert np.array_equal(result.exact, expected < np.inf)
    assert_valid(problem, syndromes, result)


def test_equals_the_plain_contraction_of_the_network():
    problem, syndromes = sampled(stim_surface(3, 0.03), 12)
    result = tnbp.MapDecoder(problem).decode_batch(syndromes)
    no_error = np.log1p(-problem.priors).sum()
    plain = [
        no_error - tnbp.most_probable(problem.network(s), strategy="plain").log_value
        for s in syndromes
    ]
    np.testing.assert_allclose(result.weights, plain, atol=1e-7)


def test_equals_matching_on_a_toric_code_at_threshold():
    pymatching = pytest.importorskip("pymatching")
    checks = toric_checks(12)
    syndromes = (np.random.default_rng(0).random((150, 288)) < 0.1) @ checks.T % 2
    problem = tnbp.DecodingProblem.from_check_matrix(checks, 0.1)
    result = tnbp.MapDecoder(problem).decode_batch(syndromes)
    matched = pymatching.Matching(checks).decode_batch(syndromes.astype(np.uint8))
    assert result.exact.all()
    assert np.array_equal(result.errors.getnnz(axis=1), matched.sum(axis=1))


def test_equals_exact_a_star():
    tesseract = pytest.importorskip("tesseract_decoder").tesseract
    problem, syndromes = sampled(stim_surface(5, 0.005), 200)
    config = tesseract.TesseractConfig(
        dem=problem.to_dem(),
        det_beam=65535,
        pqlimit=1_000_000,
        no_revisit_dets=False,
        det_orders=[list(range(problem.num_detectors))],
    )
    peer = config.compile_decoder()
    expected = [peer.cost_from_errors(peer.decode_to_errors(s)) for s in syndromes]
    result = tnbp.MapDecoder(problem).decode_batch(syndromes)
    np.testing.assert_allclose(result.weights, expected, atol=1e-6)


@pytest.mark.parametrize("budget", [0, 3_000, 100_000])
def test_a_spent_budget_is_visible_and_brackets_the_optimum(budget):
    problem, syndromes = sampled(stim_surface(5, 0.01), 150)
    best = tnbp.MapDecoder(problem).decode_batch(syndromes)
    result = tnbp.MapDecoder(problem, budget=budget).decode_batch(syndromes)
    assert best.exact.all() and result.feasible.all() and not result.exact.all()
    assert_valid(problem, syndromes, result)
    assert np.all(result.lower_bounds <= best.weights + 1e-9)
    assert np.all(result.weights >= best.weights - 1e-7)
    np.testing.assert_allclose(result.weights[result.exact], best.weights[result.exact], atol=1e-7)


def test_equals_weights_recorded_from_exact_a_star():
    lines = Path(__file__).with_name("map_weights_d5.txt").read_text().splitlines()
    records = [line.split() for line in lines if not line.startswith("#")]
    problem = tnbp.DecodingProblem.from_circuit(stim_surface(5, 0.007))
    syndromes = [np.isin(np.arange(120), np.array(fired, int)) for _, *fired in records]
    result = tnbp.MapDecoder(problem).decode_batch(syndromes)
    assert len(records) > 50 and result.exact.all()
    np.testing.assert_allclose(result.weights, [float(r[0]) for r in records], atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"budget": 200_000}, {"gap_cap": 4}])
def test_hard_shots_depend_on_neither_the_batch_nor_the_threads(options):
    problem, syndromes = sampled(stim_surface(5, 0.015), 30)
    syndromes[7] = syndromes[3]
    decoder = tnbp.MapDecoder(problem, threads=1, **options)
    whole = tnbp.MapDecoder(problem, threads=3, **options).decode_batch(syndromes)
    for shot in reversed(range(30)):
        alone = decoder.decode(syndromes[shot])
        assert (alone.errors != whole.errors[shot]).nnz == 0
        for name in ("observables", "weights", "lower_bounds", "exact", "gaps", "gaps_exact"):
            if getattr(whole, name) is not None:
                assert np.array_equal(getattr(alone, name)[0], getattr(whole, name)[shot])


def test_one_shot_is_validated_and_its_result_pickles():
    decoder = tnbp.MapDecoder(tnbp.DecodingProblem.from_check_matrix(np.eye(3), [0.1, 0.9, 0.1]))
    for wrong in ([0, 2, 0], [2, 0, 1], [1, 1, 255]):
        with pytest.raises(tnbp.InputError):
            decoder.decode(np.array(wrong, np.uint8))
    first = decoder.decode(np.array([1, 0, 1], np.uint8))
    decoder.decode(np.array([0, 1, 0], bool))
    assert pickle.loads(pickle.dumps(first)).errors.toarray().tolist() == [[1, 0, 1]]


def test_a_long_memory_is_proved_and_never_heavier_than_what_happened():
    problem = tnbp.DecodingProblem.from_circuit(stim_surface(3, 0.008, rounds=300))
    syndromes, _, planted = plant_errors(problem, 10, seed=0)
    result = tnbp.MapDecoder(problem, budget=10**8).decode_batch(syndromes)
    assert result.exact.all() and np.all(result.weights <= planted + 1e-6)
    assert_valid(problem, syndromes, result)


def test_the_size_of_the_workspace_changes_nothing(monkeypatch):
    problem, syndromes = sampled(stim_surface(5, 0.01), 100)
    best = tnbp.MapDecoder(problem).decode_batch(syndromes)
    monkeypatch.setattr(worker, "SMALLEST_ROOM", 4)
    monkeypatch.setattr(deepening, "SMALLEST_TABLE", 64)
    assert (tnbp.MapDecoder(problem).decode_batch(syndromes).errors != best.errors).nnz == 0
    monkeypatch.setattr(worker, "LARGEST_ROOM", 16)
    cramped = tnbp.MapDecoder(problem).decode_batch(syndromes)
    assert cramped.feasible.all() and not cramped.exact.all()
    assert np.all(cramped.lower_bounds <= best.weights + 1e-9)
    assert_valid(problem, syndromes, cramped)


def test_an_odd_syndrome_of_the_toric_code_is_infeasible():
    checks = toric_checks(8)
    syndromes = np.random.default_rng(1).random((20, 64)) < 0.1
    problem = tnbp.DecodingProblem.from_check_matrix(checks, 0.05)
    result = tnbp.MapDecoder(problem).decode_batch(syndromes)
    assert np.array_equal(result.feasible, syndromes.sum(axis=1) % 2 == 0)
    assert np.isinf(result.weights[~result.feasible]).all()


@given(**problems)
def test_priors_for_each_shot(seed, kind, density):
    random = np.random.default_rng(seed)
    checks = (random.random((7, 16)) < density).astype(int)
    priors = np.array([random_priors(random, 16, kind) for _ in range(6)])
    picked = random.integers(2**7, size=6)
    problem = tnbp.DecodingProblem.from_check_matrix(checks, 0.1)
    decoder = tnbp.MapDecoder(problem, threads=1)
    before = decoder.decode_batch(bits_of(picked, 7))
    result = decoder.decode_batch(bits_of(picked, 7), priors=priors)
    tables = [lightest_for_every_syndrome(checks, row) for row in priors]
    np.testing.assert_allclose(result.weights, np.array(tables)[range(6), picked], atol=1e-7)
    assert_valid(problem, bits_of(picked, 7), result)
    assert np.array_equal(decoder.decode_batch(bits_of(picked, 7)).weights, before.weights)


@given(**problems, cap=st.sampled_from([0.0, 1.0, 5.0, np.inf]))
def test_gaps_equal_the_dense_table(seed, kind, density, cap):
    random = np.random.default_rng(seed)
    detectors = int(random.integers(6, 10))
    rows = (random.random((detectors + 2, 24)) < density).astype(int)
    priors = random_priors(random, 24, kind)
    by_class = np.sort(lightest_for_every_syndrome(rows, priors).reshape(4, -1), axis=0)
    picked = random.choice(np.flatnonzero(by_class[0] < np.inf), 20)
    problem = tnbp.DecodingProblem.from_check_matrix(rows[:-2], priors, rows[-2:])
    result = tnbp.MapDecoder(problem, gap_cap=cap).decode_batch(bits_of(picked, detectors))
    assert result.gaps_exact.all()
    expected = np.minimum(by_class[1, picked] - by_class[0, picked], cap)
    np.testing.assert_allclose(result.gaps, expected, atol=1e-6)


def test_a_gap_just_under_the_cap_is_found_with_equal_weights():
    problem = tnbp.DecodingProblem.from_check_matrix([[1, 1]], priors=0.001, observables=[[1, 0]])
    result = tnbp.MapDecoder(problem, gap_cap=13.82).decode([0])
    assert result.gaps_exact[0] and result.gaps[0] == pytest.approx(2 * np.log(999), abs=1e-7)


def test_gaps_past_the_budget_are_lower_bounds():
    problem, syndromes = sampled(stim_surface(5, 0.005), 60)
    full = tnbp.MapDecoder(problem, gap_cap=15).decode_batch(syndromes)
    rushed = tnbp.MapDecoder(problem, gap_cap=15, budget=20_000).decode_batch(syndromes)
    assert full.gaps_exact.all() and not rushed.gaps_exact.all()
    assert np.all(rushed.gaps[rushed.exact] <= full.gaps[rushed.exact] + 1e-6)
    np.testing.assert_allclose(rushed.gaps[rushed.gaps_exact], full.gaps[rushed.gaps_exact])


@pytest.mark.parametrize("option", [{"budget": -1}, {"budget": 0.5}, {"gap_cap": float("nan")}])
def test_bad_options_are_named(option):
    problem = tnbp.DecodingProblem.from_check_matrix([[1]], 0.1)
    with pytest.raises(tnbp.InputError, match=next(iter(option))):
        tnbp.MapDecoder(problem, **option)


def test_unproved_answers_on_an_expander_are_lighter_than_those_of_bp_osd():
    code = tnbp.codes.random_ldpc_code(400, 3, 6, seed=1)
    problem = tnbp.noise.code_capacity(code, 0.075)
    syndromes, _, planted = plant_errors(problem, 60, 0)
    result = tnbp.MapDecoder(problem, budget=10**7).decode_batch(syndromes)
    rival = tnbp.BpOsdDecoder(problem, osd_order=60).decode_batch(syndromes)
    unproved = ~result.exact
    assert unproved.sum() >= 10
    assert result.weights[unproved].sum() < rival.weights[unproved].sum()
    assert (result.weights > planted + 1e-6).sum() < unproved.sum() / 2
    alone = tnbp.MapDecoder(problem, budget=10**7, threads=1).decode_batch(syndromes[::-1])
    assert (alone.errors[::-1] != result.errors).nnz == 0
