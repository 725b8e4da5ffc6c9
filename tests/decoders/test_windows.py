import itertools
import pickle
import tracemalloc

import numpy as np
import pymatching
import pytest
import sinter
import stim
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.bp_osd import errors_with_syndrome

from tnbp import noise
from tnbp.decoders.base import Decoder
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.decoders.matching import MatchingDecoder
from tnbp.decoders.registry import make_decoder
from tnbp.decoders.window.decoder import WindowDecoder
from tnbp.decoders.window.stream import WindowStream
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError


def likeliest(checks, priors, syndrome):
    errors = errors_with_syndrome(checks, syndrome)
    return (
        errors[np.where(errors, priors, 1 - priors).prod(axis=1).argmax()] if len(errors) else None
    )


class BruteForce(Decoder):
    takes_priors = True

    def predict(self, syndromes, priors=None):
        checks = self.problem.check_matrix.toarray()
        priors = [self.problem.priors] * len(syndromes) if priors is None else priors
        found = [likeliest(checks, *shot) for shot in zip(priors, syndromes, strict=True)]
        errors = [np.zeros(checks.shape[1]) if error is None else error for error in found]
        return self.result_from_errors(syndromes, np.array(errors))


def textbook_windows(checks, priors, rounds, syndrome, window, commit):
    """The committed error, or None if a window has no solution."""
    first = np.array([rounds[column == 1].min() if column.any() else 0 for column in checks.T])
    error = np.zeros(len(priors), int)
    for start in itertools.count(0, commit):
        is_last = start + window > rounds.max()
        rows = (start <= rounds) & (rounds < start + window)
        inside = (start <= first) & (first < start + window)
        final = np.flatnonzero(inside & (is_last | (first < start + commit)))
        biases = {}
        for mechanism in np.setdiff1d(np.flatnonzero(inside), final):
            column = tuple(checks[rows, mechanism])
            biases[column] = biases.get(column, 1) * (1 - 2 * priors[mechanism])
        matrix = np.column_stack([checks[rows][:, final], *biases])
        chances = np.array([*priors[final], *((1 - bias) / 2 for bias in biases.values())])
        found = likeliest(matrix, chances, (syndrome + checks @ error)[rows] % 2)
        if found is None:
            return None
        error[final] = found[: len(final)]
        if is_last:
            return error


def pushed_by_round(stream, syndromes, rounds):
    flips = [stream.push(syndromes[..., rounds == number]) for number in range(stream.num_rounds)]
    return np.bitwise_xor.reduce(flips)


def sampled(circuit, shots):
    sampler = circuit.compile_detector_sampler(seed=0)
    return DecodingProblem.from_circuit(circuit), *sampler.sample(shots, separate_observables=True)


@pytest.fixture(scope="module")
def memory():
    return sampled(noise.stim_circuit("rotated-surface", 3, 0.004, rounds=20), 1000)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 5), st.booleans())
def test_windows_follow_the_definition(seed, window, commit, priors_by_shot):
    rng, commit = np.random.default_rng(seed), min(commit, window)
    rounds = rng.permutation([0, 0, 1, 2, 2, 3, 4])
    checks = (rng.random((7, 11)) < 0.22).astype(np.uint8)
    observables, priors = rng.integers(0, 2, (2, 11)), rng.uniform(0.02, 0.7, (3, 11))
    problem = DecodingProblem.from_check_matrix(checks, priors[0], observables)
    syndromes = rng.integers(0, 2, (3, 11)) @ checks.T % 2
    decoder = WindowDecoder(problem, BruteForce, window, commit, rounds=2.5 * rounds - 1)
    result = decoder.decode_batch(syndromes, priors=priors if priors_by_shot else None)
    for shot, syndrome in enumerate(syndromes):
        chances = priors[shot * priors_by_shot]
        error = textbook_windows(checks, chances, rounds, syndrome, window, commit)
        assert result.feasible[shot] == (error is not None)
        if error is not None:
            np.testing.assert_array_equal(result.errors.toarray()[shot], error)
            np.testing.assert_array_equal(result.observables[shot], observables @ error % 2)
            assert result.weights[shot] == pytest.approx(error @ np.log(1 / chances - 1))
    if not priors_by_shot:
        streamed = pushed_by_round(decoder.stream(), syndromes, rounds)
        np.testing.assert_array_equal(streamed, result.observables)


