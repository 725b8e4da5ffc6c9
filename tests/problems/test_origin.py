import pickle

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from oracles.error_models import flat_errors, from_text, models, symptoms

from tnbp import DecodingProblem, Factor, InputError, MapDecoder, Network, ParityFactor, noise
from tnbp.problems.circuit_model import unmeasured_observables
from tnbp.problems.problem import require_noise
from tnbp.problems.rounds import detector_rounds, round_period, time_shifts
from tnbp.support.advice import command_text

SURFACE = noise.stim_circuit("rotated-surface", 3, 0.004, rounds=6)


def by_symptom(problem):
    return dict(zip(map(frozenset, symptoms(problem)), problem.priors, strict=True))


@given(models, st.integers(0, 100))
def test_new_priors_keep_every_line_with_its_tag_parts_and_coordinates(dem, seed):
    old = DecodingProblem.from_dem(dem)
    priors = np.random.default_rng(seed).choice([0, 1e-9, 0.1, 0.5, 0.7, 1], old.num_mechanisms)
    written = pickle.loads(pickle.dumps(old.with_priors(priors))).source_dem()
    assert [(line.tag, line.targets_copy()) for line in flat_errors(written)] == [
        (line.tag, line.targets_copy()) for line in flat_errors(dem)
    ]
    assert written.get_detector_coordinates() == dem.get_detector_coordinates()
    assert old.to_dem().get_detector_coordinates() == dem.get_detector_coordinates()
    assert written.num_observables == dem.num_observables
    np.testing.assert_allclose(DecodingProblem.from_dem(written).priors, priors, rtol=1e-9)
    assert old.source_dem() == dem


def test_merged_lines_keep_their_proportions():
    problem = from_text("error(1e-6) D0\nerror(3e-6) D0").with_priors(8e-6)
    shared = [line.args_copy()[0] for line in problem.source_dem()]
    assert shared == pytest.approx([2e-6, 6e-6], rel=1e-4)


def test_a_circuit_stays_decomposed_under_new_priors():
    old = DecodingProblem.from_circuit(SURFACE)
    new = old.with_priors(old.priors * np.linspace(0.5, 2, old.num_mechanisms))
    assert by_symptom(DecodingProblem.from_dem(new.graphlike_dem())) == pytest.approx(
        by_symptom(new)
    )
    assert new.sources(7) == old.sources(7)
    places = SURFACE.get_detector_coordinates()
    assert new.detector_coordinates().tolist() == list(places.values())
    smaller, kept = new.one_basis()
    assert smaller.detector_coordinates().tolist() == [places[detector] for detector in kept]


@given(models, st.integers(0, 100))
def test_shot_priors_equal_a_model_rewritten_for_each_shot(dem, seed):
    random, flat = np.random.default_rng(seed), flat_errors(dem)
    tagged = {line.tag: [k for k, e in enumerate(flat) if e.tag == line.tag] for line in flat}
    tagged.pop("", None)
    tags = {tag: random.choice([0, 0.2, 0.5, 0.9], (2, len(tagged[tag]))) for tag in tagged}
    errors = {0: np.array([0.3, 1.0])} if flat else {}
    problem = DecodingProblem.from_dem(dem)
    found = np.broadcast_to(
        problem.shot_priors(tags=tags, errors=errors), (2, problem.num_mechanisms)
    )
    for shot in range(2):
        chances = np.array([line.args_copy()[0] for line in flat])
        for tag, members in tagged.items():
            chances[members] = tags[tag][shot]
        chances[:1] = [0.3, 1.0][shot]
        rewritten = (
            " ".join([f"error({chance})", *map(str, line.targets_copy())])
            for line, chance in zip(flat, chances, strict=True)
        )
        expected = from_text("\n".join(rewritten)).priors
        np.testing.assert_allclose(found[shot], expected, rtol=1e-9, atol=1e-15)


def test_an_erasure_flag_changes_the_prediction():
    problem = from_text("error(0.1) D0\nrepeat 2 {\nerror[lost](0.001) D0 L0\n}")
    assert [source.tag for source in problem.sources(1)] == ["lost", "lost"]
    priors = problem.shot_priors(lines={3: [[0, 0], [0, 0.5]]})
    result = MapDecoder(problem).decode_batch([[1], [1]], priors=priors)
    assert result.observables[:, 0].tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tags": {"b": 0.1}}, r"tag 'b'.*\['a'\]"),
        ({"lines": {3: 0.1}}, "line 3"),
        ({"errors": {2: 0.1}}, "at most 1"),
        ({"errors": [0.1]}, "must be a dict"),
        ({"tags": {"a": [[0.1, 0.1]]}}, "stands for 1 errors"),
        ({"tags": {"a": [0.1, 2]}}, "is 2.0"),
        ({"tags": {"a": [0.1]}, "lines": {2: [0.1, 0.1]}}, "1 shots.*has 2"),
    ],
)
def test_wrong_shot_priors_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        from_text("error[a](0.1) D0\nerror(0.1) D1\ndetector D2").shot_priors(**arguments)


def test_gauge_detectors_are_named_and_can_be_allowed():
    circuit = stim.Circuit(
        "R 0 1\nH 0\nX_ERROR(0.1) 1\nCX 0 1\nM 0 1\nDETECTOR(1, 2) rec[-1]\nDETECTOR rec[-2]"
    )
    with pytest.raises(InputError, match=r"D0 at \(1, 2\), D1.*allow_gauge_detectors") as refusal:
        DecodingProblem.from_circuit(circuit)
    assert "--allow-gauge-detectors" in command_text(refusal.value)
    problem = DecodingProblem.from_circuit(circuit, allow_gauge_detectors=True)
    assert by_symptom(problem) == {frozenset({"D0"}): 0.1, frozenset({"D0", "D1"}): 0.5}
    assert problem.graphlike_dem().num_errors == 2
    circuit.append_from_stim_program_text("OBSERVABLE_INCLUDE(3) rec[-1]")
    with pytest.raises(InputError, match=r"observables \(L3\)"):
        DecodingProblem.from_circuit(circuit, allow_gauge_detectors=True)


