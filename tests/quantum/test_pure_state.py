import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.pure_states import qubit, state

from tnbp import InputError
from tnbp.quantum import AsymmetricCloner, EnuCloner, OptimalCloner, PureStateChannel
from tnbp.quantum import equality_unitary as unitary
from tnbp.quantum.circuits.networks import CNOT
from tnbp.quantum.nodes.pure_nodes import angles_of, check_outcomes, rotation_matrices, weights_of

ANGLES = st.sampled_from([0, 1e-9, np.pi / 2, np.pi]) | st.floats(0, np.pi)


def entropy(probabilities):
    return -sum(p * np.log2(p) for p in probabilities if p > 0)


@given(ANGLES)
def test_capacities_match_their_definitions(theta):
    channel = PureStateChannel(theta)
    states = channel.states()
    assert states == pytest.approx(np.array([qubit(0, theta), qubit(1, theta)]))
    assert channel.overlap == pytest.approx(states[0] @ states[1])
    holevo = entropy(np.linalg.eigvalsh(states.T @ states / 2))
    assert channel.holevo_capacity == pytest.approx(holevo, abs=1e-12)
    flip = (states[0] @ [1, -1]) ** 2 / 2
    assert channel.measure_first_flip_probability == pytest.approx(flip)
    assert channel.measure_first_capacity == pytest.approx(1 - entropy([flip, 1 - flip]), abs=1e-12)
    assert channel.dual_flip_probability == pytest.approx((1 - channel.overlap) / 2)


def test_one_angle_for_each_bit():
    channel = PureStateChannel([0, np.pi / 2])
    assert channel.holevo_capacity == pytest.approx([0, 1])
    with pytest.raises(InputError, match="2 angles but the code has 3 bits"):
        channel.angles(3)


@pytest.mark.parametrize("theta", [-0.1, 36, np.nan, "0.2", None, 1j, [[0.1]], [0.1, [0.2]]])
def test_bad_angles_are_refused(theta):
    with pytest.raises(InputError, match="theta"):
        PureStateChannel(theta)


@given(ANGLES, ANGLES, st.integers(0, 1))
def test_the_equality_unitary_folds_two_states_into_one(alpha, beta, x):
    matrix = unitary(alpha, beta)
    folded = np.arccos(np.cos(alpha) * np.cos(beta))
    assert matrix @ matrix.T == pytest.approx(np.eye(4))
    assert matrix @ state([x, x], [alpha, beta]) == pytest.approx(
        state([x, 0], [folded, 0]), abs=1e-7
    )


@given(ANGLES, ANGLES, st.integers(0, 1), st.integers(0, 1))
def test_the_check_rule_describes_a_cnot(alpha, beta, x, y):
    after = (CNOT @ state([x, y], [alpha, beta])).reshape(2, 2)
    chances, weights = check_outcomes(weights_of([alpha]), weights_of([beta]))
    for outcome in (0, 1):
        message = qubit(x ^ y, angles_of(weights)[outcome, 0])
        expected = (-1) ** (outcome * y) * np.sqrt(chances[outcome]) * message
        assert after[:, outcome] == pytest.approx(expected, abs=1e-12)


def cloned(cloner, x, theta, copies):
    vector = qubit(x, theta)
    for step in cloner.chain(theta, range(copies)):
        vector = (np.kron(vector, [1, 0]).reshape(-1, 4) @ rotation_matrices(step)).ravel()
    return vector


@given(ANGLES, st.integers(2, 6), st.integers(0, 1), st.floats(0.05, 0.95))
def test_exact_cloners_make_the_product_states_they_promise(theta, copies, x, share):
    for cloner, first_share in [(EnuCloner(), 1 / copies), (AsymmetricCloner(share), share)]:
        angles = cloner.decoder_angles(theta, range(copies))
        assert cloned(cloner, x, theta, copies) == pytest.approx(
            state([x] * copies, angles), abs=1e-7
        )
        if 0 <= theta < 1.5:
            assert np.cos(angles[0]) == pytest.approx(np.cos(theta) ** first_share)


@pytest.mark.parametrize("copies", [2, 3, 5])
def test_the_optimal_cloner_attains_the_best_global_fidelity(copies):
    theta = 0.7
    fidelity = cloned(OptimalCloner(), 1, theta, copies) @ state([1] * copies, [theta] * copies)
    # Chefles and Barnett: each state falls short by half the gap between the two angles.
    assert fidelity == pytest.approx(np.cos((np.arccos(np.cos(theta) ** copies) - theta) / 2))


def test_bad_cloners_are_refused():
    with pytest.raises(InputError, match="share"):
        AsymmetricCloner(1)
    with pytest.raises(InputError, match="decoder_angle"):
        OptimalCloner(4)


def test_photon_numbers():
    channel = PureStateChannel.from_photons([0, 1e-20, 0.3, np.inf])
    assert channel.overlap == pytest.approx([1, 1, np.exp(-0.6), 0])
    assert channel.photons == pytest.approx([0, 1e-20, 0.3, np.inf], rel=1e-12, abs=0)
    with pytest.raises(InputError, match="photons"):
        PureStateChannel.from_photons(-1)
