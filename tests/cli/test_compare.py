import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import stim
from click.testing import CliRunner

import tnbp
from tnbp.cli.main import main

DEM = "error(0.1) D0 L0\nerror(0.2) D0\nerror(0.1) D1 D2 D3\n"
SYNDROMES, FLIPS = [[1, 0, 0, 0], [1, 0, 0, 0], [0, 1, 1, 1], [0, 1, 0, 0]], [1, 0, 0, 0]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "[red]m.dem").write_text(DEM)
    (tmp_path / "huge.dem").write_text("repeat 1000000000000 {\nerror(0.1) D0\n}")
    (tmp_path / "huge.stim").write_text("REPEAT 1000000000000 {\nM(0.1) 0\nDETECTOR rec[-1]\n}")
    (tmp_path / "h.txt").write_text("110\n011\n")
    (tmp_path / "l.txt").write_text("100\n")
    np.savez("shots.npz", syndromes=SYNDROMES, observables=FLIPS)
    np.savetxt("dets.01", SYNDROMES, "%d", delimiter="")
    np.savetxt("both.01", np.c_[SYNDROMES, FLIPS], "%d", delimiter="")
    np.uint8(FLIPS).tofile("flips")


def run(arguments, **options):
    return CliRunner().invoke(main, ["compare", *arguments.split()], **options)


def test_the_example_prints_a_table_that_fits_a_terminal_and_plots(tmp_path):
    result = run("--shots 300 --plot rates.png")
    assert result.exit_code == 0, result.output
    lines = result.stdout.splitlines()
    assert lines[1] == "300 shots"
    assert [line.split()[0] for line in lines[5:9]] == ["map", "bposd", "matching", "correlated"]
    assert "100%" in lines[5]
    assert max(map(len, lines)) <= 80
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "source",
    [
        "--in shots.npz",
        "--in dets.01 --obs-in flips --obs-in-format b8",
        "--in both.01 --appended-observables",
        "--in - --in-format dets --appended-observables",
    ],
)
def test_recorded_shots(source):
    piped = "shot D0 L0\nshot D0\nshot D1 D2 D3\nshot D1\n"
    report = json.loads(run(f"--dem [red]m.dem {source} --json", input=piped).stdout)
    best = report["decoders"]["map"]
    assert (report["shots"], report["interrupted"]) == (4, False)
    assert (best["failures"], best["infeasible"], best["proved"]) == (1, 1, 3)
    assert best["total_weight"] == pytest.approx(np.log(4 * 4 * 9))
    assert best["seconds"] > 0
    assert "not graphlike" in report["absent"]["matching"]


def test_the_table_says_what_is_absent_or_infeasible():
    text = run("--dem [red]m.dem --in shots.npz").stdout
    assert text.startswith("[red]m.dem: 4 detectors, 3 mechanisms, 1 observable\n")
    assert "matching is absent: the model is not graphlike" in text
    assert "map found no valid error for 1 of 4 shots" in text


def test_a_check_matrix_with_logicals():
    result = run("--check-matrix h.txt --prior 0.2 --logicals l.txt --shots 1e4 --json")
    assert json.loads(result.stdout)["decoders"]["map"]["rate"] == pytest.approx(0.104, abs=0.015)
    assert "h.txt: 2 rows, 3 columns" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dem absent.dem", "absent.dem: cannot be read"),
        ("--circuit [red]m.dem", "this is a detector error model"),
        ("--circuit a --dem b", "only one"),
        ("--dem huge.dem", "past the limit"),
        ("--circuit huge.stim", "past the limit"),
        ("--check-matrix h.txt", "--prior"),
        ("--in shots.npz", "need their model"),
        ("--dem [red]m.dem --in dets.01", "--obs-in"),
        ("--dem [red]m.dem --obs-in flips", "go with --in"),
        ("--dem [red]m.dem --measurements dets.01", "needs --circuit"),
        ("--dem [red]m.dem --in dets.01 --sweep flips", "go with --measurements"),
        ("--rare --shots 5", "--shots does not go with --rare"),
        ("--select even", "add --in"),
        ("--predictions flips", "NAME=FILE"),
        ("--predictions a=flips", "add --in or --measurements"),
        ("--decoders map,mwpm", "unknown decoder 'mwpm'"),
        ("--shots 1.5", "whole number"),
        ("--shots 0", "at least 1"),
        ("--plot rates.bmp", ".png"),
        ("--plot absent/rates.png", "does not exist"),
    ],
)
def test_mistakes_give_a_message_and_exit_2(arguments, message):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


