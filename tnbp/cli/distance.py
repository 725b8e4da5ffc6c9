"""`tnbp distance`: proved bounds on the distance of a code or a circuit, with a witness."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tnbp.cli import decoding_options, output
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    from tnbp.codes.names import Code
    from tnbp.experiments.models import Model


@click.command("distance")
@click.argument("source", required=False)
@click.option("--code", metavar="NAME", help="A named code, such as bicycle:144.")
@click.option("--circuit", metavar="FILE", help="A stim circuit.")
@click.option("--dem", metavar="FILE", help="A stim detector error model.")
@click.option("--check-matrix", metavar="FILE", help="A check matrix (alist, text, npz, ...).")
@click.option("--logicals", metavar="FILE", help="With it, a matrix with one observable a row.")
@click.option("--hx", metavar="FILE", help="The X checks of a CSS code.")
@click.option("--hz", metavar="FILE", help="Its Z checks.")
@click.option("--transpose", is_flag=True, help="Transpose the matrices, as for ldpc's alists.")
@click.option("--errors", type=click.Choice(["x", "z"]), help="On a CSS code.  [default: both]")
@decoding_options.gauge_option
@click.option(
    "--seconds", type=float, metavar="S", help="Stop with bounds after this.  [default: no limit]"
)
@click.option("--memory", metavar="SIZE", default="4GiB", show_default=True, help="For tables.")
@output.seed_option
@output.threads_option
@output.json_option
def command(
    *,
    source: str | None,
    logicals: str | None,
    hz: str | None,
    transpose: bool,
    memory: str,
    as_json: bool,
    **options: Any,
) -> None:
    """Prove the distance of a code or a circuit, and show a lightest logical error.

    SOURCE is a named code, a .stim circuit, a .dem model, or the check matrix of a classical code.
    At --seconds, or on Ctrl-C, the bounds so far are printed.

    \b
    Examples:
      tnbp distance bicycle:144
      tnbp distance --circuit memory.stim --seconds 60
      tnbp distance --hx hx.alist --hz hz.alist --json
    """
    given = {kind: options.pop(kind) for kind in ("code", "circuit", "dem", "check_matrix", "hx")}
    if (given["hx"] is None) != (hz is None):
        raise InputError("a CSS code needs both --hx and --hz")
    kind, name = _one_source(source, given)
    if logicals is not None and kind != "check_matrix":
        raise InputError("--logicals goes with a check matrix")
    if transpose and kind not in ("check_matrix", "hx"):
        raise InputError("--transpose goes with matrix files")

    from tnbp.engine.planning.limits import parse_bytes
    from tnbp.experiments.distance.report import distance_page
    from tnbp.experiments.distance.run import distance_bounds
    from tnbp.support.compiled.events import announce_compilation

    with announce_compilation():
        subject = _read(kind, name, hz if kind == "hx" else logicals, transpose)
        found = distance_bounds(subject, memory=parse_bytes(memory), **options)
    if as_json:
        output.print_json({"source": name, **found.to_dict()})
    else:
        output.print_page(distance_page(found.to_dict()))
    if found.interrupted:
        raise KeyboardInterrupt


def _one_source(source: str | None, given: dict[str, str | None]) -> tuple[str, str]:
    """Its kind, and its name or path."""
    from tnbp.codes.names import is_code_name

    named = [(kind, name) for kind, name in given.items() if name is not None]
    if source is not None:
        path = Path(source)
        kind = {".stim": "circuit", ".dem": "dem"}.get(path.suffix.lower(), "check_matrix")
        named.append(("code" if is_code_name(source) and not path.exists() else kind, source))
    if len(named) != 1:
        raise InputError(
            "give one code or model: a name such as bicycle:144, a file, or one of --code, "
            "--circuit, --dem, --check-matrix and --hx with --hz"
        )
    return named[0]


def _read(kind: str, name: str, second: str | None, transpose: bool) -> "Code | Model":
    """`second` is the file of the Z checks, or of a check matrix's observables."""
    from tnbp.codes.css import CssCode
    from tnbp.codes.linear import LinearCode
    from tnbp.codes.names import code_by_name
    from tnbp.formats.models import read_circuit, read_dem

    if kind == "code":
        return code_by_name(name)
    if kind in ("circuit", "dem"):
        return read_dem(name) if kind == "dem" else read_circuit(name)
    # Any prior above 0 makes every column count.
    files = decoding_options.ModelOptions(None, None, name, 0.5, second, transpose)
    if kind == "hx":
        return CssCode(*(files.read_matrix(path) for path in (name, second) if path))
    return files.read() if second else LinearCode.from_check_matrix(files.read_matrix(name))
