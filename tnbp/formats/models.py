"""stim circuits and detector error models, with errors that name the line."""

import os
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import stim

from tnbp.formats.text import FilePath, check_letters, error_at, excerpt, read_text
from tnbp.problems.limits import MAX_NESTING
from tnbp.support.errors import InputError, InputTooLargeError

_Model = TypeVar("_Model")
_STIM_ERRORS = (ValueError, IndexError, RuntimeError)
# A tag may hold a #, so this takes a line only if its tags are whole.
_COMMENT = re.compile(r"^[^#\[]*(?:\[[^\]\ufffd]*\][^#\[]*)*#.*")


def read_circuit(path: FilePath) -> stim.Circuit:
    """Read a circuit in stim's text format.

    Args:
        path: The file.

    Returns:
        The circuit.

    Raises:
        InputError: If the file is not a circuit. The message names the line.
        OSError: If the file cannot be read.
    """
    text = read_text(path)
    hint = "this is a detector error model, not a circuit"
    return _parse(text, os.fspath(path), stim.Circuit, stim.DetectorErrorModel, hint)


def read_dem(path: FilePath) -> stim.DetectorErrorModel:
    """Read a detector error model in stim's text format.

    Args:
        path: The file.

    Returns:
        The model.

    Raises:
        InputError: If the file is not an error model. The message names the line.
        OSError: If the file cannot be read.
    """
    text = read_text(path)
    hint = "this is a circuit, not a detector error model"
    return _parse(text, os.fspath(path), stim.DetectorErrorModel, stim.Circuit, hint)


def _parse(
    text: str,
    name: str,
    parser: Callable[[str], _Model],
    other_parser: Callable[[str], object],
    hint: str,
) -> _Model:
    check_letters(text, name, _COMMENT)
    _check_blocks(text, name)
    try:
        return parser(text)
    except _STIM_ERRORS as error:
        cause = _cause(error)
    # stim does not say where it stopped, so try the lines one by one.
    for number, line in _instructions(text):
        alone = line.lstrip("} \t") + "\n" + "}" * _braces(line).count("{")
        if (fault := _fault(parser, alone)) is not None:
            wrong_kind = _fault(other_parser, text) is None
            raise error_at(name, number, f"{excerpt(line)}: {hint if wrong_kind else fault}")
    raise InputError(f"{name}: {cause}")


def _check_blocks(text: str, name: str) -> None:
    """stim recurses on blocks, so a very deep nest would overflow its stack."""
    if "{" not in text and "}" not in text:
        return
    opened: list[int] = []
    for number, line in _instructions(text):
        for brace in _braces(line):
            if brace == "{":
                opened.append(number)
            elif not opened:
                raise error_at(name, number, "this '}' closes no block")
            else:
                opened.pop()
            if len(opened) > MAX_NESTING:
                raise InputTooLargeError(
                    f"{name}, line {number}: blocks nest deeper than the limit of {MAX_NESTING}"
                )
    if opened:
        raise error_at(name, opened[-1], "this block is never closed: is the file truncated?")


def _instructions(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if stripped := line.strip():
            yield number, stripped


def _braces(line: str) -> str:
    """The braces of a line, apart from those in its tags and its comment."""
    if "{" not in line and "}" not in line:
        return ""
    braces, in_tag = [], False
    for character in line:
        if in_tag:
            in_tag = character != "]"
        elif character == "#":
            break
        elif character == "[":
            in_tag = True
        elif character in "{}":
            braces.append(character)
    return "".join(braces)


def _fault(parser: Callable[[str], object], text: str) -> str | None:
    try:
        parser(text)
    except _STIM_ERRORS as error:
        return _cause(error)
    return None


def _cause(error: Exception) -> str:
    if isinstance(error, UnicodeDecodeError):  # stim quoted half of a character
        return "a character that is not ASCII stands outside a comment"
    return str(error).strip().partition("\n")[0][:200]