INTERRUPT_AFTER_TWO_BATCHES = """
import os, signal, threading
import tnbp
from tnbp.cli.main import main
from tnbp.experiments.pacing import Pacer

signal.signal(signal.SIGINT, signal.default_int_handler)
record, batches = Pacer.record, []
def record_and_interrupt(*arguments):
    record(*arguments)
    batches.append(None)
    if len(batches) == 2:
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
Pacer.record = record_and_interrupt
main()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_prints_what_is_finished():
    arguments = ["compare", "--shots", "1e12", "--decoders", "bposd", "--json"]
    command = [sys.executable, "-c", INTERRUPT_AFTER_TWO_BATCHES, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    report = json.loads(done.stdout)
    assert done.returncode == 128 + signal.SIGINT
    assert report["interrupted"]
    assert report["decoders"]["bposd"]["shots"] == report["shots"] > 0
    assert "Traceback" not in done.stderr


SWEPT = "CX sweep[0] 0\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-2]"


def test_a_devices_files(tmp_path):
    (tmp_path / "ideal.stim").write_text(SWEPT)
    (tmp_path / "noise.dem").write_text("error(0.2) D0 L0\nerror(0.1) D0")
    (tmp_path / "m.01").write_text("10\n00\n01\n00\n10\n")
    (tmp_path / "s.b8").write_bytes(bytes([1, 0, 0, 0, 0]))
    (tmp_path / "a=b.01").write_text("1\n1\n1\n1\n0\n")
    files = "--circuit ideal.stim --measurements m.01 --sweep s.b8"
    assert "add its error model with --dem" in run(files).stderr
    options = "--dem noise.dem --select even --predictions theirs=a=b.01 --rounds 2 --json"
    scores = json.loads(run(f"{files} {options}").stdout)["decoders"]
    assert (scores["map"]["failures"], scores["theirs"]["failures"]) == (1, 3)
    assert (scores["theirs"]["lost"], scores["theirs"]["won"]) == (2, 0)
    assert scores["map"]["rate_per_round"] == pytest.approx((1 - (1 / 3) ** 0.5) / 2)


def test_postselection_shows_discards_beside_every_rate():
    text = run("--dem [red]m.dem --shots 500 --postselect 1-3,gap").stdout
    headings = [line.split() for line in text.splitlines() if line.startswith("decoder")]
    assert [line[line.index("rate") + 1] for line in headings] == ["discarded"] * 2
    assert "Discarding the least certain" in run("--dem [red]m.dem --postselect --shots 50").stdout


def test_custom_decoders_join_the_default_columns(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "theirs.py").write_text(
        "import sinter\ndef load():\n"
        "    return {'none': sinter.BUILT_IN_DECODERS['vacuous'], 'broken': sinter.Decoder()}"
    )
    options = "--dem [red]m.dem --in shots.npz --custom-decoders theirs:load --json"
    report = json.loads(run(options).stdout)
    assert list(report["decoders"]) == ["map", "fast", "bposd", "none"]
    assert "NotImplementedError" in report["absent"]["broken"]
    assert "decoder broken failed: NotImplemented" in run(f"{options} --decoders broken").stderr
    assert list(json.loads(run(f"{options} --decoders none,bp").stdout)["decoders"]) == [
        "none",
        "bp",
    ]


def test_gauge_detectors_need_their_flag(tmp_path):
    gauge = "R 0 1\nH 0\nX_ERROR(0.1) 1\nCX 0 1\nM 0 1\nDETECTOR rec[-1]\nDETECTOR rec[-2]"
    (tmp_path / "gauge.stim").write_text(gauge)
    assert "--allow-gauge-detectors" in run("--circuit gauge.stim").stderr
    report = json.loads(
        run("--circuit gauge.stim --allow-gauge-detectors --shots 99 --json").stdout
    )
    assert report["decoders"]["map"]["proved"] == 99


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_the_plot_survives_a_closed_pipe(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["compare", "--shots", "10", "--decoders", "matching", "--plot", "rates.png"]
    done = subprocess.run([sys.executable, "-m", "tnbp", *arguments], stdout=writer)
    os.close(writer)
    assert done.returncode == 141
    assert (tmp_path / "rates.png").exists()


def test_windows_stand_beside_the_whole():
    report = json.loads(run("--decoders map --shots 400 --window 2,1 --window 9 --json").stdout)
    _, narrow, wide = report["decoders"].values()
    assert list(report["decoders"]) == ["map", "map[2,1]", "map[9,4]"]
    assert narrow["heavier"] > wide["heavier"] == 0


@pytest.mark.parametrize(("error", "has_fast"), [("D0 D1 ^ D2", False), ("D0 D1 D2", True)])
def test_fast_is_a_default_where_matching_does_not_apply(error, has_fast):
    dem = stim.DetectorErrorModel(f"error(0.1) {error} L0\nerror(0.1) D0 D1\nerror(0.1) D2")
    dem.to_file("own.dem")
    others = ["fast", "bposd"] if has_fast else ["bposd", "matching", "correlated"]
    report = CliRunner().invoke(main, "compare --dem own.dem --shots 50 --json")
    assert list(json.loads(report.stdout)["decoders"]) == ["map", *others]
    assert list(tnbp.compare(dem, shots=50).decoders) == ["map", *others]
    assert list(tnbp.compare(dem, shots=50, decoders="map,bposd").decoders) == ["map", "bposd"]
