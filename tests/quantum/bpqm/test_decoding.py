import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from oracles import pure_states as oracle
from scipy.special import comb

from tnbp import InputError, LinearCode, TooCostlyError, quantum
from tnbp.quantum import PureStateChannel, bpqm_bit_success, bpqm_block_success, example_code
from tnbp.quantum.bpqm.angle_registers import round_message
from tnbp.quantum.nodes.pure_nodes import weights_of

CHANNEL = PureStateChannel(0.2 * np.pi)
FIVE, EIGHT, SEVENTEEN = map(example_code, ["5,3", "8,4", "17,11"])


def close(value, tolerance=1e-11):
    return pytest.approx(value, abs=tolerance, rel=0)


def binary_tree_code(levels):
    """Each bit is the sum of its two children."""
    checks = 2**levels - 1
    rows = np.repeat(np.arange(checks), 3)
    columns = [bit for i in range(checks) for bit in (i, 2 * i + 1, 2 * i + 2)]
    return LinearCode.from_check_matrix(
        scipy.sparse.coo_array((np.ones(len(rows)), (rows, columns)))
    )


@given(st.integers(1, 7), st.integers(0, 2**32), st.booleans(), st.booleans())
def test_bpqm_is_optimal_on_trees(n, seed, degenerate, disguised):
    random = np.random.default_rng(seed)
    checks = oracle.random_tree_checks(random, n, degenerate=degenerate)
    thetas = random.uniform(0, np.pi, n)
    if degenerate:
        thetas = np.where(random.random(n) < 0.3, random.choice([0, 1e-9, np.pi / 2], n), thetas)
    if disguised:  # the same code, with cycles and dependent rows
        checks = np.vstack([np.cumsum(checks, axis=0) % 2, checks[:1]])
    code, channel = LinearCode.from_check_matrix(checks), PureStateChannel(thetas)
    for bit in range(n):
        assert bpqm_bit_success(code, channel, bit) == close(oracle.helstrom(checks, thetas, bit))
    circuit = quantum.bpqm_bit_circuit(code, channel, seed % n)
    assert circuit.success() == close(oracle.helstrom(checks, thetas, seed % n))
    for order in (None, random.permutation(n)):
        assert bpqm_block_success(code, channel, order) == close(oracle.pgm(checks, thetas))


@given(st.integers(2, 14), st.integers(0, 2**32))
def test_bpqm_is_optimal_on_series_parallel_codes(n, seed):
    random, generator = np.random.default_rng(seed), np.ones((1, 1), int)
    for length in range(1, n):
        old = np.eye(length, dtype=int)[random.integers(length)]
        if random.random() < 0.5:  # repeat a bit
            generator = np.column_stack([generator, generator @ old])
        else:  # split a bit into two that add up to it
            generator = np.vstack([np.pad(generator, ((0, 0), (0, 1))), [*old, 1]])
    code = LinearCode.from_generator_matrix(generator[:, random.permutation(n)])
    channel, bit = PureStateChannel(random.uniform(0.1, 1.5, n)), seed % n
    expected = quantum.helstrom_success(code, channel, bit)
    assert bpqm_bit_success(code, channel, bit) == close(expected)


def test_known_values_on_trees():
    assert bpqm_bit_success(FIVE, CHANNEL) == close(0.874594156680)
    assert bpqm_block_success(FIVE, CHANNEL) == close(0.702600868682)
    assert bpqm_bit_success(SEVENTEEN, CHANNEL) == close(0.857424396044)
    assert bpqm_block_success(SEVENTEEN, CHANNEL) == close(0.280344081329)


