"""Studies on the Gaussian channel."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import tnbp
from tnbp.cli.main import main
from tnbp.decoders.registry import make_decoder
from tnbp.experiments.study.batches import Batch
from tnbp.experiments.threshold import gaussian
from tnbp.experiments.threshold.points import make_gaussian_tasks


def study(*arguments, **options):
    return tnbp.threshold_study(*arguments, **{"noise": "gaussian", "threads": 1} | options)


def counts(result):
    return [replace(point, seconds=0) for point in result.points]


def test_a_repetition_code_gains_nothing_over_no_code():
    points = study("repetition", [3, 6], decoders="map,ml", ebn0=[-1, 2], max_shots=4000).points
    for point in points:
        assert point.rate == pytest.approx(np.sqrt(point.n / 2 / 10 ** (point.ebn0 / 10)))
        uncoded = stats.norm.sf(np.sqrt(2 * 10 ** (point.ebn0 / 10)))
        assert stats.binomtest(point.failures, 4000, uncoded).pvalue > 1e-4
        assert point.failures == point.bit_errors == point.certain_failures
    assert [point.ebn0 for point in points] == [-1, 2] * 4


@pytest.mark.parametrize("decoder", ["map", "bposd0", "bp"])
def test_the_counts_are_those_of_a_search(decoder):
    (task,) = make_gaussian_tasks("golay", [24], [0.9], in_decibels=False)
    (blocks,) = task.source().samples(Batch(0, 0, 200), seed=1)
    words, ratios = task.code.codewords(), blocks.ratios
    result = make_decoder(decoder, task.source().problem).decode_batch(
        blocks.syndromes, priors=blocks.priors, bit_packed=True
    )
    found, score = (ratios < 0) ^ result.errors.toarray(), blocks.score(result)
    assert np.array_equal(score.failed, found.any(axis=1))
    assert score.counts["bit_errors"] == found[:, task.code.information_set].sum()
    likelier = ~task.code.syndrome(found).any(axis=1) & ((found * ratios).sum(axis=1) < 0)
    optimal = ((ratios @ words.T).min(axis=1) < 0).sum()
    assert score.counts["certain_failures"] == likelier.sum() <= optimal
    assert (likelier.sum() == score.failed.sum() == optimal) == (decoder == "map")


def test_a_study_resumes_with_the_same_counts(tmp_path, monkeypatch):
    options = {"decoders": "bposd", "save": tmp_path / "golay.csv"}
    whole = study("golay", [24], [1.0], "bposd", max_shots=600)
    monkeypatch.setattr(gaussian, "_BITS_PER_SAMPLE", 24 * 137)
    study("golay", [24], ebn0=[0], max_shots=333, **options)
    assert counts(study("golay", [24], [1.0], max_shots=600, **options)) == counts(whole)
    lines = options["save"].read_text().splitlines()[1:]
    assert sum(int(line.split(",")[0]) for line in lines) == 600


def test_curves_cross_in_sigma():
    result = study("ldpc", [48, 400], np.arange(0.7, 1.05, 0.05), "bp", max_shots=500)
    low, high = result.crossings["bp"].interval
    assert 0.7 < low < result.crossings["bp"].rate < high < 0.95
    assert "σ = 0." in str(result)


@pytest.mark.parametrize(("decoders", "bounded"), [("map,bp", False), ("bposd", True)])
def test_the_command_plots_a_bound_unless_all_is_proved(tmp_path, monkeypatch, decoders, bounded):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.qc").write_text("4 2 5\n0 0 0 0\n0 1 2 3\n")
    flags = f"--check-matrix h.qc --ebn0 -1:1:1 --decoders {decoders} --shots 100 --plot p.svg"
    report = json.loads(CliRunner().invoke(main, f"threshold {flags} --json").stdout)
    point = report["points"][0]
    assert (point["n"], point["k"], point["ebn0"]) == (20, 11, -1)
    assert point["bit_error_rate"] == point["bit_errors"] / 1100 > 0
    assert ("lower bound" in (tmp_path / "p.svg").read_text()) == bounded


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "toric", "sizes": [3]}, "classical"),
        ({"decoders": "flip"}, "no priors"),
        ({"ebn0": [1]}, "rates or ebn0"),
        ({"rates": None}, "rates or ebn0"),
        ({"rates": None, "ebn0": [1], "noise": "code-capacity"}, 'noise="gaussian"'),
        ({"rates": [0]}, "σ"),
        ({"rates": None, "ebn0": [np.nan]}, "Eb/N0"),
        ({"rounds": 3}, "rounds"),
        ({"errors": "z"}, "no kind of errors"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(tnbp.InputError, match=message):
        study(**{"family": "golay", "sizes": [24], "rates": [0.8]} | options)
