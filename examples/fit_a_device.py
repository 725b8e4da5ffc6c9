"""Learn a device's noise from half of its shots, and decode the other half.

A simulated device stands in for a real one. With real data, give `RecordedShots` the file names.
"""

import stim

import tnbp


def memory(gates: float, readout: float) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=3,
        rounds=5,
        after_clifford_depolarization=gates,
        before_measure_flip_probability=readout,
    )


believed, device = memory(gates=0.02, readout=0.002), memory(gates=0.003, readout=0.04)
measurements = device.compile_sampler(seed=0).sample(20_000)
odd = tnbp.RecordedShots.from_measurements(believed, measurements, select="odd")
even = tnbp.RecordedShots.from_measurements(believed, measurements, select="even")

problem = tnbp.DecodingProblem.from_circuit(believed)
syndromes, _ = odd.read(problem)
fitted = tnbp.fit_priors(problem, syndromes, tie_rounds=True, out="fitted.dem")

decoders = {"believed": tnbp.MlDecoder(problem), "fitted": tnbp.MlDecoder(fitted)}
print(tnbp.compare(fitted, recorded=even, decoders=decoders, rounds=5))
