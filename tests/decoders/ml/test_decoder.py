import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st
from oracles.parities import (
    all_syndromes,
    convolved_distribution,
    listed_distribution,
    matrices_with_priors,
)

import tnbp
from tnbp import DecodingProblem, InputError, MlDecoder, TooCostlyError
from tnbp.decoders.ml.choice import MlOptions, choose_method

METHODS = pytest.mark.parametrize(
    "options", [{}, {"max_states": 1}, {"max_states": 1, "map_budget": "auto"}, {"max_bond": 4}]
)


def surface(distance, rounds, noise, shots=0):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=noise,
        before_round_data_depolarization=noise,
        before_measure_flip_probability=noise,
        after_reset_flip_probability=noise,
    )
    sampler = circuit.compile_detector_sampler(seed=1)
    return DecodingProblem.from_circuit(circuit), *sampler.sample(shots, separate_observables=True)


def model(text):
    return DecodingProblem.from_dem(stim.DetectorErrorModel(text.replace(";", "\n")))


def listed_case(case, observables):
    """A problem, all its syndromes, and the joint probabilities (syndrome, class)."""
    matrix, priors = case
    detectors = max(len(matrix) - observables, 0)
    problem = DecodingProblem.from_check_matrix(matrix[:detectors], priors, matrix[detectors:])
    joint = listed_distribution(matrix, priors).reshape(-1, 1 << detectors).T
    return problem, all_syndromes(detectors), joint


def chosen(result, table):
    numbers = result.observables @ (1 << np.arange(result.observables.shape[1]))
    return table[np.arange(len(table)), numbers]


def sparse_decoder(problem, max_states, map_budget=0):
    """Uses the pruned sweep even where the dense one would fit."""
    decoder = MlDecoder(problem, class_probabilities=True, threads=1)
    decoder._method = choose_method(problem, MlOptions(max_states, None, map_budget), exact=False)
    return decoder


def assert_same(left, right):
    for field in ("observables", "feasible", "exact", "confidence"):
        np.testing.assert_array_equal(getattr(left, field), getattr(right, field))


@given(matrices_with_priors(max_rows=9, max_columns=13), st.integers(0, 3))
def test_class_probabilities_equal_brute_force(case, observables):
    problem, syndromes, joint = listed_case(case, observables)
    result = MlDecoder(problem, class_probabilities=True, threads=1).decode_batch(syndromes)
    feasible = joint.any(axis=1)
    posterior = joint / np.where(feasible, joint.sum(axis=1), 1)[:, None]
    np.testing.assert_array_equal(result.feasible, feasible)
    np.testing.assert_array_equal(result.exact, feasible)
    np.testing.assert_allclose(np.exp(result.class_log_probabilities), posterior, rtol=1e-11)
    np.testing.assert_allclose(result.confidence, posterior.max(axis=1), rtol=1e-11)
    np.testing.assert_allclose(result.confidence, chosen(result, posterior), rtol=1e-11)


@given(matrices_with_priors(max_columns=13), st.integers(0, 3), st.sampled_from([1, 2, 5, 40]))
def test_pruning_keeps_every_feasible_shot_and_proves_only_the_truth(case, observables, states):
    problem, syndromes, joint = listed_case(case, observables)
    result = sparse_decoder(problem, states).decode_batch(syndromes)
    np.testing.assert_array_equal(result.feasible, joint.any(axis=1))
    assert (chosen(result, joint)[result.feasible] > 0).all()
    proved = result.exact
    np.testing.assert_allclose(chosen(result, joint)[proved], joint.max(axis=1)[proved], rtol=1e-9)
    listed = np.exp(result.class_log_probabilities)
    np.testing.assert_allclose(chosen(result, listed), result.confidence, rtol=1e-12)


