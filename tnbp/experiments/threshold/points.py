"""The points of a study: a family's member, a noise model and a rate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from tnbp.codes.linear import LinearCode
from tnbp.codes.names import SIZED_BY_DISTANCE, Code, check_family, code_by_name
from tnbp.codes.sectors import sector
from tnbp.experiments.shots import sample_shots
from tnbp.experiments.study.batches import Batch
from tnbp.experiments.study.tasks import Sample
from tnbp.experiments.threshold.fingerprint import fingerprint
from tnbp.experiments.threshold.gaussian import GaussianTask, sigma_at
from tnbp.problems import noise
from tnbp.problems.memory_circuit import STIM_TASKS
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.checks import check_choice, check_integer, check_number
from tnbp.support.errors import InputError

NOISE_MODELS = ("code-capacity", "phenomenological", "circuit", "gaussian")

_SIGMAS = (1e-4, 1e4)
_MOST_DECIBELS = 50
_MECHANISMS_PER_QUBIT = 20  # in a round of a memory circuit, roughly

Family = str | Callable[[int], Code]


@dataclass(frozen=True, kw_only=True)
class NoiseSetting:
    """A study's noise, apart from its rate."""

    model: str
    errors: str
    rounds: int | None
    measurement_rate: float | None
    split_and_merge: bool

    def __post_init__(self) -> None:
        check_choice(self.model, "noise", NOISE_MODELS)
        check_choice(self.errors, "errors", noise.ERROR_KINDS)
        if self.model == "circuit" and self.errors not in ("x", "z"):
            raise InputError("a memory circuit counts either 'x' errors or 'z' errors")
        if self.model == "gaussian" and self.errors != "x":
            raise InputError("Gaussian noise acts on a classical code, so it has no kind of errors")
        if self.model in ("code-capacity", "gaussian") and self.rounds is not None:
            raise InputError("rounds need phenomenological or circuit noise")
        if self.model != "phenomenological" and self.measurement_rate is not None:
            raise InputError("a measurement rate needs phenomenological noise")
        if self.model != "circuit" and self.split_and_merge:
            raise InputError("the split-and-merge model needs circuit noise")

    @property
    def basis(self) -> str:
        """Of the memory circuit that the errors corrupt."""
        return "z" if self.errors == "x" else "x"

    def description(self) -> str:
        if self.model == "circuit":
            merged = ", split and merged" if self.split_and_merge else ""
            return f"circuit noise, {self.basis.upper()}-basis memory{merged}"
        errors = self.errors.upper() if self.errors in ("x", "z") else self.errors
        return f"{self.model} noise, {errors} errors"


class Problems(NamedTuple):
    """The problem that shots come from, and the one that decoders are given."""

    sampled: DecodingProblem
    problem: DecodingProblem

    def samples(self, batch: Batch, seed: int) -> Iterator[Sample]:
        syndromes, observables = sample_shots(self.sampled, batch.end, seed)
        yield Sample(syndromes=syndromes[batch.start :], observables=observables[batch.start :])


@dataclass(frozen=True, kw_only=True)
class Point:
    """A task of the study: all that a worker needs to build the problem."""

    family: str
    size: int
    code: Code
    rate: float
    setting: NoiseSetting
    rounds: int
    has_stim_circuit: bool
    title: str

    first_version: ClassVar[int] = 2

    @property
    def mechanisms(self) -> int:
        per_qubit = _MECHANISMS_PER_QUBIT if self.setting.model == "circuit" else 1
        return self.code.n * (1 + self.rounds) * per_qubit

    def source(self) -> Problems:
        if self.setting.model != "circuit":
            problem = noise.phenomenological(
                self.code,
                self.rate,
                rounds=self.rounds,
                measurement_rate=self.setting.measurement_rate,
                errors=self.setting.errors,
            )
            return Problems(problem, problem)
        options: Any = {"rounds": self.rounds, "basis": self.setting.basis}
        if self.has_stim_circuit:
            circuit = noise.stim_circuit(self.family, self.size, self.rate, **options)
        else:
            circuit = noise.memory_circuit(self.code, self.rate, **options)
        problem = DecodingProblem.from_circuit(circuit)
        if self.setting.split_and_merge:
            return Problems(problem, noise.split_and_merge(circuit).problem)
        return Problems(problem, problem)

    def metadata(self, seed: int) -> dict[str, Any]:
        """The `json_metadata` of the point's lines, but for the format's version."""
        metadata: dict[str, Any] = {"family": self.family, "size": self.size}
        metadata |= {"n": self.code.n, "k": self.code.k, "seed": seed, **self._noise()}
        return metadata | ({"split_and_merge": True} if self.setting.split_and_merge else {})

    def fingerprint(self) -> str:
        """A hash of what the shots depend on, so equal for every decoder and model of them."""
        return fingerprint([self._noise(), self.has_stim_circuit], self.code)

    def _noise(self) -> dict[str, Any]:
        described = {"noise": self.setting.model, "errors": self.setting.errors, "p": self.rate}
        if self.rounds:
            described["rounds"] = self.rounds
        if self.setting.measurement_rate is not None:
            described["q"] = float(self.setting.measurement_rate)
        return described


