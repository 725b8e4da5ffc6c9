import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from tnbp import codes, noise
from tnbp.cli.main import main
from tnbp.engine.parity.distance.part import Part


def distance(*arguments):
    return CliRunner().invoke(main, ["distance", *map(str, arguments)])


def report(*arguments):
    result = distance(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_a_named_code():
    assert distance("bicycle:72").stdout.startswith("Distance 6, proved.\n\nX distance 6, proved.")
    assert report("--code", "golay:23")["lower"] == 7


def test_a_circuit_names_its_gates_and_a_model_its_detectors(tmp_path):
    circuit = noise.stim_circuit("rotated-surface", 3, 0.001)
    circuit.to_file(tmp_path / "c.stim")
    circuit.detector_error_model().to_file(tmp_path / "m.dem")
    assert re.search("X_ERROR|DEPOLARIZE", distance(tmp_path / "c.stim").stdout)
    found = report("--circuit", tmp_path / "c.stim", "--seconds", 10)
    assert len(found["mechanisms"]) == 3
    assert all({"gate", "qubits", "tick"} < set(each["fault"]) for each in found["mechanisms"])
    assert "flips L0" in distance("--dem", tmp_path / "m.dem").stdout


def test_matrix_files(tmp_path):
    code = codes.hypergraph_product(codes.repetition_code(3), codes.repetition_code(5))
    for name in ("hx", "hz", "lz"):
        np.savetxt(tmp_path / f"{name}.txt", getattr(code, name).toarray(), "%d")
    hx, hz, lz = (tmp_path / f"{name}.txt" for name in ("hx", "hz", "lz"))
    found = report("--hx", hx, "--hz", hz)
    assert (found["upper"], found["x"]["upper"], found["z"]["upper"]) == (3, 5, 3)
    assert report(hz, "--logicals", lz)["upper"] == 5
    assert report(hz)["upper"] == 3  # as a classical code, whose words include the X checks


def test_ctrl_c_prints_the_bounds(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Part, "step", interrupt)
    result = distance("bicycle:72")
    assert result.exit_code == 130
    assert "not settled" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one"),
        (["toric:3", "--code", "toric:3"], "give one"),
        (["--hx", "hx.txt"], "both"),
        (["toric:3", "--logicals", "l.txt"], "--logicals"),
        (["toric:3", "--transpose"], "--transpose"),
        (["toric:3", "--seconds", "nan"], "seconds"),
        (["toric:3", "--memory", "much"], "size"),
        (["missing.stim"], "missing.stim"),
    ],
)
def test_refusals(arguments, message):
    result = distance(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