@pytest.mark.parametrize("name", ["map", "bposd", "matching", "matching:correlated=true", "sinter"])
def test_windows_fail_about_as_often_as_the_whole(memory, name):
    problem, syndromes, flips = memory
    inner = sinter.BUILT_IN_DECODERS["pymatching"] if name == "sinter" else name
    decoder = pickle.loads(pickle.dumps(WindowDecoder(problem, inner, window=6, commit=3)))
    result = decoder.decode_batch(syndromes)
    whole = make_decoder(inner, problem).decode_batch(syndromes)
    failures = (whole.observables != flips).sum()
    assert 20 < (result.observables != flips).sum() < 1.15 * failures
    assert result.feasible.all()
    assert result.exact is None
    assert (result.errors is None) == (whole.errors is None)
    if result.errors is not None:
        np.testing.assert_array_equal(
            (result.errors @ problem.check_matrix.T).toarray() % 2, syndromes
        )


def test_one_window_is_the_inner_decoder(memory):
    problem, syndromes, _ = memory
    inner = BpOsdDecoder(problem, osd=None, iterations=5)
    expected = inner.decode_batch(syndromes)
    result = WindowDecoder(problem, inner, window=21).decode_batch(syndromes)
    assert (result.errors != expected.errors).nnz == 0
    np.testing.assert_array_equal(result.converged, expected.converged)


@pytest.mark.parametrize("inner", ["bposd0", "matching:correlated=true"])
def test_equal_windows_share_a_decoder(inner):
    circuit = noise.stim_circuit("rotated-surface", 3, 0.001, rounds=90)
    for form in (circuit, circuit.flattened()):
        decoder = WindowDecoder(DecodingProblem.from_circuit(form), inner, window=6, commit=3)
        assert decoder.num_windows == 30
        assert len(decoder.decoders) <= 4  # the first, the steady one, and those near the end


def two_loops(first, second):
    body = """
        error({p}) D0 L0
        error(0.07) D0 D1
        error(0.09) D1
        error(0.05) D0 D2
        error(0.06) D1 D5
        error(0.8) L1
        detector(0, 0) D0
        detector(1, 0) D1
        shift_detectors(0, 1) 2
    """
    loops = f"repeat {first} {{{body.format(p=0.1)}}}\nrepeat {second} {{{body.format(p=0.03)}}}"
    return stim.DetectorErrorModel(
        f"{loops}\nrepeat 4 {{\nerror(0.1) D0\ndetector(0, 0) D0\nshift_detectors(0, 1) 1\n}}"
    )


@pytest.mark.parametrize(
    ("model", "inner", "window", "commit"),
    [
        (noise.stim_circuit("rotated-surface", 3, 0.01, rounds=101), "bposd0", 6, 3),
        (
            noise.stim_circuit("rotated-surface", 3, 0.01, rounds=90),
            "matching:correlated=true",
            5,
            2,
        ),
        (noise.stim_circuit("repetition", 3, 0.05, rounds=83), "matching", 1, 1),
        (two_loops(61, 75), "matching", 7, 4),
        (two_loops(60, 75), "matching", 4, 3),
    ],
    ids=["surface", "correlated", "no overlap", "two loops", "two loops and an odd count"],
)
def test_a_folded_stream_equals_the_unrolled_batch(model, inner, window, commit):
    is_circuit = isinstance(model, stim.Circuit)
    problem = DecodingProblem.from_circuit(model) if is_circuit else DecodingProblem.from_dem(model)
    syndromes = problem.to_dem().compile_sampler(seed=0).sample(50)[0]
    batch = WindowDecoder(problem, inner, window, commit)
    expected = batch.decode_batch(syndromes)
    stream = WindowStream(model, inner, window, commit)
    assert len(stream._schedule.windows) < batch.num_windows
    np.testing.assert_array_equal(
        pushed_by_round(stream, syndromes, batch.rounds), expected.observables
    )
    np.testing.assert_array_equal(stream.finish().feasible, expected.feasible)
    stream.reset()
    np.testing.assert_array_equal(stream.push(syndromes[7]), expected.observables[7])


