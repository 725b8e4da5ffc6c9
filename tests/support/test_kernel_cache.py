import subprocess
import sys

STEP = """
from tnbp.support.compiled.jit import kernel_step

@kernel_step
def answer():
    return {}
"""
CALLER = """
from tnbp.support.compiled.jit import kernel
from tnbp.probe_step import answer

@kernel
def ask():
    return answer()
"""
PROGRAM = """
import sys, tnbp
tnbp.__path__.append(sys.argv[1])
from tnbp.probe_caller import ask
print(ask(), sum(ask.stats.cache_hits.values()))
"""


def test_a_cached_kernel_notices_an_edit_to_its_step(tmp_path):
    def run(value):
        (tmp_path / "probe_step.py").write_text(STEP.format(value))
        command = [sys.executable, "-B", "-c", PROGRAM, str(tmp_path)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()

    (tmp_path / "probe_caller.py").write_text(CALLER)
    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
