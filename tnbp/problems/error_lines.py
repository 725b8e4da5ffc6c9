"""The error lines of a detector error model, as arrays with every loop unrolled.

stim parses and validates the model, and we read only the regular text that it prints. Its own
iteration would make a Python object of every target of every round, gives no line numbers, and
cannot tell the number of targets before it has expanded them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import stim

from tnbp.problems.limits import (
    MAX_DETECTORS,
    MAX_ERRORS,
    MAX_NESTING,
    MAX_OBSERVABLES,
    MAX_TARGETS,
    check_size,
)
from tnbp.support.errors import InputError, InputTooLargeError

_PAST_THE_LIMITS = 2**61  # a shift that still adds to any target without overflow
_ONLY_NUMBERS = bytes.maketrans(b"DL^", b"   ")


class ErrorLines(NamedTuple):
    """A model's errors with every loop unrolled, in the order in which stim numbers them.

    Attributes:
        probabilities: of each error.
        lines: each error's line in ``str(dem)``, from 1.
        lengths: the number of targets of each error.
        targets: those of all errors, end to end. Observable k is the target -1 - k.
    """

    probabilities: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    targets: np.ndarray


class _Targets(NamedTuple):
    """Errors as they are written. Each target has the number of its error, and that of its part."""

    probabilities: np.ndarray
    targets: np.ndarray
    errors: np.ndarray
    parts: np.ndarray


def _read_errors(lines: Sequence[str]) -> _Targets:
    halves = [_untagged(text).partition(")") for text in lines]
    probabilities = np.array([float(head.partition("(")[2]) for head, _, _ in halves])
    text = "\n".join([targets for _, _, targets in halves]).encode()
    letters = np.frombuffer(text, np.uint8)
    marks = letters[(letters > ord("9")) | (letters == ord("\n"))]
    is_target = (marks == ord("D")) | (marks == ord("L"))
    # With no number at all, numpy would read a 0.
    numbers = np.fromstring(text.translate(_ONLY_NUMBERS), np.int64, sep=" ")[: is_target.sum()]
    return _Targets(
        probabilities,
        np.where(marks[is_target] == ord("D"), numbers, -1 - numbers),
        np.cumsum(marks == ord("\n"))[is_target],
        np.cumsum(~is_target)[is_target],
    )


def _odd_targets(groups: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a group and a target that occur an odd number of times, ascending."""
    distinct, ranks = np.unique(targets, return_inverse=True)
    pairs, counts = np.unique(groups * len(distinct) + ranks, return_counts=True)
    groups, ranks = np.divmod(pairs[counts % 2 == 1], max(1, len(distinct)))
    return groups, distinct[ranks]


class _Block:
    """The body of a ``repeat``, or the whole model. Its size is known before it is unrolled."""

    def __init__(self) -> None:
        self.shift = 0
        self.detectors = 0
        self.observables = 0
        self.num_steps = 0
        self.num_errors = 0
        self.num_targets = 0
        self._unread: list[tuple[str, int, int]] = []  # an error's text, line and shift
        self._runs: list[ErrorLines] = []
        self._loops: list[tuple[_Block, int, int]] = []  # loop i stands between runs i and i + 1

    def declare(self, words: list[str]) -> None:
        """Note the range of a declaration's targets."""
        for word in words:
            if word[0] == "D":
                self.detectors = max(self.detectors, int(word[1:]) + self.shift + 1)
            elif word[0] == "L":
                self.observables = max(self.observables, int(word[1:]) + 1)

    def add_error(self, text: str, line: int) -> None:
        self._unread.append((text, line, min(self.shift, _PAST_THE_LIMITS)))

    def end_run(self) -> None:
        """Read the errors since the last loop, all at once."""
        texts, lines, shifts = zip(*self._unread, strict=True) if self._unread else ((), (), ())
        found, self._unread = _read_errors(texts), []
        shifted = found.targets + np.array(shifts, np.int64)[found.errors] * (found.targets >= 0)
        self.detectors = max(self.detectors, int(shifted.max(initial=-1)) + 1)
        self.observables = max(self.observables, -int(shifted.min(initial=0)))
        errors, targets = _odd_targets(found.errors, shifted)
        arrays = lines, np.bincount(errors, minlength=len(texts)), targets
        self._runs.append(ErrorLines(found.probabilities, *(np.array(a, np.int32) for a in arrays)))
        self.num_errors += len(texts)
        self.num_targets += len(targets)

    def add_loop(self, body: "_Block", count: int) -> None:
        # stim counts the observables of a loop that never runs, but not its detectors.
        self.observables = max(self.observables, body.observables)
        if count == 0:
            return
        if body.detectors:
            last = self.shift + (count - 1) * body.shift + body.detectors
            self.detectors = max(self.detectors, last)
        if body.num_errors:
            self._loops.append((body, count, self.shift))
            self.end_run()
        self.num_steps += count * (body.num_steps + 1)
        self.num_errors += count * body.num_errors
        self.num_targets += count * body.num_targets
        self.shift += count * body.shift

    def unroll(self) -> ErrorLines:
        pieces = []
        for position, run in enumerate(self._runs):
            pieces.append(run)
            if position < len(self._loops):
                body, count, shift = self._loops[position]
                pieces.append(_repeat(body.unroll(), count, shift, body.shift))
        return ErrorLines(*map(np.concatenate, zip(*pieces, strict=True)))