@pytest.mark.parametrize("text", ["", "detector D3", "error(0) D0"])
def test_a_model_without_noise_is_called_so(text):
    with pytest.raises(InputError, match="has no noise"):
        require_noise(from_text(text))


def test_observables_in_a_loop_of_no_rounds_count_as_in_stim():
    problem = from_text("error(0.1) D0 L0\nrepeat 0 {\nerror(0.1) D7 L9\n}")
    assert (problem.num_detectors, problem.num_observables) == (1, 10)
    assert problem.with_priors(0.2).source_dem().num_observables == 10


@given(models, st.booleans())
def test_a_problem_comes_back_from_its_network(dem, observables):
    problem = DecodingProblem.from_dem(dem)
    syndrome = np.arange(problem.num_detectors) % 2
    back, bits = DecodingProblem.from_network(problem.network(syndrome, observables=observables))
    assert bits.tolist() == syndrome.tolist()
    assert np.array_equal(back.check_matrix.toarray(), problem.check_matrix.toarray())
    assert np.array_equal(
        back.observables.toarray(), problem.observables.toarray()[: None if observables else 0]
    )
    np.testing.assert_allclose(back.priors, problem.priors, rtol=1e-12)


def test_a_users_network_may_be_scaled_and_observed():
    factors = [Factor("a", [9, 1]), Factor("b", [2, 6]), ParityFactor("abcd", 1)]
    problem, syndrome = DecodingProblem.from_network(Network(factors, evidence={"c": 1}))
    assert problem.priors == pytest.approx([0.1, 0.75, 1, 0.5]) and syndrome.tolist() == [1]
    with pytest.raises(InputError, match="factor 3"):
        DecodingProblem.from_network(Network([*factors, Factor("ab", [[1, 2], [3, 4]])]))


@pytest.mark.parametrize(
    ("family", "distance", "rounds", "period"),
    [("repetition", 25, 4, 24), ("repetition", 3, 9, 2), ("rotated-surface", 5, 8, 24)],
)
def test_rounds_are_found_with_and_without_coordinates(family, distance, rounds, period):
    problem = DecodingProblem.from_circuit(
        noise.stim_circuit(family, distance, 0.01, rounds=rounds)
    )
    places, matrices = problem.detector_coordinates(), (problem.check_matrix, problem.observables)
    assert round_period(problem.check_matrix) == period
    assert detector_rounds(problem.check_matrix, places).tolist() == places[:, -1].tolist()
    seen, blind = time_shifts(*matrices, places), time_shifts(*matrices, places[:, :0])
    bulk = ~blind.at_boundary
    pairs = set(zip(seen.family[bulk], blind.family[bulk], strict=True))
    assert len(pairs) == len(set(seen.family[bulk])) == len(set(blind.family[bulk]))
    assert len(pairs) < 0.6 * bulk.sum()
    for family in set(seen.family):  # the circuit's noise is the same in all middle rounds
        assert len(set(problem.priors[seen.family == family][2:-2].round(12))) <= 1


def test_an_error_in_a_loop_is_split_into_errors_from_outside_it():
    checks = "".join(f"DETECTOR rec[-{k}] rec[-{k + 1}]\n" for k in range(1, 5))
    circuit = stim.Circuit(
        f"X_ERROR(0.02) 0 1 2 3 4\nREPEAT 30 {{\nE(0.001) X1 X3\nTICK\n}}\nM 0 1 2 3 4\n{checks}"
    )
    flat = circuit.flattened().detector_error_model(decompose_errors=True)
    assert DecodingProblem.from_circuit(circuit).graphlike_dem().approx_equals(flat, atol=1e-12)


def test_lookups_read_the_model_once(monkeypatch):
    lines = [f"error[t{k % 2}](0.01) D{k % 5}" for k in range(10)]
    problem = DecodingProblem.from_dem(stim.DetectorErrorModel("\n".join(lines)))

    def look_up(k):
        priors = problem.shot_priors(lines={k + 1: 0.5}, tags={"t0": 0.01})
        return [source.line for source in problem.sources(k)], np.flatnonzero(priors == 0.5)[0]

    look_up(0)
    monkeypatch.setattr(problem._origin, "dem", None)
    monkeypatch.setattr(
        problem._origin, "line_of_error", problem._origin.line_of_error.view(NoScan)
    )
    assert [look_up(k) for k in range(5)] == [([k + 1, k + 6], k) for k in range(5)]


class NoScan(np.ndarray):
    __eq__ = __hash__ = None


def test_observables_with_pauli_targets_are_named():
    circuit = stim.Circuit("""M 0
        OBSERVABLE_INCLUDE(0) rec[-1]
        REPEAT 2 {
            OBSERVABLE_INCLUDE(2) rec[-1] Z0
        }""")
    assert unmeasured_observables(circuit) == [2]


@pytest.mark.parametrize("rounds", [12, 21, 30, 60, 150])
def test_no_multiple_of_the_period_wins_in_a_long_memory(rounds):
    circuit = noise.stim_circuit("rotated-surface", 3, 0.01, rounds=rounds)
    assert round_period(DecodingProblem.from_circuit(circuit).check_matrix) == 8
