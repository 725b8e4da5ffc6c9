"""The staged decoder, against exact decoders. `test_every_decoder.py` has the awkward models."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache

import numpy as np
import pytest
import scipy.sparse
import stim
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import tnbp
from tnbp import DecodingProblem, FastDecoder, InputError, MapDecoder
from tnbp.decoders.fast import decoder as front
from tnbp.decoders.fast import stages
from tnbp.support.compiled.shorts import LANES


def generated(task, distance, noise, rounds=3):
    noises = {"after_clifford_depolarization": noise, "before_measure_flip_probability": noise}
    return stim.Circuit.generated(task, distance=distance, rounds=rounds, **noises)


def capacity(code, noise):
    return tnbp.noise.code_capacity(code, noise, errors="depolarizing")


MODELS = {
    "surface": lambda: generated("surface_code:rotated_memory_x", 5, 0.012),
    "no sectors": lambda: generated("color_code:memory_xyz", 5, 0.006, rounds=5),
    "bicycle": lambda: tnbp.noise.bicycle_circuit(72, 0.005, rounds=2),
    "gross": lambda: tnbp.noise.bicycle_circuit(144, 0.008, rounds=3),
    "observables in both bases": lambda: capacity(tnbp.codes.code_by_name("bicycle:72"), 0.08),
}


@cache
def sampled(name, shots):
    model = MODELS[name]()
    problem = DecodingProblem.from_circuit(model) if isinstance(model, stim.Circuit) else model
    events, flips, _ = problem.to_dem().compile_sampler(seed=3).sample(shots)
    return problem, events, flips


def failures(result, flips):
    return np.count_nonzero((result.observables != flips).any(axis=1))


def assert_explains(problem, events, result):
    assert result.feasible.all()
    assert np.array_equal((result.errors @ problem.check_matrix.T).toarray() % 2, events)
    assert np.array_equal((result.errors @ problem.observables.T).toarray() % 2, result.observables)


@pytest.mark.parametrize("name", ["surface", "no sectors", "observables in both bases"])
def test_it_fails_about_as_rarely_as_the_most_probable_error(name):
    problem, events, flips = sampled(name, 1500)
    decoder = FastDecoder(problem, threads=1)
    result = decoder.decode_batch(events)
    exact = MapDecoder(problem, threads=1).decode_batch(events)
    assert failures(exact, flips) > 30
    assert failures(result, flips) <= 1.1 * failures(exact, flips) + 3
    assert {0, 1, len(decoder.stages) - 1} <= set(result.stage)
    assert np.array_equal(result.exact, ~events.any(axis=1))


def test_the_other_basis_and_more_effort_each_spare_failures():
    problem, events, flips = sampled("gross", 120)
    hasty, usual = (FastDecoder(problem, effort, threads=1) for effort in (0, 1))
    assert usual.stages == ("first run", "ensemble", "large ensemble", "sector sweep")
    smaller, kept = problem.one_basis()
    ours = failures(usual.decode_batch(events), flips)
    assert ours < failures(hasty.decode_batch(events), flips)
    assert ours < failures(FastDecoder(smaller, threads=1).decode_batch(events[:, kept]), flips)


@pytest.mark.parametrize("name", MODELS)
def test_errors_explain_every_detector_and_change_no_prediction(name):
    problem, events, _ = sampled(name, 120)
    events = events[: 24 if name == "gross" else 60]
    plain = FastDecoder(problem, 0.3, threads=1).decode_batch(events)
    result = FastDecoder(problem, 0.3, errors=True, threads=1).decode_batch(events)
    assert plain.errors is None
    assert np.array_equal(result.observables, plain.observables)
    assert_explains(problem, events, result)


@given(
    arrays(bool, (2, 4, 4)),
    st.lists(st.sampled_from([0, 1e-200, 1e-9, 0.02, 0.3, 0.5, 0.8, 1]), min_size=12, max_size=12),
    st.sampled_from([-1, 96]),
)
def test_every_stage_finds_an_error_exactly_where_one_exists(blocks, priors, narrow):
    """Two bases with X, Z and Y faults, so small that the exact solver would take it whole."""
    (x, z), none = blocks, np.zeros((4, 4), bool)
    matrix = np.block([[x, none, x], [none, z, z]])
    problem = DecodingProblem.from_check_matrix(matrix[1:7], priors, matrix[:1])
    errors = np.arange(2**12)[:, None] >> np.arange(12) & 1
    allowed = np.where(errors, problem.priors > 0, problem.priors < 1).all(axis=1)
    possible = np.isin(np.arange(64), errors[allowed] @ matrix[1:7].T % 2 @ 2 ** np.arange(6))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "_FEW_DETECTORS", 0)
        patch.setattr(stages, "_NARROW", narrow)
        result = FastDecoder(problem, errors=True, threads=1).decode_batch(errors[:64, :6])
    assert np.array_equal(result.feasible, possible)
    found = result.errors.toarray()[possible]
    assert allowed[found @ 2 ** np.arange(12)].all()
    assert np.array_equal(found @ matrix[1:7].T % 2, errors[:64, :6][possible])
    assert np.array_equal(found @ matrix[:1].T % 2, result.observables[possible])


def test_exact_errors_are_the_lightest():
    problem, events, _ = sampled("surface", 1500)
    result = FastDecoder(problem, errors=True, threads=1).decode_batch(events)
    least = MapDecoder(problem, threads=1).decode_batch(events).weights
    assert (result.exact & events.any(axis=1)).any()
    assert result.weights[result.exact] == pytest.approx(least[result.exact])
    assert (result.weights >= least - 1e-6).all()


@pytest.mark.parametrize("name", ["surface", "bicycle"])
def test_each_shot_may_have_priors_of_its_own(name):
    """Some shots have erasures, and in some the zeros tie the two bases together."""
    problem, rng = sampled(name, 120)[0], np.random.default_rng(0)
    priors = problem.priors * rng.uniform(0.1, 0.5, (40, problem.num_mechanisms))
    draws = rng.random(priors.shape)
    priors[draws < 2 / problem.num_mechanisms] = 0.5
    priors[draws > 1 - 20 / problem.num_mechanisms] = 0.999
    priors[::3][(abs(draws - 0.5) < 0.2)[::3]] = 0
    happened = (rng.random(priors.shape) < priors).astype(np.uint8)
    events, flips = (happened @ rows.T % 2 for rows in (problem.check_matrix, problem.observables))
    decoder = FastDecoder(problem, 0.5, errors=True, threads=1)
    result = decoder.decode_batch(events, priors=priors)
    assert_explains(problem, events, result)
    assert not result.errors.toarray()[priors == 0].any()
    assert failures(result, flips) <= 4 < failures(decoder.decode_batch(events), flips)
    for shot in range(4):
        alone = decoder.decode(events[shot], priors=priors[shot])
        assert (alone.errors != result.errors[shot]).nnz == 0


def test_slabs_threads_and_order_change_no_answer(monkeypatch):
    problem, events, _ = sampled("bicycle", 120)
    expected = FastDecoder(problem, 0.3, errors=True, threads=1).decode_batch(events)
    assert len(set(expected.stage)) > 2
    monkeypatch.setattr(front, "_LONGEST_SLAB", 37)
    result = FastDecoder(problem, 0.3, errors=True, threads=2).decode_batch(events[::-1])
    assert np.array_equal(result.stage[::-1], expected.stage)
    assert (result.errors[::-1] != expected.errors).nnz == 0
    other = FastDecoder(problem, 0.3, seed=1, threads=1).decode_batch(events)
    assert not np.array_equal(other.stage, expected.stage)


def test_the_width_of_a_vector_changes_no_answer():
    script = """
