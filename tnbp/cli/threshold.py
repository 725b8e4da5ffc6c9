"""`tnbp threshold`: failure curves of a family of codes, and where they cross."""

from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from tnbp.cli import output
from tnbp.cli.decoding_options import DECODER_HELP, chosen_decoders, custom_decoders_option
from tnbp.cli.ensemble import ensemble_options, report_ensemble
from tnbp.cli.study import shots_and_save_options
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.codes.names import Code
    from tnbp.experiments.threshold.points import Family
    from tnbp.experiments.threshold.result import ThresholdStudy

_MAX_RANGE = 10_000


@click.command()
@click.option(
    "--family",
    metavar="NAME",
    help="toric, surface (the planar code), rotated-surface, semi-topological, bicycle, product, "
    "repetition, ring, hamming, golay, convolutional or ldpc.",
)
@click.option("--sizes", metavar="LIST", help="Members of the family, as 5,7,9 or FIRST:LAST:STEP.")
@click.option(
    "--check-matrix",
    "matrices",
    metavar="FILE",
    multiple=True,
    help="A classical code of your own, in place of --family. Give one for each member.",
)
@click.option("--product", is_flag=True, help="Study each matrix's hypergraph product with itself.")
@click.option("--transpose", is_flag=True, help="Transpose the matrices after reading them.")
@click.option(
    "--rates",
    metavar="LIST",
    help="Error rates, or the Gaussian noise's sigma, as 0.09,0.1 or FIRST:LAST:STEP.",
)
@click.option("--ebn0", metavar="LIST", help="Gaussian noise as Eb/N0 in dB, in place of --rates.")
@click.option(
    "--decoders",
    metavar="LIST",
    help=f"Any of {DECODER_HELP}, each with any :option=value. The value n is the code's length.  "
    "[default: bposd, and any custom ones]",
)
@custom_decoders_option
@click.option(
    "--noise",
    type=click.Choice(["code-capacity", "phenomenological", "circuit", "gaussian"]),
    help="[default: code-capacity, or gaussian with --ebn0]",
)
@click.option(
    "--errors",
    type=click.Choice(["x", "z", "independent", "depolarizing"], case_sensitive=False),
    default="x",
    show_default=True,
)
@click.option("--rounds", type=int, help="Rounds of noisy measurement.  [default: the distance]")
@click.option(
    "--measurement-rate", type=float, help="Rate of wrong outcomes.  [default: the error rate]"
)
@click.option("--split-and-merge", is_flag=True, help="Decode a circuit's split-and-merge model.")
@shots_and_save_options
@output.dask_option
@ensemble_options
@output.seed_option
@output.threads_option
@output.plot_option
@output.json_option
def command(
    ensemble: Any, seed: int, threads: int | None, plot: str | None, as_json: bool, **study: Any
) -> None:
    """Find the error rate below which larger codes fail less.

    \b
    Examples:
      tnbp threshold --family toric --sizes 5,9,13 --rates 0.08:0.12:0.01 \\
          --decoders bposd,matching --save toric.csv --plot toric.png
      tnbp threshold --family ldpc --sizes 128 --noise gaussian --ebn0 1:4:0.5 \\
          --decoders map,bposd,bp --max-failures 100 --plot blocks.png
      tnbp threshold --ensemble 3,6
    """
    if ensemble is not None:
        _refuse_given(study)
        return report_ensemble(ensemble, seed=seed, threads=threads, plot=plot, as_json=as_json)

    _report(_run_study(plot, as_json, seed=seed, threads=threads, **study), plot, as_json)


def _refuse_given(options: dict[str, Any]) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name in options and source is not ParameterSource.DEFAULT:
            raise InputError(f"{option.opts[0]} does not apply to --ensemble")


def _run_study(
    plot: str | None,
    as_json: bool,
    *,
    family: str | None,
    sizes: str | None,
    matrices: tuple[str, ...],
    product: bool,
    transpose: bool,
    rates: str | None,
    ebn0: str | None,
    decoders: str | None,
    custom_decoders: tuple[str, ...],
    dask: str | None,
    **options: Any,
) -> "ThresholdStudy":
    from tnbp.experiments.study.runner import StudyInterrupted
    from tnbp.experiments.threshold.run import threshold_study
    from tnbp.support.executors import dask_executor

    members: Family
    listed: list[Any]
    options["noise"] = options["noise"] or ("code-capacity" if ebn0 is None else "gaussian")
    given = {"rates": rates, "ebn0": ebn0}
    levels: dict[str, Any] = {
        name: _numbers(text, f"--{name}") for name, text in given.items() if text is not None
    }
    if matrices and family is None and sizes is None and levels:
        if options["noise"] in ("phenomenological", "circuit") and options["rounds"] is None:
            raise InputError(f"--noise {options['noise']} with --check-matrix needs --rounds")
        members, listed = _family_of_files(matrices, product, transpose)
    elif not (matrices or product or transpose) and family and sizes and levels:
        members, listed = family, _numbers(sizes, "--sizes")
    else:
        raise InputError(
            "give --rates or --ebn0, and either --family with --sizes, or --check-matrix; for "
            "example: tnbp threshold --family toric --sizes 5,9,13 --rates 0.08:0.12:0.01"
        )
    specs = chosen_decoders(decoders, custom_decoders, default="bposd")
    try:
        with dask_executor(dask) as executor:
            return threshold_study(
                members, listed, decoders=specs, executor=executor, **levels, **options
            )
    except StudyInterrupted as interruption:
        if interruption.study.points:
            _report(interruption.study, plot, as_json)
        if options["save"] is not None:
            output.note(f"The same command resumes from {options['save']}.")
        raise


def _family_of_files(
    paths: tuple[str, ...], product: bool, transpose: bool
) -> tuple["Family", list[int]]:
    """A family whose sizes are the numbers of columns in the files."""
    from tnbp.codes import LinearCode, hypergraph_product
    from tnbp.formats.matrices.files import read_matrix

    members: dict[int, Code] = {}
    for path in paths:
        matrix = read_matrix(path, transpose=transpose)
        checks, bits = matrix.shape
        output.note(f"{path}: read {checks} checks on {bits} bits")
        if bits in members:
            raise InputError(f"{path}: another member already has {bits} bits")
        members[bits] = (hypergraph_product if product else LinearCode.from_check_matrix)(matrix)

    def custom(size: int) -> "Code":
        return members[size]

    return custom, list(members)


def _numbers(text: str, option: str) -> list[Any]:
    """The numbers in a comma-separated list of values and of ranges FIRST:LAST:STEP."""
    numbers = []
    for item in text.replace(",", " ").split():
        try:
            parts = [_number(part) for part in item.split(":")]
            first, last, step = parts if len(parts) > 1 else (parts[0], parts[0], 1)
            steps = int((last - first) / step + 1e-9)
        except (ValueError, ArithmeticError):
            raise InputError(f"{option}: {item!r} is not a number or FIRST:LAST:STEP") from None
        if step < 0 or last < first or steps >= _MAX_RANGE:
            raise InputError(f"{option}: {item!r} must rise, in fewer than {_MAX_RANGE:,} steps")
        numbers += [first + step * index for index in range(steps + 1)]
    return numbers


def _number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _report(study: "ThresholdStudy", plot: str | None, as_json: bool) -> None:
    from tnbp.experiments.threshold.result import page

    with output.plot_afterwards(plot, study.plot):
        if as_json:
            output.print_json(study.to_dict())
        else:
            output.print_page(page(study))
