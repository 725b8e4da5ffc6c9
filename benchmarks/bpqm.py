"""BPQM and its optimal references against their targets, and the OpenQASM export in Qiskit.

Run `python -m benchmarks.bpqm`. It needs no data files, and takes under a minute.
"""

import statistics
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from benchmarks.report import argument_parser, duration, print_markdown, timed, verdict
from tnbp import quantum
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.channels.pure_state import PureStateChannel

CHANNEL = PureStateChannel(0.2 * np.pi)
Row = Sequence[object]


def random_tree_code(length: int, random: np.random.Generator) -> LinearCode:
    """Each check ties one earlier bit to two or three new ones."""
    supports, used = [], 1
    while used < length:
        fresh = min(int(random.integers(2, 4)), length - used)
        supports.append([int(random.integers(used)), *range(used, used + fresh)])
        used += fresh
    rows = np.repeat(np.arange(len(supports)), [len(support) for support in supports])
    ones = scipy.sparse.coo_array((np.ones(len(rows)), (rows, np.concatenate(supports))))
    return LinearCode.from_check_matrix(ones)


def random_channel(length: int, random: np.random.Generator) -> PureStateChannel:
    return PureStateChannel(random.uniform(0.1 * np.pi, 0.3 * np.pi, length))


def success_in_qiskit(circuit: BpqmCircuit, codeword: NDArray[np.uint8]) -> float:
    """Load the exported text, and project Qiskit's state vector on each right answer."""
    from qiskit import qasm2
    from qiskit.quantum_info import Operator, Statevector

    program = qasm2.loads(circuit.to_qasm(codeword), strict=True)
    state = Statevector.from_int(0, 2**program.num_qubits)
    for step in program.data:
        operation = step.operation
        if operation.name == "measure":
            right = codeword[circuit.bits[program.find_bit(step.clbits[0]).index]]
            operation = Operator(np.diag(np.eye(2)[right]))
        state = state.evolve(operation, [program.find_bit(qubit).index for qubit in step.qubits])
    return float(np.vdot(state.data, state.data).real)


def warm_up() -> None:
    """Load the kernels, on circuits other than the timed ones so that no plan is reused."""
    code = random_tree_code(12, np.random.default_rng(0))
    quantum.bpqm_block_success(code, CHANNEL)
    quantum.bpqm_bit_success(code, CHANNEL, depth=1)
    quantum.pgm_success(code, CHANNEL)
    success_in_qiskit(quantum.bpqm_bit_circuit(code, CHANNEL, depth=0), code.codewords()[0])


def target_row(name: str, work: Callable[[], float], target: float) -> Row:
    success, seconds = timed(work)
    return name, f"{success:.12f}", duration(seconds), duration(target), verdict(seconds < target)


def decoder_rows() -> Iterator[Row]:
    def bit(cloner: str) -> float:
        return quantum.bpqm_bit_success(quantum.example_code("8,4"), CHANNEL, 0, 3, cloner=cloner)

    def block(name: str, depth: int | None) -> float:
        return quantum.bpqm_block_success(quantum.example_code(name), CHANNEL, depth=depth)

    yield target_row("(8,4), depth 3, one bit", partial(bit, "enu"), 0.05)
    yield target_row("(8,4), depth 3, one bit, optimal cloner", partial(bit, "optimal"), 0.05)
    yield target_row("(8,4), depth 3, block", partial(block, "8,4", 3), 1)
    yield target_row("(17,11), block, by its circuit", partial(block, "17,11", None), 10)


def reference_rows(k: int, cases: Sequence[tuple[int, float]]) -> Iterator[Row]:
    """A case is a length and a scale for the angles. Very weak channels need the slower method."""
    random = np.random.default_rng(1)
    for length, scale in cases:
        generator = np.hstack([np.eye(k), random.integers(0, 2, (k, length - k))])
        code = LinearCode.from_generator_matrix(generator)
        # Noisier outputs for longer codes, so that the success stays away from 1.
        channel = PureStateChannel(scale * np.sqrt(k / length) * random.uniform(0.4, 0.9, length))
        for name, success in (("Helstrom", quantum.helstrom_success), ("PGM", quantum.pgm_success)):
            tracemalloc.start()
            value, seconds = timed(partial(success, code, channel))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            met = verdict(seconds < 10 and peak < 2e9)
            cost = duration(seconds), f"{peak / 1e6:.0f} MB"
            label = f"{name}, random ({length},{k}), mean θ {np.mean(channel.theta):.2g}"
            yield label, f"{value:.12f}", *cost, "10 s, 2 GB", met


