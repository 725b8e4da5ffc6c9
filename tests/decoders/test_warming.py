import subprocess
import sys
from pathlib import Path

PROGRAM = """
import tnbp
from tnbp.decoders.warming import warm
from tnbp.engine.parity.minimum.regions import reparametrise as balance
from tnbp.engine.parity.minimum.regions import subproblem as network
from tnbp.engine.parity.minimum.regions import column_order as order
from tnbp.engine.parity.minimum.regions import growth as regions
from tnbp.engine.parity.minimum.regions import sweep

kernels = [balance.walk, network.build, order.order_columns, sweep.sweep, regions.survey]
kernels += [regions.open_region, regions.grow, regions.claim, regions.glue]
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