def test_memory_does_not_grow_with_the_rounds():
    def peak(rounds, pushed):
        circuit = noise.stim_circuit("repetition", 5, 0.01, rounds=rounds)
        tracemalloc.start()
        stream = WindowStream(circuit, "matching", window=10, commit=5)
        built = tracemalloc.get_traced_memory()[1]
        for _ in range(pushed):
            stream.push(np.ones(stream.next_round_size, bool))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return np.array([built, held])

    peak(100, 20)  # imports
    assert (peak(10**8, 2000) < 1.1 * peak(1000, 300) + 20_000).all()


def test_a_stream_commits_as_windows_fill_and_refuses_what_does_not_fit(memory):
    problem, syndromes, _ = memory
    decoder = WindowDecoder(problem, MatchingDecoder, window=6, commit=3)
    stream, shot = decoder.stream(), syndromes[0]
    committed = []
    for number in range(stream.num_rounds):
        events = shot[decoder.rounds == number]
        assert stream.next_round_size == len(events)
        with pytest.raises(InputError, match=f"round {number} has {len(events)} detectors"):
            stream.push(events[1:])
        with pytest.raises(InputError, match=f"only {number} of the model's 21 rounds"):
            stream.finish()
        assert stream.push(events).shape == (1,)
        committed.append(stream.rounds_committed)
    assert committed == [0] * 5 + [3] * 3 + [6] * 3 + [9] * 3 + [12] * 3 + [15] * 3 + [21]
    with pytest.raises(InputError, match="past the model's 21 rounds"):
        stream.push([0])
    with pytest.raises(InputError, match="must keep their shots"):
        stream.push(np.zeros((2, 8)))
    np.testing.assert_array_equal(stream.finish().observables, decoder.decode(shot).observables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be at least 1"),
        ({"window": 3, "commit": 4}, "cannot commit 4"),
        ({"rounds": [0, 1]}, "each of the 3 detectors"),
        ({"rounds": [0, 1, np.nan]}, r"rounds\[2\] is nan"),
        ({}, "D0 has no coordinates"),
        ({"rounds": [0, 0, 0], "decoder": "matching"}, "not graphlike"),
    ],
)
def test_bad_input_is_named(options, message):
    problem = DecodingProblem.from_check_matrix([[1, 1], [1, 0], [1, 0]], 0.1)
    with pytest.raises(InputError, match=message):
        WindowDecoder(problem, **options)


@pytest.mark.parametrize("text", ["", "error(0.9) L0", "detector(0) D0\ndetector(1) D1"])
def test_empty_models_and_batches(text):
    problem = DecodingProblem.from_dem(stim.DetectorErrorModel(text))
    decoder = WindowDecoder(problem, "bposd", window=1)
    assert decoder.decode_batch([]).observables.shape == (0, problem.num_observables)
    stream, quiet = decoder.stream(), np.zeros(problem.num_detectors)
    stream.push(quiet)
    assert decoder.decode(quiet).observables.tolist() == [[True] * problem.num_observables]
    assert stream.finish().observables.tolist() == [[True] * problem.num_observables]


def repetition_model(number_of, place_of, checks=8, rounds=24):
    """A repetition code's memory, with any numbering and coordinates of its detectors."""
    name = {(x, t): f"D{number_of(x, t)}" for x in range(checks) for t in range(rounds)}
    lines = [f"detector{place_of(x, t)} {target}" for (x, t), target in name.items()]
    for (x, t), target in name.items():
        lines.append(f"error(0.03) {target} {name.get((x - 1, t), 'L0')}")
        lines += [f"error(0.03) {target}"] * (x == checks - 1)
        lines += [f"error(0.02) {target} {name.get((x, t - 1))}"] * (t > 0)
    times = [t for _, t in sorted(name, key=lambda key: number_of(*key))]
    return DecodingProblem.from_dem(stim.DetectorErrorModel("\n".join(lines))), times


@pytest.mark.parametrize(
    "number_of",
    [lambda x, t: 8 * t + x, lambda x, t: 24 * x + t, lambda x, t: (8 * t + x) * 77 % 192],
    ids=["by round", "by check", "shuffled"],
)
@pytest.mark.parametrize(
    "place_of",
    [
        lambda x, t: (x, t),
        lambda x, t: (t, x),
        lambda x, t: (x, 0, t, x % 3),
        lambda x, t: (x, 1, t, x, 1, t - 1) if t else (x, 1, t),
        lambda x, t: (x, 1, t - 1, x, 1, t, x + 1, 2, t)[: 9 if t == 23 else 6] if t else (x, 1, t),
    ],
    ids=["time last", "time first", "a colour", "triples", "triples with the oldest first"],
)
def test_time_is_found_however_the_detectors_are_numbered_and_placed(number_of, place_of):
    problem, times = repetition_model(number_of, place_of)
    if (number_of(1, 0), place_of(0, 1)) == (24, (1, 0)):  # a stability experiment looks the same
        with pytest.warns(UserWarning, match="places and not times"):
            WindowDecoder(problem, "matching", 4, 2)
        return
    assert WindowDecoder(problem, "matching", 4, 2).rounds.tolist() == times


