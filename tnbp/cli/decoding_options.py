"""The options that `compare` and `decode` share: the model, and the decoders' settings."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import click

from tnbp.cli.output import note
from tnbp.support.errors import InputError, TooCostlyError

if TYPE_CHECKING:
    from tnbp.decoders.registry import DecoderSpec
    from tnbp.experiments.models import Model
    from tnbp.problems.problem import DecodingProblem

SHOT_FORMATS = ("01", "b8", "r8", "ptb64", "hits", "dets", "npy", "npz")
DECODER_HELP = "map, fast, ml, bposd, bposd0, bp, relay, matching, correlated and flip"


class _Count(click.ParamType):
    """A whole number, which may be written 1e6 or 1,000,000."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        first, *groups = str(value).split(",")
        try:
            number = float("".join([first, *groups]))
        except ValueError:
            number = -1.0
        if not (number.is_integer() and 0 <= number <= 1e18 and set(map(len, groups)) <= {3}):
            self.fail(f"{value!r} is not a whole number from 0 to 1e18", param, ctx)
        return int(number)


class Window(NamedTuple):
    """The rounds that a sliding window decodes, and how many of them it commits."""

    rounds: int
    commit: int

    def around(self, spec: "DecoderSpec") -> "DecoderSpec":
        """The same decoder, run in such windows."""
        from tnbp.decoders.window.decoder import WindowDecoder

        def build(problem: "DecodingProblem", threads: int | None = None) -> WindowDecoder:
            return WindowDecoder(
                problem, spec, window=self.rounds, commit=self.commit, threads=threads
            )

        return spec.of(build, f"{spec.label}[{self.rounds},{self.commit}]")