def test_class_probabilities_equal_the_plain_contraction():
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=4, rounds=3, after_clifford_depolarization=0.08
    )
    problem = DecodingProblem.from_circuit(circuit)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(3)
    result = MlDecoder(problem, class_probabilities=True).decode_batch(syndromes)
    for syndrome, logs in zip(syndromes, result.class_log_probabilities, strict=True):
        joint = problem.network(syndrome, observables=True).contract(
            output=["L0"], strategy="plain"
        )
        np.testing.assert_allclose(np.exp(logs), joint / joint.sum(), rtol=1e-9)


def test_pruned_reaches_exact_as_max_states_grows():
    problem, syndromes, _ = surface(3, 3, 0.01, 200)
    exact = MlDecoder(problem, class_probabilities=True).decode_batch(syndromes)
    truth = np.exp(exact.class_log_probabilities)
    results = [sparse_decoder(problem, n).decode_batch(syndromes) for n in (2, 16, 128, 100_000)]
    errors = [np.abs(np.exp(found.class_log_probabilities) - truth).mean() for found in results]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] > 1e-3 and errors[-1] < 1e-6
    assert 0 < results[0].exact.sum() < results[-1].exact.sum()
    roomy = MlDecoder(problem, max_states=2048)
    assert roomy.width <= 11 and MlDecoder(problem, max_states=16).width is None
    assert_same(roomy.decode_batch(syndromes), exact)


def test_confidence_is_calibrated():
    problem, syndromes, flips = surface(3, 3, 0.01, 30_000)
    result = MlDecoder(problem).decode_batch(syndromes)
    right = (result.observables == flips).all(axis=1)
    bins = np.digitize(result.confidence, [0.6, 0.75, 0.9, 0.99])
    for number in range(5):
        confidence = result.confidence[bins == number]
        deviation = np.sqrt((confidence * (1 - confidence)).sum())
        assert len(confidence) > 100
        assert abs(right[bins == number].sum() - confidence.sum()) < 4 * deviation


@pytest.mark.parametrize("max_states", [None, 16])
def test_a_shot_gets_the_same_bits_however_it_is_decoded(max_states):
    problem, syndromes, _ = surface(3, 6, 0.004, 300)
    decoder = MlDecoder(problem, max_states=max_states, threads=1)
    whole = decoder.decode_batch(syndromes)
    singles = [decoder.decode(syndrome).confidence[0] for syndrome in syndromes[:30]]
    np.testing.assert_array_equal(singles, whole.confidence[:30])
    reverse = decoder.decode_batch(syndromes[::-1])
    np.testing.assert_array_equal(reverse.confidence[::-1], whole.confidence)
    assert_same(MlDecoder(problem, max_states=max_states, threads=3).decode_batch(syndromes), whole)
    assert_same(pickle.loads(pickle.dumps(decoder)).decode_batch(syndromes), whole)
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(decoder.decode_batch, [syndromes] * 3):
            assert_same(result, whole)


def test_wide_tables_equal_one_convolution_a_mechanism():
    random = np.random.default_rng(3)
    matrix, priors = random.integers(2, size=(17, 40)), random.uniform(0.01, 0.2, 40)
    joint = convolved_distribution(matrix, priors)
    numbers = random.integers(1 << 15, size=40)
    expected = joint.reshape(4, -1).T[numbers]
    problem = DecodingProblem.from_check_matrix(matrix[:15], priors, matrix[15:])
    decoder = MlDecoder(problem, class_probabilities=True, threads=1)
    assert decoder.width == 17
    logs = decoder.decode_batch(all_syndromes(15)[numbers]).class_log_probabilities
    np.testing.assert_allclose(np.exp(logs), expected / expected.sum(axis=1)[:, None], rtol=1e-11)


