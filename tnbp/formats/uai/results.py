"""Answers in the format of the UAI inference competitions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tnbp.formats.text import FilePath, excerpt
from tnbp.formats.uai.tokens import Tokens
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError
from tnbp.support.files import atomic_write

TASKS = ("PR", "MAR", "MAP", "MMAP")
_NEXT_SOLUTION = "-BEGIN-"  # a solver appends each better answer after this word


@dataclass(frozen=True)
class UaiResult:
    """The answer to one task.

    Attributes:
        task: "PR", "MAR", "MAP" or "MMAP".
        value: For "PR" the natural logarithm of Z, although a file holds log10. For "MAR" it
            maps each variable to its probabilities, and for "MAP" and "MMAP" to its state.
    """

    task: str
    value: Any


def format_uai_result(result: UaiResult) -> str:
    """The text of a result file.

    >>> print(format_uai_result(UaiResult("MMAP", {3: 1, 7: 0})), end="")
    MMAP
    2 3 1 7 0
    """
    task, value = check_choice(result.task, "task", TASKS), result.value
    if task == "PR":
        return f"PR\n{check_number(value, 'ln Z') / math.log(10):.15g}\n"
    if not isinstance(value, Mapping):
        raise InputError(f"a {task} result maps variables to their answers")
    if task != "MMAP" and set(value) != set(range(len(value))):
        raise InputError(f"a {task} result needs the variables 0 to {len(value) - 1}")
    words: list[object] = [len(value)]
    for variable in value if task == "MMAP" else range(len(value)):
        if task == "MAR":
            words += [len(value[variable]), *(f"{p:.12g}" for p in np.asarray(value[variable]))]
            continue
        if task == "MMAP":
            words.append(check_integer(variable, "a variable"))
        words.append(check_integer(value[variable], f"the state of variable {variable}"))
    return f"{task}\n{' '.join(map(str, words))}\n"


def write_uai_result(path: FilePath, result: UaiResult) -> None:
    """Write a result file.

    Args:
        path: The file to write.
        result: The task and its answer.

    Raises:
        InputError: If the answer does not fit the task, or the file cannot be written.
    """
    text = format_uai_result(result)
    with atomic_write(path) as stream:
        stream.write(text)


def read_uai_result(path: FilePath) -> UaiResult:
    """Read a result file, such as a competition's `.MAR`.

    Args:
        path: A file that starts with PR, MAR, MAP (or MPE) or MMAP. A line may then count the
            samples of evidence, of which there must be one.

    Returns:
        Its answer. Of several solutions, separated by `-BEGIN-`, the last.

    Raises:
        InputError: If the file cannot be read or is malformed. The message gives the line.
    """
    tokens = Tokens(path)
    heading = tokens.word("the task")
    task = heading.upper().replace("MPE", "MAP")
    if task not in TASKS:
        raise tokens.error(f"a result starts with PR, MAR, MAP or MMAP, not {excerpt(heading)}")
    tokens.skip(_NEXT_SOLUTION)
    while True:
        value = _read_solution(tokens, task)
        if not tokens.skip(_NEXT_SOLUTION):
            return UaiResult(task, value)
        tokens.skip(heading)


def _read_solution(tokens: Tokens, task: str) -> Any:
    """One answer, which the older form of the format puts after a count of evidence samples."""
    start = tokens.position
    try:
        return _read_samples(tokens, task, 1)[0]
    except InputError as uncounted:
        tokens.position = start
        try:
            answers = _read_samples(tokens, task, tokens.integer("the samples", minimum=1))
        except InputError:
            raise uncounted from None
    if len(answers) > 1:
        cause = f"holds answers for {len(answers)} samples of evidence: keep one of them"
        raise tokens.error(cause, start - tokens.position)
    return answers[0]


def _read_samples(tokens: Tokens, task: str, samples: int) -> list[Any]:
    answers = [
        _read_log_partition(tokens) if task == "PR" else _read_answers(tokens, task)
        for _ in range(samples)
    ]
    end = tokens.position
    if not tokens.skip(_NEXT_SOLUTION):
        tokens.finish("the result")
    tokens.position = end
    return answers


def _read_log_partition(tokens: Tokens) -> float:
    word = tokens.word("log10 of the partition function")
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not value < math.inf:
        raise tokens.error(f"expected log10 of the partition function, not {excerpt(word)}")
    return value * math.log(10)


def _read_answers(tokens: Tokens, task: str) -> dict[int, Any]:
    answers: dict[int, Any] = {}
    for position in range(tokens.count("the number of variables")):
        variable = tokens.integer("a query variable") if task == "MMAP" else position
        if variable in answers:
            raise tokens.error(f"variable {variable} is listed twice")
        if task != "MAR":
            answers[variable] = tokens.integer(f"the state of variable {variable}")
        elif size := tokens.count(f"the size of variable {variable}"):
            answers[variable] = tokens.weights(size, f"the marginal of variable {variable}")
        else:
            raise tokens.error(f"variable {variable} has no states")
    return answers
