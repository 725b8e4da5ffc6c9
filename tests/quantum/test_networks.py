"""Circuits and optimal measurements as networks, and the orders that contract them."""

import numpy as np
import pytest
from oracles import pure_states as oracle

from tnbp import InputError, LinearCode, codes, quantum
from tnbp.quantum.circuits import orders
from tnbp.quantum.circuits.networks import Gate, apply_gates

CHANNEL = quantum.PureStateChannel(0.2 * np.pi)


@pytest.mark.parametrize(
    ("name", "depth", "block"),
    [("5,3", None, 0.702600868682), ("8,4", 2, 0.689336746010), ("8,4", None, 0.721767215226)],
)
def test_a_circuits_network_contracts_to_its_success(name, depth, block):
    code = quantum.example_code(name)
    network = quantum.bpqm_block_circuit(code, CHANNEL, depth=depth).network(code.codewords()[5])
    assert network.contract() == pytest.approx(block, abs=1e-11)
    assert network.sizes["ket", 0, 0] == network.sizes["bra", 0, 0] == 2


def test_the_planner_runs_a_circuit_whose_state_does_not_fit():
    code, channel = codes.repetition_code(60), quantum.PureStateChannel(0.1)
    circuit = quantum.bpqm_bit_circuit(code, channel)
    assert circuit.cost() < 2**20
    expected = (1 + np.sqrt(1 - np.cos(0.1) ** 120)) / 2
    assert circuit.success(code.codewords()) == pytest.approx(expected)


def test_planned_and_time_order_agree(monkeypatch):
    random = np.random.default_rng(0)
    states = random.normal(size=(3,) + (2,) * 7)
    gates = [Gate(random.normal(size=(2, 2, 2)), (q % 3,), (3 + q % 2,)) for q in range(12)]
    in_time = apply_gates(states, gates)
    monkeypatch.setattr(orders, "WORTH_PLANNING", 0)
    orders._better_order.cache_clear()
    assert np.allclose(apply_gates(states, gates), in_time)


@pytest.mark.parametrize("channel", [quantum.QubitChannel(0.1, 0.1 + 0.2j), CHANNEL])
def test_the_polar_decoders_network(channel):
    code = quantum.PolarCode(8, [3, 5, 6, 7], frozen_values=[1, 0, 1, 1])
    decoder = quantum.PolarDecoder(code, channel)
    expected = 1 - decoder.error_rates().block_error
    assert decoder.network(code.encode([1, 1, 0, 1])).contract() == pytest.approx(expected)
    assert decoder.network().contract() == pytest.approx(expected)
    with pytest.raises(InputError, match="frozen input 0"):
        decoder.network([0] * 8)


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_network_gives_both_optima(seed):
    random = np.random.default_rng(seed)
    checks, thetas = random.integers(0, 2, (3, 7)), random.uniform(0, np.pi, 7)
    code = LinearCode.from_check_matrix(checks)
    network = quantum.dual_network(code, quantum.PureStateChannel(thetas))
    roots = np.sqrt(network.contract(output=[f"s{row}" for row in range(code.k)]))
    assert roots.sum() ** 2 / 2**code.k == pytest.approx(oracle.pgm(checks, thetas))
    shifted = np.flip(roots, np.flatnonzero(code.generator_matrix[:, 6]))
    assert (1 + (roots * shifted).sum()) / 2 == pytest.approx(oracle.helstrom(checks, thetas, 6))
