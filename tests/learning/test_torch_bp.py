import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from oracles.bp_osd import exact_marginals, random_case, surface_circuit, textbook_osd_candidates

from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.learning.torch_bp import torch_bp
from tnbp.learning.torch_osd import torch_osd
from tnbp.problems.problem import DecodingProblem
from tnbp.support.errors import InputError

torch = pytest.importorskip("torch")

CHAIN = np.array([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]])


@pytest.mark.parametrize(
    "options",
    [{}, {"scaling": "adaptive"}, {"method": "sum-product"}, {"damping": 0.3}],
)
def test_it_equals_the_kernel(options):
    circuit = surface_circuit(3, 0.01)
    problem = DecodingProblem.from_circuit(circuit)
    syndromes = circuit.compile_detector_sampler(seed=0).sample(40)
    options = {"iterations": 5, **options}
    expected = BpOsdDecoder(problem, osd=None, keep_llrs=True, **options).decode_batch(syndromes)
    beliefs = torch_bp(problem, torch.tensor(syndromes), stop_early=True, **options)
    assert 0 < expected.converged.sum() < 40
    np.testing.assert_array_equal(beliefs.converged, expected.converged)
    np.testing.assert_allclose(beliefs.llrs, expected.llrs, atol=1e-3)


@pytest.mark.parametrize("scale", [1, 1e-15])
def test_it_is_exact_on_a_tree_with_priors_for_each_shot(scale):
    priors = np.random.default_rng(0).uniform(0.05, 0.9, (3, 5)) * scale
    syndromes = [[0, 1], [1, 0], [1, 1]]
    problem = DecodingProblem.from_check_matrix(CHAIN, 0.1)
    beliefs = torch_bp(problem, syndromes, priors=torch.tensor(priors), method="sum-product")
    expected = [exact_marginals(CHAIN, *case) for case in zip(priors, syndromes, strict=True)]
    np.testing.assert_allclose(beliefs.probabilities, expected, rtol=1e-9)


@pytest.mark.parametrize("method", ["min-sum", "sum-product"])
def test_gradients_equal_finite_differences(method):
    checks, priors, syndrome = random_case(3, detectors=4, mechanisms=7, density=0.6)
    priors[0] = 0.5
    problem = DecodingProblem.from_check_matrix(checks, 0.1)

    def llrs(priors, scaling, damping):
        options = {"priors": priors, "scaling": scaling, "damping": damping}
        return torch_bp(problem, [syndrome], method=method, iterations=3, **options).llrs

    inputs = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in (priors, 0.7, 0.2)]
    assert torch.autograd.gradcheck(llrs, inputs)


@pytest.mark.parametrize("method", ["min-sum", "sum-product"])
def test_certain_mechanisms_and_lone_detectors_stay_finite(method):
    problem = DecodingProblem.from_check_matrix([[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]], 0.1)
    priors = torch.tensor([0, 1, 0.1, 0.2], requires_grad=True)
    beliefs = torch_bp(problem, [[0, 1, 0], [0, 1, 1]], priors=priors, method=method)
    beliefs.probabilities.sum().backward()
    assert beliefs.probabilities[0].tolist() == [0, 1, 1, 1]
    assert beliefs.converged.tolist() == [True, False]
    assert beliefs.llrs.isfinite().all()
    assert priors.grad.isfinite().all()


@pytest.mark.parametrize("osd", ["zero", "exhaustive", "sweep"])
@given(st.integers(0, 10**6), st.integers(0, 6))
def test_osd_finds_the_cheapest_textbook_candidate(osd, seed, order):
    checks, priors, syndrome = random_case(seed, detectors=8, mechanisms=20, density=0.3)
    llrs = np.random.default_rng(seed).normal(size=20)
    costs = torch.tensor(-np.log(priors), requires_grad=True)
    problem = DecodingProblem.from_check_matrix(checks, priors)
    found = torch_osd(
        problem, [syndrome], torch.tensor(llrs), osd=osd, osd_order=order, costs=costs
    )
    candidates = textbook_osd_candidates(checks, syndrome, llrs, osd, order)
    best = candidates[np.argmin(candidates @ -np.log(priors))]
    np.testing.assert_array_equal(found.errors[0], best)
    found.costs.sum().backward()
    np.testing.assert_array_equal(costs.grad, best)


@given(st.integers(0, 10**6))
def test_osd_equals_the_kernel_for_any_priors(seed):
    checks = random_case(seed, detectors=7, mechanisms=14)[0]
    rng = np.random.default_rng(seed)
    priors = np.concatenate([[0, 1, 0, 0, 0.8], rng.uniform(0.05, 0.3, 9)])
    problem = DecodingProblem.from_check_matrix(checks, priors)
    syndromes = rng.integers(0, 2, (3, 7))
    expected = BpOsdDecoder(problem, iterations=1, keep_llrs=True).decode_batch(syndromes)
    assume(not expected.converged.any())
    found = torch_osd(problem, syndromes, expected.llrs)
    np.testing.assert_array_equal(found.feasible, expected.feasible)
    solved = expected.feasible
    np.testing.assert_allclose(found.costs[solved], expected.weights[solved], atol=1e-5)


def test_empty_inputs_give_empty_results():
    for checks, syndromes in ((CHAIN, np.zeros((0, 2))), (np.zeros((0, 0)), np.zeros((2, 0)))):
        problem = DecodingProblem.from_check_matrix(checks, 0.1)
        llrs = torch_bp(problem, syndromes).llrs
        assert llrs.shape == (len(syndromes), checks.shape[1])
        assert torch_osd(problem, syndromes, llrs).errors.shape == llrs.shape


def test_bad_input_is_named():
    problem = DecodingProblem.from_check_matrix(CHAIN, 0.1)
    with pytest.raises(InputError, match=r"priors\[1\] is 1.5"):
        torch_bp(problem, [[0, 1]], priors=torch.tensor([0, 1.5, 0, 0, 0]))
    with pytest.raises(InputError, match="priors must have shape"):
        torch_bp(problem, [[0, 1]], priors=[0.1])
    with pytest.raises(InputError, match="length 3"):
        torch_bp(problem, torch.zeros(1, 3))
    with pytest.raises(InputError, match="damping"):
        torch_bp(problem, [[0, 1]], damping=torch.tensor(2.0))
    with pytest.raises(InputError, match="llrs"):
        torch_osd(problem, [[0, 1]], [[np.nan] * 5])
