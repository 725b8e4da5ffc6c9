import json

import numpy as np
import pytest
import stim
from click.testing import CliRunner
from scipy import stats

from benchmarks.rare_channels import (
    every_kind_of_noise,
    exact_channels,
    exact_circuit_rate,
    exact_table,
)
from benchmarks.rare_exact import Tabulated, repetition
from tnbp import DecodingProblem, TooCostlyError, failure_rate
from tnbp.cli.main import main
from tnbp.experiments.rare.channels import Noise
from tnbp.experiments.rare.faults import NONE, Faults
from tnbp.experiments.rare.postselection import PostselectedMoves

QUICK = {"relative_error": 0.25, "threads": 1}
SHOTS = 40_000


def values_of(faults, patterns):
    """Detectors and then one observable, as the bits of an integer."""
    syndromes, observables = faults.outcomes(patterns)
    return syndromes[:, 0] + (observables[:, 0].astype(int) << faults.problem.num_detectors)


def assert_follows(values, table):
    seen, expected = np.bincount(values, minlength=len(table)), len(values) * table / table.sum()
    assert not seen[table == 0].any()
    common = expected > 5
    misfit = ((seen - expected)[common] ** 2 / expected[common]).sum()
    assert misfit < stats.chi2.isf(1e-4, common.sum())


@pytest.mark.parametrize(
    "circuit",
    [
        every_kind_of_noise(0.1),
        stim.Circuit("""
            HERALDED_PAULI_CHANNEL_1(0.1, 0.6, 0.1, 0.2) 0
            DETECTOR rec[-1]
            X_ERROR(0.9) 0 1
            PAULI_CHANNEL_1(0.1, 0.1, 0.1) 1
            M 0 1
            DETECTOR rec[-1] rec[-2]
            OBSERVABLE_INCLUDE(0) rec[-1]"""),
    ],
    ids=["every kind", "a certain herald and likely flips"],
)
def test_faults_give_the_circuit_s_own_shots(circuit):
    faults = Faults(Noise(DecodingProblem.from_circuit(circuit)))
    patterns = faults.draw(SHOTS, 1.0, np.random.default_rng(0))
    table = exact_table(exact_channels(circuit), circuit.num_detectors + 1)
    assert_follows(values_of(faults, patterns), table)


def test_a_gauge_detector_stays_random_beside_a_herald():
    circuit = stim.Circuit("""
        HERALDED_ERASE(0.4) 0
        DETECTOR rec[-1]
        H[basis] 1
        M 0 1
        DETECTOR rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-2]""")
    faults = Faults(Noise(DecodingProblem.from_circuit(circuit, allow_gauge_detectors=True)))
    patterns = faults.draw(SHOTS, 1.0, np.random.default_rng(0))
    assert_follows(values_of(faults, patterns), np.array([3, 1, 3, 1, 0, 1, 0, 1.0]))


@pytest.mark.parametrize("one_basis", [False, True])
def test_erased_bits_fail_only_when_all_are_lost(one_basis):
    circuit = stim.Circuit("""
        HERALDED_ERASE(0.05) 0 1 2
        DETECTOR rec[-1]
        DETECTOR rec[-2]
        DETECTOR rec[-3]
        M 0 1 2
        DETECTOR rec[-1] rec[-2]
        DETECTOR rec[-2] rec[-3]
        OBSERVABLE_INCLUDE(0) rec[-1]
        RX 3
        Z_ERROR(0.01) 3
        MX 3
        DETECTOR rec[-1]""")
    model = DecodingProblem.from_circuit(circuit).one_basis()[0] if one_basis else circuit
    estimate = failure_rate(model, "map", method="annealing", **QUICK)
    assert estimate.reliable and estimate.rate == pytest.approx(0.05**3 / 2, rel=0.03)


@pytest.mark.parametrize("penalty", [0.7, 1000])
def test_postselected_moves_keep_the_penalised_distribution(penalty):
    circuit, rng = every_kind_of_noise(0.12), np.random.default_rng(0)
    faults = Faults(Noise(DecodingProblem.from_circuit(circuit)), np.array([0, 3, 5, 6]))
    patterns = faults.draw(SHOTS, 1.0, rng)
    odds = np.exp(-penalty * faults.violations(faults.outcomes(patterns)[0]))
    before = patterns[rng.random(SHOTS) < odds][:3_000]
    after = PostselectedMoves(faults).move(before, 100, 1.0, penalty, rng)
    fired = sum(np.arange(256) >> detector & 1 for detector in faults.postselected)
    table = exact_table(exact_channels(circuit), 8) * np.exp(-penalty * fired)
    assert_follows(values_of(faults, after), table)
    assert np.mean(values_of(faults, after) != values_of(faults, before)) > 0.5
    sizes = [(batch != NONE).sum(axis=1) for batch in (before, after)]
    assert stats.ttest_rel(*sizes).pvalue > 1e-3


def test_with_every_detector_postselected_all_bits_must_flip():
    estimate = failure_rate(repetition(5, 0.02), "matching", postselect="all", **QUICK)
    assert estimate.reliable and estimate.method == "annealing"
    assert estimate.rate == pytest.approx(0.02**5 / (0.02**5 + 0.98**5), rel=0.05, abs=0)
    assert estimate.kept_share == pytest.approx(0.98**5, rel=0.03)
    assert estimate.lightest[0].mechanisms == tuple(range(5))
    assert "Rates are for each kept shot" in str(estimate)


def test_a_count_is_of_the_kept_shots():
    circuit = every_kind_of_noise(0.04)
    decoder = Tabulated(DecodingProblem.from_circuit(circuit), "bposd")
    estimate = failure_rate(circuit, decoder, postselect="0-3", relative_error=0.03, threads=1)
    exact = exact_circuit_rate(exact_channels(circuit), decoder, range(4))
    assert estimate.method == "direct" and estimate.rate == pytest.approx(exact, rel=0.1)


def test_postselection_that_keeps_nothing_is_refused():
    problem = DecodingProblem.from_check_matrix([[1, 0]], [1, 0.001], [[0, 1]])
    with pytest.raises(TooCostlyError, match="keeps only 0 of"):
        failure_rate(problem, "bposd", postselect="all", threads=1)


def test_the_command_postselects_on_marked_detectors(tmp_path):
    (path := tmp_path / "marked.dem").write_text(
        "error(0.2) D0 L0\nerror(0.1) D0\nerror(0.05) L0\ndetector(0, 0, 0, 1) D0"
    )
    words = ["compare", "--dem", str(path), "--rare", "--decoders", "matching", "--postselect"]
    result = CliRunner().invoke(main, [*words, "--json", "--relative-error", "0.02"])
    found = json.loads(result.stdout)["decoders"]["matching"]
    assert found["kept_share"] == pytest.approx(0.74, rel=0.03)
    assert found["rate"] == pytest.approx((0.72 * 0.05 + 0.02 * 0.95) / 0.74, rel=0.07)
