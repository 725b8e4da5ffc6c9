"""What every decoder must do, on the awkward models and inputs that trip other tools."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from tnbp import DecodingProblem, InputError
from tnbp.decoders.registry import DECODER_NAMES, make_decoder

EVERY = [
    *DECODER_NAMES,
    "fast:errors=true",
    "ml:max_states=64",
    "bposd:osd=exhaustive:osd_order=4:method=sum-product",
]
# These may give up on a syndrome that has an explanation.
INCOMPLETE = ("bp", "relay", "flip")
MATCHING = ("matching", "correlated")
COMPLETE = [name for name in EVERY if name not in INCOMPLETE]
GENERAL = [name for name in COMPLETE if name not in MATCHING]
WITH_ERRORS = [name for name in GENERAL if not name.startswith("ml") and name != "fast"]

every_decoder = pytest.mark.parametrize("name", EVERY)


def problem_of(text):
    return DecodingProblem.from_dem(stim.DetectorErrorModel(text.replace(";", "\n")))


def bits(*rows):
    return np.array([[int(bit) for bit in row] for row in rows], np.uint8)


def fields(result):
    """Every computed field, as a dense array."""
    computed = {name: v for name in vars(result) if (v := getattr(result, name)) is not None}
    return {name: v.toarray() if sparse.issparse(v) else v for name, v in computed.items()}


def assert_same(result, expected, shots=slice(None)):
    assert fields(result).keys() == fields(expected).keys()
    for name, values in fields(expected).items():
        np.testing.assert_array_equal(fields(result)[name], values[shots], err_msg=name)


def assert_consistent(problem, syndromes, result):
    """Each feasible error explains its syndrome, and has the stated weight and observables."""
    assert result.observables.dtype == result.feasible.dtype == bool
    assert result.observables.shape == (len(syndromes), problem.num_observables)
    assert result.feasible.shape == (len(syndromes),)
    if result.errors is None:
        return
    errors, found = result.errors.toarray().astype(int), result.feasible
    assert errors.shape == (len(syndromes), problem.num_mechanisms)
    assert np.array_equal((errors @ problem.check_matrix.T % 2)[found], syndromes[found])
    assert np.array_equal((errors @ problem.observables.T % 2)[found], result.observables[found])
    weights = [math.log((1 - p) / p) if 0 < p < 1 else 0 for p in problem.priors]
    assert result.weights[found] == pytest.approx((errors @ weights)[found], abs=1e-9)
    assert not errors[found][:, problem.priors == 0].any()
    assert errors[found][:, problem.priors == 1].all()


@pytest.fixture(scope="module")
def memory():
    """A circuit whose noise has more digits than stim prints, its problem, and shots."""
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=2,
        after_clifford_depolarization=1 / 70,
        before_measure_flip_probability=1 / 90,
    )
    shots = circuit.compile_detector_sampler(seed=1).sample(150)
    return DecodingProblem.from_circuit(circuit), shots


# For each model: a syndrome and its prediction, or None where it is infeasible.
MODELS = {
    "observables keep lines apart": ("error(0.1) D0 L0; error(0.2) D0", {"1": "0", "0": "0"}),
    "equal lines merge": ("error(0.1) D0; error(0.1) D0; error(0.15) D0 L0", {"1": "0"}),
    "a repeated target cancels": ("error(0.1) D0 D0 D1", {"01": "", "11": None}),
    "a caret is one mechanism": ("error(0.1) D0 D1 ^ D1 D2 L0", {"101": "1", "110": None}),
    "four detectors": ("error(0.1) D0 D1 D2 D3 L0", {"1111": "1"}),
    "no detector": ("error(0.1) D0; error(0.9) L0", {"0": "1"}),
    "certain": ("error(1) D0 L0; error(0.1) D0", {"0": "1", "1": "1"}),
    "impossible": ("error(0) D0", {"1": None, "0": ""}),
    "weight zero": ("error(0.5) D0 L0", {"1": "1", "0": "0"}),
    "likely": ("error(0.9) D0 L0; error(0.2) D0", {"0": "1", "1": "1"}),
    "observable 70": ("error(0.1) D0 L70", {"1": "0" * 70 + "1"}),
    "a lone detector": ("error(0.1) D0; detector D5", {"100000": "", "000001": None}),
    "tags and loops": (
        "# note; repeat 2 {; repeat 2 {; error[x](0.1) D0 L0; shift_detectors 1; }; }",
        {"0100": "1", "1001": "0"},
    ),
    "no mechanisms": ("detector D1; logical_observable L0", {"00": "0", "01": None}),
    "no detectors": ("error(0.9) L1", {"": "01"}),
    "nothing": ("", {"": ""}),
}


@every_decoder
@pytest.mark.parametrize("case", MODELS)
def test_awkward_models(name, case):
    text, answers = MODELS[case]
    problem, syndromes = problem_of(text), bits(*answers)
    if name in MATCHING and case == "four detectors":
        with pytest.raises(InputError, match="not graphlike"):
            make_decoder(name, problem)
        return
    result = make_decoder(name, problem).decode_batch(syndromes)
    assert_consistent(problem, syndromes, result)
    for shot, answer in enumerate(answers.values()):
        if name in MATCHING and (case, answer) == ("a caret is one mechanism", None):
            continue  # matching works on the parts that the caret suggests
        if answer is None:
            assert not result.feasible[shot]
        elif name in COMPLETE or result.feasible[shot]:
            assert result.feasible[shot]
            assert result.observables[shot].tolist() == [bit == "1" for bit in answer]


@pytest.mark.parametrize("name", WITH_ERRORS)
@pytest.mark.parametrize(
    ("case", "error", "weight"),
    [
        ("observables keep lines apart", [0, 1], math.log(4)),
        ("equal lines merge", [1, 0], math.log(0.82 / 0.18)),
        ("certain", [1, 1], math.log(9)),
        ("weight zero", [1], 0),
    ],
)
def test_errors_and_weights(name, case, error, weight):
    text, answers = MODELS[case]
    result = make_decoder(name, problem_of(text)).decode_batch(bits(*answers))
    assert result.errors.toarray()[0].tolist() == error
    assert result.weights[0] == pytest.approx(weight)


@pytest.mark.parametrize("name", ["ml", "ml:max_states=64"])
def test_confidence(name):
    result = make_decoder(name, problem_of("error(0.1) D0 L0; error(0.2) D0")).decode([1])
    assert result.confidence == pytest.approx([9 / 13])


@every_decoder
def test_no_shots(name, memory):
    problem, shots = memory
    decoder = make_decoder(name, problem)
    assert_same(decoder.decode_batch(shots[:0]), decoder.decode_batch(shots[:3]), slice(0))


DEPENDENT_ROWS = bits("11100", "01110", "01110", "00011").T


@pytest.mark.parametrize("name", [*WITH_ERRORS, "bposd:osd_order=1000"])
def test_dependent_rows_and_an_order_above_the_nullity(name):
    problem = DecodingProblem.from_check_matrix(DEPENDENT_ROWS, 0.1)
    assert make_decoder(name, problem).decode([1] * 5).errors.toarray().tolist() == [[1, 0, 0, 1]]


@pytest.mark.parametrize("name", ["bp", "bposd"])
@pytest.mark.parametrize(("prior", "iterations"), [(1e-15, 30), (0.1, 1000)])
def test_sum_product_stays_finite(name, prior, iterations):
    problem = DecodingProblem.from_check_matrix(bits("1100", "0110", "0011", "1001"), prior)
    options = {"method": "sum-product", "iterations": iterations, "keep_llrs": True}
    result = make_decoder(name, problem, **options).decode_batch(bits("1010", "1100", "1111"))
    assert np.isfinite(result.llrs).all()
    assert np.isfinite(result.weights[result.feasible]).all()


@pytest.mark.parametrize("name", ["ml", "ml:max_states=64"])
@pytest.mark.parametrize(("noise", "rounds"), [(1e-12, 5), (0.01, 200)])
def test_likelihoods_do_not_underflow(name, noise, rounds):
    def circuit(p):
        noises = {"before_round_data_depolarization": p, "before_measure_flip_probability": p}
        return stim.Circuit.generated("repetition_code:memory", distance=3, rounds=rounds, **noises)

    shots = circuit(0.4).compile_detector_sampler(seed=0).sample(4)
    result = make_decoder(name, DecodingProblem.from_circuit(circuit(noise))).decode_batch(shots)
    assert result.feasible.all()
    assert ((result.confidence >= 0.5 - 1e-9) & (result.confidence <= 1)).all()


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def with_stored_zeros(array):
    matrix = sparse.csr_matrix(np.ones_like(array))
    matrix.data[:] = array.ravel()
    return matrix


@every_decoder
def test_every_form_of_array_gives_the_same_result(name):
    checks, logicals, shots = bits("1100", "0110", "0011"), bits("1000"), bits("100", "011", "110")
    priors = [0.1, 0.2, 0.15, 0.05]

    def decode(form):
        problem = DecodingProblem.from_check_matrix(form(checks), priors, form(logicals))
        return make_decoder(name, problem).decode_batch(form(shots))

    forms = [
        np.ndarray.tolist,
        np.asfortranarray,
        read_only,
        with_stored_zeros,
        lambda array: np.repeat(array, 2, axis=1)[:, ::2],
        *(lambda array, kind=kind: array.astype(kind) for kind in (bool, np.int64, np.float32)),
        *(sparse.coo_array, sparse.csc_matrix, sparse.lil_matrix, sparse.dok_array),
    ]
    expected = decode(np.array)
    for form in forms:
        assert_same(decode(form), expected)


@every_decoder
def test_bad_shots_are_named(name):
    decoder = make_decoder(name, problem_of("error(0.1) D0 D1 L0; error(0.1) D1"))
    faults = {"is 2": [[0, 2]], "is nan": [[math.nan, 0]], "length 3": [[0, 1, 1]], "shape": [0, 1]}
    for message, shots in faults.items():
        with pytest.raises(InputError, match=message):
            decoder.decode_batch(shots)


@pytest.mark.parametrize(
    ("checks", "priors", "message"),
    [([[1, 2]], 0.1, "is 2"), ([[1, 1]], [0.1, 1.5], r"is 1\.5"), ([[1, 1]], math.nan, "is nan")],
)
def test_bad_problems_are_named(checks, priors, message):
    with pytest.raises(InputError, match=message):
        DecodingProblem.from_check_matrix(checks, priors)


@every_decoder
def test_order_batches_and_threads_change_no_shot(name, memory):
    problem, shots = memory
    decoder = make_decoder(name, problem, threads=1)
    expected = decoder.decode_batch(shots)
    assert_consistent(problem, shots, expected)
    order = np.random.default_rng(0).permutation(len(shots))
    assert_same(decoder.decode_batch(shots[order]), expected, order)
    assert_same(make_decoder(name, problem, threads=3).decode_batch(shots), expected)
    assert_same(decoder.decode(shots[7]), expected, [7])

    parts = np.split(order, [1, 18, 50, 115]) * 2
    with ThreadPoolExecutor(4) as callers:
        results = list(callers.map(lambda part: decoder.decode_batch(shots[part]), parts))
    for part, result in zip(parts, results, strict=True):
        assert_same(result, expected, part)


@every_decoder
def test_padding_bits_are_ignored_and_the_input_is_left_alone(name):
    chain = "".join(f"error(0.1) D{d} D{d + 1};" for d in range(10))
    decoder = make_decoder(name, problem_of(chain + "error(0.2) D0 L0"))
    shots = np.random.default_rng(0).random((20, 11)) < 0.2
    packed = np.packbits(shots, axis=1, bitorder="little") | np.uint8([0, 0b11111000])
    before = packed.copy()
    assert_same(decoder.decode_batch(packed, bit_packed=True), decoder.decode_batch(shots))
    assert np.array_equal(packed, before)


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_used_decoders_work_in_other_processes(method, memory):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {method}")
    problem, shots = memory
    decoders = [make_decoder(name, problem, threads=2) for name in EVERY]
    expected = [decoder.decode_batch(shots) for decoder in decoders]
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        futures = [pool.submit(decoder.decode_batch, shots) for decoder in decoders]
        for future, result in zip(futures, expected, strict=True):
            assert_same(future.result(timeout=300), result)


@every_decoder
def test_a_fresh_decoder_pickles(name, memory):
    problem, shots = memory
    decoder = make_decoder(name, problem)
    copy = pickle.loads(pickle.dumps(decoder))
    assert_same(copy.decode_batch(shots[:30]), decoder.decode_batch(shots[:30]))


@given(
    arrays(bool, (5, 7)),
    st.lists(st.sampled_from([0, 1e-9, 0.02, 0.1, 0.3, 0.5, 0.8, 1]), min_size=7, max_size=7),
)
def test_feasibility_and_proofs_agree_with_brute_force(matrix, priors):
    problem = DecodingProblem.from_check_matrix(matrix[:4], priors, matrix[4:])
    errors = np.arange(2**7)[:, None] >> np.arange(7) & 1
    chances = np.where(errors, problem.priors, 1 - problem.priors).prod(axis=1)
    outcomes = (errors @ matrix.T % 2) @ (1 << np.arange(5))
    classes = np.bincount(outcomes, chances, 32).reshape(2, 16)
    syndromes = errors[:16, :4]
    possible = classes.sum(axis=0) > 0
    for name in (*GENERAL, *INCOMPLETE):
        result = make_decoder(name, problem).decode_batch(syndromes)
        assert_consistent(problem, syndromes, result)
        assert not (result.feasible & ~possible).any(), name
        assert name not in COMPLETE or np.array_equal(result.feasible, possible), name
        proved = [] if result.exact is None else np.flatnonzero(result.exact & result.feasible)
        for shot in proved:
            if result.errors is None:
                found, best = classes[int(result.observables[shot, 0]), shot], classes[:, shot]
            else:
                found = chances[result.errors[shot].toarray()[0] @ (1 << np.arange(7))]
                best = chances[outcomes % 16 == shot]
            assert found == pytest.approx(best.max(), rel=1e-6, abs=0), name