@pytest.mark.parametrize(
    ("depth", "bit_0", "bit_4", "block"),
    [
        (1, 0.874594156680, 0.839339384813, 0.637623378778),
        (2, 0.883334108094, 0.860219242142, 0.689336746010),
        (3, 0.862317470303, 0.855642192604, 0.621040098091),
    ],
)
def test_known_values_with_the_enu_cloner(depth, bit_0, bit_4, block):
    assert bpqm_bit_success(EIGHT, CHANNEL, 0, depth) == close(bit_0)
    assert bpqm_bit_success(EIGHT, CHANNEL, 4, depth) == close(bit_4)
    assert quantum.bpqm_bit_circuit(EIGHT, CHANNEL, 4, depth).success() == close(bit_4)
    assert bpqm_block_success(EIGHT, CHANNEL, [0, 1, 2, 3], depth) == close(block)
    assert bpqm_block_success(EIGHT, CHANNEL, depth=depth) == close(block)


def test_known_value_with_the_optimal_cloner():
    assert bpqm_bit_success(EIGHT, CHANNEL, depth=3, cloner="optimal") == close(0.864597578749)
    mistaken = quantum.OptimalCloner(decoder_angle=0.4 * np.pi)
    assert bpqm_bit_success(EIGHT, CHANNEL, depth=3, cloner=mistaken) < 0.86


def test_an_asymmetric_cloner_favours_the_copy_nearest_the_root():
    def success(share):
        return bpqm_bit_success(EIGHT, CHANNEL, depth=3, cloner=quantum.AsymmetricCloner(share))

    assert success(0.1) < success(0.5) < success(0.9)
    assert success(0.5) == close(0.862317470303)


@pytest.mark.parametrize("cloner", ["enu", "asymmetric", "none"])
def test_many_copies_agree_with_the_circuit(cloner):
    code = LinearCode.from_check_matrix([[1, 1, 1, 0], [1, 1, 0, 1]])
    channel = PureStateChannel([0.3, 0.9, 2.0, 0.5])
    circuit = quantum.bpqm_bit_circuit(code, channel, 0, 3, cloner=cloner)
    assert circuit.qubits == (4 if cloner == "none" else 13)
    expected = bpqm_bit_success(code, channel, 0, 3, cloner=cloner)
    assert circuit.success(code.codewords()) == close(expected)


@pytest.mark.parametrize("cloner", ["enu", "optimal"])
def test_every_codeword_fares_alike(cloner):
    circuit = quantum.bpqm_block_circuit(EIGHT, CHANNEL, depth=2, cloner=cloner, angle_bits=5)
    assert circuit.success(EIGHT.codewords()[5:]) == close(circuit.success())


def test_a_cloning_free_subtree_is_optimal_for_the_checks_that_it_keeps():
    kept = EIGHT.check_matrix.toarray()[[0, 1, 3]]
    subtree = bpqm_bit_success(EIGHT, CHANNEL, cloner="none")
    assert subtree == close(oracle.helstrom(kept, CHANNEL.angles(8), 0))
    assert bpqm_bit_success(EIGHT, CHANNEL, depth=1) < subtree
    assert subtree < bpqm_bit_success(EIGHT, CHANNEL, depth=2)


def test_graphs_of_the_users_own():
    graph = "0 = ((4 + 2) = (3 + 1))"
    assert bpqm_bit_success(FIVE, CHANNEL, graph=graph) == close(0.874594156680)
    assert bpqm_block_success(FIVE, CHANNEL, graphs={0: graph}) == close(0.702600868682)


def test_a_graph_that_fails_for_some_codewords_is_averaged_over_all():
    unitary, theta = quantum.equality_unitary(CHANNEL.theta, CHANNEL.theta), CHANNEL.theta
    chances = []
    for word in FIVE.codewords():  # bits 1 and 3 differ whenever bit 0 is one
        folded = (unitary @ oracle.state(word[[1, 3]], [theta, theta])).reshape(2, 2)
        chances.append(np.sum((oracle.qubit(word[1], np.pi / 2) @ folded) ** 2))
    assert np.ptp(chances) > 0.1
    assert bpqm_bit_success(FIVE, CHANNEL, 1, graph="1 = 3") == close(np.mean(chances))
    assert bpqm_block_success(FIVE, PureStateChannel(np.pi / 2), graphs={1: "3"}) == close(0.5)


