import itertools
import json

import numpy as np
import pytest
import stim
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import tnbp
from tnbp import DecodingProblem, InputError, noise
from tnbp.cli.main import main
from tnbp.experiments.diagnostics.shot.run import inspect_shot

CIRCUIT = stim.Circuit("""
    X_ERROR[left](0.1) 0
    TICK
    X_ERROR(0.2) 1 2
    TICK
    M 0 1 2
    DETECTOR(1, 0) rec[-3] rec[-2]
    DETECTOR(3, 0) rec[-2] rec[-1]
    OBSERVABLE_INCLUDE(0) rec[-3]
""")


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["map", "bposd0"]))
def test_the_true_class_gets_its_lightest_error(seed, decoder):
    rng = np.random.default_rng(seed)
    checks, logicals = rng.random((4, 9)) < 0.35, rng.random((2, 9)) < 0.3
    priors = rng.choice([0.05, 0.1, 0.2], 9)
    weights = np.log(1 / priors - 1)
    errors = np.array(list(itertools.product([0, 1], repeat=9)))
    syndrome, flips = rng.choice(errors) @ checks.T % 2, rng.integers(0, 2, 2)
    fits = (errors @ checks.T % 2 == syndrome).all(1) & (errors @ logicals.T % 2 == flips).all(1)
    problem = DecodingProblem.from_check_matrix(checks, priors, logicals)
    shot = inspect_shot(problem, syndrome, flips, decoder, threads=1)
    assert shot.failed == (logicals[:, shot.chosen.mechanisms].sum(1) % 2 != flips).any()
    if shot.failed and fits.any():
        found = np.isin(np.arange(9), shot.true_class.mechanisms)
        assert (errors[fits] == found).all(1).any()
        assert shot.true_class.weight == pytest.approx((errors[fits] @ weights).min())
        assert shot.true_class.weight == pytest.approx(found @ weights)
    else:
        assert shot.true_class is None
        assert ("No error of the model" in str(shot)) == shot.failed


@pytest.mark.parametrize("decoder", ["map", "matching"])
def test_gates_and_odds_are_named(decoder):
    text = str(inspect_shot(CIRCUIT, [1, 0], [0], decoder))
    assert f"{decoder} fails: it predicts a flip of L0, but the truth is no flip." in text
    assert "The chosen error is 1.78 times as probable" in text  # (1/9) / (1/16)
    rows = {line.split()[0]: line for line in text.splitlines() if " by " in line}
    assert rows["chosen"].endswith("X0 by X_ERROR[left] 0 at tick 0")
    assert rows["true"].endswith("by X_ERROR 2 at tick 1")


def test_a_shot_that_does_not_fit_is_refused():
    with pytest.raises(InputError, match="the model has 2 detectors"):
        inspect_shot(CIRCUIT, [1, 0, 0], [0])
    with pytest.raises(InputError, match="the model has 1 observables"):
        inspect_shot(CIRCUIT, [1, 0], [0, 1])


@pytest.mark.parametrize("text", ["", "error(0.1) L0", "error(0.1) D0 L0\ndetector D1"])
def test_empty_and_impossible_shots_are_shown(text, tmp_path):
    dem = stim.DetectorErrorModel(text)
    shot = inspect_shot(dem, [1] * dem.num_detectors, [1] * dem.num_observables)
    assert shot.failed == (True if text else None)
    assert ("finds no error" in str(shot)) == bool(dem.num_detectors)
    shot.plot(tmp_path / "shot.svg")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("c.stim")
    (tmp_path / "in.01").write_text("00\n10\n11\n10\n")
    (tmp_path / "obs.01").write_text("0\n1\n0\n0\n")
    (tmp_path / "short.01").write_text("0\n1\n")
    return lambda text: CliRunner().invoke(main, ["inspect", *text.split()])


def test_the_command_shows_a_shot_or_finds_the_first_failure(run):
    def shown(more):
        return json.loads(run(f"c.stim --in in.01 --json {more}").stdout)

    first = shown("--obs-in obs.01")
    assert first == shown("--obs-in obs.01 --shot 3") == shown("--obs-in obs.01 --select odd")
    assert first["shot"] == 3 and first["fired"][0]["detector"] == 0
    blamed = [one["faults"][0]["qubits"] for one in first["mechanisms"] if one["in_true_class"]]
    assert blamed == [[1], [2]]
    assert shown("--obs-in obs.01 --shot 1")["failed"] is False
    assert shown("--shot 1")["failed"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--shot 0", "add --in"),
        ("--in in.01", "needs the true observables"),
        ("--in in.01 --obs-in obs.01 --shot 4", "has 4 shots, counted from 0"),
        ("--in in.01 --obs-in short.01 --shot 0", "short.01"),
        ("--in in.01 --obs-in obs.01 --select 0:3", "fails on none of 3 shots"),
        ("--in in.01 --shot 1 --select odd", "leave out --select"),
        ("--in in.01 --shot 1 --flip 1", "--flip does not go with"),
        ("--in in.01 --shot 1 --decoders map,bposd", "one decoder"),
    ],
)
def test_mistakes_are_named(run, arguments, message):
    result = run(f"c.stim {arguments}")
    assert result.exit_code == 2 and message in result.stderr


def test_one_basis_keeps_the_detectors_numbers_and_the_gates(run, tmp_path):
    circuit = noise.stim_circuit("rotated-surface", 3, 0.02, rounds=24)
    circuit.to_file("long.stim")
    shots = circuit.compile_detector_sampler(seed=0).sample(50, append_observables=True)
    np.save("shots.npy", shots)
    result = run("long.stim --in shots.npy --appended-observables --one-basis --json --plot s.svg")
    found, places = json.loads(result.stdout), circuit.get_detector_coordinates()
    fired = {one["detector"] for one in found["fired"]}
    kept = DecodingProblem.from_circuit(circuit).one_basis()[1]
    assert fired == set(kept[shots[found["shot"], kept]])
    assert all([*one["place"], one["round"]] == places[one["detector"]] for one in found["fired"])
    for error in ("in_chosen", "in_true_class"):
        flipped = set()
        for mechanism in (one for one in found["mechanisms"] if one[error]):
            flipped ^= set(mechanism["detectors"])
            assert mechanism["faults"]
        assert flipped == fired
    assert "best error of the true class" in (tmp_path / "s.svg").read_text()


def test_results_print_as_tables():
    problem = noise.code_capacity(tnbp.codes.toric_code(3), 0.1)
    found = tnbp.inspect_problem(problem, max_set_size=3)
    assert "Girth              6" in str(found) and "Absorbing set (a, b)" in str(found)
    assert str(found.error_floor).startswith("Patterns decoded")
    assert "Mechanism  Prior" in str(tnbp.trace_beliefs(problem, np.zeros(9)))
    fit = tnbp.fit_model(CIRCUIT, [[0, 0], [1, 0], [0, 1]] * 99, max_iterations=1)
    assert "Held-out ln P a shot" in str(fit) and "raise max_iterations" in str(fit)


def test_flips_that_measurements_cannot_give_are_not_taken_for_true():
    circuit = CIRCUIT + stim.Circuit("OBSERVABLE_INCLUDE(0) Z1")
    recorded = tnbp.RecordedShots.from_measurements(circuit, [[1, 1, 0]])
    syndromes, flips = recorded.read(DecodingProblem.from_circuit(circuit))
    assert syndromes.tolist() == [[False, True]] and flips is None
    with pytest.raises(InputError, match="L0 has Pauli targets"):
        tnbp.compare(circuit, recorded=recorded, decoders="matching")
