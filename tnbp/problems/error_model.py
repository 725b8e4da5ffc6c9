"""From stim's detector error models to mechanisms: expand the loops, then merge equal lines."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse
import stim

from tnbp.support.errors import InputError, InputTooLargeError

MAX_ERRORS = 20_000_000
MAX_TARGETS = 200_000_000
MAX_DETECTORS = 10_000_000
MAX_OBSERVABLES = 100_000
MAX_QUBITS = 1_000_000
MAX_NESTING = 100


class _Errors(NamedTuple):
    """Error lines with every loop unrolled. Observable k is the target -1 - k."""

    probabilities: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    targets: np.ndarray


class _Block:
    """The body of a ``repeat``, or the whole model. Its size is known before it is unrolled."""

    def __init__(self) -> None:
        self.shift = 0
        self.detectors = 0
        self.observables = 0
        self.num_errors = 0
        self.num_targets = 0
        self._runs: list[tuple[list[float], list[int], list[int], list[int]]] = [([], [], [], [])]
        self._loops: list[tuple[_Block, int, int]] = []  # loop i stands between runs i and i + 1

    def add_targets(self, words: list[str]) -> list[int]:
        """Note the targets' range, and return those that occur an odd number of times."""
        odd: set[int] = set()
        for word in words:
            if word[0] == "D":
                target = int(word[1:]) + self.shift
                self.detectors = max(self.detectors, target + 1)
            elif word[0] == "L":
                target = -1 - int(word[1:])
                self.observables = max(self.observables, -target)
            else:
                continue  # "^" only suggests a decomposition
            odd ^= {target}
        return sorted(odd)

    def add_error(self, probability: float, words: list[str], line: int) -> None:
        odd = self.add_targets(words)
        probabilities, lines, lengths, targets = self._runs[-1]
        probabilities.append(probability)
        lines.append(line)
        lengths.append(len(odd))
        targets += odd
        self.num_errors += 1
        self.num_targets += len(odd)

    def add_loop(self, body: "_Block", count: int) -> None:
        if count == 0:
            return
        if body.detectors:
            last = self.shift + (count - 1) * body.shift + body.detectors
            self.detectors = max(self.detectors, last)
        if body.num_errors:
            self._loops.append((body, count, self.shift))
            self._runs.append(([], [], [], []))
        self.observables = max(self.observables, body.observables)
        self.num_errors += count * body.num_errors
        self.num_targets += count * body.num_targets
        self.shift += count * body.shift

    def unroll(self) -> _Errors:
        pieces = []
        for position, (probabilities, *integers) in enumerate(self._runs):
            arrays = (np.array(values, np.int32) for values in integers)
            pieces.append(_Errors(np.array(probabilities, np.float64), *arrays))
            if position < len(self._loops):
                body, count, shift = self._loops[position]
                pieces.append(_repeat(body.unroll(), count, shift, body.shift))
        return _Errors(*map(np.concatenate, zip(*pieces, strict=True)))


def _repeat(body: _Errors, count: int, first_shift: int, shift: int) -> _Errors:
    repeated = _Errors(*(np.tile(values, count) for values in body))
    is_detector = body.targets >= 0
    if is_detector.any():
        shifts = first_shift + np.arange(count) * (shift if count > 1 else 0)
        repeated.targets.reshape(count, -1)[:, is_detector] += shifts.astype(np.int32)[:, None]
    return repeated


def _split_instruction(text: str) -> tuple[str, str, list[str]]:
    """The name, the argument and the targets of a line as stim prints it."""
    if "[" in text:
        text = text[: text.index("[")] + text[text.rindex("]") + 1 :]
    if "(" not in text:
        name, *words = text.split()
        return name, "", words
    name, _, rest = text.partition("(")
    argument, _, targets = rest.partition(")")
    return name.strip(), argument, targets.split()


def _parse_block(lines: Iterator[tuple[int, str]], depth: int) -> _Block:
    if depth > MAX_NESTING:
        raise InputTooLargeError(f"the error model nests repeat more than {MAX_NESTING} deep")
    block = _Block()
    for number, text in lines:
        if not text.strip():
            continue
        name, argument, words = _split_instruction(text)
        if name == "error":
            block.add_error(float(argument), words, number)
        elif name == "shift_detectors":
            block.shift += int(words[0])
        elif name == "repeat":
            block.add_loop(_parse_block(lines, depth + 1), int(words[0]))
        elif name == "}":
            break
        else:
            block.add_targets(words)
    return block


def check_size(count: int, limit: int, what: str, subject: str = "the error model") -> None:
    """Refuse a size past its limit."""
    if count > limit:
        raise InputTooLargeError(
            f"{subject} has {count:,} {what} with every repeat expanded, past the limit of "
            f"{limit:,}"
        )


def _first_equal_line(errors: _Errors) -> np.ndarray:
    """For each line, the first line with the same detectors and observables."""
    starts = np.cumsum(errors.lengths, dtype=np.int64) - errors.lengths
    first = np.empty(len(starts), np.int64)
    for length in np.unique(errors.lengths):
        lines = np.flatnonzero(errors.lengths == length)
        if length == 0:
            first[lines] = lines[0]
            continue
        rows = errors.targets[starts[lines, None] + np.arange(length)]
        keys = rows.view(np.dtype((np.void, rows.itemsize * int(length)))).ravel()
        _, earliest, group = np.unique(keys, return_index=True, return_inverse=True)
        first[lines] = lines[earliest[group]]
    return first


