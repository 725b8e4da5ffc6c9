import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "peers" / "qldpc_circuits.py"


def test_circuits_of_qldpc_go_into_a_study(tmp_path, monkeypatch):
    pytest.importorskip("qldpc")
    monkeypatch.chdir(tmp_path)
    study = runpy.run_path(str(EXAMPLE))["study"]
    assert len(study.points) == 8
    low, high = (study.suppression("map", p=rate) for rate in (0.001, 0.002))
    assert low.factor > high.factor > 1
    assert low.qubits == (32, 72)
    assert (tmp_path / "qldpc.png").exists()
