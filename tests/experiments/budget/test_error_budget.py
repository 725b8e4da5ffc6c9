import json
import math
from dataclasses import replace

import numpy as np
import pytest
import stim
from click.testing import CliRunner

from benchmarks.rare_channels import every_kind_of_noise, exact_channels, exact_sensitivities
from benchmarks.rare_exact import Tabulated
from tnbp import DecodingProblem, InputError, MatchingDecoder, failure_rate, noise
from tnbp.cli.main import main
from tnbp.experiments.budget.run import error_budget
from tnbp.experiments.rare import run

MEMORY = noise.stim_circuit("rotated-surface", 3, 0.01)


def tabulated(circuit):
    return Tabulated(DecodingProblem.from_circuit(circuit), "bposd")


def misses(budget, exact):
    """Each sensitivity's distance from the exact one, in half-widths of its interval."""
    assert budget.sensitivities.keys() == exact.keys()
    return [
        abs(value - exact[group]) / (budget.intervals[group][1] - value + 1e-9)
        for group, value in budget.sensitivities.items()
    ]


@pytest.mark.parametrize("by", ["gate", "qubit", "tag"])
@pytest.mark.parametrize(("p", "method", "seeds"), [(0.06, "direct", 10), (1e-4, "annealing", 3)])
def test_intervals_cover_the_exact_derivatives(by, p, method, seeds):
    circuit = every_kind_of_noise(p)
    decoder = tabulated(circuit)
    exact = exact_sensitivities(exact_channels(circuit), decoder, by)
    options = {"by": by, "relative_error": 0.03 if method == "direct" else 0.15, "threads": 1}
    budgets = [error_budget(circuit, decoder, seed=seed, **options) for seed in range(seeds)]
    distances = np.concatenate([misses(budget, exact) for budget in budgets])
    assert np.mean(distances <= 1) > 0.85 and distances.max() < 2
    for budget in budgets:
        assert budget.reliable and budget.failure_rate.method == method
        assert budget.total == pytest.approx(sum(budget.sensitivities.values()))
        assert budget.total_interval[1] - budget.total < 0.15


def test_postselection_takes_off_the_kept_shots_score():
    circuit = every_kind_of_noise(0.06)
    decoder = tabulated(circuit)
    budget = error_budget(circuit, decoder, postselect=[0, 1, 2, 3], relative_error=0.02, threads=1)
    exact = exact_sensitivities(exact_channels(circuit), decoder, "gate", range(4))
    assert max(misses(budget, exact)) < 1.5


def test_a_guide_leaves_the_decoder_s_own_budget():
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=5,
        rounds=1,
        after_clifford_depolarization=0.01,
        before_measure_flip_probability=0.004,
    )
    decoder = tabulated(circuit)
    guide = MatchingDecoder(decoder.problem.with_priors(0.01))
    options = {"guide": guide, "method": "annealing", "relative_error": 0.15, "threads": 1}
    budget = error_budget(circuit, decoder, **options)
    assert budget.failure_rate.guide == "MatchingDecoder"
    assert max(misses(budget, exact_sensitivities(exact_channels(circuit), decoder, "gate"))) < 1.5


def test_flips_at_and_above_one_half():
    circuit = stim.Circuit("""
        X_ERROR[likely](0.8) 0
        X_ERROR[coin](0.5) 1
        X_ERROR[rare](0.1) 0 1
        M 0 1
        OBSERVABLE_INCLUDE(0) rec[-1]
        OBSERVABLE_INCLUDE(1) rec[-2]""")
    decoder = MatchingDecoder(DecodingProblem.from_circuit(circuit))
    budget = error_budget(circuit, decoder, by="tag", relative_error=0.005, threads=1)
    assert max(misses(budget, exact_sensitivities(exact_channels(circuit), decoder, "tag"))) < 1.5


