import json

import pytest
from click.testing import CliRunner
from oracles.bp_osd import surface_circuit

from tnbp.cli import output
from tnbp.cli.main import main


def inspect(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)])


def report(*arguments):
    result = inspect(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_named_code_with_the_split_belief_plot(tmp_path):
    result = inspect("toric:5", "--max-set-size", 4, "--plot", tmp_path / "split.png")
    assert result.exit_code == 0, result.output
    assert "25 of length 8" in result.stdout
    assert "BP finds no valid error in 30 iterations" in result.stdout
    assert result.stdout.count("0.5\n") == 4
    assert (tmp_path / "split.png").read_bytes().startswith(b"\x89PNG")


def test_a_matrix_file_and_the_three_ways_to_give_a_syndrome(tmp_path):
    path = tmp_path / "my $checks [1].TXT"
    path.write_text("1 1 0\n0 1 1\n")
    found = report(path, "--prior", 0.1, "--syndrome", "11")
    assert (found["rank"], found["girth"], found["mechanism_degrees"]["2"]) == (2, None, 1)
    assert found["trace"]["exact"] == pytest.approx([0.1, 0.9, 0.1])
    assert found == report("--check-matrix", path, "--prior", 0.1, "--fired", "0,1")
    assert found == report(path, "--prior", 0.1, "--flip", 1)


def test_a_circuit_and_its_model_agree(tmp_path):
    circuit = surface_circuit(3, 0.001)
    circuit.to_file(tmp_path / "memory.stim")
    circuit.detector_error_model().to_file(tmp_path / "memory.dem")
    options = ("--max-set-size", 2, "--budget", "1e6")
    first, second = (report(tmp_path / f"memory.{kind}", *options) for kind in ("stim", "dem"))
    for field in ("detectors", "mechanisms", "rank", "cycles", "absorbing_sets"):
        assert first[field] == second[field]
    assert (first["detectors"], first["girth"], first["trace"]) == (24, 4, None)
    assert "cycles" in first["skipped"]


def test_the_example_codes_have_their_usual_names():
    assert report("8,4")["mechanisms"] == 8


def test_decoders_answer_a_given_error():
    truth, answer = report("repetition:5", "--flip", "0,1,2", "--decoders", "map")["answers"]
    assert (truth["mechanisms"], answer["mechanisms"], answer["right"]) == (
        [0, 1, 2],
        [3, 4],
        False,
    )
    assert answer["weight"] == pytest.approx(2 / 3 * truth["weight"])


def test_advice_names_flags_and_the_plot_survives_a_closed_pipe(tmp_path, monkeypatch):
    def closed(*arguments, **options):
        raise BrokenPipeError

    monkeypatch.setattr(output, "print_table", closed)
    result = inspect("toric:5", "--budget", 100, "--flip", 1, "--plot", tmp_path / "split.svg")
    assert "raise --budget, or lower --max-set-size" in result.stdout
    assert (tmp_path / "split.svg").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give one thing to inspect"),
        ("toric:3 --code toric:5", "give one thing to inspect"),
        ("torus:3", "unknown code family"),
        ("missing.alist", "missing.alist"),
        ("toric:3 --prior 2", "between 0 and 1"),
        ("toric:3 --syndrome 01", "9 detectors"),
        ("toric:3 --fired 9", "from 0 to 8"),
        ("toric:3 --flip 1,1", "twice"),
        ("toric:3 --fired 0", "no error has this syndrome"),
        ("toric:3 --prior 0 --fired 0,1", "a prior of 0 rules out"),
        ("toric:3 --decoders map", "add --flip"),
        ("toric:3 --fired 0,1 --flip 1", "only one"),
        ("toric:3 --plot split.bmp", ".png"),
        ("toric:3 --max-set-size 99", "at most 16"),
    ],
)
def test_mistakes_are_named(arguments, cause):
    result = inspect(*arguments.split())
    assert result.exit_code == 2
    assert cause in result.stderr
