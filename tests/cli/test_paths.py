import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from tnbp.cli import paths
from tnbp.cli.main import main

MODEL = "error(0.1) D0 L0\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "model.dem", "model.svg":
        (tmp_path / name).write_text(MODEL)
    os.link("model.dem", "hard.dem")
    os.symlink("model.dem", "soft.dem")
    yield
    assert {(tmp_path / name).read_text() for name in ("model.dem", "model.svg")} == {MODEL}


@pytest.mark.parametrize(
    "arguments",
    [
        "orders model.dem --save model.dem",
        "orders model.dem --save hard.dem",
        "orders soft.dem --save ./model.dem",
        "orders model.dem --save both.svg --plot both.svg",
        "decode --dem model.dem --status model.dem",
        "decode --dem model.dem --out both --status both",
        "fit --dem model.dem --in model.svg --out fitted.dem --plot model.svg",
        "compare --dem model.dem --in shots.01 --predictions theirs=model.svg --plot model.svg",
        "threshold --check-matrix model.svg --check-matrix model.dem --save model.svg",
        "infer model.svg --plot model.svg",
        "bpqm model.dem --qasm model.dem",
        "polar --qasm both.svg --plot both.svg",
    ],
)
def test_no_output_replaces_an_input_or_another_output(arguments):
    result = CliRunner().invoke(main, arguments.split())
    assert result.exit_code == 2
    assert "would overwrite" in result.stderr


def test_no_output_replaces_redirected_input():
    command = [sys.executable, "-m", "tnbp", "decode", "--dem", "model.dem", "--out", "model.svg"]
    with open("model.svg") as shots:
        done = subprocess.run(command, stdin=shots, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    assert "standard input" in done.stderr


def test_devices_may_be_shared():
    arguments = ["--dem", os.devnull, "--out", os.devnull, "--status", os.devnull]
    paths.check_arguments(main.get_command(click.Context(main), "decode"), arguments)


def test_a_value_that_a_repeated_flag_drops_is_named():
    arguments = "orders ab,bc --trials 1 --optimisers sweep --optimizers greedy --trials 1"
    result = CliRunner().invoke(main, arguments.split())
    warnings = [line for line in result.stderr.splitlines() if line.startswith("Warning")]
    assert warnings == ["Warning: --optimisers sweep is ignored for --optimisers greedy"]
    assert "greedy" in result.stdout


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is full")
@pytest.mark.parametrize(
    ("arguments", "shown"),
    [("orders ab,bc --trials 1 --optimisers greedy", "greedy"), ("bpqm", "0.87"), ("polar", "0.")],
)
def test_a_plot_that_fails_loses_no_result(arguments, shown):
    os.symlink("/dev/full", "full.png")
    result = CliRunner().invoke(main, [*arguments.split(), "--plot", "full.png"])
    assert result.exit_code == 2
    assert shown in result.stdout
    assert "full.png" in result.stderr
