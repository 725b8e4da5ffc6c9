import multiprocessing
import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np
import opt_einsum
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.networks import brute_einsum, random_einsum

import tnbp
from tnbp import Limits
from tnbp.engine.model.semirings import BUILT_IN, counted

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_any_equation_in_every_semiring(name, seed):
    semiring = BUILT_IN[name]
    terms, output, tables = random_einsum(seed)
    arrays = [np.asarray(semiring.lift(table)) for table in tables]
    expected = brute_einsum(semiring, terms, output, arrays)
    equation = f"{','.join(terms)}->{output}"
    for limits in (Limits(), Limits(memory=(6 * expected.size + 6) * 16)):
        found = tnbp.einsum(equation, *arrays, semiring=name, limits=limits)
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        for field in expected.dtype.names or [...]:
            np.testing.assert_allclose(found[field], expected[field], atol=1e-12, equal_nan=False)


@pytest.mark.parametrize(
    ("equation", "shapes"),
    [
        ("ab,bc->ca", [(2, 3), (3, 4)]),
        ("cb,bA", [(2, 3), (3, 4)]),
        ("aa", [(3, 3)]),
        ("abaa->ba", [(3, 2, 3, 3)]),
        (" ab , ab , ab -> a ", [(2, 3)] * 3),
        ("...ab,...bc", [(5, 1, 2, 3), (4, 3, 2)]),
        ("a...a->...a", [(2, 3, 4, 2)]),
        ("...,...", [(), (3,)]),
        ("ab,ab->b", [(1, 3), (4, 1)]),
        ("ab,bc->ac", [(2, 0), (0, 3)]),
        ("ab,bc->ac", [(0, 2), (2, 3)]),
        (",->", [(), ()]),
    ],
)
def test_numpys_grammar(equation, shapes):
    arrays = [RNG.random(shape) for shape in shapes]
    found, expected = tnbp.einsum(equation, *arrays), np.einsum(equation, *arrays)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected)


def test_integer_labels():
    x, y = RNG.random((2, 3, 4)), RNG.random((4, 5))
    for arguments in ([x, [..., 9, 1], y, [1, 0]], [x, [0, 1, 2], y, [2, 3], [3, 0]]):
        np.testing.assert_allclose(tnbp.einsum(*arguments), np.einsum(*arguments))


def test_more_than_65536_labels():
    vector = np.ones((1,) * 60 + (2,))
    arguments = [item for k in range(1100) for item in (vector, [*range(60 * k, 60 * k + 60), -1])]
    assert tnbp.einsum(*arguments, []) == 2


def test_types_follow_numpy_and_inputs_are_never_shared():
    x = RNG.random((3, 3))
    x.flags.writeable = False
    assert tnbp.einsum("ab,bc", np.eye(2, dtype=int), [[2**60 + 1], [1]])[0, 0] == 2**60 + 1
    assert tnbp.einsum("a,a", [Fraction(1, 3)] * 2, [1, 1]) == Fraction(2, 3)
    np.testing.assert_allclose(tnbp.einsum("ab,bc", x * 1j, x.T), 1j * x @ x.T)
    assert tnbp.einsum("ab->a", x.astype(np.float32), semiring="log").dtype == np.float32
    assert not np.shares_memory(tnbp.einsum("ab->ab", y := x.copy()), y)


def test_an_empty_sum_is_the_semirings_zero():
    for name in ("log", "min-plus", "boolean"):
        assert tnbp.einsum("a->", np.zeros(0), semiring=name) == BUILT_IN[name].zero


def test_plain_values_count_once_each():
    assert tnbp.einsum("a->", [3, 1, 3], semiring="max-plus-count").item() == (3, 2)
    assert counted([-np.inf])["count"] == 0


def test_a_users_path_is_followed():
    equation, shapes = "ab,bc,cd->ad", [(8, 2), (2, 8), (8, 2)]
    arrays = [RNG.random(shape) for shape in shapes]
    assert tnbp.compile_einsum(equation, *shapes).flops == 64
    assert tnbp.compile_einsum(equation, *shapes, path=[(0, 1), (0, 1)]).flops == 256
    paths = np.einsum_path(equation, *arrays)[0], opt_einsum.contract_path(equation, *arrays)[0]
    for path in (*paths, [(0, 1, 2)]):
        found = tnbp.einsum(equation, *arrays, path=path)
        np.testing.assert_allclose(found, np.linalg.multi_dot(arrays))


