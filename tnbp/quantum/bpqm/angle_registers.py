"""Message-passing BPQM, in which each qubit travels with its angle in a register of B bits.

As in section 5 of arXiv:2109.08170, two things are rounded to B bits: the cosine in each register,
and the two Ry angles that make up each equality unitary.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tnbp.engine.einsum import einsum
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.channels.pure_state import qubit_states
from tnbp.quantum.circuits.networks import CNOT
from tnbp.quantum.nodes.pure_nodes import (
    Rotations,
    Weights,
    all_pairs,
    check_outcomes,
    equality_rotations,
    equality_weights,
    rotation_matrices,
    weights_of,
)
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError

MAX_ANGLE_BITS = 52
MAX_REGISTER_PAIRS = 2**20

_MINUS = np.array([1.0, -1.0]) / np.sqrt(2)


class _Message(NamedTuple):
    """Each value that the register can hold, and the unnormalised state that comes with it."""

    registers: Weights
    states: NDArray[np.float64]


def checked_angle_bits(angle_bits: int | None) -> int | None:
    if angle_bits is None:
        return None
    return check_integer(angle_bits, "angle_bits", minimum=1, maximum=MAX_ANGLE_BITS)


def round_message(weights: Weights, angle_bits: int | None) -> Weights:
    """The nearest message whose cosine is -1 + 2j/(2^B + 1), for j from 1 to 2^B."""
    if angle_bits is None:
        return weights
    steps = 2.0**angle_bits + 1
    level = np.clip(np.rint(weights[0] * steps), 1, steps - 1)
    return np.stack([level, steps - level]) / steps


def ry_step(angle_bits: int) -> float:
    """The spacing of the grid of Ry angles."""
    return float(2 * np.pi / (2.0**angle_bits - 1))


def ry_steps(rotations: Rotations, angle_bits: int) -> NDArray[np.float64]:
    """The two Ry angles of an equality unitary, on the first axis, in whole steps of the grid."""
    even, odd = rotations
    return np.rint(np.stack([even + odd, even - odd]) / ry_step(angle_bits))


def round_rotations(rotations: Rotations, angle_bits: int | None) -> Rotations:
    """The rotations once their sum and difference, the Ry angles, are multiples of 2π/(2^B - 1)."""
    if angle_bits is None:
        return rotations
    total, difference = ry_step(angle_bits) * ry_steps(rotations, angle_bits)
    return Rotations((total + difference) / 2, (total - difference) / 2)


def register_error(graph: MessageGraph, leaf_angles: NDArray[np.float64], angle_bits: int) -> float:
    """The chance of a wrong bit, with each ancilla traced out as soon as its node is passed."""
    registers = round_message(weights_of(leaf_angles), angle_bits)
    leaves = (
        _Message(register[:, None], np.outer(state, state)[None])
        for register, state in zip(registers.T, qubit_states(leaf_angles)[:, 0], strict=True)
    )
    root = graph.fold(leaves, partial(_check, angle_bits), partial(_equality, angle_bits))
    return max(float(_MINUS @ root.states.sum(axis=0) @ _MINUS), 0.0)


def _check(angle_bits: int, first: _Message, second: _Message) -> _Message:
    _, weights = check_outcomes(*_register_pairs(first, second))
    gate = CNOT.reshape(2, 2, 2, 2)
    states = einsum("dlxy,ixu,jyv,eluv->lijde", gate, first.states, second.states, gate)
    return _by_register(round_message(weights, angle_bits), states)


def _equality(angle_bits: int, first: _Message, second: _Message) -> _Message:
    pairs = _register_pairs(first, second)
    gates = rotation_matrices(round_rotations(equality_rotations(*pairs), angle_bits))
    gates = gates.reshape(*gates.shape[:2], 2, 2, 2, 2)
    states = einsum("ijdaxy,ixu,jyv,ijeauv->ijde", gates, first.states, second.states, gates)
    return _by_register(round_message(equality_weights(*pairs), angle_bits), states)


def _register_pairs(first: _Message, second: _Message) -> tuple[Weights, Weights]:
    pairs = len(first.states) * len(second.states)
    if pairs > MAX_REGISTER_PAIRS:
        raise TooCostlyError(
            f"a node meets {pairs:,} pairs of register values, and the limit is "
            f"{MAX_REGISTER_PAIRS:,}: registers of 10 bits or fewer fit any graph"
        )
    return all_pairs(first.registers, second.registers)


def _by_register(registers: Weights, states: NDArray[np.float64]) -> _Message:
    """Add up the branches that share a register value: no later node can tell them apart."""
    registers = registers.reshape(2, -1)
    _, kept, groups = np.unique(registers[0], return_index=True, return_inverse=True)
    sums = [np.bincount(groups, entry) for entry in states.reshape(-1, 4).T]
    return _Message(registers[:, kept], np.stack(sums, axis=-1, dtype=np.float64).reshape(-1, 2, 2))
