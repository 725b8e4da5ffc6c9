"""Circuits of elementary gates and measurements as OpenQASM."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from tnbp.quantum.circuits.gates import Cnot, Measure, Named, Ry
from tnbp.support.checks import check_choice

MAX_EXPORTED_GATES = 2**22

Exported = Cnot | Ry | Named | Measure

_HEADERS = {
    2: 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{qubits}];\ncreg c[{bits}];',
    3: 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[{qubits}] q;\nbit[{bits}] c;',
}
_MEASUREMENTS = {2: "measure q[{qubit}] -> c[{index}];", 3: "c[{index}] = measure q[{qubit}];"}


def qasm_text(
    gates: Iterable[Exported],
    qubits: int,
    bits: Sequence[int],
    version: int,
    *,
    noun: str = "code bit",
) -> str:
    """A program whose classical bit i is the estimate of `bits[i]`, which is a `noun`."""
    check_choice(version, "version", _HEADERS)
    lines = [_HEADERS[version].format(qubits=qubits, bits=max(len(bits), 1))]
    for gate in gates:
        if isinstance(gate, Cnot):
            lines.append(f"cx q[{gate.control}],q[{gate.target}];")
        elif isinstance(gate, Measure):
            statement = _MEASUREMENTS[version].format(qubit=gate.qubit, index=bits.index(gate.bit))
            lines.append(f"{statement} // {noun} {gate.bit}")
        else:
            name = gate.name if isinstance(gate, Named) else "ry"
            lines.append(f"{name}{_parameter(gate.angle)} q[{gate.qubit}];")
    return "\n".join(lines) + "\n"


def _parameter(angle: float | None) -> str:
    # OpenQASM 2 has no numbers like 1e-05: a real needs its decimal point.
    return "" if angle is None else f"({np.format_float_positional(angle, trim='0')})"
