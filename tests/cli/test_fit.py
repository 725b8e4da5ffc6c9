import json

import numpy as np
import pymatching
import pytest
import stim
from click.testing import CliRunner

from tnbp import DecodingProblem, noise
from tnbp.cli.main import main
from tnbp.learning import training

DEVICE = noise.stim_circuit("repetition", 3, 0.03, rounds=4)
GUESS = noise.stim_circuit("repetition", 3, 0.01, rounds=4)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GUESS.to_file("guess.stim")
    GUESS.without_noise().to_file("ideal.stim")
    text = str(GUESS.detector_error_model(decompose_errors=True)).replace("error(", "error[a (b)](")
    stim.DetectorErrorModel(text).to_file("guess.dem")
    measurements = DEVICE.compile_sampler(seed=0).sample(6000)
    events = DEVICE.compile_m2d_converter().convert(
        measurements=measurements, append_observables=False
    )
    np.packbits(events, axis=1, bitorder="little").tofile("events.b8")
    np.packbits(measurements, axis=1, bitorder="little").tofile("raw.b8")


def run(arguments, code=0):
    result = CliRunner().invoke(main, ["fit", *arguments.split()])
    assert result.exit_code == code, result.output
    return result


def test_the_fitted_model_is_the_original_with_other_probabilities(tmp_path):
    text = run("--dem guess.dem --in events.b8 --out fitted.dem --plot rates.png").stdout
    assert "600 are held out" in text and "changed by +" in text
    original, fitted = map(stim.DetectorErrorModel.from_file, ["guess.dem", "fitted.dem"])
    assert [(line.tag, line.targets_copy()) for line in fitted] == [
        (line.tag, line.targets_copy()) for line in original.flattened()
    ]
    assert fitted.get_detector_coordinates() == original.get_detector_coordinates()
    assert pymatching.Matching(fitted).num_detectors == DEVICE.num_detectors
    rates = [DecodingProblem.from_dem(dem).priors.sum() for dem in (fitted, original)]
    assert rates[0] / rates[1] == pytest.approx(3, rel=0.1)
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


def test_raw_measurements_can_be_selected_and_reported_as_json():
    arguments = "--circuit guess.stim --measurements raw.b8 --select odd --tie-rounds --out f.dem"
    report = json.loads(run(f"{arguments} --json").stdout)
    assert report["shots"] == 3000 and report["exact"]
    assert report["parameters"] < report["mechanisms"]
    assert report["held_out"]["after"] > report["held_out"]["before"]
    rates = report["detector_rates"]
    assert rates["after"] == pytest.approx(rates["observed"], abs=0.02)
    assert rates["before"] == pytest.approx(
        GUESS.compile_detector_sampler(seed=0).sample(50_000).mean(axis=0), abs=0.005
    )


def test_ctrl_c_writes_and_reports_the_best_model(tmp_path, monkeypatch):
    def one_pass(*arguments, ascend=training.ascend):
        yield next(ascend(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "ascend", one_pass)
    text = run("--dem guess.dem --in events.b8 --out f.dem", code=130).stdout
    assert "after 1 pass over the shots, because it was interrupted" in text
    assert stim.DetectorErrorModel.from_file("f.dem").num_detectors == GUESS.num_detectors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dem guess.dem --out f.dem", "--in or --measurements"),
        ("--circuit ideal.stim --in events.b8 --out f.dem", "the circuit has no noise"),
        ("--dem guess.dem --in events.b8 --out guess.dem", "overwrite"),
        ("--dem guess.dem --in events.b8 --out no/f.dem", "does not exist"),
        ("--dem guess.dem --in events.b8 --out f.dem --select 7000:", "no shots"),
        ("--dem guess.dem --in events.b8 --out f.dem --max-states 0", "--max-states"),
    ],
)
def test_a_refusal_names_its_cause(arguments, message):
    assert message in run(arguments, code=2).stderr