@pytest.mark.parametrize("time", ["(0, {})", ""], ids=["by coordinates", "by runs of detectors"])
def test_a_round_holds_the_noise_before_its_detectors(time):
    rounds = "\n".join(
        f"""X_ERROR[{number}]({0.02 * (number + 1)}) 0 1 2
        MR 0 1 2
        DETECTOR{time.format(number)} rec[-1] rec[-2]
        DETECTOR{time.format(number).replace("(0", "(1")} rec[-2] rec[-3]
        OBSERVABLE_INCLUDE(0) rec[-1]"""
        for number in range(3)
    )
    by_round, by_tag = (
        error_budget(stim.Circuit(rounds), "matching", by=by, threads=1) for by in ("round", "tag")
    )
    assert list(by_round.sensitivities) == [0, 1, 2]
    assert list(by_round.sensitivities.values()) == list(by_tag.sensitivities.values())


def test_the_rate_is_that_of_failure_rate_and_the_result_shows_itself(tmp_path):
    options = {"relative_error": 0.1, "threads": 1}
    for by, text in ("gate", "DEPOLARIZE2"), ("qubit", "sensitivity"), ("round", "round"):
        budget = error_budget(MEMORY, "matching", by=by, **options)
        budget.plot(tmp_path / "budget.svg", title="$a")
        assert text in (tmp_path / "budget.svg").read_text() and text in str(budget)
    assert str(budget).split()[:2] == ["round", "sensitivity"]
    alone = failure_rate(MEMORY, "matching", **options)
    assert replace(budget.failure_rate, seconds=0) == replace(alone, seconds=0)


def test_with_no_failure_there_is_no_budget(tmp_path):
    circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]")
    budget = error_budget(circuit, "matching", max_shots=5_000, threads=1)
    assert math.isnan(budget.sensitivities["X_ERROR"]) and not budget.reliable
    assert "No failure was found" in str(budget)
    budget.plot(tmp_path / "empty.png")


def test_an_interruption_keeps_the_finished_trials(monkeypatch):
    def two_trials(*arguments):
        if not next(allowed, 0):
            raise KeyboardInterrupt
        return original(*arguments)

    allowed, original = iter([1, 1]), run.run_trial
    monkeypatch.setattr(run, "run_trial", two_trials)
    with pytest.raises(KeyboardInterrupt) as caught:
        error_budget(MEMORY, "matching", threads=1)
    budget = caught.value.budget
    assert not budget.failure_rate.reached and 1 < budget.total < 2.5


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MEMORY, {"by": "colour"}, "by"),
        (MEMORY, {"by": "tag"}, "no noisy operation has a tag"),
        (MEMORY.detector_error_model(), {}, "needs a circuit"),
        (DecodingProblem.from_circuit(MEMORY).with_priors(0.1), {}, "its own priors"),
        (MEMORY.without_noise(), {}, "no noise"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(InputError, match=message):
        error_budget(model, "matching", **options)


def test_the_command_gives_each_decoder_s_budget(tmp_path):
    def inspect(*words):
        return CliRunner().invoke(main, ["inspect", str(path), "--threads", "1", *words])

    path, plot = tmp_path / "memory.stim", tmp_path / "budget.png"
    MEMORY.to_file(path)
    words = ["--budget", "gate", "--decoders", "matching,correlated", "--relative-error", "0.2"]
    found = json.loads(inspect(*words, "--json").stdout)["decoders"]
    expected = error_budget(MEMORY, "correlated", relative_error=0.2, threads=1)
    assert list(found) == ["matching", "correlated"]
    assert found["correlated"]["sensitivities"] == pytest.approx(expected.sensitivities)
    assert "DEPOLARIZE2" in inspect(*words, "--plot", str(plot)).stdout and plot.exists()
    for wrong, message in (
        (["--budget", "gates"], "is not gate, qubit, round, tag or a number"),
        (["--budget", "gate", "--flip", "1"], "--flip does not go with --budget gate"),
        (["--max-seconds", "1"], "goes with --budget gate"),
    ):
        result = inspect(*wrong)
        assert result.exit_code == 2 and message in result.output
