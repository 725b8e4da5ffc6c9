import json
import math
import re

import pytest
from click.testing import CliRunner

from tnbp.cli.main import main
from tnbp.experiments.bpqm.run import Comparison


def run(*arguments):
    return CliRunner().invoke(main, ["bpqm", *map(str, arguments)], catch_exceptions=False)


def report(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_no_arguments_show_the_five_bit_code():
    rows = [line.split() for line in run().stdout.splitlines()]
    assert rows[0][0] == "(5,3)"
    assert [row[1:3] for row in rows if row[:1] == ["0.2pi"]] == [
        ["0.874594"] * 2,
        ["0.702601"] * 2,
    ]


def test_depths_side_by_side():
    (point,) = report("8,4", "--theta", "pi/5", "--depth", "1:3", "--bit", 4)["points"]
    assert point["bit"]["BPQM depth 2"] == pytest.approx(0.860219242142)
    assert point["block"]["BPQM depth 3"] == pytest.approx(0.621040098091)
    assert point["block"]["measure first"] < point["block"]["BPQM depth 2"] < point["block"]["PGM"]


def test_a_code_with_cycles_is_optimal_beside_cloning():
    found = report("hamming:3", "--theta", 0.7, "--gates")
    (point,) = found["points"]
    assert point["block"]["BPQM"] == pytest.approx(0.762074130101)
    assert point["block"]["BPQM depth 1"] < point["block"]["measure first"]
    assert point["bit"]["BPQM depth 2"] < point["bit"]["BPQM"]
    assert "25 qubits" in found["skipped"]["BPQM depth 2 (block)"]
    assert found["gates"]["BPQM"]["qubits"] == 7


def test_a_slow_block_comes_last_and_states_its_cost(monkeypatch):
    monkeypatch.setattr("tnbp.experiments.bpqm.run._SLOW", 2**23)
    ready, rest = run("8,4", "--depth", 3, "--theta", "0.2pi").output.split("Still to run")
    assert "0.862317" in ready and "PGM" in ready and "0.621040" not in ready
    assert "13 qubits" in rest and "operations" in rest and rest.count("0.621040") == 2
    (point,) = report("8,4", "--depth", 3, "--theta", "0.2pi")["points"]
    assert list(point["block"]) == ["BPQM", "BPQM depth 3", "PGM", "measure first"]


def test_photons_and_mixed_states():
    (optical,) = report("--photons", 0.3)["points"]
    assert math.cos(optical["theta"]) == pytest.approx(math.exp(-0.6))
    assert optical["photons"] == pytest.approx(0.3)
    (classical,) = report("--theta", "pi/2", "--flip", 0.1)["points"]
    assert classical["bit"]["BPQM"] == pytest.approx(classical["bit"]["measure first"])


def test_advice_names_flags_and_only_classical_codes():
    for arguments in ("convolutional:200", "ldpc:96 --depth 1", "ldpc:96 --samples 9", "haming:3"):
        advice = run(*arguments.split(), "--theta", 0.5).stderr
        assert advice and not re.search(r"\w_\w|\w=\w|\(\)|toric", advice)


def test_files_are_written_before_printing(tmp_path, monkeypatch):
    def closed(*arguments, **options):
        raise BrokenPipeError

    monkeypatch.setattr("tnbp.cli.output.print_json", closed)
    assert run("--theta", 0.6, "--json", "--plot", tmp_path / "plot.svg").exit_code == 141
    assert (tmp_path / "plot.svg").exists()


def test_a_matrix_file(tmp_path):
    path = tmp_path / "my code.txt"
    path.write_text("1 0 0 1 1\n0 1 0 1 0\n0 0 1 0 1\n")
    found = report(path, "--generator", "--theta", "0.2pi")
    assert (found["n"], found["k"]) == (5, 3)
    assert found["points"][0]["block"]["BPQM"] == pytest.approx(0.702600868682)


def test_figures_past_a_limit_are_left_out_with_the_reason():
    found = report("ldpc:96", "--depth", 1, "--samples", 100, "--theta", "0.5,0.6")
    assert set(found["points"][1]["bit"]) == set(found["points"][1]["standard_errors"])
    assert "limit" in found["skipped"]["Helstrom (bit)"]
    assert "PGM (block)" in run("ldpc:96", "--depth", 1, "--theta", 0.5).stderr


@pytest.mark.parametrize("theta", ["0.2pi", "0:0.5pi:3"])
def test_plots(tmp_path, theta):
    path = tmp_path / "plot.svg"
    assert run("--theta", theta, "--angle-bits", "3,6", "--plot", path).exit_code == 0
    assert ("B=6" if ":" in theta else "qubits in an angle register") in path.read_text()


def test_export(tmp_path):
    result = run("--theta", 0.6, "--qasm", tmp_path / "five.qasm")
    text = (tmp_path / "five.qasm").read_text()
    assert text.count("measure") == 3
    assert f"{text.count('cx ')} CNOT" in result.stderr


def test_an_interrupted_sweep_prints_what_it_finished(monkeypatch):
    finish = Comparison.at

    def interrupt(self, theta):
        if theta > 0.25:
            raise KeyboardInterrupt
        return finish(self, theta)

    monkeypatch.setattr(Comparison, "at", interrupt)
    result = run("--theta", "0.1,0.2,0.3", "--json")
    assert (result.exit_code, len(json.loads(result.stdout)["points"])) == (130, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("8,4 --angle-bits 4", "--depth 2"),
        ("8,4 --cloner optimal", "--depth 2"),
        ("8,4 --flip 0.1", "--cloner none"),
        ("haming:3", "did you mean hamming"),
        ("--theta 36", "radians"),
        ("--theta 1 --photons 1", "cannot be used together"),
        ("--photons -1", "at least 0"),
        ("--registers --gates", "--angle-bits"),
        ("--flip 0.1 --gates", "pure states"),
        ("nothing.txt", "neither a file nor a code"),
        ("toric:3", "quantum code"),
        ("--theta 36", "from 0 to pi"),
        ("--theta 0:1", "FIRST:LAST:COUNT"),
        ("--theta pi/0", "--theta"),
        ("--depth 3:1", "--depth"),
        ("--bit 5", "counted from 0"),
        ("--qasm out.qasm", "one --theta"),
        ("--plot out.gif", ".png"),
        ("--samples 10 --angle-bits 4", "--angle-bits"),
        ("--generator", "matrix file"),
    ],
)
def test_mistakes_get_one_message(arguments, message):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
