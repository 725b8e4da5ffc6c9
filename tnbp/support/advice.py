"""Errors whose advice names functions to a program, and flags to a command."""

from typing import TypeVar

_Error = TypeVar("_Error", bound=Exception)


def advised(kind: type[_Error], cause: str, *, python: str, flags: str) -> _Error:
    """An error that reads "cause: advice". A command prints `flags` in place of `python`."""
    error = kind(f"{cause}: {python}")
    vars(error)["command_text"] = f"{cause}: {flags}" if flags else cause
    return error


def command_text(error: BaseException) -> str:
    """The error's message, as a command should print it."""
    return str(vars(error).get("command_text", error))