def _repeat(body: ErrorLines, count: int, first_shift: int, shift: int) -> ErrorLines:
    repeated = ErrorLines(*(np.tile(values, count) for values in body))
    is_detector = body.targets >= 0
    if is_detector.any():
        shifts = first_shift + np.arange(count) * (shift if count > 1 else 0)
        repeated.targets.reshape(count, -1)[:, is_detector] += shifts.astype(np.int32)[:, None]
    return repeated


def _untagged(text: str) -> str:
    return text[: text.index("[")] + text[text.rindex("]") + 1 :] if "[" in text else text


def split_instruction(text: str) -> tuple[str, str, list[str]]:
    """The name, the argument and the targets of a line as stim prints it."""
    if "(" not in (text := _untagged(text)):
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
        block.num_steps += 1
        if text.lstrip().startswith("error"):
            block.add_error(text, number)
            continue
        name, _, words = split_instruction(text)
        if name == "shift_detectors":
            block.shift += int(words[0])
        elif name == "repeat":
            block.add_loop(_parse_block(lines, depth + 1), int(words[0]))
        elif name == "}":
            break
        else:
            block.declare(words)
    block.end_run()
    return block


class UnrolledModel(NamedTuple):
    """What one reading of a model finds.

    Attributes:
        errors: its errors.
        detectors: the number of detectors.
        observables: the number of observables.
        steps: the instructions of all kinds that stim would run through to flatten it.
    """

    errors: ErrorLines
    detectors: int
    observables: int
    steps: int


def unroll_model(dem: stim.DetectorErrorModel) -> UnrolledModel:
    """The model's errors. A model past a limit is refused before it is expanded."""
    model = _parse_block(enumerate(str(dem).split("\n"), start=1), 0)
    check_size(model.num_errors, MAX_ERRORS, "errors")
    check_size(model.num_targets, MAX_TARGETS, "targets")
    check_size(model.detectors, MAX_DETECTORS, "detectors")
    check_size(model.observables, MAX_OBSERVABLES, "observables")
    errors = model.unroll()
    if not np.all((errors.probabilities >= 0) & (errors.probabilities <= 1)):
        raise InputError("the error model has a probability outside [0, 1]")
    return UnrolledModel(errors, model.detectors, model.observables, model.num_steps)


def tag_of_line(text: str) -> str:
    """The tag of a printed instruction, with stim's escapes undone; empty if it has none."""
    if "[" not in text:
        return ""
    escaped = text[text.index("[") + 1 : text.rindex("]")]
    return stim.DetectorErrorModel(f"error[{escaped}](0)")[0].tag if "\\" in escaped else escaped


def widest_part(dem: stim.DetectorErrorModel) -> int:
    """The most detectors in any ``^``-separated part of an error that can happen."""
    lines = str(dem).split("\n")
    found = _read_errors([text for text in lines if text.lstrip().startswith("error")])
    counted = (found.targets >= 0) & (found.probabilities > 0)[found.errors]
    parts, _ = _odd_targets(found.parts[counted], found.targets[counted])
    return int(np.bincount(parts).max(initial=0))


def split_parts(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """The model in which each `^`-separated part of an error is an error of its own."""
    lines = []
    for line in str(dem.without_tags()).split("\n"):
        # Only error lines hold "^", and each part repeats their head, "error(p)".
        lines.append(line.replace("^", f"\n{line[: line.find(')') + 1]}"))
    return stim.DetectorErrorModel("\n".join(lines))
