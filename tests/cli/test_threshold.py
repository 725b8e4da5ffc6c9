import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from tnbp import codes
from tnbp.cli import output
from tnbp.cli.main import main
from tnbp.codes.names import FAMILY_NAMES

STUDY = "--family toric --sizes 3,7 --rates 0.05:0.15:0.05 --decoders matching --max-shots 1000"


def run(arguments):
    return CliRunner().invoke(main, ["threshold", *arguments.split()])


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_table_json_and_both_plots_come_from_one_file(tmp_path):
    table = run(f"{STUDY} --save toric.csv --plot toric.png")
    saved = (tmp_path / "toric.csv").read_text()
    report = json.loads(run(f"{STUDY} --save toric.csv --json").stdout)
    assert (tmp_path / "toric.csv").read_text() == saved
    assert [point["rate"] for point in report["points"]] == [0.05, 0.1, 0.15] * 2
    rows = [line.split() for line in table.stdout.splitlines() if line.startswith("matching")]
    assert [int(row[4]) for row in rows[:-1]] == [point["failures"] for point in report["points"]]
    assert float(rows[-1][2].rstrip("%")) == pytest.approx(
        100 * report["crossings"]["matching"]["rate"], abs=0.05
    )
    plot = "plot --in toric.csv --x_func m.p --group_func m.size --out sinter.png"
    program = f"from sinter._command._main import main; main(command_line_args={plot.split()})"
    subprocess.run([sys.executable, "-c", program], check=True)
    for name in ("toric.png", "sinter.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_products_of_files_equal_the_named_family():
    for size in (3, 4):
        np.savetxt(f"ring{size}.txt", codes.ring_code(size).check_matrix.toarray(), "%d")
    shared = "--rates 10% --decoders matching --max-shots 500 --json"
    own = run(f"--check-matrix ring3.txt --check-matrix ring4.txt --product {shared}")
    named = run(f"--family toric --sizes 3:4:1 {shared}")
    assert "read 4 checks on 4 bits" in own.stderr
    first, second = (json.loads(result.stdout)["points"] for result in (own, named))
    assert [point | {"seconds": 0} for point in first] == [p | {"seconds": 0} for p in second]


def test_custom_decoders_join_the_named_ones(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = "import tnbp\ndef decoders():\n    return {'mine': tnbp.MatchingDecoder}\n"
    (tmp_path / "own_study_decoders.py").write_text(source)
    extra = "--custom-decoders own_study_decoders:decoders --decoders matching,mine --json"
    failures = [point["failures"] for point in json.loads(run(f"{STUDY} {extra}").stdout)["points"]]
    assert failures[:6] == failures[6:]


def test_the_plot_survives_a_closed_pipe(tmp_path, monkeypatch):
    def closed(*arguments, **options):
        raise BrokenPipeError

    monkeypatch.setattr(output, "print_table", closed)
    run(f"{STUDY} --plot toric.svg")
    assert (tmp_path / "toric.svg").read_text().count("failures per shot") == 2


def test_the_help_names_every_family():
    text = "".join(run("--help").stdout.split())
    assert [name for name in FAMILY_NAMES if name not in text] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "for example"),
        (f"{STUDY} --rates 0.1:0.2", "FIRST:LAST:STEP"),
        (f"{STUDY} --rates 0.1:0.2:0", "FIRST:LAST:STEP"),
        (f"{STUDY} --rates 0:1:1e-9", "fewer than"),
        (f"{STUDY} --rates nan", "not a number"),
        (f"{STUDY} --sizes 2.5", "whole number"),
        (f"{STUDY} --family torus", "unknown code family"),
        (f"{STUDY} --plot curves.doc", ".png"),
        (f"{STUDY} --save missing/results.csv", "does not exist"),
        (f"{STUDY} --family bicycle --sizes 72", "not graphlike"),
        (f"{STUDY} --family bicycle --sizes 72 --noise circuit", "add --rounds"),
        (f"{STUDY} --family product --sizes 8,12", "3,4,0,4"),
        ("--ensemble 3,6 --sizes 3", "--sizes does not apply"),
    ],
)
def test_mistakes_get_one_message(arguments, message):
    result = run(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
