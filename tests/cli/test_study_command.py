import json
import os

import pytest
from click.testing import CliRunner

from benchmarks.circuit_study import majority_fails, repetition_circuit
from tnbp.cli.main import main


def run(arguments):
    return CliRunner().invoke(main, ["study", ".", "--decoders", "matching", *arguments.split()])


@pytest.fixture(autouse=True)
def in_a_folder_of_circuits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for d in (3, 5):
        repetition_circuit(d, 0.1, 1).to_file(f"d={d},r=1,p=0.1.stim")
    (tmp_path / "gauge.stim").write_text(
        "H 0\nM 0 1\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )


def test_table_json_and_plot_come_from_one_file(tmp_path):
    table = run("--max-shots 1e5 --target 1e-6 --save study.csv --plot study.png")
    saved = (tmp_path / "study.csv").read_text()
    report = json.loads(run("--max-shots 1e5 --target 1e-6 --save study.csv --json").stdout)
    assert (tmp_path / "study.csv").read_text() == saved
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")
    (fit,) = report["suppression"]
    assert fit["factor"] == pytest.approx(majority_fails(3, 0.1) / majority_fails(5, 0.1), rel=0.15)
    assert fit["qubits_needed"] == fit["distance"] == pytest.approx(21, abs=2)
    assert table.exit_code == 0
    assert f"{fit['factor']:.3g}" in table.stdout
    assert "Left out gauge" in table.stdout and "--allow-gauge-detectors" in table.stdout
    assert "Left out" not in run("--max-shots 9 --allow-gauge-detectors").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--max-seconds 1", "goes with --rare"),
        ("--x d", "goes with --plot"),
        ("--target 0", "above 0"),
        ("gauge.stim --save gauge.stim", "would overwrite"),
        ("--save gauge.stim", "sinter's header"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    result = run(arguments)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    "command",
    [
        "study .",
        "compare --circuit d=3,r=1,p=0.1.stim",
        "threshold --family repetition --sizes 3,5 --rates 0.1,0.2",
    ],
)
def test_a_plot_that_fails_keeps_the_counts(command):
    os.symlink("/dev/full", "full.png")
    arguments = f"{command} --decoders matching --shots 123 --plot full.png"
    result = CliRunner().invoke(main, arguments.split())
    assert result.exit_code == 2
    assert "123" in result.stdout
    assert "full.png" in result.stderr
