"""Decode the Hamming code from quantum outputs, as well as any measurement can."""

from pathlib import Path

from tnbp import codes, quantum

code, channel = codes.hamming_code(3), quantum.PureStateChannel(0.7)
circuit = quantum.bpqm_block_circuit(code, channel)

print(f"measuring each qubit first: {quantum.measure_first_block_success(code, channel):.6f}")
print(f"the BPQM circuit:           {circuit.success():.6f}")
print(f"the optimal measurement:    {quantum.pgm_success(code, channel):.6f}")
print("gates:", circuit.gate_counts())
Path("hamming.qasm").write_text(circuit.to_qasm())