@pytest.mark.parametrize("prior", [0.3, 1e-12, 1e-200])
def test_a_long_chain_neither_underflows_nor_loses_its_classes(prior):
    length = 2001
    checks = scipy.sparse.eye(length - 1, length) + scipy.sparse.eye(length - 1, length, 1)
    problem = DecodingProblem.from_check_matrix(checks, prior, np.eye(1, length))
    errors = np.random.default_rng(0).integers(2, size=(5, length))
    errors[:, 0] = 0
    errors[0] = np.arange(length) % 2
    decoder = MlDecoder(problem, class_probabilities=True)
    logs = decoder.decode_batch((checks @ errors.T).T % 2).class_log_probabilities
    expected = (length - 2 * errors.sum(axis=1)) * np.log((1 - prior) / prior)
    np.testing.assert_allclose(logs[:, 0] - logs[:, 1], expected, rtol=1e-9)


def test_many_rounds_of_tiny_priors():
    problem, syndromes, _ = surface(3, 30, 0.005, 10)
    problem = problem.with_priors(problem.priors * 1e-9)
    exact = MlDecoder(problem).decode_batch(syndromes)
    pruned = MlDecoder(problem, max_states=200).decode_batch(syndromes)
    assert exact.feasible.all() and (exact.confidence >= 0.5).all()
    np.testing.assert_allclose(pruned.confidence, exact.confidence, rtol=1e-6)


def test_pruned_states_of_several_words_with_many_observables():
    random = np.random.default_rng(0)
    checks = np.zeros((300, 600), int)
    for column in checks.T:
        column[random.choice(300, 4, replace=False)] = 1
    observables = random.integers(2, size=(70, 600))
    errors = random.random((20, 600)) < 0.02
    problem = DecodingProblem.from_check_matrix(checks, 0.02, observables)
    result = MlDecoder(problem, max_states=64).decode_batch(errors @ checks.T % 2)
    np.testing.assert_array_equal(result.observables, errors @ observables.T % 2)


def test_pruned_beats_matching_where_exact_is_slow():
    problem, syndromes, flips = surface(5, 5, 0.009, 1500)
    failures = [
        (decoder.decode_batch(syndromes).observables != flips).sum()
        for decoder in (MlDecoder(problem, max_states=64), tnbp.MatchingDecoder(problem))
    ]
    assert failures[0] < 0.85 * failures[1]


@given(matrices_with_priors(max_rows=7, max_columns=10), st.integers(0, 2), st.integers(0, 99))
def test_priors_for_each_shot_equal_brute_force_in_every_method(case, observables, seed):
    problem, syndromes, _ = listed_case(case, observables)
    random = np.random.default_rng(seed)
    syndromes = syndromes[random.integers(len(syndromes), size=5)]
    priors = random.choice([0, 0.02, 0.1, 0.3, 0.5, 0.8, 1], (5, problem.num_mechanisms))
    numbers = syndromes @ (1 << np.arange(syndromes.shape[1]))
    joint = [listed_case((case[0], own), observables)[2] for own in priors]
    joint = np.array(joint)[np.arange(5), numbers]
    posterior = joint / np.where(joint.any(axis=1), joint.sum(axis=1), 1)[:, None]
    options = {"class_probabilities": True, "threads": 1}
    exact, compressed = MlDecoder(problem, **options), MlDecoder(problem, max_bond=256, **options)
    for decoder in (exact, compressed, sparse_decoder(problem, 4096, map_budget=None)):
        result = decoder.decode_batch(syndromes, priors=priors)
        np.testing.assert_array_equal(result.feasible, joint.any(axis=1))
        np.testing.assert_allclose(np.exp(result.class_log_probabilities), posterior, atol=1e-6)
        np.testing.assert_allclose(result.confidence, chosen(result, posterior), atol=1e-6)


@pytest.mark.parametrize("max_states", [None, 16])
def test_one_vector_of_priors_replaces_the_problems(max_states):
    problem, syndromes, _ = surface(3, 3, 0.01, 100)
    other = problem.priors * np.random.default_rng(0).uniform(0.2, 3, problem.num_mechanisms)
    given = MlDecoder(problem, max_states=max_states).decode_batch(syndromes, priors=other)
    built = MlDecoder(problem.with_priors(other), max_states=max_states).decode_batch(syndromes)
    np.testing.assert_allclose(given.confidence, built.confidence, rtol=1e-11)


