"""Exact MAP beside the heuristics, on the same shots of a stim circuit."""

import stim

import tnbp

circuit = stim.Circuit.generated(
    "surface_code:rotated_memory_z",
    distance=5,
    rounds=5,
    after_clifford_depolarization=0.008,
    before_measure_flip_probability=0.008,
)
comparison = tnbp.compare(circuit, shots=5000, decoders=["map", "bposd", "matching", "correlated"])
print(comparison)
comparison.plot("decoders.png", title="Surface code, d = 5")