class _WindowType(click.ParamType):
    name = "W,F"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> Window:
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:,\s*([0-9]{1,9})\s*)?", str(value))
        if found:
            window = Window(int(found[1]), int(found[2] or max(1, int(found[1]) // 2)))
        if not found or not 1 <= window.commit <= window.rounds:
            self.fail(f"{value!r} is not W,F: W rounds, of which 1 to W are committed", param, ctx)
        return window


COUNT = _Count()
WINDOW = _WindowType()


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Several options as one decorator."""

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


model_options = together(
    click.option("--circuit", metavar="FILE", help="A stim circuit."),
    click.option("--dem", metavar="FILE", help="A stim detector error model."),
    click.option("--check-matrix", metavar="FILE", help="A check matrix (alist, text, npz, ...)."),
    click.option("--prior", type=float, metavar="P", help="The error rate of each column."),
    click.option("--logicals", metavar="FILE", help="A matrix with one observable a row."),
    click.option("--transpose", is_flag=True, help="Transpose the matrices, as for ldpc's alists."),
)
gauge_option = click.option(
    "--allow-gauge-detectors",
    is_flag=True,
    help="Accept a circuit with detectors that are random even without noise.",
)
one_basis_option = click.option(
    "--one-basis", is_flag=True, help="Decode only the detectors in the observables' basis."
)
decoder_options = together(
    click.option("--budget", type=COUNT, help="map: the work that a shot's proof may take."),
    click.option(
        "--max-states",
        type=COUNT,
        help="ml: the states to keep.  [default: it chooses a method for the model]",
    ),
    click.option("--osd-order", type=COUNT, help="bposd: the order of the sweep.  [default: 10]"),
)
custom_decoders_option = click.option(
    "--custom-decoders",
    metavar="MODULE:FUNCTION",
    multiple=True,
    help="A function that returns more decoders by name, as for sinter. Repeatable.",
)


def chosen_decoders(
    names: str | None, custom_decoders: Iterable[str], *, default: str, **defaults: Any
) -> "list[DecoderSpec]":
    """The decoders that `names` lists. With no names, `default` and all the custom ones."""
    from tnbp.decoders.foreign import load_custom_decoders
    from tnbp.decoders.registry import parse_decoders

    custom = load_custom_decoders(custom_decoders)
    chosen = dict.fromkeys([*default.split(","), *custom]).keys() if names is None else names
    return parse_decoders(chosen, custom=custom, **defaults)


@contextmanager
def foreign_errors(specs: "Sequence[DecoderSpec]") -> Iterator[None]:
    """If someone else's decoder runs alone, turn whatever it raises into one line."""
    from tnbp.decoders.foreign import describe

    try:
        yield
    except Exception as error:
        is_handled = isinstance(error, InputError | TooCostlyError | OSError | MemoryError)
        if is_handled or len(specs) != 1 or not specs[0].is_foreign:
            raise
        raise InputError(f"decoder {specs[0].label} failed: {describe(error)}") from error


def limit_options(mode: str) -> Callable[[Any], Any]:
    """The options that end an estimate early. `mode` is the flag that they serve."""
    return together(
        click.option(
            "--max-shots",
            type=COUNT,
            default="1e7",
            show_default=True,
            help=f"{mode}: the fault patterns to try for each decoder.",
        ),
        click.option(
            "--max-seconds",
            type=click.FloatRange(min=0),
            metavar="T",
            help=f"{mode}: the time for each decoder.",
        ),
    )


def relative_error_option(mode: str, *, default: float) -> Callable[[Any], Any]:
    """The option that says how precise an estimate must be. `mode` is the flag that it serves."""
    return click.option(
        "--relative-error",
        type=click.FloatRange(1e-6, 1),
        metavar="SHARE",
        default=default,
        show_default=True,
        help=f"{mode}: stop at this standard error over the rate.",
    )


def format_option(flag: str, *, choices: tuple[str, ...] = SHOT_FORMATS) -> Callable[[Any], Any]:
    """The option that names the format of the file given by `flag`."""
    return click.option(
        f"{flag}-format",
        type=click.Choice(choices, case_sensitive=False),
        metavar="FORMAT",
        help=f"{', '.join(choices)}.  [default: from the extension, else 01]",
    )


class ModelOptions(NamedTuple):
    """The values of `model_options`."""

    circuit: str | None
    dem: str | None
    check_matrix: str | None
    prior: float | None
    logicals: str | None
    transpose: bool

    @classmethod
    def take(cls, options: dict[str, Any]) -> Self:
        """Remove these options from a command's."""
        return cls(*(options.pop(name) for name in cls._fields))

    def path(self) -> str | None:
        """The model's file, if the options name one."""
        paths = [path for path in (self.circuit, self.dem, self.check_matrix) if path is not None]
        if len(paths) > 1:
            raise InputError("give only one of --circuit, --dem and --check-matrix")
        if self.check_matrix is None:
            if self.prior is not None or self.logicals is not None or self.transpose:
                raise InputError("--prior, --logicals and --transpose go with --check-matrix")
        elif self.prior is None:
            raise InputError("--check-matrix needs --prior, the error rate of each column")
        return paths[0] if paths else None

    def read(self) -> "Model":
        """The model in that file."""
        from tnbp.formats.models import read_circuit, read_dem
        from tnbp.problems.problem import DecodingProblem

        path = self.path()
        if path is None:
            raise InputError("give the model with --dem, --circuit or --check-matrix")
        if self.check_matrix is None:
            return read_dem(path) if self.circuit is None else read_circuit(path)
        checks = self.read_matrix(path)
        columns = checks.shape[1]
        logicals = None if self.logicals is None else self.read_matrix(self.logicals, columns)
        return DecodingProblem.from_check_matrix(checks, self.prior, logicals)

    def read_matrix(self, path: str, mechanisms: int | None = None) -> Any:
        from tnbp.formats.matrices.files import read_matrix

        matrix = read_matrix(path, transpose=self.transpose)
        # The flag may be meant for the check matrix alone, if the other file has another source.
        if self.transpose and matrix.shape[0] == mechanisms != matrix.shape[1]:
            matrix = matrix.T
        rows, columns = matrix.shape
        doubt = rows > columns and not self.transpose
        hint = " If it is the other way round, add --transpose." if doubt else ""
        note(f"Read {path}: {rows:,} rows, {columns:,} columns.{hint}")
        return matrix