def test_priors_that_bring_back_a_wide_model_are_pruned():
    problem, syndromes, _ = surface(5, 3, 0.005, 20)
    silent = MlDecoder(problem.with_priors(0 * problem.priors), max_states=64)
    assert silent.width is not None
    result = silent.decode_batch(syndromes, priors=problem.priors)
    assert_same(result, MlDecoder(problem, max_states=64).decode_batch(syndromes))


def test_the_lowest_of_equal_classes_is_chosen():
    """On a torus of even size many classes tie, and only rounding would tell them apart."""
    code = tnbp.codes.toric_code(4)
    problem = DecodingProblem.from_check_matrix(code.hz, 0.1, code.lz)
    errors = np.random.default_rng(0).random((300, 32)) < 0.1
    syndromes = (problem.check_matrix @ errors.T.astype(int)).T % 2
    exact = MlDecoder(problem, class_probabilities=True).decode_batch(syndromes)
    logs = exact.class_log_probabilities
    tied = logs > logs.max(axis=1, keepdims=True) - 1e-7
    assert (tied.sum(axis=1) > 1).sum() > 20
    compressed = MlDecoder(problem, max_bond=512).decode_batch(syndromes[:60])
    for result in (exact, compressed):
        numbers = result.observables @ [1, 2]
        np.testing.assert_array_equal(numbers, tied.argmax(axis=1)[: len(numbers)])


def test_a_starved_sweep_that_keeps_the_best_error_does_not_lose_to_map():
    problem, syndromes, flips = surface(7, 3, 0.01, 400)
    decoders = [MlDecoder(problem, max_states=2, map_budget=budget) for budget in (0, 10**7)]
    alone, guided, lightest = (
        (decoder.decode_batch(syndromes).observables != flips).sum()
        for decoder in (*decoders, tnbp.MapDecoder(problem, budget=10**7))
    )
    assert guided <= lightest + 4 and alone > lightest + 15


def test_auto_chooses_by_the_model():
    code = tnbp.codes.surface_code(17)
    planar = DecodingProblem.from_check_matrix(code.hz, 0.1, code.lz)
    problems = surface(3, 3, 0.01)[0], surface(5, 5, 0.01)[0], planar
    methods = [MlDecoder(problem, max_states="auto").method for problem in problems]
    assert [method.split()[0] for method in methods] == ["exact", "pruned", "compressed"]
    assert "MAP" in methods[1] and "MAP" not in MlDecoder(problems[1], max_states=256).method


@METHODS
@pytest.mark.parametrize(
    ("text", "syndrome", "prediction"),
    [
        ("error(0.1) D0; error(0.1) D0; error(0.15) D0 L0", [1], [0]),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 0, 1], [1]),
        ("error(0.1) D0 D1 ^ D1 D2 L0", [1, 1, 0], None),
        ("error(0.1) D0; error(0.9) L0", [0], [1]),
        ("error(1) D0 L0; error(0.1) D0", [0], [1]),
        ("error(0) D0", [1], None),
        ("error(0.5) D0 L0", [1], [1]),
        ("error(0.1) D0 L70", [1], [0] * 70 + [1]),
        ("error(0.1) D0; detector D2", [1, 0, 0], []),
        ("error(0.1) D0; detector D2", [0, 0, 1], None),
        ("", [], []),
    ],
)
def test_awkward_models(options, text, syndrome, prediction):
    result = MlDecoder(model(text), **options).decode(syndrome)
    assert result.feasible.tolist() == [prediction is not None]
    if prediction is None:
        assert not result.exact[0] and result.confidence[0] == 0
    else:
        assert result.observables.tolist() == [prediction]


@METHODS
def test_no_shots(options):
    problem = model("error(0.1) D0 L0; error(0.1) D0 D1; error(0.1) D1 L1; error(0.1) D0")
    decoder = MlDecoder(problem, **options, class_probabilities=True)
    result = decoder.decode_batch(np.zeros((0, 2)))
    assert result.observables.shape == (0, 2) and result.class_log_probabilities.shape == (0, 4)


