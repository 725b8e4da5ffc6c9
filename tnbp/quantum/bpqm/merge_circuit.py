"""BPQM on any code, by messages of several qubits (Piveteau and Renes, arXiv:2509.19441).

Codeword x = uG arrives as Σ √P(e) (-1)^(u·Ge) |e⟩, where e is noise on the dual BSC, so only
s = Ge says anything of u. If column b of G is a sum of other columns, CNOTs add qubit b to theirs.
The phase then no longer depends on qubit b, so given the others it is in a known state, and a
multiplexed rotation returns it to |0⟩. At the root, the X basis of qubit j estimates bit j.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.codes import gf2
from tnbp.codes.blocks import diagonal_blocks
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.gates import Operation, Stage
from tnbp.quantum.bpqm.merge_tree import Dependency, control_patterns, plan_merges
from tnbp.quantum.circuits.gates import Cnot, Measure, Multiplexor, Ry
from tnbp.quantum.nodes.pure_nodes import weights_of
from tnbp.support.advice import advised
from tnbp.support.errors import TooCostlyError
from tnbp.support.gf2_integers import column_numbers

MAX_LOG2_MERGE_PATTERNS = 24


class _Distribution(NamedTuple):
    """The squared amplitudes of some entangled qubits, one axis each in ascending order."""

    qubits: tuple[int, ...]
    table: NDArray[np.float64]


def merge_block_stage(code: LinearCode, angles: NDArray[np.float64], order: Sequence[int]) -> Stage:
    """The pretty-good measurement, which reads the earliest independent bits of `order`."""
    dependencies = _dependencies(code, order, whole=True)
    varying = set(np.flatnonzero(code.generator_matrix.any(axis=0)).tolist())
    left = varying.difference(dependency.bit for dependency in dependencies)
    return _stage(dependencies, angles, [bit for bit in order if bit in left])


def merge_bit_stage(code: LinearCode, angles: NDArray[np.float64], bit: int) -> Stage:
    """The Helstrom measurement of a bit that is not always zero."""
    return _stage(_dependencies(code, [bit], whole=False), angles, [bit])


def _dependencies(code: LinearCode, first: Sequence[int], *, whole: bool) -> list[Dependency]:
    """Of the whole code, or of the part that says something of the `first` bits."""
    dependencies = []
    for generator, positions in diagonal_blocks(gf2.row_reduce(code.generator_matrix).matrix):
        bits = positions.tolist()
        if not whole and first[0] not in bits:
            continue
        # The last rotation of a connected code has every other qubit of the root as a control.
        _require_affordable(2 ** len(generator))
        place = {bit: index for index, bit in enumerate(bits)}
        preferred = dict.fromkeys(place[bit] for bit in (*first, *bits) if bit in place)
        columns = (tuple(column_numbers(m)) for m in (generator, code.check_matrix[:, bits]))
        dependencies += [
            Dependency(bits[bit], *(tuple(bits[j] for j in group) for group in groups))
            for bit, *groups in plan_merges(*columns, tuple(preferred))
        ]
    _require_affordable(control_patterns(dependencies))
    return dependencies


def _require_affordable(patterns: int) -> None:
    if patterns > 2**MAX_LOG2_MERGE_PATTERNS:
        raise advised(
            TooCostlyError,
            f"the optimal circuit of this code has at least 2^{patterns.bit_length() - 1} control "
            f"patterns, and the limit is 2^{MAX_LOG2_MERGE_PATTERNS}",
            python="for one bit, use measured_bpqm if the code is narrow, or pass a depth",
            flags="for one bit, pass --samples 1000 if the code is narrow, or --depth 2",
        )


def _stage(
    dependencies: Sequence[Dependency], angles: NDArray[np.float64], measured: Sequence[int]
) -> Stage:
    operations: list[Operation] = []
    held = {bit: _Distribution((bit,), table) for bit, table in enumerate(weights_of(angles).T)}
    for bit, others, controls in dependencies:
        # Qubit `bit` is the first axis. It keeps its value, and the CNOTs flip `others` with it.
        axes = (bit, *controls)
        joint = np.ones((1,) * len(axes))
        for qubits, table in {held[qubit].qubits: held[qubit] for qubit in axes}.values():
            spread = table.reshape(table.shape + (1,) * (len(axes) - len(qubits)))
            joint = joint * np.moveaxis(spread, range(len(qubits)), [axes.index(q) for q in qubits])
        zero, one = joint[0], np.flip(joint[1], tuple(map(controls.index, others)))
        turns = -2 * np.arctan2(np.sqrt(one), np.sqrt(zero))
        operations += [Cnot(bit, other) for other in others]
        operations.append(Multiplexor(bit, controls, turns.ravel()))
        held.update(dict.fromkeys(controls, _Distribution(controls, zero + one)))
    operations += [Ry(bit, -np.pi / 2) for bit in measured]  # takes |+⟩ to |0⟩
    cleared = frozenset(dependency.bit for dependency in dependencies)
    return Stage(tuple(operations), tuple(Measure(bit, bit) for bit in measured), cleared)
