"""BPQM's circuits, its optimal references, long codes, and the OpenQASM export in Qiskit.

Run `python -m benchmarks.bpqm`. It needs no data files, and takes about a minute.
"""

import statistics
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp import codes, quantum
from tnbp.codes.linear import LinearCode
from tnbp.codes.names import classical_code_by_name
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.channels.pure_state import PureStateChannel

CHANNEL = PureStateChannel(0.2 * np.pi)
PARTS = ("circuits", "long", "registers", "accuracy", "references", "export")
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
    """Load the kernels, on codes other than the timed ones so that no plan is reused."""
    for code in (random_tree_code(12, np.random.default_rng(0)), codes.hamming_code(4)):
        quantum.bpqm_block_success(code, CHANNEL)
        quantum.pgm_success(code, CHANNEL)
    quantum.measured_bpqm(codes.convolutional_code(60), CHANNEL, samples=100)


def peak_of(work: Callable[[], object]) -> str:
    """The most memory that a further run allocates. Tracing is slow, so it is not the timed run."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.3g} MB" if peak < 1e9 else f"{peak / 1e9:.2f} GB"


def run_block(code: LinearCode, channel: PureStateChannel, depth: int | None) -> tuple[float, int]:
    circuit = quantum.bpqm_block_circuit(code, channel, depth=depth)
    return circuit.success(), circuit.qubits


def circuit_rows() -> Iterator[Row]:
    cases = [
        ("Hamming (7,4)", "hamming:3", 0.7, None),
        ("Golay (23,12)", "golay:23", 0.7, None),
        ("Convolutional (40,16)", "convolutional:40", 0.7, None),
        ("(17,11), a tree", "17,11", 0.2 * np.pi, None),
        ("(8,4), cloned to depth 3", "8,4", 0.2 * np.pi, 3),
    ]
    for label, name, theta, depth in cases:
        problem = classical_code_by_name(name), PureStateChannel(theta)
        (success, qubits), seconds = timed(partial(run_block, *problem, depth))
        cnots = quantum.bpqm_block_circuit(*problem, depth=depth).gate_counts().cnot
        figures = f"{success:.12f}", f"{quantum.pgm_success(*problem):.12f}", qubits, f"{cnots:,}"
        peak = peak_of(partial(run_block, *problem, depth))
        yield label, f"{theta:.3g}", *figures, duration(seconds), peak


def reference_rows(k: int) -> Iterator[Row]:
    """Very weak channels, here with a tenth of the angle, need the slower method."""
    random = np.random.default_rng(1)
    for length, scale in [(48, 1), (10_000, 1), (1000, 0.1)]:
        generator = np.hstack([np.eye(k), random.integers(0, 2, (k, length - k))])
        code = LinearCode.from_generator_matrix(generator)
        # Noisier outputs for longer codes, so that the success stays away from 1.
        channel = PureStateChannel(scale * np.sqrt(k / length) * random.uniform(0.4, 0.9, length))
        work = partial(quantum.pgm_success, code, channel)
        value, seconds = timed(work)
        label = f"random ({length},{k}), mean θ {np.mean(channel.theta):.2g}"
        yield label, f"{value:.12f}", duration(seconds), peak_of(work)


def measured_rows(quick: bool) -> Iterator[Row]:
    random, lengths = np.random.default_rng(2), [500] if quick else [2000, 4000, 8000, 16_000]
    cases = [
        ("convolutional, memory 4", codes.convolutional_code(n), PureStateChannel(0.7), n // 2)
        for n in lengths
    ]
    tree = random_tree_code(500 if quick else 10_000, random)
    cases.append(("random tree", tree, random_channel(tree.n, random), 0))
    for label, code, channel, bit in cases:
        work = partial(quantum.measured_bpqm, code, channel, bit, samples=1000)
        estimate, seconds = timed(work)
        success = f"{estimate.success:.4f} ± {estimate.standard_error:.4f}"
        times = duration(seconds), duration(seconds / code.n)
        yield label, f"{code.n:,}", success, *times, peak_of(work)


def register_rows() -> Iterator[Row]:
    for angle_bits in (4, 8):
        first = None
        for length in (100, 1000):
            code = random_tree_code(length, np.random.default_rng(4))
            circuit = quantum.bpqm_bit_circuit(code, CHANNEL, angle_bits=angle_bits, registers=True)
            size = circuit.gate_counts()
            gates = size.cnot + size.ry
            first = first or gates
            yield (
                angle_bits,
                f"{length:,}",
                f"{size.qubits:,}",
                f"{gates:,}",
                f"{gates / first:.1f}×",
            )


def accuracy_rows(count: int) -> Iterator[Row]:
    random, gaps = np.random.default_rng(3), []
    for length in random.integers(5, 11, count).tolist():
        checks = random.integers(0, 2, (length // 2, length))
        problem = LinearCode.from_check_matrix(checks), random_channel(length, random)
        bit = int(random.integers(length))
        one_bit = quantum.bpqm_bit_circuit(*problem, bit).success()
        block = quantum.bpqm_block_circuit(*problem).success()
        best = quantum.helstrom_success(*problem, bit), quantum.pgm_success(*problem)
        gaps.append(np.abs(np.subtract((one_bit, block), best)))
    names = "bit against Helstrom", "block against the PGM"
    for name, gap in zip(names, np.max(gaps, axis=0), strict=True):
        yield f"{name}, worst of {count} random codes", f"{gap:.1e}"
    code, sizes = quantum.example_code("17,11"), range(4, 21)
    optimum = quantum.helstrom_success(code, CHANNEL)
    losses = [optimum - quantum.bpqm_bit_success(code, CHANNEL, angle_bits=size) for size in sizes]
    slope = statistics.linear_regression(sizes, np.log2(losses).tolist()).slope
    fall = f"{losses[0]:.1e} to {losses[-1]:.1e}: {2**-slope:.1f}× a bit"
    yield "(17,11), loss from rounding, B = 4 to 20", fall


def export_rows(cases: Sequence[tuple[str, int | None]]) -> Iterator[Row]:
    success_in_qiskit(quantum.bpqm_bit_circuit(codes.ring_code(2), CHANNEL), np.zeros(2, np.uint8))
    for name, depth in cases:
        code = classical_code_by_name(name)
        circuit, word = quantum.bpqm_block_circuit(code, CHANNEL, depth=depth), code.codewords()[-1]
        ours, our_seconds = timed(partial(circuit.success, word))
        theirs, their_seconds = timed(partial(success_in_qiskit, circuit, word))
        size, times = circuit.gate_counts(), (duration(our_seconds), duration(their_seconds))
        label = name + f", depth {depth}" * bool(depth)
        yield label, size.qubits, size.cnot + size.ry, *times, f"{abs(ours - theirs):.1e}"


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    quick = arguments.quick
    exported = [("hamming:3", None), ("8,4", 2), ("hamming:4", None), ("8,4", 3)]
    tables = {
        "circuits": (
            "The block circuit, compiled and run",
            ["Code", "θ", "Success", "PGM", "Qubits", "CNOT", "Time", "Peak memory"],
            circuit_rows(),
        ),
        "long": (
            "Measured BPQM: one bit, 1,000 samples",
            ["Code", "Length", "Success", "Time", "Time a bit", "Peak memory"],
            measured_rows(quick),
        ),
        "registers": (
            "The register circuit for one bit of a random tree code",
            ["B", "Length", "Qubits", "Gates", "Growth"],
            register_rows(),
        ),
        "accuracy": ("Accuracy", ["Figure", "Difference"], accuracy_rows(3 if quick else 100)),
        "references": (
            "The pretty-good measurement's success",
            ["Code", "Success", "Time", "Peak memory"],
            reference_rows(14 if quick else 24),
        ),
        "export": (
            "The block circuit's OpenQASM export, run in Qiskit's state-vector simulator",
            ["Code", "Qubits", "Gates", "tnbp", "Qiskit", "Difference"],
            export_rows(exported[:2] if quick else exported),
        ),
    }
    warm_up()
    for part in arguments.parts:
        print_markdown(*tables[part])


if __name__ == "__main__":
    main()