def test_limits_and_bad_input():
    wide, _, _ = surface(7, 7, 0.001)
    with pytest.raises(TooCostlyError, match=r"2\^\d\d states.*max_states"):
        MlDecoder(wide)
    with pytest.raises(TooCostlyError, match="lower max_states"):
        MlDecoder(wide, max_states=10**12)
    with pytest.raises(TooCostlyError, match="class_probabilities"):
        MlDecoder(model("error(0.1) D0 L70"), class_probabilities=True)
    with pytest.raises(TooCostlyError, match=r"max_bond suits planar codes.*max_states"):
        MlDecoder(wide, max_bond=8)
    with pytest.raises(InputError, match="only one"):
        MlDecoder(wide, max_states=8, max_bond=8)
    for option in ("max_states", "max_bond", "map_budget"):
        for wrong in (-1, 2.5, "many"):
            with pytest.raises(InputError, match=option):
                MlDecoder(wide, **{option: wrong})


@pytest.mark.parametrize("max_states", [None, 10**6])
def test_an_interruption_stops_the_kernel(max_states, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    problem, syndromes, _ = surface(5, 5, 0.005, 200)
    decoder = MlDecoder(problem, max_states=max_states, threads=1)
    MlDecoder(surface(3, 2, 0.01)[0], max_states=max_states and 4).decode(np.ones(16))  # compiles
    before = set(threading.enumerate())
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        decoder.decode_batch(syndromes)
    for worker in set(threading.enumerate()) - before:
        worker.join(20)
        assert not worker.is_alive()


def test_method_and_width_describe_the_sweep_that_took_the_shots_own_priors():
    for distance, name in ((3, "exact sweep"), (5, "pruned sweep")):
        problem, syndromes, _ = surface(distance, distance, 0.008, 4)
        decoder = MlDecoder(problem.with_priors(0), max_states="auto")
        assert (decoder.method, decoder.width) == ("exact sweep of width 0", 0)
        result = decoder.decode_batch(syndromes, priors=problem.priors)
        direct = MlDecoder(problem, max_states="auto")
        assert (decoder.method, decoder.width) == (direct.method, direct.width)
        assert decoder.method.startswith(name)
        assert result.exact.all() == (name == "exact sweep")
        decoder.decode_batch(syndromes)
        assert decoder.width == 0


def test_compression_keeps_the_best_errors_at_tiny_priors():
    problem = tnbp.noise.code_capacity(tnbp.codes.surface_code(5), 1e-12)
    errors = np.random.default_rng(0).random((200, problem.num_mechanisms)) < 0.1
    syndromes = errors.astype(np.uint8) @ problem.check_matrix.T % 2
    exact = MlDecoder(problem).decode_batch(syndromes)
    found = MlDecoder(problem, max_bond=128).decode_batch(syndromes)
    clear = exact.confidence > 0.6
    assert np.array_equal(found.observables[clear], exact.observables[clear])
    np.testing.assert_allclose(found.confidence, exact.confidence, atol=1e-3)


def test_a_wide_model_keeps_the_fast_decoder_s_error():
    circuit = tnbp.noise.bicycle_circuit(144, 0.007, rounds=6)
    problem = DecodingProblem.from_circuit(circuit)
    syndromes, flips = circuit.compile_detector_sampler(seed=0).sample(
        16, separate_observables=True
    )
    guided, alone = (MlDecoder(problem, max_states=1, map_budget=b, threads=1) for b in ("auto", 0))
    assert guided.method.endswith("keeping the fast decoder's error")
    results = guided.decode_batch(syndromes, priors=problem.priors), alone.decode_batch(syndromes)
    ours, theirs = ((result.observables != flips).any(axis=1).sum() for result in results)
    assert ours + 3 <= theirs
