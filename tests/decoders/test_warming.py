import subprocess
import sys
from pathlib import Path

PROGRAM = """
import tnbp
from tnbp.decoders.warming import warm
from tnbp.engine.parity.minimum.regions import column_order, growth, reparametrise
from tnbp.engine.parity.minimum.regions import subproblem, sweep

kernels = [reparametrise.make_pass, subproblem.build, column_order.order_columns, sweep.sweep]
kernels += [growth.round_and_seed, growth.open_region, growth.grow, growth.claim, growth.combine]
warm(["map"])
print(*(len(kernel.signatures) for kernel in kernels))
circuit = tnbp.noise.stim_circuit("rotated-surface", 5, 0.01)
decoder = tnbp.MapDecoder(tnbp.DecodingProblem.from_circuit(circuit))
decoder.decode_batch(circuit.compile_detector_sampler(seed=0).sample(500))
print(*(len(kernel.signatures) for kernel in kernels))
"""


def test_the_kernels_compiled_ahead_are_those_that_hard_shots_use():
    root = Path(__file__).parents[2]
    counts = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=root, text=True)
    assert counts.split() == ["1"] * 18
