"""Noisy stim circuits that keep a code's logical state for some rounds."""

from collections.abc import Iterable
from itertools import count

import scipy.sparse as sp
import stim

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.sectors import sector
from tnbp.codes.size import check_length
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError

# The families for which stim has a circuit whose gate order keeps the code's distance.
STIM_TASKS = {
    "repetition": "repetition_code:memory",
    "surface": "surface_code:unrotated_memory_{basis}",
    "rotated-surface": "surface_code:rotated_memory_{basis}",
}
_MAX_ROUNDS = 10**9


def stim_circuit(
    family: str, distance: int, rate: float, *, rounds: int | None = None, basis: str = "z"
) -> stim.Circuit:
    """stim's own memory circuit, with its four noise parameters at `rate`.

    Args:
        family: "repetition", "surface" or "rotated-surface".
        distance: The code's distance.
        rate: The probability that each operation fails.
        rounds: How many times the checks are measured. By default the distance.
        basis: "z" or "x", the basis in which the data are prepared and read.

    Returns:
        The noisy circuit, with its detectors and observable.

    Raises:
        InputError: If an argument is out of range.

    >>> stim_circuit("rotated-surface", 3, 0.001).num_detectors
    24
    """
    task = STIM_TASKS[check_choice(family, "family", STIM_TASKS)]
    distance = check_integer(distance, "distance", minimum=2)
    check_length(distance if family == "repetition" else distance**2)
    rate, rounds = _checked(rate, distance if rounds is None else rounds, basis)
    if family == "repetition" and basis != "z":
        raise InputError("a classical code is kept in the basis 'z' only")
    return stim.Circuit.generated(
        task.format(basis=basis),
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=rate,
        before_round_data_depolarization=rate,
        before_measure_flip_probability=rate,
        after_reset_flip_probability=rate,
    )


def memory_circuit(
    code: CssCode | LinearCode, rate: float, *, rounds: int, basis: str = "z"
) -> stim.Circuit:
    """A memory experiment for any code, with one ancilla a check.

    Each round measures the checks of `basis` and then the others. Resets, CNOTs, measurements and
    the data before each round all fail at `rate`. The CNOTs are in no special order, so one fault
    on an ancilla can spread to several qubits and lower the distance.

    Args:
        code: A classical or CSS code.
        rate: The probability that each operation fails.
        rounds: How many times the checks are measured.
        basis: "z" or "x", the basis in which the data are prepared and read.

    Returns:
        The noisy circuit, with its observables. Detectors have the coordinates (check, round).

    Raises:
        InputError: If an argument is out of range.

    >>> from tnbp import codes
    >>> memory_circuit(codes.toric_code(3), 0.001, rounds=2).num_detectors
    36
    """
    rate, rounds = _checked(rate, rounds, basis)
    other_basis = "x" if basis == "z" else "z"
    checks, logicals = sector(code, other_basis)
    kept, n = checks.shape
    data = range(n)
    one_round = _gate(f"DEPOLARIZE1({rate!r})", data) + _measure_checks(checks, basis, n, rate)
    if isinstance(code, CssCode):
        one_round += _measure_checks(sector(code, basis).checks, other_basis, n + kept, rate)
    ancillas = one_round.num_measurements

    circuit = _reset(data, basis, rate) + one_round
    # The other checks are random in the first round, so their detectors start in the second.
    circuit += _detectors([check - ancillas] for check in range(kept))
    changes = ([check - ancillas, check - 2 * ancillas] for check in range(ancillas))
    circuit += (one_round + _detectors(changes)) * (rounds - 1)
    circuit += _measure(data, basis, rate)
    circuit += _detectors(
        [check - ancillas - n, *(qubit - n for qubit in support)]
        for check, support in enumerate(checks.tolil().rows)
    )
    for index, support in enumerate(logicals.tolil().rows):
        circuit += stim.Circuit(
            _records(f"OBSERVABLE_INCLUDE({index})", (qubit - n for qubit in support))
        )
    return circuit


def _checked(rate: float, rounds: int, basis: str) -> tuple[float, int]:
    check_choice(basis, "basis", ("x", "z"))
    return (
        check_number(rate, "rate", minimum=0, maximum=0.75),
        check_integer(rounds, "rounds", minimum=1, maximum=_MAX_ROUNDS),
    )


def _measure_checks(checks: sp.csr_matrix, basis: str, first: int, rate: float) -> stim.Circuit:
    """Measure each check onto its ancilla, which are numbered from `first`."""
    ancillas = range(first, first + checks.shape[0])
    circuit = _reset(ancillas, basis, rate)
    for layer in _disjoint_layers(checks):
        pairs = [(qubit, first + check) for check, qubit in layer]
        targets = [qubit for pair in pairs for qubit in (pair if basis == "z" else pair[::-1])]
        circuit += _gate("CX", targets) + _gate(f"DEPOLARIZE2({rate!r})", targets)
        circuit.append("TICK")
    return circuit + _measure(ancillas, basis, rate)


def _disjoint_layers(checks: sp.csr_matrix) -> list[list[tuple[int, int]]]:
    """The (check, qubit) pairs in layers that use no check or qubit twice: a greedy colouring."""
    layers: dict[int, list[tuple[int, int]]] = {}
    busy: list[set[int]] = [set() for _ in range(checks.shape[1])]
    for check, support in enumerate(checks.tolil().rows):
        taken: set[int] = set()
        for qubit in support:
            layer = next(free for free in count() if free not in taken and free not in busy[qubit])
            taken.add(layer)
            busy[qubit].add(layer)
            layers.setdefault(layer, []).append((check, qubit))
    return [layers[layer] for layer in sorted(layers)]


def _reset(qubits: range, basis: str, rate: float) -> stim.Circuit:
    return _gate(f"R{basis.upper()}", qubits) + _flip(qubits, basis, rate)


def _measure(qubits: range, basis: str, rate: float) -> stim.Circuit:
    return _flip(qubits, basis, rate) + _gate(f"M{basis.upper()}", qubits)


def _flip(qubits: range, basis: str, rate: float) -> stim.Circuit:
    return _gate(f"{'X' if basis == 'z' else 'Z'}_ERROR({rate!r})", qubits)


def _gate(name: str, targets: Iterable[int]) -> stim.Circuit:
    # Parsing text is far faster than stim's append.
    return stim.Circuit(f"{name} {' '.join(map(str, targets))}")


def _records(name: str, offsets: Iterable[int]) -> str:
    return " ".join([name, *(f"rec[{back}]" for back in offsets)])


def _detectors(groups: Iterable[Iterable[int]]) -> stim.Circuit:
    """One round's detectors, check by check."""
    lines = [_records(f"DETECTOR({check}, 0)", group) for check, group in enumerate(groups)]
    return stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 1)"]))
