"""Errors that keep their cause apart from their advice, so that whoever shows one can word it."""

from typing import NamedTuple, TypeVar

_Error = TypeVar("_Error", bound=Exception)


class _Advice(NamedTuple):
    cause: str
    python: tuple[str, ...] = ()  # remedies that name functions and arguments
    flags: tuple[str, ...] = ()  # remedies that name a command's flags


def _advice_of(error: BaseException) -> _Advice:
    return vars(error).get("advice") or _Advice(str(error))


def _sentence(cause: str, remedies: tuple[str, ...]) -> str:
    return f"{cause}: {', or '.join(remedies)}" if remedies else cause


def add_remedy(error: _Error, *, python: str, flags: str | None = None) -> _Error:
    """Give an error one more thing to try. `flags` is `python` unless given, and "" for none."""
    old = _advice_of(error)
    flags = python if flags is None else flags
    advice = _Advice(old.cause, (*old.python, python), (*old.flags, flags) if flags else old.flags)
    vars(error)["advice"] = advice
    error.args = (_sentence(advice.cause, advice.python),)
    return error


def advised(kind: type[_Error], cause: str, *, python: str, flags: str | None = None) -> _Error:
    """An error that reads "cause: advice". A command prints `flags` in place of `python`."""
    return add_remedy(kind(cause), python=python, flags=flags)


def cause_of(error: BaseException) -> str:
    """The error's message without its advice, for a caller to whom that does not apply."""
    return _advice_of(error).cause


def command_text(error: BaseException) -> str:
    """The error's message, as a command should print it."""
    advice = _advice_of(error)
    return _sentence(advice.cause, advice.flags)