@pytest.mark.parametrize("options", [{"cloner": "enu"}, {"cloner": "optimal"}, {"angle_bits": 30}])
def test_useless_and_perfect_channels(options):
    for theta, bit, block in [(0, 0.5, 1 / 16), (np.pi / 2, 1, 1)]:
        channel = PureStateChannel(theta)
        assert bpqm_bit_success(EIGHT, channel, depth=2, **options) == close(bit, 1e-8)
        assert bpqm_block_success(EIGHT, channel, depth=2, **options) == close(block, 1e-8)


@pytest.mark.parametrize("depth", [None, 2])
def test_a_bit_that_is_always_zero_and_a_bit_in_no_check(depth):
    code = LinearCode.from_check_matrix([[1, 1, 1, 0], [0, 1, 1, 0]])
    for bit, expected in [(0, 1), (3, 1 - CHANNEL.measure_first_flip_probability)]:
        assert bpqm_bit_success(code, CHANNEL, bit, depth) == close(expected)
        assert quantum.measured_bpqm(code, CHANNEL, bit, depth).success == close(expected)
        assert quantum.bpqm_bit_circuit(code, CHANNEL, bit, depth).success() == close(expected)


def test_a_branch_list():
    alpha, beta = np.cos([0.4, 1.1])
    branches = quantum.branch_list("0 + 1", PureStateChannel([0.4, 1.1]))
    assert branches.probabilities == close([(1 + alpha * beta) / 2, (1 - alpha * beta) / 2])
    expected = [(alpha + beta) / (1 + alpha * beta), (alpha - beta) / (1 - alpha * beta)]
    assert np.cos(branches.angles) == close(expected)
    whole = quantum.branch_list(quantum.find_message_graph(SEVENTEEN), CHANNEL)
    assert (len(whole.angles), whole.success) == (1024, close(0.857424396044))


def test_merged_branches_reach_past_the_limit_of_a_full_list():
    n = 60
    code = LinearCode.from_check_matrix(np.ones((1, n)))
    flip = CHANNEL.dual_flip_probability
    # The dual code has two words, so the spectrum depends only on the weight of the others.
    weight = np.arange(n)
    others = flip**weight * (1 - flip) ** (n - 1 - weight)
    pairs = np.sqrt(
        ((1 - flip) * others + flip * others[::-1]) * (flip * others + (1 - flip) * others[::-1])
    )
    assert bpqm_bit_success(code, CHANNEL) == close(0.5 + comb(n - 1, weight) @ pairs / 2)


def test_register_loss_falls_exponentially():
    sizes = np.arange(4, 21, 2)
    losses = [
        bpqm_bit_success(SEVENTEEN, CHANNEL) - bpqm_bit_success(SEVENTEEN, CHANNEL, angle_bits=size)
        for size in sizes
    ]
    assert min(losses) > 0
    assert np.polyfit(sizes, np.log2(losses), 1)[0] < -1.5
    # The loss is of second order in the rounding, so a lucky grid dips below this envelope.
    assert np.all(losses < 150 * 4.0**-sizes)


@given(st.integers(2, 9), st.integers(1, 10), st.integers(0, 2**32))
def test_registers_with_traced_ancillas_agree_with_the_whole_circuit(n, angle_bits, seed):
    random = np.random.default_rng(seed)
    code = LinearCode.from_check_matrix(oracle.random_tree_checks(random, n))
    channel = PureStateChannel(random.uniform(0, np.pi / 2, n))
    circuit = quantum.bpqm_bit_circuit(code, channel, angle_bits=angle_bits)
    assert bpqm_bit_success(code, channel, angle_bits=angle_bits) == close(circuit.success())