@pytest.mark.parametrize("count", [0, 1, 7])
def test_a_plan_runs_on_a_batch(count):
    plan = tnbp.compile_einsum("aab,bc->c", (2, 2, 3), (3, 4), limits=Limits(memory=700))
    assert re.search(r"2\^4.17 flops.*peak \d+ B, 1 slice>", repr(plan))
    x, y = RNG.random((count, 2, 2, 3)), RNG.random((3, 4))
    np.testing.assert_allclose(plan.run_batch(x, y), np.einsum("naab,bc->nc", x, y))
    with pytest.raises(tnbp.InputError, match="operand 0 has shape"):
        plan.run(x, y)


def clique(size):
    pairs = [(i, j) for i in range(size) for j in range(i)]
    return pairs, [RNG.uniform(0.5, 1.5, (2, 2)) for _ in pairs]


def test_slicing_keeps_to_the_memory_limit():
    pairs, arrays = clique(18)
    shapes = [item for pair in pairs for item in ((2, 2), pair)]
    whole = tnbp.compile_einsum(*shapes, [0])
    sliced = tnbp.compile_einsum(*shapes, [0], limits=Limits(memory=whole.peak_bytes // 4))
    assert (whole.slices, sliced.slices > 1) == (1, True)
    np.testing.assert_allclose(sliced.run(*arrays), whole.run(*arrays))
    for plan in (whole, sliced):
        tracemalloc.start()
        plan.run(*arrays)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert plan.peak_bytes / 1.5 < peak < 1.5 * plan.peak_bytes


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_slices_run_in_other_processes():
    pairs, arrays = clique(8)
    arguments = [item for both in zip(arrays, pairs, strict=True) for item in both]
    expected = tnbp.einsum(*arguments, [], semiring="log")
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        options = {"semiring": "log", "limits": Limits(memory=600), "executor": executor}
        assert tnbp.einsum(*arguments, [], **options) == pytest.approx(expected)
        assert executor._processes


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            ("ab,bc", np.ones((2, 3)), np.ones((4, 2))),
            {},
            "'b' has size 4 in operand 1, but size 3",
        ),
        (("aa", np.ones((1, 3))), {}, "'a' has size 3 in operand 0, but size 1"),
        (("ab", [1]), {}, "1 axes, but 2 labels"),
        (("a,b", [1]), {}, "2 terms, but there are 1"),
        (("a->b", [1]), {}, "'b' is in no operand"),
        (("a->aa", [1]), {}, "repeated"),
        (("...->", [1]), {}, "needs a '...'"),
        (("a.", [1]), {}, "not a letter"),
        (("a", [[1], [1, 2]]), {}, "not a rectangular"),
        (("a", ["x"]), {}, "cannot take"),
        (("a", [1j]), {"semiring": "log"}, "cannot take"),
        (("a", [np.inf]), {"semiring": "max-plus"}, "NaN or"),
        (("a", [np.nan]), {"semiring": "min-plus"}, "NaN or"),
        (("a", [-1]), {"semiring": "max-product"}, "negative"),
        (("a", [1]), {"semiring": "tropical"}, "unknown semiring"),
        (("a,a", [1], [1]), {"path": [(0, 5)]}, "path"),
        (("a", [1]), {"limits": 100}, "must be a Limits"),
        (("a", [1]), {"executor": 2}, "Executor"),
        ((), {}, "takes an equation"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(tnbp.InputError, match=re.escape(message)):
        tnbp.einsum(*arguments, **options)


def test_costly_plans_are_refused_from_shapes_alone():
    with pytest.raises(tnbp.TooCostlyError, match="result alone"):
        tnbp.compile_einsum("a,b->ab", (10**6,), (10**6,))
    with pytest.raises(tnbp.TooCostlyError, match="flops"):
        tnbp.compile_einsum("ab,bc,ca->", *[(10**5, 10**5)] * 3)
