"""The example scripts run as written, and print what their subjects promise."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
EXPECTED = {
    "benchmark_orders": r"auto: 2\^\d",
    "bpqm_circuit": r"circuit: +0\.762074\n.*measurement: +0\.762074",
    "compare_decoders": r"\nmap .*100%",
    "contract_a_network": r"maximum: minimum.*\n.*sum: +sweep",
    "fit_a_device": r"fitted fails 0\.\d+ times",
    "gaussian_channel": r"\nmap +64 +2 dB .*%\n(.*\n)+bp +64 +2 dB",
    "own_decoder": r"greedy fails [\d.]+ times as often as map \(p < ",
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(EXPECTED[script.stem], capsys.readouterr().out)
