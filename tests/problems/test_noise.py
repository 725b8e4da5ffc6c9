import itertools

import numpy as np
import pytest
import stim

from tnbp import DecodingProblem, InputError, codes, noise

TORIC = codes.toric_code(3)


def effects(problem):
    return np.vstack([problem.check_matrix.toarray(), problem.observables.toarray()])


def test_x_errors_meet_the_z_checks_and_z_errors_the_x_checks():
    for errors, checks, logicals in [("x", TORIC.hz, TORIC.lz), ("z", TORIC.hx, TORIC.lx)]:
        problem = noise.code_capacity(TORIC, 0.1, errors=errors)
        assert np.array_equal(effects(problem), np.vstack([checks.toarray(), logicals.toarray()]))
        assert set(problem.priors) == {0.1}
    assert noise.code_capacity(TORIC, 0.1, errors="independent").num_mechanisms == 2 * TORIC.n


@pytest.mark.parametrize("rate", [0, 1e-12, 0.1, 0.75])
def test_independent_paulis_compose_to_the_depolarising_channel(rate):
    problem = noise.code_capacity(TORIC, rate, errors="depolarizing")
    x, z, y = np.hsplit(effects(problem), 3)
    assert np.array_equal(y, x ^ z)
    prior, channel = problem.priors[0], np.zeros((2, 2))
    for has_x, has_z, has_y in itertools.product((0, 1), repeat=3):
        happened = has_x + has_z + has_y
        channel[has_x ^ has_y, has_z ^ has_y] += prior**happened * (1 - prior) ** (3 - happened)
    assert channel.ravel() == pytest.approx([1 - rate, *[rate / 3] * 3], rel=1e-9, abs=0)


def test_matching_gets_the_marginals_of_depolarising_noise():
    dem = noise.code_capacity(TORIC, 0.15, errors="depolarizing").graphlike_dem()
    assert str(dem).count("^") == TORIC.n
    assert noise.split_and_merge(dem).problem.priors == pytest.approx([0.1] * 2 * TORIC.n)


def test_observables_of_a_classical_code_tell_all_codewords_apart():
    code = codes.hamming_code(3)
    observables = noise.code_capacity(code, 0.1).observables
    assert len({tuple(observables @ word % 2) for word in code.codewords()}) == 2**code.k


def test_space_time_graph_follows_a_simulated_history():
    rounds, checks, rng = 3, TORIC.hz.toarray(), np.random.default_rng(0)
    problem = noise.phenomenological(TORIC, 0.1, rounds=rounds, measurement_rate=0.2)
    data, wrong = rng.integers(2, size=(rounds + 1, TORIC.n)), rng.integers(2, size=(rounds, 9))
    outcomes = np.cumsum(data, axis=0) @ checks.T + np.vstack([wrong, np.zeros(9, int)])
    changes = np.diff(outcomes, axis=0, prepend=0) % 2
    mechanisms = np.concatenate([data.ravel(), wrong.ravel()])
    assert np.array_equal(problem.check_matrix @ mechanisms % 2, changes.ravel())
    assert np.array_equal(problem.observables @ mechanisms % 2, TORIC.lz @ data.sum(axis=0) % 2)
    assert problem.priors.tolist() == [0.1] * data.size + [0.2] * wrong.size


@pytest.mark.parametrize(
    ("name", "basis"), [("toric:3", "z"), ("toric:3", "x"), ("bicycle:72", "x"), ("hamming:3", "z")]
)
def test_memory_circuits_are_silent_without_noise_and_catch_every_single_fault(name, basis):
    code = codes.code_by_name(name)
    quiet = noise.memory_circuit(code, 0, rounds=2, basis=basis)
    assert not quiet.compile_detector_sampler(seed=0).sample(20, append_observables=True).any()
    problem = noise.circuit_level(code, 0.001, rounds=2, basis=basis)
    assert problem.num_observables == code.k
    assert problem.check_matrix.getnnz(axis=0).min() >= 1


def test_memory_circuit_keeps_the_distance_of_a_product():
    circuit = noise.memory_circuit(codes.surface_code(5), 0.001, rounds=3)
    assert len(circuit.shortest_graphlike_error()) == 5


def test_split_and_merge_gives_the_known_number_of_columns():
    circuit = noise.stim_circuit("rotated-surface", 3, 0.001)
    assert DecodingProblem.from_circuit(circuit).num_mechanisms == 219
    assert noise.split_and_merge(circuit).problem.num_mechanisms == 78


def test_merged_flip_probability_is_the_conditional_one():
    parts = [(0.1, 1), (0.3, 0), (0.2, 1)]
    text = "repeat 1 {\nerror[a^b](0.1) D1 ^ D0 L0\n}\nerror(0.3) D0\nerror(0.2) D0 L0"
    model = noise.split_and_merge(stim.DetectorErrorModel(text))
    joint = np.zeros((2, 2))
    for chosen in itertools.product((0, 1), repeat=3):
        chance = np.prod([p if on else 1 - p for on, (p, _) in zip(chosen, parts, strict=True)])
        joint[sum(chosen) % 2, (chosen[0] + chosen[2]) % 2] += chance
    assert model.problem.priors == pytest.approx([0.1, joint[1].sum()])
    assert model.flip_probabilities.toarray()[0] == pytest.approx([0, joint[1, 1] / joint[1].sum()])


def test_soft_xor_is_the_chain_and_rounds_to_the_problems_observables():
    rng = np.random.default_rng(1)
    lines = [f"error({rng.uniform(0, 0.3)}) D{d} {flip}" for d in range(6) for flip in ("", "L0")]
    model = noise.split_and_merge(stim.DetectorErrorModel("\n".join([*lines, "error(0.1) D6 L0"])))
    errors, chain = np.array(list(itertools.product((0, 1), repeat=7))), np.zeros(128)
    for flip in (errors * model.flip_probabilities.toarray()).T:
        chain = chain * (1 - flip) + flip * (1 - chain)
    assert model.soft_xor(errors)[:, 0] == pytest.approx(chain)
    assert np.array_equal((model.problem.observables @ errors.T)[0] % 2, chain > 0.5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: noise.code_capacity(TORIC, 1.5), "rate must be between"),
        (lambda: noise.code_capacity(TORIC, 0.8, errors="depolarizing"), "0.75"),
        (lambda: noise.code_capacity(TORIC, 0.1, errors="y"), "errors must be one of"),
        (lambda: noise.code_capacity([[1, 1]], 0.1), "from_check_matrix"),
        (lambda: noise.code_capacity(codes.ring_code(3), 0.1, errors="z"), "bit flips"),
        (lambda: noise.phenomenological(TORIC, 0.1, rounds=10**12), "past the limit"),
        (lambda: noise.circuit_level(TORIC, 0.1, rounds=10**9), "past the limit"),
        (lambda: noise.circuit_level(TORIC, 0.1, rounds=0), "at least 1"),
        (lambda: noise.stim_circuit("toric", 3, 0.1), "rotated-surface"),
        (lambda: noise.split_and_merge("error(0.1) D0"), "not str"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()