def test_registers_hold_the_nearest_cosine_of_the_grid():
    grid = -1 + 2 * (1 + np.arange(8)) / 9
    angles = np.linspace(0, np.pi, 50)
    nearest = grid[np.abs(np.cos(angles)[:, None] - grid).argmin(axis=1)]
    assert np.subtract(*round_message(weights_of(angles), 3)) == close(nearest)


def test_measured_bpqm_estimates_the_exact_figure():
    channel = PureStateChannel(np.linspace(0.3, 0.9, 17))
    estimate = quantum.measured_bpqm(SEVENTEEN, channel, 3, samples=20_000)
    exact = quantum.helstrom_success(SEVENTEEN, channel, 3)
    assert estimate.success == close(exact, 4 * estimate.standard_error)
    assert 0 < estimate.standard_error < 1e-3
    assert estimate == quantum.measured_bpqm(SEVENTEEN, channel, 3, samples=20_000)
    assert estimate != quantum.measured_bpqm(SEVENTEEN, channel, 3, samples=20_000, seed=1)


def test_measured_bpqm_runs_where_exact_bpqm_is_refused():
    code = binary_tree_code(10)
    channel = PureStateChannel(np.random.default_rng(0).uniform(0.5, 0.8, code.n))
    with pytest.raises(TooCostlyError, match="measured_bpqm"):
        bpqm_bit_success(code, channel)
    with pytest.raises(TooCostlyError, match="pgm_success"):
        bpqm_block_success(code, channel)
    with pytest.raises(TooCostlyError, match="control patterns"):
        quantum.bpqm_block_circuit(code, channel)
    estimate = quantum.measured_bpqm(code, channel)
    assert bpqm_bit_success(code, channel, depth=2) < estimate.success + 4 * estimate.standard_error
    assert estimate.success < 1


def test_sampled_decoding_follows_the_pretty_good_measurement():
    channel, words, shots = PureStateChannel([0.5, 0.7, 0.4, 0.9, 0.6]), FIVE.codewords(), 20_000
    decoded = quantum.bpqm_decode(FIVE, channel, words[6], [4, 2, 0, 3], shots=shots)
    chances = (quantum.pgm_vectors(FIVE, channel) @ oracle.state(words[6], channel.theta)) ** 2
    counts = (decoded[:, None] == words).all(axis=2).sum(axis=0)
    assert counts.sum() == shots
    assert np.all(np.abs(counts - shots * chances) < 4 * np.sqrt(shots * chances))


def test_sampling_in_several_batches(monkeypatch):
    monkeypatch.setattr("tnbp.quantum.bpqm.simulation._BATCH_AMPLITUDES", 2**10)
    word = EIGHT.codewords()[11]
    decoded = quantum.bpqm_decode(EIGHT, CHANNEL, word, depth=2, shots=20_000)
    assert (decoded == word).all(axis=1).mean() == close(0.689336746010, 0.013)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bpqm_block_success(EIGHT, CHANNEL, angle_bits=4), "pass a depth"),
        (lambda: bpqm_block_success(FIVE, CHANNEL, [0, 1, 3]), r"such as \[0, 1, 2\]"),
        (lambda: bpqm_block_success(FIVE, CHANNEL, [0, 1, 2, 2]), "twice"),
        (lambda: bpqm_block_success(FIVE, CHANNEL, graphs={4: "4"}), "decoded bits"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, -1), "counted from 0"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, depth=1.5), "depth"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, angle_bits=0), "angle_bits"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, cloner="best"), "cloner"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, graph="0 = 5"), "bits 0 to 4"),
        (lambda: bpqm_bit_success(FIVE, CHANNEL, depth=1, graph="0"), "not both"),
        (lambda: quantum.bpqm_decode(FIVE, CHANNEL, [0, 0, 1, 0, 0]), "violates check 1"),
        (lambda: quantum.measured_bpqm(EIGHT, CHANNEL, depth=2, cloner="optimal"), "unentangled"),
        (lambda: quantum.measured_bpqm(FIVE, CHANNEL, graph="1"), "every codeword"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
