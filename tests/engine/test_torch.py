import numpy as np
import pytest
from oracles.networks import random_einsum

import tnbp
from tnbp.engine.model.semirings import BUILT_IN

torch = pytest.importorskip("torch")
RNG = np.random.default_rng(0)


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"max-plus-count"}))
def test_tensors_give_what_arrays_give(name):
    for seed in range(12):
        terms, output, tables = random_einsum(seed)
        equation = f"{','.join(terms)}->{output}"
        arrays = [np.asarray(BUILT_IN[name].lift(table)) for table in tables]
        expected = tnbp.einsum(equation, *arrays, semiring=name)
        limits = tnbp.Limits(memory=(6 * expected.size + 6) * 8)
        found = tnbp.einsum(
            equation, torch.tensor(arrays[0]), *arrays[1:], semiring=name, limits=limits
        )
        assert isinstance(found, torch.Tensor)
        np.testing.assert_allclose(found.numpy(), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["real", "log", "max-plus", "min-plus"])
@pytest.mark.parametrize("memory", [1 << 20, 150])
def test_gradients_match_finite_differences(name, memory):
    shapes = (2, 3), (3, 3, 4), (4, 2)
    plan = tnbp.compile_einsum("ab,bbc,ca->a", *shapes, limits=tnbp.Limits(memory=memory))
    assert (plan.slices > 1) == (memory == 150)
    tensors = [torch.tensor(RNG.normal(size=shape), requires_grad=True) for shape in shapes]
    assert torch.autograd.gradcheck(lambda *t: plan.run(*t, semiring=name), tensors, fast_mode=True)


def test_log_gradients_are_marginals_with_zeros_and_at_any_range():
    x = torch.tensor([[0, -900, -np.inf], [-np.inf] * 3], requires_grad=True)
    y = torch.tensor([-900, 0, 5.0], requires_grad=True)
    result = tnbp.einsum("ab,b->a", x, y, semiring="log")
    np.testing.assert_allclose(result.detach(), [np.log(2) - 900, -np.inf])
    tnbp.einsum("a->", result, semiring="log").backward()
    np.testing.assert_allclose(x.grad, [[0.5, 0.5, 0], [0, 0, 0]], atol=1e-4)
    np.testing.assert_allclose(y.grad, [0.5, 0.5, 0], atol=1e-4)


def test_a_max_plus_gradient_marks_one_optimum_among_ties():
    x = torch.zeros(3, 3, dtype=torch.float64, requires_grad=True)
    tnbp.einsum("ab,b->", x, np.zeros(3), semiring="max-plus").backward()
    assert sorted(x.grad.ravel().tolist()) == [0] * 8 + [1]


@pytest.mark.parametrize("entries", [1, 20, 200, 10**6])
def test_the_product_for_other_devices(entries):
    from tnbp.engine.arithmetic.torch_arithmetic import blocked_winners

    x, y = torch.tensor(RNG.normal(size=(3, 5, 7))), torch.tensor(RNG.normal(size=(3, 7, 4)))
    expected = (x[..., None] + y[:, None]).argmax(2)
    assert torch.equal(blocked_winners(x, y, torch.add, entries), expected)


def test_a_batch_stays_on_its_device():
    plan = tnbp.compile_einsum("ab,bc->ac", (2, 3), (3, 4))
    result = plan.run_batch(torch.empty(5, 2, 3, device="meta"), np.ones((3, 4), np.float32))
    assert (result.device.type, result.shape, result.dtype) == ("meta", (5, 2, 4), torch.float32)
    with pytest.raises(tnbp.InputError, match="different devices"):
        plan.run(torch.empty(2, 3, device="meta"), torch.ones(3, 4))


@pytest.mark.parametrize("name", ["log", "max-plus", "min-plus", "max-product"])
def test_torch_func_transforms_equal_a_loop(name):
    x, y = torch.tensor(RNG.random((4, 2, 3))), torch.tensor(RNG.random((3, 3)))
    if name == "log":  # entries that scaling cannot give, in one member, and none in another
        x[0, 0], y[:, 0], x[1, 0] = (
            torch.tensor([0, -900, -900]),
            torch.tensor([-900, 0, 0]),
            -np.inf,
        )

    def contract(x):
        return tnbp.einsum("ab,bc,bc->ac", x, y, y, semiring=name)

    def total(x):
        return tnbp.einsum("ab,bc->", x, y, semiring=name)

    torch.testing.assert_close(torch.vmap(contract)(x), torch.stack([*map(contract, x)]))
    expected = torch.stack([torch.autograd.functional.jacobian(contract, own) for own in x])
    torch.testing.assert_close(torch.vmap(torch.func.jacrev(contract))(x), expected)
    torch.testing.assert_close(torch.func.jacfwd(contract)(x[2]), expected[2])
    gradient = torch.autograd.functional.jacobian(total, x[0])
    torch.testing.assert_close(torch.func.grad(total)(x[0]), gradient)
    with pytest.raises(tnbp.InputError, match="NaN"):
        torch.vmap(contract)(x * np.nan)


@pytest.mark.parametrize("name", ["real", "log", "max-plus"])
def test_an_axis_of_size_zero_gives_gradients_of_zero(name):
    x, y = torch.ones(2, 0, requires_grad=True), torch.ones(2, requires_grad=True)
    result = tnbp.einsum("ab,a->a", x, y, semiring=name)
    assert result.tolist() == [BUILT_IN[name].zero] * 2
    result.sum().backward()
    assert (x.grad.shape, y.grad.tolist()) == ((2, 0), [0, 0])


def test_tensors_that_cannot_be_taken_are_named():
    with pytest.raises(tnbp.InputError, match="needs gradients"):
        tnbp.Factor("a", torch.ones(2, requires_grad=True))
    with pytest.raises(tnbp.InputError, match="operand 0 is sparse"):
        tnbp.einsum("ab->", torch.eye(2).to_sparse())
    out = torch.zeros(2, dtype=torch.float64)
    assert tnbp.einsum("ab->a", torch.eye(2), dtype=torch.float64, out=out).tolist() == [1, 1]


@pytest.mark.parametrize("dtype", [">f8", ">i2", "u2", "u8", "g", "f2", "?", "O"])
@pytest.mark.parametrize("name", ["real", "max-plus"])
def test_an_array_of_any_type_goes_beside_a_tensor(dtype, name):
    left, right = np.arange(6.0).reshape(2, 3), np.ones((3, 2), dtype)[::-1]
    found = tnbp.einsum("ab,bc->", torch.tensor(left), right, semiring=name)
    assert float(found) == {"real": 30, "max-plus": 6}[name]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["log", "max-plus", "min-plus", "max-product"])
def test_transforms_that_hide_the_values(name):
    x, y, step = (torch.tensor(RNG.random((3, 3))) for _ in range(3))

    def contract(x):
        return tnbp.einsum("ab,bc,ca->a", x, y, y, semiring=name)

    torch.testing.assert_close(torch.func.functionalize(contract)(x), contract(x))
    value, derivative = torch.func.linearize(contract, x)
    expected = torch.autograd.functional.jvp(contract, x, step)
    torch.testing.assert_close((value, derivative(step)), expected)