import sys, tnbp, tnbp.support.compiled.shorts as shorts
shorts.LANES = int(sys.argv[1]) or 48 - shorts.LANES
import numpy as np
from tnbp.engine.parity.beliefs.min_sum.solver import GroupedMinSum
circuit = tnbp.noise.stim_circuit("rotated-surface", 5, 0.01)
problem = tnbp.DecodingProblem.from_circuit(circuit)
events = circuit.compile_detector_sampler(seed=0).sample(70, bit_packed=True)
found = GroupedMinSum(problem.check_matrix).lightest(events, -np.log(problem.priors), runs=3)
print(found.errors.indices.tolist(), found.iterations.tolist())
"""
    own, other = (
        subprocess.check_output([sys.executable, "-c", script, str(n)]) for n in (LANES, 0)
    )
    assert own == other


def test_a_contradiction_in_the_other_basis_is_flagged():
    problem, events, _ = sampled("bicycle", 120)
    others = np.setdiff1d(np.arange(problem.num_detectors), problem.one_basis()[1])
    checks = scipy.sparse.vstack([problem.check_matrix, problem.check_matrix[others[:3]]], "csr")
    problem = DecodingProblem.from_check_matrix(checks, problem.priors, problem.observables)
    broken = np.hstack([events, events[:, others[:3]]])[:12]
    broken[::2, -1] ^= True
    expected = [tnbp.codes.gf2.solve(problem.check_matrix, shot) is not None for shot in broken]
    result = FastDecoder(problem, 0, threads=1).decode_batch(broken)
    assert result.feasible.tolist() == expected
    assert expected == [False, True] * 6
    assert not result.observables[~result.feasible].any()


@pytest.mark.parametrize(("single", "each"), [(1e-300, 1e-120), (1e-200, 1e-120), (1e-15, 1e-9)])
def test_weights_past_the_fixed_point_range_still_count(single, each):
    """One rare mechanism or two less rare ones explain the shot, beside many common ones."""
    lines = [f"error({single}) D0 D1 L0", f"error({each}) D0 D2", f"error({each}) D1 D2"]
    lines += [f"error(0.01) D{detector}" for detector in range(3, 40)]
    problem = DecodingProblem.from_dem(stim.DetectorErrorModel("\n".join(lines)))
    result = FastDecoder(problem).decode(np.arange(40) < 2)
    assert result.observables[0, 0] == (single > each**2)


@pytest.mark.parametrize("options", [{"effort": -1}, {"effort": np.nan}, {"seed": 0.5}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        FastDecoder(sampled("surface", 120)[0], **options)


@pytest.mark.skipif(os.name == "nt", reason="sends itself a signal")
def test_an_interruption_ends_the_work():
    problem, events, _ = sampled("gross", 120)
    decoder = FastDecoder(problem, threads=1)
    expected = decoder.decode_batch(events[:4]).observables
    before = set(threading.enumerate())
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        decoder.decode_batch(np.tile(events, (2000, 1))[:100_000])
    deadline = time.monotonic() + 20  # the whole batch takes many minutes
    while set(threading.enumerate()) - before:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert np.array_equal(decoder.decode_batch(events[:4]).observables, expected)


def test_sparse_shots_get_the_most_probable_error():
    circuit = tnbp.noise.stim_circuit("rotated-surface", 5, 0.002)
    problem = DecodingProblem.from_circuit(circuit)
    events = circuit.compile_detector_sampler(seed=0).sample(500)
    decoder = FastDecoder(problem, errors=True, threads=1)
    result, fired = decoder.decode_batch(events), events.sum(axis=1)
    is_quick = result.stage == decoder.stages.index("quick map")
    assert is_quick[fired <= 2].all() and not is_quick[fired > 10].any() and fired.max() > 10
    least = MapDecoder(problem, threads=1).decode_batch(events[is_quick]).weights
    assert result.exact[is_quick].all() and result.weights[is_quick] == pytest.approx(least)
