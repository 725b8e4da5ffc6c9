import csv
import json
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest
import stim
from click.testing import CliRunner

import tnbp
from tnbp.cli.decoding_options import SHOT_FORMATS
from tnbp.cli.main import main
from tnbp.decoders.window.decoder import WindowDecoder
from tnbp.formats.shots.files import READ_FORMATS

CIRCUIT = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
)
COMMAND = [sys.executable, "-c", "from tnbp.cli.main import main; main()", "decode"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CIRCUIT.to_file("memory.stim")
    (tmp_path / "m.dem").write_text("error(0.1) D0 L0\nerror(0.2) D1 L8\ndetector D2")
    (tmp_path / "h.txt").write_text("110\n011\n")
    (tmp_path / "l.txt").write_text("100\n")
    tnbp.write_matrix("rows first.alist", [[1, 1, 0], [0, 1, 1]], transpose=True)


def run(arguments, shots="", *more):
    return CliRunner().invoke(main, ["decode", *arguments.split(), *more], input=shots)


def test_the_help_lists_the_formats_that_exist():
    assert SHOT_FORMATS == READ_FORMATS


@pytest.mark.parametrize("format", ["01", "b8", "r8", "ptb64", "hits", "dets"])
def test_stim_reads_the_predictions_for_shots_that_stim_wrote(format):
    shots = CIRCUIT.compile_detector_sampler(seed=0).sample(320)
    stim.write_shot_data_file(data=shots, path="in", format=format, num_detectors=24)
    formats = f"--in-format {format} --out-format {format}"
    result = run(f"--circuit memory.stim --in in --out out {formats}")
    assert "Decoded 320 shots with map: all proved optimal." in result.stderr
    expected = tnbp.MapDecoder(tnbp.DecodingProblem.from_circuit(CIRCUIT)).decode_batch(shots)
    predictions = stim.read_shot_data_file(path="out", format=format, num_observables=1)
    assert np.array_equal(predictions, expected.observables)


def test_standard_streams_are_binary_and_padding_is_ignored_and_zero():
    result = run("--dem m.dem --in-format b8 --out-format b8", bytes([0b11111001, 0b00001010]))
    assert result.stdout_bytes == bytes([1, 0, 0, 1])


def test_infeasible_shots_are_flagged_and_the_rest_goes_on():
    result = run("--dem m.dem --status status.csv", "100\n001\n010\n")
    assert result.exit_code == 0
    assert result.stdout.split()[::2] == ["100000000", "000000001"]
    assert "1 infeasible (the first is shot 2)" in result.stderr
    with open("status.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["shot"], row["feasible"]) for row in rows] == [("1", "1"), ("2", "0"), ("3", "1")]
    assert float(rows[2]["weight"]) == pytest.approx(math.log(4))


def test_unproved_shots_are_counted():
    shots = CIRCUIT.compile_detector_sampler(seed=0).sample(100, append_observables=True)
    np.save("in.npy", shots)
    options = "--circuit memory.stim --in in.npy --appended-observables --out out.npy --budget 1"
    decoder = tnbp.MapDecoder(tnbp.DecodingProblem.from_circuit(CIRCUIT), budget=1)
    expected = decoder.decode_batch(shots[:, :-1])
    unproved = (~expected.exact).sum()
    assert json.loads(run(f"{options} --json").stdout)["unproved"] == unproved > 0
    assert f"{unproved} unproved" in run(options).stderr
    assert np.array_equal(np.load("out.npy"), expected.observables)


def test_a_check_matrix_gives_errors_or_with_logicals_predictions():
    assert run("--check-matrix h.txt --prior 0.1", "10\n11\n").stdout == "100\n010\n"
    assert run("--check-matrix h.txt --prior 0.1 --logicals l.txt", "10\n11\n").stdout == "1\n0\n"
    assert "add --transpose" in run("--prior 0.1 --check-matrix", "", "rows first.alist").stderr
    result = run("--prior 0.1 --transpose --check-matrix", "01\n", "rows first.alist")
    assert result.stdout == "001\n"
    mixed = "--prior 0.1 --transpose --logicals l.txt --check-matrix"
    assert run(mixed, "10\n11\n", "rows first.alist").stdout == "1\n0\n"


def test_no_shots_give_no_predictions():
    result = run("--dem m.dem")
    assert (result.exit_code, result.stdout) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--dem"),
        ("--dem m.dem --prior 0.1", "go with --check-matrix"),
        ("--check-matrix h.txt --prior 1.5", "1.5"),
        ("--check-matrix h.txt --prior 0.1 --decoder ml", "no errors"),
        ("--dem m.dem --decoder best", "unknown decoder"),
        ("--dem m.dem --in absent", "absent: cannot be read"),
        ("--dem m.dem --out m.dem", "would overwrite the input"),
        ("--dem m.dem --out absent/out", "does not exist"),
        ("--dem m.dem --out out.npz", "'npy'"),
        ("--dem m.dem --window 2,3", "1 to W"),
        ("--dem m.dem --decoder map,bp", "one name"),
        ("--dem m.dem --json", "--out FILE"),
        ("--dem m.dem --out-format ptb64", "multiple of 64"),
        ("--circuit memory.stim", "line 1: has 3 bits where 24"),
    ],
)
def test_mistakes_give_a_message_and_exit_2(arguments, message):
    result = run(arguments, "100\n")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_fault_late_in_the_input_leaves_the_old_output(tmp_path):
    (tmp_path / "out").write_text("old")
    before = sorted(os.listdir())
    result = run("--dem m.dem --decoder bp --out out --status s.csv", "100\n" * 70_000 + "10")
    assert "line 70001" in result.stderr
    assert (tmp_path / "out").read_text() == "old"
    assert sorted(os.listdir()) == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_gives_a_message():
    result = run("--dem m.dem --out /dev/full", "100\n")
    assert result.exit_code == 2
    assert "No space left" in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "--dem", "m.dem", "--decoder", "matching"]
    done = subprocess.run(command, input=b"100\n" * 9999, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.returncode == 141
    assert b"Error" not in done.stderr


def test_the_status_holds_the_gaps_of_the_selected_shots(tmp_path):
    (tmp_path / "two.dem").write_text("error(0.1) D0 L0\nerror(0.2) D0")
    result = run(
        "--dem two.dem --decoder map:gap_cap=10 --status s.csv --select odd", "0\n1\n0\n0\n"
    )
    assert result.stdout == "0\n0\n"
    with open("s.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert [(row["shot"], row["gap_exact"]) for row in rows] == [("2", "1"), ("4", "1")]
    assert [float(row["gap"]) for row in rows] == pytest.approx([math.log(9 / 4), math.log(36)])


def test_raw_measurements_are_converted_or_recognised():
    CIRCUIT.compile_sampler(seed=0).sample_write(99, filepath="m.b8", format="b8")
    raw = stim.read_shot_data_file(path="m.b8", format="b8", num_measurements=33)
    shots = CIRCUIT.compile_m2d_converter().convert(measurements=raw, append_observables=False)
    half, kept = tnbp.DecodingProblem.from_circuit(CIRCUIT).one_basis()
    run("--circuit memory.stim --measurements m.b8 --one-basis --out out.npy")
    expected = tnbp.MapDecoder(half).decode_batch(shots[:, kept]).observables
    assert np.array_equal(np.load("out.npy"), expected)
    assert "give it to --measurements" in run("--circuit memory.stim --in m.b8").stderr
    assert "give it to --measurements" in run("--circuit memory.stim", "0" * 33).stderr
    with open("m.b8", "rb") as stream:
        piped = run("--circuit memory.stim --in-format b8 --decoder matching", stream.read())
    assert "Are these raw measurements" in piped.stderr


def test_a_model_with_no_noise_is_blamed_and_not_the_shots(tmp_path):
    (tmp_path / "empty.dem").touch()
    result = run("--dem empty.dem", "010\n")
    assert result.exit_code == 2
    assert "the error model has no noise" in result.stderr


def test_windows_give_the_window_decoders_predictions_and_claim_no_proof():
    shots = CIRCUIT.compile_detector_sampler(seed=0).sample(200)
    np.save("in.npy", shots)
    result = run("--circuit memory.stim --in in.npy --out out.npy --window 2,1")
    assert "with map[2,1]" in result.stderr and "proved" not in result.stderr
    problem = tnbp.DecodingProblem.from_circuit(CIRCUIT)
    expected = WindowDecoder(problem, "map", window=2, commit=1).decode_batch(shots)
    assert np.array_equal(np.load("out.npy"), expected.observables)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("shots", [3, 20_000])
@pytest.mark.parametrize(("full", "healthy"), [("out.01", "status.csv"), ("status.csv", "out.01")])
def test_a_full_disk_names_its_own_file(full, healthy, shots):
    os.symlink("/dev/full", full)
    result = run("--dem m.dem --decoder matching --out out.01 --status status.csv", "100\n" * shots)
    assert result.exit_code == 2
    assert f"{full}: No space" in result.stderr and healthy not in result.stderr
    assert not [name for name in os.listdir() if name.endswith(".part")]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_termination_leaves_no_draft_and_keeps_the_old_file(tmp_path):
    (tmp_path / "out.01").write_text("old")
    arguments = ["--dem", "m.dem", "--decoder", "matching", "--out", "out.01", "--status", "s.csv"]
    with subprocess.Popen([*COMMAND, *arguments], stdin=subprocess.PIPE) as process:
        while len(list(tmp_path.glob(".*.part"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.terminate()
        assert process.wait(60) == 130
    assert not list(tmp_path.glob(".*.part")) and not (tmp_path / "s.csv").exists()
    assert (tmp_path / "out.01").read_text() == "old"
