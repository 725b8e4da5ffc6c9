"""The options for recorded shots, which `compare`, `decode` and `fit` share."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import click

from tnbp.cli.decoding_options import ModelOptions, format_option, together
from tnbp.cli.paths import STANDARD_STREAM
from tnbp.support.errors import InputError

if TYPE_CHECKING:
    import stim

    from tnbp.experiments.models import Model
    from tnbp.formats.shots.recorded import RecordedShots


shot_options = together(
    click.option(
        "--in", "syndromes", metavar="FILE", help="Recorded detection events; - is standard input."
    ),
    format_option("--in"),
    click.option(
        "--appended-observables", is_flag=True, help="Each shot of --in ends with its observables."
    ),
    click.option(
        "--measurements",
        metavar="FILE",
        help="Raw measurements, in place of --in. --circuit converts them, and --dem may then "
        "give the noise.",
    ),
    format_option("--measurements"),
    click.option("--sweep", metavar="FILE", help="The sweep bits of the measurements."),
    format_option("--sweep"),
    click.option(
        "--select",
        metavar="SHOTS",
        help="Use only some recorded shots: even, odd or START:STOP[:STEP], counted from 0.",
    ),
)
true_observables_options = together(
    click.option("--obs-in", metavar="FILE", help="The true observables, unless --in holds them."),
    format_option("--obs-in"),
)


class ShotOptions(NamedTuple):
    """The values of `shot_options`, and of `true_observables_options` if a command has them."""

    syndromes: str | None = None
    in_format: str | None = None
    appended_observables: bool = False
    measurements: str | None = None
    measurements_format: str | None = None
    sweep: str | None = None
    sweep_format: str | None = None
    select: str | None = None
    obs_in: str | None = None
    obs_in_format: str | None = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> Self:
        """Remove these options from a command's."""
        return cls(**{name: options.pop(name) for name in cls._fields if name in options})

    def paths(self) -> list[str]:
        """The files that they name."""
        named = self.syndromes, self.measurements, self.sweep, self.obs_in
        return [path for path in named if path is not None]

    def check(self) -> None:
        """Refuse options that lack their partner, before any file is read."""
        raw = self.measurements is not None
        if raw and self.syndromes is not None:
            raise InputError("give the shots with --in or with --measurements, not both")
        if self.obs_in is None and self.obs_in_format is not None:
            raise InputError("--obs-in-format goes with --obs-in")
        if self.sweep is None and self.sweep_format is not None:
            raise InputError("--sweep-format goes with --sweep")
        if not raw and (self.sweep is not None or self.measurements_format is not None):
            raise InputError("--sweep and --measurements-format go with --measurements")
        if self.syndromes is None and (
            self.in_format or self.appended_observables or (self.obs_in is not None and not raw)
        ):
            raise InputError("--in-format, --obs-in and --appended-observables go with --in")
        if self.select is not None and not self.paths():
            raise InputError("--select chooses among recorded shots: add --in or --measurements")
        if self.paths().count(STANDARD_STREAM) > 1:
            raise InputError("only one file can come from standard input")

    def recorded(self, circuit: "stim.Circuit | None") -> "RecordedShots | None":
        """The shots, if any are named. `circuit` converts raw measurements."""
        from tnbp.formats.shots.recorded import RecordedShots

        raw = self.measurements is not None
        if not raw and self.syndromes is None:
            return None
        if raw and circuit is None:
            raise InputError("--measurements needs --circuit, which defines the detectors")
        return RecordedShots(
            _source(self.measurements if raw else self.syndromes),
            _source(self.obs_in),
            format=self.measurements_format if raw else self.in_format,
            observables_format=self.obs_in_format,
            appended=self.appended_observables,
            select=self.select,
            circuit=circuit if raw else None,
            sweep=_source(self.sweep),
            sweep_format=self.sweep_format,
        )


def _source(path: str | None) -> Any:
    return sys.stdin.buffer if path == STANDARD_STREAM else path


class Experiment(NamedTuple):
    """A model and the shots recorded for it, as the options name them."""

    model: "Model"
    recorded: "RecordedShots | None"
    path: str

    @classmethod
    def read(cls, models: ModelOptions, shots: ShotOptions) -> Self:
        """Read the model. With raw measurements, `--circuit` may stand beside `--dem`."""
        from tnbp.formats.models import read_circuit

        shots.check()
        circuit = None
        if shots.measurements is not None and None not in (models.circuit, models.dem):
            circuit, models = read_circuit(str(models.circuit)), models._replace(circuit=None)
        model = models.read()
        recorded = shots.recorded(circuit if models.circuit is None else model)
        return cls(model, recorded, str(models.path()))
