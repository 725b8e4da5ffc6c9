import subprocess
import sys
from pathlib import Path

PROGRAM = """
import tnbp
from tnbp.decoders.warming import warm
from tnbp.engine.parity.minimum.search.deepening import deepen

warm(["map"])
print(len(deepen.signatures))
circuit = tnbp.noise.stim_circuit("rotated-surface", 5, 0.01)
decoder = tnbp.MapDecoder(tnbp.DecodingProblem.from_circuit(circuit))
decoder.decode_batch(circuit.compile_detector_sampler(seed=0).sample(500))
print(len(deepen.signatures))
"""


def test_the_kernels_compiled_ahead_are_those_that_hard_shots_use():
    root = Path(__file__).parents[2]
    counts = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=root, text=True)
    assert counts.split() == ["1", "1"]
