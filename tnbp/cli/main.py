"""The ``tnbp`` command: finds subcommands, and turns errors into one message and an exit code."""

import contextlib
import importlib
import os
import signal
import sys
import warnings
from typing import Any, NoReturn

import click

import tnbp
from tnbp.cli.encoding import spell_out_missing_signs
from tnbp.cli.paths import check_arguments
from tnbp.support.advice import command_text
from tnbp.support.errors import InputError, MissingExtraError, TooCostlyError

_COMMANDS = (
    "compare",
    "study",
    "distance",
    "decode",
    "fit",
    "infer",
    "orders",
    "bpqm",
    "polar",
    "threshold",
    "inspect",
)
_EXIT_REFUSED = 2
_EXIT_INTERRUPTED = 130
_EXIT_PIPE_CLOSED = 141


def _discard_standard_output() -> None:
    """Stop Python from failing again when it flushes a dead stream at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _plain_warning(message: Warning | str, *_source: Any, **_line: Any) -> str:
    return f"Warning: {' '.join(str(message).split())}\n"


def _exit_at_once(code: int) -> NoReturn:
    """Skip the interpreter's teardown, which takes seconds once numba and Dask are loaded."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(code)


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as the process's own program. click's test runner calls ``main`` and skips this."""
        warnings.formatwarning = _plain_warning
        spell_out_missing_signs()
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            # A scheduler's or `timeout`'s signal then keeps finished work, as Ctrl-C does.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return self.main(*args, **kwargs)
        except SystemExit as ending:
            # By now the stack has unwound, so every file is closed and every draft removed.
            if ending.code == _EXIT_INTERRUPTED:
                _exit_at_once(_EXIT_INTERRUPTED)
            raise

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"tnbp.cli.{cmd_name}").command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            check_arguments(command, arguments)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result
        except (InputError, TooCostlyError, MissingExtraError) as error:
            message, code = f"Error: {command_text(error)}", _EXIT_REFUSED
        except BrokenPipeError:
            message, code = "", _EXIT_PIPE_CLOSED
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            message, code = f"Error: {place}{error.strerror or error}", _EXIT_REFUSED
        except MemoryError:
            message, code = "Error: the machine ran out of memory", _EXIT_REFUSED
        except KeyboardInterrupt:
            message, code = "Interrupted.", _EXIT_INTERRUPTED
        _discard_standard_output()
        if message:
            click.echo(message, err=True)
        ctx.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(tnbp.__version__, prog_name="tnbp")
def main() -> None:
    """Exact decoding and inference by tensor-network contraction.

    \b
    Example:
      tnbp compare --circuit memory.stim --shots 100000
    """