def measured_rows(lengths: Sequence[int]) -> Iterator[Row]:
    random, per_bit = np.random.default_rng(2), []
    for length in lengths:
        code, channel = random_tree_code(length, random), random_channel(length, random)
        estimate, seconds = timed(partial(quantum.measured_bpqm, code, channel, samples=1000))
        per_bit.append(seconds / length)
        if length == 10_000:
            target, met = "10 s", seconds < 10
        else:
            target, met = (
                "linear: at most 1.5x the first row, a bit",
                per_bit[-1] <= 1.5 * per_bit[0],
            )
        success = f"{estimate.success:.5f} ± {estimate.standard_error:.5f}"
        yield f"{length:,}", success, duration(seconds), duration(per_bit[-1]), target, verdict(met)


def accuracy_rows(codes: int) -> Iterator[Row]:
    random, bit_gaps, block_gaps = np.random.default_rng(3), [], []
    for length in random.integers(3, 15, codes).tolist():
        problem = random_tree_code(length, random), random_channel(length, random)
        bit = int(random.integers(length))
        bit_gaps.append(
            quantum.bpqm_bit_success(*problem, bit) - quantum.helstrom_success(*problem, bit)
        )
        block_gaps.append(quantum.bpqm_block_success(*problem) - quantum.pgm_success(*problem))
    for name, gaps in (("bit against Helstrom", bit_gaps), ("block against PGM", block_gaps)):
        gap = max(map(abs, gaps))
        yield f"{name}, worst of {codes} tree codes", f"{gap:.1e}", "1e-10", verdict(gap < 1e-10)
    code, sizes = quantum.example_code("17,11"), range(4, 21)
    best = quantum.helstrom_success(code, CHANNEL)
    losses = [best - quantum.bpqm_bit_success(code, CHANNEL, angle_bits=size) for size in sizes]
    slope = statistics.linear_regression(sizes, np.log2(losses).tolist()).slope
    fall = f"{losses[0]:.1e} to {losses[-1]:.1e}: {2**-slope:.1f}x a bit"
    yield "(17,11) register loss, B = 4 to 20", fall, "exponential: 2x a bit", verdict(slope < -1)


def export_rows(cases: Sequence[tuple[str, int | None, bool]]) -> Iterator[Row]:
    for name, depth, block in cases:
        code = quantum.example_code(name)
        compile_circuit = quantum.bpqm_block_circuit if block else quantum.bpqm_bit_circuit
        circuit, word = compile_circuit(code, CHANNEL, depth=depth), code.codewords()[-1]
        ours, our_seconds = timed(partial(circuit.success, word))
        theirs, their_seconds = timed(partial(success_in_qiskit, circuit, word))
        size, gap = circuit.gate_counts(), abs(ours - theirs)
        label = f"({name}) {'block' if block else 'bit 0'}" + f", depth {depth}" * bool(depth)
        times = duration(our_seconds), duration(their_seconds)
        yield label, size.qubits, size.cnot, size.ry, *times, f"{gap:.1e}", verdict(gap < 1e-10)


def main() -> None:
    quick = argument_parser(__doc__, data=False).parse_args().quick
    warm_up()
    print_markdown("BPQM at θ = 0.2π", ["Figure", "Success", "Time", "Target", ""], decoder_rows())
    print_markdown(
        "Optimal references",
        ["Figure", "Success", "Time", "Peak arrays", "Target", ""],
        reference_rows(16 if quick else 24, [(48, 1), (1000, 1), (10_000, 1), (1000, 0.1)]),
    )
    print_markdown(
        "Measured BPQM: one bit of a random tree code, 1,000 samples",
        ["Length", "Success", "Time", "Time a bit", "Target", ""],
        measured_rows([1000, 2000] if quick else [10_000, 1000, 100_000]),
    )
    print_markdown(
        "Accuracy", ["Figure", "Result", "Target", ""], accuracy_rows(3 if quick else 30)
    )
    cases = [("5,3", None, True), ("8,4", 2, True), ("8,4", 3, True), ("17,11", None, False)]
    print_markdown(
        "OpenQASM export, run in Qiskit's state-vector simulator",
        ["Circuit", "Qubits", "CNOT", "Ry", "tnbp", "Qiskit", "Difference", "Under 1e-10"],
        export_rows(cases[:2] if quick else cases),
    )


if __name__ == "__main__":
    main()