def test_a_guess_at_the_rounds_that_does_not_hold_is_told():
    problem, _ = repetition_model(lambda x, t: 24 * x + t, lambda x, t: f"({x})")
    with pytest.warns(UserWarning, match="places and not times"):
        WindowDecoder(problem, "matching", 4, 2)
    shuffled = np.random.default_rng(0).permutation(192)
    problem, _ = repetition_model(lambda x, t: shuffled[8 * t + x], lambda x, t: f"({8 * t + x})")
    with pytest.raises(InputError, match="reach over 8 of them"):
        WindowDecoder(problem, "matching", 4, 2)


class LateMatching(Decoder):
    def predict(self, syndromes):
        return matching_of(self.problem).decode_batch(syndromes)


def matching_of(problem):
    return pymatching.Matching.from_detector_error_model(problem.source_dem())


@pytest.mark.parametrize("inner", [matching_of, LateMatching])
def test_a_users_matching_corrects_every_single_fault_in_windows(memory, inner):
    problem = memory[0]
    result = WindowDecoder(problem, inner, 6, 3).decode_batch(problem.check_matrix.T)
    np.testing.assert_array_equal(result.observables, problem.observables.T.toarray())


@pytest.mark.parametrize("inner", ["bposd0", "matching"])
def test_a_windows_model_has_its_coordinates_and_parts(memory, inner):
    problem = memory[0]
    decoder = WindowDecoder(problem, inner, 6, 3)
    first, last = (decoder.decoders[place].problem for place in (0, -1))
    places = problem.detector_coordinates()
    np.testing.assert_array_equal(first.detector_coordinates(), places[decoder.rounds < 6])
    np.testing.assert_array_equal(last.detector_coordinates(), places[decoder.rounds >= 15])
    for part in (first, last):
        dem = part.source_dem()
        assert "^" in str(dem)
        again = DecodingProblem.from_dem(dem)
        np.testing.assert_allclose(again.detector_rates(), part.detector_rates(), rtol=1e-6)
        np.testing.assert_array_equal(again.detector_coordinates(), part.detector_coordinates())
        assert again.num_observables == part.num_observables


def test_one_object_for_all_windows_is_refused(memory):
    class Reused:
        def decode_batch(self, syndromes):
            return self.graph.decode_batch(syndromes)

    reused = Reused()

    def point_at(problem):
        reused.graph = matching_of(problem)
        return reused

    with pytest.raises(InputError, match="same object for two different windows"):
        WindowDecoder(memory[0], point_at, 6, 3)


@pytest.mark.parametrize("window", [4, 10])
def test_a_stream_equals_the_batch_for_a_decoder_that_the_order_of_mechanisms_sways(window):
    circuit = noise.stim_circuit("rotated-surface", 3, 0.015, rounds=8)
    problem, syndromes, _ = sampled(circuit, 200)
    batch = WindowDecoder(problem, "relay:legs=5", window).decode_batch(syndromes)
    streamed = WindowStream(circuit, "relay:legs=5", window).push(syndromes)
    np.testing.assert_array_equal(streamed, batch.observables)


def test_a_stream_takes_gauge_detectors():
    circuit = stim.Circuit("""REPEAT 60 {
        X_ERROR(0.01) 0
        RX 1
        MR 0 1
        DETECTOR(0, 0) rec[-2]
        DETECTOR(1, 0) rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-2]
        SHIFT_COORDS(0, 1)
    }""")
    with pytest.raises(InputError, match=r"from_circuit\(circuit, allow_gauge_detectors=True\)"):
        WindowStream(circuit, "matching", 2, 1)
    shots, flips = circuit.compile_detector_sampler(seed=0).sample(20, separate_observables=True)
    stream = WindowStream(circuit, "matching", 2, 1, allow_gauge_detectors=True)
    np.testing.assert_array_equal(stream.push(shots), flips)
