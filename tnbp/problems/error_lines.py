"""The error lines of a detector error model, as arrays with every loop unrolled.

stim parses and validates the model, and we read only the regular text that it prints. Its own
iteration would make a Python object of every target of every round, gives no line numbers, and
cannot tell the number of targets before it has expanded them.
"""

from collections.abc import Iterator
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


class _Block:
    """The body of a ``repeat``, or the whole model. Its size is known before it is unrolled."""

    def __init__(self) -> None:
        self.shift = 0
        self.detectors = 0
        self.observables = 0
        self.num_steps = 0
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
        # stim counts the observables of a loop that never runs, but not its detectors.
        self.observables = max(self.observables, body.observables)
        if count == 0:
            return
        if body.detectors:
            last = self.shift + (count - 1) * body.shift + body.detectors
            self.detectors = max(self.detectors, last)
        if body.num_errors:
            self._loops.append((body, count, self.shift))
            self._runs.append(([], [], [], []))
        self.num_steps += count * (body.num_steps + 1)
        self.num_errors += count * body.num_errors
        self.num_targets += count * body.num_targets
        self.shift += count * body.shift

    def unroll(self) -> ErrorLines:
        pieces = []
        for position, (probabilities, *integers) in enumerate(self._runs):
            arrays = (np.array(values, np.int32) for values in integers)
            pieces.append(ErrorLines(np.array(probabilities, np.float64), *arrays))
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


def split_instruction(text: str) -> tuple[str, str, list[str]]:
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
        name, argument, words = split_instruction(text)
        block.num_steps += 1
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


def _count_flipped(part: str) -> int:
    """The detectors that a part of an error flips. One that is named twice cancels."""
    odd: set[str] = set()
    for word in part.split():
        odd ^= {word}
    return sum(word[0] == "D" for word in odd)


def widest_part(dem: stim.DetectorErrorModel) -> int:
    """The most detectors in any ``^``-separated part of an error that can happen."""
    widest = 0
    for text in str(dem).split("\n"):
        if text.lstrip().startswith("error"):
            _, probability, words = split_instruction(text)
            if float(probability) > 0:
                widest = max(widest, *map(_count_flipped, " ".join(words).split("^")))
    return widest


def split_parts(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """The model in which each `^`-separated part of an error is an error of its own."""
    lines = []
    for line in str(dem.without_tags()).split("\n"):
        # Only error lines hold "^", and each part repeats their head, "error(p)".
        lines.append(line.replace("^", f"\n{line[: line.find(')') + 1]}"))
    return stim.DetectorErrorModel("\n".join(lines))
