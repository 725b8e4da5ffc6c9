"""The rules for every command's arguments, checked before it starts work.

An option that names a file to write has the type `OUTPUT` or `PLOT`. Positional arguments, and the
other options with FILE in their metavar, count as inputs.
"""

import copy
import os
import stat
import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress

import click

from tnbp.support.errors import InputError
from tnbp.support.files import check_writable
from tnbp.support.plotting import check_plot_path

STANDARD_STREAM = "-"


class _Output(click.types.StringParamType):
    name = "file"


OUTPUT = _Output()
PLOT = _Output()

_Given = list[tuple[click.Parameter, list[str]]]


def check_arguments(command: click.Command, arguments: Sequence[str]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output.

    Warn of a value that is dropped because its flag is given again.
    """
    given = _values_given(command, arguments)
    for parameter, (*earlier, last) in given:
        if isinstance(parameter, click.Option) and not parameter.multiple:
            for dropped in dict.fromkeys(value for value in earlier if value != last):
                flag = parameter.opts[0]
                click.echo(f"Warning: {flag} {dropped} is ignored for {flag} {last}", err=True)
    uses = {_identity(path): f"the input {path}" for path in _inputs(given)}
    uses |= dict(_redirections())
    for parameter, (*_, path) in given:
        if parameter.type is PLOT:
            check_plot_path(path)
        if not isinstance(parameter.type, _Output) or path == STANDARD_STREAM:
            continue
        check_writable(path)
        flag, file = parameter.opts[0], _identity(path)
        if file is not None and file in uses:
            raise InputError(f"{flag} {path} would overwrite {uses[file]}: choose another name")
        uses[file] = f"the output of {flag}"


def _values_given(command: click.Command, arguments: Sequence[str]) -> _Given:
    """Every text that each parameter was given. click itself keeps only an option's last."""
    parameters = [copy.copy(parameter) for parameter in command.params]
    for parameter in parameters:
        parameter.multiple = isinstance(parameter, click.Option)
    lenient = click.Command(command.name, params=parameters, add_help_option=False)
    try:
        values, _, _ = lenient.make_parser(click.Context(lenient)).parse_args(list(arguments))
    except click.UsageError:  # as for --help; the command itself answers
        return []
    given = []
    for parameter in command.params:
        found = values.get(parameter.name or "")
        listed = found if isinstance(found, list | tuple) else [found]
        if texts := [text for text in listed if isinstance(text, str)]:
            given.append((parameter, texts))
    return given


def _inputs(given: _Given) -> Iterator[str]:
    for parameter, texts in given:
        metavar = "FILE" if isinstance(parameter, click.Argument) else parameter.metavar or ""
        if "FILE" in metavar and not isinstance(parameter.type, _Output):
            yield from (text for text in texts if os.path.exists(text))
            if "=FILE" in metavar:
                yield from (text.partition("=")[2] for text in texts)


def _redirections() -> Iterator[tuple[Hashable, str]]:
    """The files that the shell has opened as standard input and output."""
    for stream, name in (sys.stdin, "standard input"), (sys.stdout, "standard output"):
        with suppress(OSError, ValueError, AttributeError):
            status = os.fstat(stream.fileno())
            if stat.S_ISREG(status.st_mode):
                yield (status.st_dev, status.st_ino), f"the file of {name}"


def _identity(path: str) -> Hashable:
    """The same for every name of one file, and None for a device or a pipe, which all may share."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
