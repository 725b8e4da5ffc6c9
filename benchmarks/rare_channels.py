"""Exact failure rates of small circuits, from the statement of each noise channel.

Each outcome of a channel is run through stim's simulator as a certain error, so nothing here rests
on an error model.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import stim

import tnbp

_ELSE = "ELSE_CORRELATED_ERROR"


class ExactChannel(NamedTuple):
    """Outcomes that exclude one another. The bits of `flips` are detectors, then observables."""

    gate: str
    qubits: list[int]
    tag: str
    chances: list[float]
    flips: list[int]


def every_kind_of_noise(p: float) -> stim.Circuit:
    """A round of a three-bit repetition code, with heralded, disjoint and independent errors."""
    return stim.Circuit(f"""
        X_ERROR[prepare]({p}) 0 1 2 3 4
        HERALDED_ERASE[loss]({5 * p}) 0 2 4
        DETECTOR rec[-1]
        DETECTOR rec[-2]
        DETECTOR rec[-3]
        CX 0 1 2 3
        PAULI_CHANNEL_2({",".join(str(p * k / 40) for k in range(15))}) 0 1 2 3
        CX 2 1 4 3
        DEPOLARIZE2({p}) 2 1 4 3
        E({p}) X0
        ELSE_CORRELATED_ERROR({2 * p}) X2
        MR({2 * p}) 1 3
        DETECTOR rec[-1]
        DETECTOR rec[-2]
        PAULI_CHANNEL_1({p}, {p}, 0) 0 2
        M({p}) 0 2 4
        DETECTOR rec[-1] rec[-2] rec[-4]
        DETECTOR rec[-2] rec[-3] rec[-5]
        OBSERVABLE_INCLUDE(0) rec[-1]""")


def _cases(step: stim.CircuitInstruction) -> list[tuple[float, str, bool]]:
    """The probability of each outcome, its Paulis, and whether it flips a result."""
    gate, arguments = step.name, step.gate_args_copy()
    paulis = ["".join(p) for p in itertools.product("IXYZ", repeat=2 if "2" in gate else 1)]
    if gate in ("E", _ELSE):
        return [(arguments[0], "".join(one.pauli_type for one in step.targets_copy()), False)]
    if gate.startswith("DEPOLARIZE"):
        return [(arguments[0] / (len(paulis) - 1), pauli, False) for pauli in paulis[1:]]
    if gate.startswith("PAULI_CHANNEL"):
        return [(p, pauli, False) for p, pauli in zip(arguments, paulis[1:], strict=True)]
    if gate.startswith("HERALDED"):
        chances = arguments if len(arguments) == 4 else [arguments[0] / 4] * 4
        return [(p, pauli, True) for p, pauli in zip(chances, paulis, strict=True)]
    return [(arguments[0], gate[0], False) if "ERROR" in gate else (arguments[0], "", True)]


def _is_noisy(step: Any) -> bool:
    return bool(step.gate_args_copy()) and stim.gate_data(step.name).is_noisy_gate


def _with_outcome(step: stim.CircuitInstruction, paulis: str = "", flips: bool = False) -> str:
    if not _is_noisy(step):
        return str(step)
    qubits = [target.value for target in step.targets_copy()]
    lines = [f"{p}_ERROR(1) {q}" for p, q in zip(paulis, qubits, strict=False) if p != "I"]
    if step.name.startswith("HERALDED"):
        lines.append(f"MPAD({flips:d}) 0")
    elif step.name.startswith("M"):
        lines.append(f"{step.name}({flips:d}) {qubits[0]}")
    return "\n".join(lines)


def exact_channels(circuit: stim.Circuit) -> list[ExactChannel]:
    """Each application of a noisy instruction. A chain of correlated errors is one."""
    steps: list[Any] = []
    for step in circuit.flattened():
        if _is_noisy(step):
            for group in step.target_groups():
                arguments = step.gate_args_copy()
                steps.append(stim.CircuitInstruction(step.name, group, arguments, tag=step.tag))
        else:
            steps.append(step)
    quiet, channels = list(map(_with_outcome, steps)), list[ExactChannel]()
    for place, step in enumerate(steps):
        if not _is_noisy(step):
            continue
        if step.name != _ELSE:
            channels.append(ExactChannel(step.name, [], step.tag, [], []))
        channel = channels[-1]
        channel.qubits.extend(target.value for target in step.targets_copy())
        left = 1 - sum(channel.chances)
        for chance, *outcome in _cases(step):
            lines = [*quiet[:place], _with_outcome(step, *outcome), *quiet[place + 1 :]]  # type: ignore[arg-type]
            sampler = stim.Circuit("\n".join(lines)).compile_detector_sampler()
            bits = sampler.sample(1, append_observables=True)[0]
            channel.chances.append(left * chance)
            channel.flips.append(int(bits @ 2 ** np.arange(len(bits))))
    return channels


def exact_table(channels: Sequence[ExactChannel], bits: int, factors: Any = 1.0) -> np.ndarray:
    """The probability of each value of the bits, with each channel's chances times its factor."""
    values = np.arange(2**bits)
    table = 1.0 * (values == 0)
    for channel, factor in zip(channels, np.broadcast_to(factors, len(channels)), strict=True):
        chances = factor * np.array(channel.chances)
        table = (1 - chances.sum()) * table + chances @ table[values ^ np.c_[channel.flips]]
    return table


def exact_circuit_rate(
    channels: Sequence[ExactChannel],
    decoder: tnbp.Decoder,
    postselect: Iterable[int] = (),
    factors: Any = 1.0,
) -> float:
    """Failures for each kept shot."""
    detectors, observables = decoder.problem.num_detectors, decoder.problem.num_observables
    table = exact_table(channels, detectors + observables, factors)
    values = np.arange(len(table))
    table[values & sum(1 << detector for detector in postselect) > 0] = 0
    syndromes = values[: 2**detectors, np.newaxis] >> np.arange(detectors) & 1
    predicted = decoder.decode_batch(syndromes).observables @ 2 ** np.arange(observables)
    return float(table[predicted[values % 2**detectors] != values >> detectors].sum() / table.sum())


def exact_sensitivities(
    channels: Sequence[ExactChannel], decoder: tnbp.Decoder, by: str, postselect: Iterable[int] = ()
) -> dict[Any, float]:
    """d ln(rate) / d ln(p) for each gate, tag or qubit, by a central difference."""
    step, found = 1e-4, {}
    names = [one.qubits if by == "qubit" else [getattr(one, by)] for one in channels]
    for name in {name for own in names for name in own}:
        shares = np.array([own.count(name) / len(own) for own in names])
        high, low = (
            exact_circuit_rate(channels, decoder, postselect, np.exp(sign * step * shares))
            for sign in (1, -1)
        )
        found[name] = float(np.log(high / low) / (2 * step))
    return found
