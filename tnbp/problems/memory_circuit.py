"""Noisy stim circuits that keep a code's logical state for some rounds."""

from collections.abc import Iterable
from itertools import count

import scipy.sparse as sp
import stim

from tnbp.codes.css import CssCode
from tnbp.codes.families import polynomial_matrix
from tnbp.codes.linear import LinearCode
from tnbp.codes.names import BICYCLE_CODES, code_by_name
from tnbp.codes.sectors import Sector, sector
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
_TICK = stim.Circuit("TICK")

_BICYCLE_DISTANCES = {72: 6, 90: 10, 108: 10, 144: 12, 288: 18}
# The term of A (0 to 2) or of B (3 to 5) whose qubit each kind of check meets in each tick.
_BICYCLE_X_TERMS = (None, 1, 4, 3, 5, 0, 2)
_BICYCLE_Z_TERMS = (0, 2, 3, 4, 5, 1, None)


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
    circuit = _reset(data, basis, rate) + one_round
    ancillas = one_round.num_measurements
    circuit += _first_detectors(range(kept), ancillas)
    circuit += (one_round + _changes(ancillas)) * (rounds - 1)
    circuit += _measure(data, basis, rate)
    return circuit + _read_out(Sector(checks, logicals), range(kept), ancillas)


def bicycle_circuit(
    length: int, rate: float, *, rounds: int | None = None, basis: str = "z"
) -> stim.Circuit:
    """A memory experiment on a bivariate bicycle code, with the schedule of arXiv:2308.07915.

    A round has seven layers of CNOTs. Resets, CNOTs, idle qubits and the measurements of checks all
    fail at `rate`. The last reading of the data is perfect.

    Args:
        length: The number of data qubits: 72, 90, 108, 144 or 288.
        rate: The probability that each operation fails.
        rounds: How many times the checks are measured. By default the code's distance.
        basis: "z" or "x", the basis in which the data are prepared and read.

    Returns:
        The noisy circuit. Its qubits are the data, the X checks' ancillas and the Z checks'.
        Detectors have the coordinates (check, round), with the Z checks first.

    Raises:
        InputError: If an argument is out of range.

    >>> bicycle_circuit(144, 0.003).num_detectors
    1728
    """
    code = code_by_name(f"bicycle:{check_integer(length, 'length')}")
    rate, rounds = _checked(rate, _BICYCLE_DISTANCES[length] if rounds is None else rounds, basis)
    n, half = code.n, code.n // 2
    kept = range(half) if basis == "z" else range(half, n)

    circuit = _reset(range(half, n), basis, rate) + _reset(range(n + half, 2 * n), "z", rate)
    circuit += _TICK + _reset(range(half), basis, rate)
    circuit += _bicycle_round(n, rate, first=True, last=rounds == 1) + _first_detectors(kept, n)
    if rounds > 1:
        circuit += (_bicycle_round(n, rate, first=False, last=False) + _changes(n)) * (rounds - 2)
        circuit += _bicycle_round(n, rate, first=False, last=True) + _changes(n)
    circuit += _gate(f"M{basis.upper()}", range(n))
    return circuit + _read_out(sector(code, "x" if basis == "z" else "z"), kept, n)


def _bicycle_round(n: int, rate: float, *, first: bool, last: bool) -> stim.Circuit:
    """Seven ticks of CNOTs, and one in which the X checks are read."""
    half = n // 2
    x_order, y_order, a, b = BICYCLE_CODES[n]
    terms = [polynomial_matrix(term, x_order, y_order) for term in f"{a}+{b}".split("+")]
    # For each of the six terms, the qubit that it gives each check: hx = [A|B], hz = [B^T|A^T].
    of_x = [term.indices + half * (place >= 3) for place, term in enumerate(terms)]
    of_z = [term.T.tocsr().indices + half * (place < 3) for place, term in enumerate(terms)]
    x_ancillas, z_ancillas = range(n, n + half), range(n + half, 2 * n)
    z_terms = list(_BICYCLE_Z_TERMS)
    if last:  # the Z checks finish a tick later, so that all qubits are read at once
        z_terms[5:] = None, z_terms[5]
    read_z = _gate(f"M({rate!r})", z_ancillas)

    circuit = _reset(x_ancillas, "x", rate)
    for tick, (x_term, z_term) in enumerate(zip(_BICYCLE_X_TERMS, z_terms, strict=True)):
        pairs: list[tuple[int, int]] = []
        if x_term is not None:
            pairs += zip(x_ancillas, of_x[x_term], strict=True)
        if z_term is not None:
            pairs += zip(of_z[z_term], z_ancillas, strict=True)
        targets = [qubit for pair in pairs for qubit in pair]
        circuit += _gate("CX", targets) + _gate(f"DEPOLARIZE2({rate!r})", targets)
        waiting = [*range(n), *(z_ancillas if last else ())]
        if (idle := sorted(set(waiting) - set(targets))) and not (first and tick == 0):
            circuit += _gate(f"DEPOLARIZE1({rate!r})", idle)
        circuit += read_z + _TICK if tick == 6 and not last else _TICK
    read_x = _gate(f"MX({rate!r})", x_ancillas)
    if last:
        return circuit + read_z + read_x
    circuit += read_x + _reset(z_ancillas, "z", rate)
    return circuit + _gate(f"DEPOLARIZE1({rate!r})", range(n)) + _TICK


def _first_detectors(kept: range, ancillas: int) -> stim.Circuit:
    """The checks of the other basis are random in the first round, and get no detectors."""
    return _detectors({check: [check - ancillas] for check in kept})


def _changes(ancillas: int) -> stim.Circuit:
    return _detectors({at: [at - ancillas, at - 2 * ancillas] for at in range(ancillas)})


def _read_out(part: Sector, kept: range, ancillas: int) -> stim.Circuit:
    """The detectors and observables that follow the measurement of the data."""
    n = part.checks.shape[1]
    circuit = _detectors(
        {
            check: [check - ancillas - n, *(qubit - n for qubit in support)]
            for check, support in zip(kept, part.checks.tolil().rows, strict=True)
        }
    )
    for index, support in enumerate(part.logicals.tolil().rows):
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


def _detectors(groups: dict[int, list[int]]) -> stim.Circuit:
    """One round's detectors, check by check."""
    lines = [_records(f"DETECTOR({check}, 0)", group) for check, group in groups.items()]
    return stim.Circuit("\n".join([*lines, "SHIFT_COORDS(0, 1)"]))
