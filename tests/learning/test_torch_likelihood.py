import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from oracles.parities import all_syndromes, listed_distribution, matrices_with_priors

from tnbp import (
    DecodingProblem,
    InputError,
    TooCostlyError,
    syndrome_log_likelihood,
    torch_bp,
)

torch = pytest.importorskip("torch")


def surface(distance, rounds):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=0.004,
        before_measure_flip_probability=0.004,
    )
    return DecodingProblem.from_circuit(circuit)


def sample(problem, shots, seed):
    return problem.to_dem().compile_sampler(seed=seed).sample(shots)[:2]


@given(matrices_with_priors(max_rows=7, max_columns=10), st.integers(0, 2))
def test_likelihood_and_gradient_equal_brute_force(case, observables):
    matrix, values = case
    detectors = max(len(matrix) - observables, 0)
    problem = DecodingProblem.from_check_matrix(matrix[:detectors], 0.1, matrix[detectors:])
    shots, truth = all_syndromes(len(matrix)), listed_distribution(matrix, values)
    priors = torch.tensor(values, requires_grad=True)
    logs = syndrome_log_likelihood(
        problem, shots[:, :detectors], priors, observables=shots[:, detectors:], threads=1
    )
    np.testing.assert_allclose(logs.detach().exp(), truth, rtol=1e-11)

    weights, possible = np.random.default_rng(0).normal(size=len(truth)), truth > 0
    logs.backward(torch.tensor(weights))
    for column, slope in enumerate(priors.grad):
        # A probability is linear in each prior.
        off, on = (
            listed_distribution(matrix, np.where(np.arange(len(values)) == column, end, values))
            for end in (0, 1)
        )
        factors = weights[possible] / truth[possible]
        size = np.abs(factors) @ (on + off)[possible]
        assert float(slope) == pytest.approx(factors @ (on - off)[possible], abs=1e-10 * size)


def test_a_gradient_reaches_shared_parameters():
    problem = surface(3, 4)
    syndromes, _ = sample(problem, 600, 0)

    def total(scale):
        priors = scale * torch.tensor(problem.priors.copy())
        return syndrome_log_likelihood(problem, syndromes, priors).sum()

    assert torch.autograd.gradcheck(total, torch.tensor(1.3, dtype=float, requires_grad=True))
    assert syndrome_log_likelihood(problem, syndromes).sum() == total(1.0)


def test_bad_input_and_limits():
    problem = DecodingProblem.from_check_matrix([[1], [1]], 0.1)
    with pytest.raises(InputError, match=r"priors\[0\] is 1.5"):
        syndrome_log_likelihood(problem, [[1, 1]], torch.tensor([1.5]))
    with pytest.raises(InputError, match="priors must have shape"):
        syndrome_log_likelihood(problem, [[1, 1]], [0.1, 0.1])
    assert syndrome_log_likelihood(problem, np.zeros((0, 2))).shape == (0,)
    wide = surface(7, 7)
    with pytest.raises(TooCostlyError, match="smaller code"):
        syndrome_log_likelihood(wide, np.zeros((1, wide.num_detectors)))


@pytest.mark.parametrize("query", ["likelihood", "beliefs"])
def test_torch_func_equals_autograd(query):
    problem = DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1)
    shots = torch.tensor([[1, 0], [1, 1], [0, 0]])
    stack = torch.tensor([[0.1, 0.2, 0.3], [0.05, 0.4, 0.2]], dtype=torch.float64)

    def values(priors):
        if query == "likelihood":
            return syndrome_log_likelihood(problem, shots, priors)
        return torch_bp(problem, shots, priors=priors, damping=priors[0], iterations=3).llrs[:, 0]

    expected = torch.stack([torch.autograd.functional.jacobian(values, row) for row in stack])
    gradient = torch.func.grad(lambda priors: values(priors).sum())
    torch.testing.assert_close(gradient(stack[0]), expected[0].sum(axis=0))
    torch.testing.assert_close(torch.vmap(torch.func.jacrev(values))(stack), expected)
    with pytest.raises(InputError, match="priors"):
        gradient(torch.tensor([0.1, 1.5, 0.1]))
