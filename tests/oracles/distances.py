"""Distances by enumeration, small models to try them on, and the replay of faults through stim."""

import math

import numpy as np
import scipy.linalg
import stim


def brute_force_distance(checks, logicals):
    """By listing every set of columns. Infinite if none passes the checks and flips a logical."""
    rows = np.vstack([checks, logicals]).astype(np.int64)
    sums, weights = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for column in rows.T @ (1 << np.arange(len(rows))):
        sums, weights = np.r_[sums, sums ^ column], np.r_[weights, weights + 1]
    solutions = weights[(sums != 0) & (sums % (1 << len(checks)) == 0)]
    return int(solutions.min()) if len(solutions) else math.inf


def small_model(seed):
    """(checks, logicals) of up to 18 columns: random, cyclic, nearly so or in rounds."""
    rng = np.random.default_rng(seed)
    checks, logicals = (_random, _cyclic, _nearly_cyclic, _in_rounds)[seed % 4](rng)
    columns = rng.permutation(checks.shape[1])
    checks, logicals = rng.permutation(checks)[:, columns], logicals[:, columns]
    return checks.astype(np.uint8), logicals.astype(np.uint8)


def _random(rng):
    columns = rng.integers(6, 17)
    checks = rng.random((rng.integers(columns // 2, columns), columns)) < rng.uniform(0.15, 0.5)
    for _ in range(rng.integers(3)):  # sums of two columns make dominated pairs
        one, two, three = rng.choice(columns, 3, replace=False)
        checks[:, one] = checks[:, two] ^ checks[:, three]
    return checks, rng.random((rng.integers(1, 4), columns)) < 0.3


def _cyclic(rng):
    size, blocks = [(4, 4), (5, 3), (6, 3), (7, 2), (8, 2), (9, 2)][rng.integers(6)]

    def block_row(density):
        return np.hstack(
            [scipy.linalg.circulant(rng.random(size) < density) for _ in range(blocks)]
        )

    checks = np.vstack([block_row(0.35) for _ in range(blocks - 1)])
    return checks, block_row(0.3)


def _nearly_cyclic(rng):
    checks, logicals = _cyclic(rng)
    if rng.random() < 0.5:
        return checks, logicals[:1]
    checks[rng.integers(len(checks)), rng.integers(checks.shape[1])] ^= True
    return checks, logicals


def _in_rounds(rng):
    """Two stabilisers in four rounds, with data errors that differ a little between rounds."""
    layer = np.array([[1, 1, 0], [0, 1, 1]])
    wrong = np.kron(np.eye(4, 3) + np.eye(4, 3, -1), np.eye(2))
    checks = np.hstack([np.kron(np.eye(4), layer), wrong]).astype(bool)
    for _ in range(rng.integers(1, 4)):
        checks[:, rng.integers(12)] ^= checks[:, 12 + rng.integers(6)]
    return checks, np.r_[np.tile([1, 0, 0], 4), np.zeros(6)][np.newaxis]


def replay(circuit, faults):
    """The detectors and observables that fire if just these faults happen, by stim's simulator."""
    simulator = stim.FlipSimulator(batch_size=1, num_qubits=circuit.num_qubits)
    flipped = {fault.measurement for fault in faults}
    waiting, tick = [fault for fault in faults if fault.pauli], 0
    for step in circuit.flattened():
        tick += step.name == "TICK"
        gate = stim.gate_data(step.name)
        if not (gate.produces_measurements or gate.is_noisy_gate):
            simulator.do(step)
            continue
        for group in step.target_groups():
            if gate.produces_measurements:
                wrong = float(simulator.num_measurements in flipped)
                targets = stim.target_combined_paulis(group) if step.name == "MPP" else group
                simulator.do(stim.CircuitInstruction(step.name, targets, [wrong]))
            place = tick, step.name, step.tag, tuple(target.value for target in group)
            for fault in [f for f in waiting if (f.tick, f.gate, f.tag, f.qubits) == place]:
                simulator.do(stim.Circuit(f"E(1) {fault.pauli.replace('*', ' ')}"))
                waiting.remove(fault)
    assert not waiting
    return simulator.get_detector_flips()[:, 0], simulator.get_observable_flips()[:, 0]