def make_points(
    family: Family, sizes: Iterable[int], rates: Iterable[float], setting: NoiseSetting
) -> list[Point]:
    """Every size at every rate, both ascending."""
    highest = 0.75 if setting.model == "circuit" or setting.errors == "depolarizing" else 1
    sizes = _distinct(sizes, "sizes", lambda size: check_integer(size, "a size"))
    rates = _distinct(rates, "rates", lambda rate: _check_rate(rate, highest))
    name, named = _name(family), isinstance(family, str)
    members = {size: _member(family, size, setting) for size in sizes}
    return [
        Point(
            family=name or "custom",
            title=f"{_title(name)}{setting.description()}",
            size=size,
            code=code,
            rate=rate,
            setting=setting,
            rounds=_rounds(setting, size, not named or name in SIZED_BY_DISTANCE),
            has_stim_circuit=setting.model == "circuit" and named and name in STIM_TASKS,
        )
        for rate in rates
        for size, code in members.items()
    ]


def make_gaussian_tasks(
    family: Family, sizes: Iterable[int], levels: Iterable[float], in_decibels: bool
) -> list[GaussianTask]:
    """Every size at every level of noise, which is either σ or Eb/N0."""
    sizes = _distinct(sizes, "sizes", lambda size: check_integer(size, "a size"))
    what, low, high = ("Eb/N0", -_MOST_DECIBELS, _MOST_DECIBELS) if in_decibels else ("σ", *_SIGMAS)
    levels = _distinct(
        levels,
        "ebn0" if in_decibels else "rates",
        lambda level: round(check_number(level, what, minimum=low, maximum=high), 10),
    )
    name = _name(family)
    members = {size: _classical_member(family, size) for size in sizes}
    return [
        GaussianTask(
            family=name or "custom",
            title=f"{_title(name)}Gaussian channel",
            size=size,
            code=code,
            rate=round(sigma_at(level, code), 12) if in_decibels else level,
        )
        for level in levels
        for size, code in members.items()
    ]


def _name(family: Family) -> str:
    return family.strip().lower() if isinstance(family, str) else getattr(family, "__name__", "")


def _title(family: str) -> str:
    return f"{family}: " if family and not family.startswith("<") else ""


def _distinct(values: Iterable[Any], name: str, check: Callable[[Any], Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list of numbers, not {values!r}")
    if not (checked := sorted(set(map(check, values)))):
        raise InputError(f"{name} is empty")
    return checked


def _check_rate(rate: float, highest: float) -> float:
    if check_number(rate, "a rate", minimum=0, maximum=highest) == 0:
        raise InputError("a rate must be above 0")
    # 0.1 + 0.2 and 0.3 are the same point.
    return float(f"{rate:.12g}")


def _build(family: Family, size: int) -> Code:
    if isinstance(family, str):
        name, _, parameters = family.partition(":")
        check_family(name.strip().lower())
        return code_by_name(f"{name}:{size},{parameters}" if parameters else f"{name}:{size}")
    if callable(family):
        return family(size)
    raise InputError(f"family must be a name or a function of the size, not {family!r}")


def _classical_member(family: Family, size: int) -> LinearCode:
    code = _build(family, size)
    if not isinstance(code, LinearCode):
        raise InputError(f"Gaussian noise needs a classical LinearCode, not {code!r}")
    # One elimination gives both, and they then travel to the workers with the code.
    code.k = len(code.information_set)
    if not code.k:
        raise InputError(f"the member of size {size} encodes nothing: its k is 0")
    return code


def _member(family: Family, size: int, setting: NoiseSetting) -> Code:
    code = _build(family, size)
    # This also computes the logical operators, which then travel to the workers with the code.
    if sector(code, "x" if setting.errors == "x" else "z").logicals.shape[0] == 0:
        raise InputError(f"the member of size {size} encodes nothing: its k is 0")
    return code


def _rounds(setting: NoiseSetting, size: int, size_is_distance: bool) -> int:
    if setting.model == "code-capacity":
        return 0
    if setting.rounds is None and not size_is_distance:
        cause = "this family's size is not its distance"
        raise advised(InputError, cause, python="give the number of rounds", flags="add --rounds")
    return check_integer(size if setting.rounds is None else setting.rounds, "rounds", minimum=1)