def merge_priors(probabilities: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each group, the probability that an odd number of its members happen."""
    with np.errstate(divide="ignore"):
        log_biases = np.log1p(-2 * np.minimum(probabilities, 1 - probabilities))
    rare = -np.expm1(np.bincount(groups, log_biases)) / 2
    merged = np.where(np.bincount(groups, probabilities > 0.5) % 2 == 1, 1 - rare, rare + 0.0)
    alone = np.bincount(groups)[groups] == 1
    merged[groups[alone]] = probabilities[alone]
    return merged


class Mechanisms(NamedTuple):
    """A model's merged mechanisms, and where each of its unrolled error lines went."""

    check_matrix: scipy.sparse.csr_matrix
    observables: scipy.sparse.csr_matrix
    priors: np.ndarray
    mechanism_of_error: np.ndarray
    line_of_error: np.ndarray


def read_mechanisms(dem: stim.DetectorErrorModel) -> Mechanisms:
    """One mechanism for each distinct set of detectors and observables, in order of appearance."""
    model = _parse_block(enumerate(str(dem).split("\n"), start=1), 0)
    check_size(model.num_errors, MAX_ERRORS, "errors")
    check_size(model.num_targets, MAX_TARGETS, "targets")
    check_size(model.detectors, MAX_DETECTORS, "detectors")
    check_size(model.observables, MAX_OBSERVABLES, "observables")
    errors = model.unroll()
    if not np.all((errors.probabilities >= 0) & (errors.probabilities <= 1)):
        raise InputError("the error model has a probability outside [0, 1]")
    kept, mechanism_of_error = np.unique(_first_equal_line(errors), return_inverse=True)
    rows = np.where(errors.targets >= 0, errors.targets, model.detectors - 1 - errors.targets)
    starts = np.concatenate([[0], np.cumsum(errors.lengths, dtype=np.int64)])
    shape = (model.detectors + model.observables, len(errors.lengths))
    columns = scipy.sparse.csc_matrix((np.ones(len(rows), np.uint8), rows, starts), shape)
    stacked = columns[:, kept].tocsr()
    return Mechanisms(
        stacked[: model.detectors],
        stacked[model.detectors :],
        merge_priors(errors.probabilities, mechanism_of_error),
        mechanism_of_error,
        errors.lines,
    )


def _count_targets(circuit: stim.Circuit, depth: int) -> int:
    if depth > MAX_NESTING:
        raise InputTooLargeError(f"the circuit nests REPEAT more than {MAX_NESTING} deep")
    return sum(
        step.repeat_count * (1 + _count_targets(step.body_copy(), depth + 1))
        if isinstance(step, stim.CircuitRepeatBlock)
        else 1 + len(step.targets_copy())
        for step in circuit[:]
    )


def model_of_circuit(circuit: stim.Circuit, *, decompose: bool = False) -> stim.DetectorErrorModel:
    """The circuit's error model. Disjoint channels are approximated as sinter does."""
    check_size(_count_targets(circuit, 0), MAX_TARGETS, "targets", "the circuit")
    check_size(circuit.num_qubits, MAX_QUBITS, "qubits", "the circuit")
    check_size(circuit.num_detectors, MAX_DETECTORS, "detectors", "the circuit")
    check_size(circuit.num_observables, MAX_OBSERVABLES, "observables", "the circuit")
    try:
        return circuit.detector_error_model(
            decompose_errors=decompose, approximate_disjoint_errors=True
        )
    except (ValueError, IndexError) as error:
        if decompose:
            raise InputError(
                "the model is not graphlike: stim cannot split its errors into parts "
                "of at most two detectors"
            ) from error
        raise InputError(f"the circuit has no error model: {str(error).splitlines()[0]}") from error


def widest_part(dem: stim.DetectorErrorModel) -> int:
    """The most detectors in any ``^``-separated part of an error that can happen."""
    widest = 0
    for text in str(dem).split("\n"):
        if text.lstrip().startswith("error"):
            _, probability, words = _split_instruction(text)
            if float(probability) > 0:
                widest = max(widest, *(part.count("D") for part in "".join(words).split("^")))
    return widest


def write_model(
    check_matrix: scipy.sparse.csr_matrix, observables: scipy.sparse.csr_matrix, priors: np.ndarray
) -> stim.DetectorErrorModel:
    """A model with one line a mechanism, which declares its last detector and observable."""
    detectors, logicals = check_matrix.shape[0], observables.shape[0]
    names = [f"D{row}" for row in range(detectors)] + [f"L{row}" for row in range(logicals)]
    columns = scipy.sparse.vstack([check_matrix, observables]).tocsc()
    starts, rows = columns.indptr.tolist(), columns.indices.tolist()
    lines = [
        f"error({prior!r}) " + " ".join(names[row] for row in rows[start:end])
        for prior, start, end in zip(priors.tolist(), starts, starts[1:], strict=False)
    ]
    if detectors:
        lines.append(f"detector D{detectors - 1}")
    if logicals:
        lines.append(f"logical_observable L{logicals - 1}")
    return stim.DetectorErrorModel("\n".join(lines))
