import json
import math

import pytest
from click.testing import CliRunner

from tnbp.cli.main import main


def run(line, *more):
    return CliRunner().invoke(main, [*line.split(), *map(str, more)])


def report(line, *more):
    result = run(line, *more, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_no_arguments_show_the_papers_code():
    output = run("polar").stdout
    assert "(8, 4) polar code" in output and "0.284766" in output and "quantum union" in output


def test_design_and_decoder_as_json(tmp_path):
    found = report("polar --decode --frozen 1011 --plot", tmp_path / "design.png")
    assert found["information_set"] == [3, 5, 6, 7] and found["frozen_values"] == [1, 0, 1, 1]
    assert found["exact"] and found["decoder"]["exact"]
    assert found["decoder"]["bit_errors"][0] == pytest.approx(found["error_rates"][3])
    assert (tmp_path / "design.png").read_bytes().startswith(b"\x89PNG")
    assert run("polar --blocks 50").stdout.count("(50 blocks)") == 2


def test_the_measure_first_baseline():
    found = report("polar --length 2 --decode")
    assert found["measure_first_decoder"]["block_error"] == pytest.approx(0.05)
    assert found["decoder"]["block_error"] < 0.05
    long = report("polar --sigma 0.7 --length 64 --samples 800 --blocks 200")
    assert long["decoder"] is None and long["measure_first_decoder"]["blocks"] == 200


def test_export(tmp_path):
    assert run("polar --length 4 --qasm", tmp_path / "four.qasm").exit_code == 0
    assert (tmp_path / "four.qasm").read_text().count("measure") == 2


def test_a_long_code_is_sampled_and_says_so():
    line = "polar --delta 0.07 --gamma 0.2 --length 64 --block-error 0.1"
    found = report(line)
    assert not found["exact"] and found["samples"] == 10_000
    assert found["quantum_union_bound"] <= 0.1 and found["union_bound_standard_error"] > 0
    assert "standard error" in run(line).stdout
    assert run(line, "--all").stdout.count("frozen to") == 64 - found["information_bits"]


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--flip 0.1", 0.1),
        ("--erasure 0.3", 0.15),
        ("--angle 0", 0.5),
        ("--angle pi/6", 0.25),
        ("--photons 0.1", (1 - math.sqrt(1 - math.exp(-0.4))) / 2),
        ("--sigma 1", math.erfc(math.sqrt(0.5)) / 2),
        ("--delta 0.9", 0.1),
        ("--delta 0.5 --gamma 0.3j", 0.2),
        ("--delta 0.2 --gamma 0.4 --measure-first", 0.2),
    ],
)
def test_channels(options, error):
    found = report(f"polar --length 2 {options}")
    assert found["error_rates"][0] == pytest.approx(2 * error * (1 - error))


def test_sweep_of_rates(tmp_path):
    line = "polar --delta 0.07 --length 256 --samples 800 --sweep 3"
    found = report(line, "--plot", tmp_path / "rates.svg")
    assert found["quantum_bound_rates"][0] < found["measure_first_rate"]
    assert found["measure_first_rate"] < found["quantum_bound_rates"][-1]
    assert (tmp_path / "rates.svg").exists()
    assert "measure first" in run("polar --sweep 2").stdout


def test_sweep_of_the_decoder(tmp_path):
    line = "polar --delta 0.1 --length 4 --sweep 2 --decode"
    found = report(line, "--plot", tmp_path / "decoder.svg")
    assert found["simulated"][1] == pytest.approx(found["predicted"][1])
    assert (tmp_path / "decoder.svg").exists()
    assert "density evolution" in run(line).stdout


def test_ensemble_thresholds():
    found = report("threshold --ensemble 3,6 --samples 800 --threads 1")["thresholds"]
    values = {name: threshold["value"] for name, threshold in found.items()}
    assert values == pytest.approx({"erasure": 0.4294, "bsc": 0.084, "pure": 0.759}, abs=0.005)


def test_irregular_ensemble():
    line = "threshold --ensemble 2:0.5+3:0.5,10 --channel erasure"
    assert report(line)["rate"] == pytest.approx(0.76)
    assert "exact" in run(line).stdout


def test_threshold_curve(tmp_path):
    line = "threshold --ensemble 3,4 --samples 400 --threads 1 --curve 2 --angle 0.03pi --plot"
    too_small, bsc = report(line, tmp_path / "curve.svg")["curve"]
    assert too_small["value"] is None
    assert bsc["value"] == pytest.approx(0.166, abs=0.005)
    assert (tmp_path / "curve.svg").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("polar --length 12", "power of two"),
        ("polar --delta 0.05 --gamma 0.3", "at most delta(1 - delta)"),
        ("polar --gamma half", "--gamma must be a number"),
        ("polar --length 32 --blocks 10", "32 GiB"),
        ("polar --length 16 --decode", "--blocks 1000"),
        ("polar --length 1024 --exact", "--samples 10000"),
        ("polar --rate 0.5 --block-error 0.1", "cannot be used together"),
        ("polar --delta 0 --angle 1", "cannot be used together"),
        ("polar --frozen 101", "4 frozen inputs"),
        ("polar --frozen x", "--frozen must be bits"),
        ("polar --plot rates.gif", ".png"),
        ("polar --angle 36", "radians"),
        ("polar --erasure 0.1 --qasm out.qasm", "cannot be used together"),
        ("threshold --ensemble 3,6 --angle 36", "radians"),
        ("threshold --ensemble 6,3", "negative rate -1"),
        ("threshold --ensemble 3", "such as 3,6"),
        ("threshold --ensemble 3,x", "such as 3,6"),
        ("threshold --ensemble 3+3,6", "twice"),
        ("threshold --ensemble 2:0.2+3:0.2,6", "add up to 1"),
        ("threshold --ensemble 3,6 --rule min-sum --curve 3", "classical channel"),
        ("threshold --angle 1", "--angle needs --ensemble"),
    ],
)
def test_refusals(line, message):
    result = run(line)
    assert result.exit_code == 2
    assert message in result.stderr
