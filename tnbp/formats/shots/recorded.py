"""Recorded shots: syndromes or raw measurements, with the observables that really flipped."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import stim

from tnbp.formats.arrays import ArrayHeader
from tnbp.formats.shots.files import (
    archive_has_observables,
    batch_rows,
    estimate_shots,
    is_archive,
    read_shots,
    side_by_side,
)
from tnbp.formats.shots.priors import prior_batches
from tnbp.formats.shots.selection import (
    ALL_SHOTS,
    Selection,
    count_selected,
    selected,
    shot_numbers,
)
from tnbp.formats.shots.shot_binary import Bits, array_shape
from tnbp.problems.circuit_model import unmeasured_observables
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.checks import as_bits, as_real_array
from tnbp.support.errors import InputError


@dataclass(frozen=True, eq=False)
class RecordedShots:
    """Shots from arrays, files or binary streams. Files are read in batches, when needed.

    For a device's raw measurements, use `from_measurements`.

    Attributes:
        syndromes: one row a shot. An `.npz` file may hold the observables too. With a `circuit`,
            the rows are its measurements.
        observables: the true flips of the same shots.
        format: the format of the syndromes' file, if its name or content does not tell.
        observables_format: likewise for the observables.
        appended: whether each shot of `syndromes` ends with its observables.
        select: the shots to use: "even", "odd", "START:STOP[:STEP]" or a slice, counted from 0.
        circuit: the circuit that turns measurements into detectors and observables.
        sweep: the circuit's sweep bits for each shot.
        sweep_format: the format of their file.

    Raises:
        InputError: if the selection cannot be read, or the arguments contradict each other.

    >>> shots = RecordedShots([[0], [1], [1]], [[0], [0], [1]], select="even")
    >>> next(shots.batches(detectors=1, observables=1)).tolist()
    [[0, 0], [1, 1]]
    """

    syndromes: Any
    observables: Any = None
    _: KW_ONLY
    format: str | None = None
    observables_format: str | None = None
    appended: bool = False
    select: Selection = None
    circuit: stim.Circuit | None = None
    sweep: Any = None
    sweep_format: str | None = None

    def __post_init__(self) -> None:
        shot_numbers(self.select)
        if self.circuit is None:
            if self.sweep is not None:
                raise InputError("sweep bits go with raw measurements and their circuit")
        elif not isinstance(self.circuit, stim.Circuit):
            raise InputError(f"circuit must be a stim.Circuit, not {type(self.circuit).__name__}")
        elif self.appended:
            raise InputError("raw measurements have no appended observables: they determine them")
        elif self.sweep is not None and not self.circuit.num_sweep_bits:
            raise InputError("sweep bits are given, but the circuit uses none")

    @classmethod
    def from_measurements(
        cls,
        circuit: stim.Circuit,
        measurements: Any,
        sweep: Any = None,
        *,
        format: str | None = None,
        sweep_format: str | None = None,
        select: Selection = None,
    ) -> Self:
        """Raw measurements, which stim converts to detectors and true observables.

        Args:
            circuit: the circuit that was run. It needs no noise.
            measurements: an array, a file or a binary stream, with one row a shot.
            sweep: the sweep bits of the same shots, if the circuit has any.
            format: the format of the measurements' file, if its name or content does not tell.
            sweep_format: likewise for the sweep bits.
            select: the shots to use: "even", "odd", "START:STOP[:STEP]" or a slice.

        Returns:
            The shots, not yet read.

        Raises:
            InputError: if `circuit` is not a circuit, or has no use for the sweep bits.
        """
        if circuit is None:
            raise InputError("raw measurements need the circuit that was run")
        return cls(
            measurements,
            format=format,
            select=select,
            circuit=circuit,
            sweep=sweep,
            sweep_format=sweep_format,
        )

    def read(self, problem: DecodingProblem) -> tuple[np.ndarray, np.ndarray | None]:
        """All the selected shots at once.

        Args:
            problem: gives the numbers of detectors and observables.

        Returns:
            (shots, detectors) bool syndromes, and the (shots, observables) true flips, or None if
            the recording has none.

        Raises:
            InputError: if a file is malformed, or does not fit the problem.
        """
        detectors, observables = problem.num_detectors, problem.num_observables
        known = self.has_observables()
        batches = (self.batches if known else self.syndrome_batches)(detectors, observables)
        empty = np.zeros((0, detectors + known * observables), np.uint8)
        rows = np.concatenate([empty, *batches]).view(np.bool_)
        return np.ascontiguousarray(rows[:, :detectors]), rows[:, detectors:] if known else None

    def batches(self, detectors: int, observables: int) -> Iterator[Bits]:
        """The selected shots with their true flips, a few megabytes at a time.

        Args:
            detectors: how many the model has.
            observables: likewise.

        Returns:
            Arrays whose rows are zeros and ones: the detectors, then the observables.

        Raises:
            InputError: if the true flips are missing, or a file is malformed or does not fit.
        """
        converts = self.observables is None and self.circuit is not None
        if converts and (hidden := unmeasured_observables(self.circuit)):
            raise advised(
                InputError,
                f"{self.name}: the circuit's observable L{hidden[0]} has Pauli targets, so "
                "measurements cannot tell whether it flipped",
                python="give the true flips, as in RecordedShots(measurements, flips, circuit=...)",
                flags="give the true flips with --obs-in",
            )
        if observables and not (self.has_observables() or self._is_archive()):
            raise advised(
                InputError,
                f"{self.name}: counting failures needs the true observables",
                python="give them as observables, or set appended=True",
                flags="give their file (--obs-in), or say that each shot ends with them "
                "(--appended-observables)",
            )
        if self.observables is None:
            return self._selected(self._rows(detectors, observables))
        if self.appended:
            raise InputError("the observables are either appended or given apart, not both")
        other = source_name(self.observables, "observables")
        joined = side_by_side(
            self._syndromes(detectors, observables),
            bit_batches(self.observables, self.observables_format, other, 0, observables),
            (self.name, other),
            batch_rows(detectors + observables),
        )
        return self._selected(joined)

    def syndrome_batches(self, detectors: int, observables: int) -> Iterator[Bits]:
        """The selected shots' syndromes alone, for which no true flips are needed.

        Args:
            detectors: how many the model has.
            observables: likewise, to skip them where they are appended.

        Returns:
            Arrays whose rows are the detectors' zeros and ones.

        Raises:
            InputError: if a file is malformed, or does not fit.
        """
        return self._selected(self._syndromes(detectors, observables))

    def estimate(self, detectors: int, observables: int) -> int | None:
        """About how many shots are selected, for showing progress.

        Args:
            detectors: how many the model has.
            observables: likewise.

        Returns:
            The number, or None if only reading the shots would tell.
        """
        bits = detectors + self.appended * observables
        if self.circuit is not None:
            bits = self.circuit.num_measurements
        if is_path(self.syndromes):
            shots = estimate_shots(self.syndromes, self.format, bits)
        else:
            shots = len(self.syndromes) if getattr(self.syndromes, "ndim", 0) == 2 else None
        return None if shots is None else count_selected(shot_numbers(self.select), shots)

    @property
    def name(self) -> str:
        """What messages call the shots: their file, if they have one."""
        return source_name(self.syndromes, "syndromes" if self.circuit is None else "measurements")

    def has_observables(self) -> bool:
        """Whether the true flips are known.

        Returns:
            True if they are given, appended, in the archive or determined by measurements.

        Raises:
            InputError: if an archive cannot be read.
        """
        if self.observables is not None or self.appended:
            return True
        if self.circuit is not None:
            return not unmeasured_observables(self.circuit)
        return self._is_archive() and archive_has_observables(self.syndromes)

    def _is_archive(self) -> bool:
        return is_path(self.syndromes) and is_archive(self.syndromes)

    def _selected(self, batches: Iterator[Bits]) -> Iterator[Bits]:
        numbers = shot_numbers(self.select)
        return batches if numbers == ALL_SHOTS else selected(batches, numbers)

    def _syndromes(self, detectors: int, observables: int) -> Iterator[Bits]:
        in_rows = self.appended or self.circuit is not None
        return (rows[:, :detectors] for rows in self._rows(detectors, in_rows * observables))

    def _rows(self, detectors: int, observables: int) -> Iterator[Bits]:
        if self.circuit is None:
            return bit_batches(self.syndromes, self.format, self.name, detectors, observables)
        own = self.circuit.num_detectors, self.circuit.num_observables
        if own != (detectors, observables):
            raise InputError(
                f"the circuit has {own[0]:,} detectors and {own[1]:,} observables, but the model "
                f"has {detectors:,} and {observables:,}: are they of the same experiment?"
            )
        return self._converted(self.circuit)

    def _converted(self, circuit: stim.Circuit) -> Iterator[Bits]:
        count, bits = circuit.num_measurements, circuit.num_sweep_bits
        rows = bit_batches(self.syndromes, self.format, self.name, count, 0, "measurements")
        if self.sweep is not None:
            other = source_name(self.sweep, "sweep")
            sweep = bit_batches(self.sweep, self.sweep_format, other, bits, 0, "sweep")
            rows = side_by_side(rows, sweep, (self.name, other), batch_rows(count + bits))
        elif bits:
            message = f"the circuit has {bits:,} sweep bits and none are given: all are taken as 0"
            warnings.warn(message, stacklevel=2)
        converter = circuit.compile_m2d_converter()
        for batch in rows:
            measurements, sweep_bits = np.hsplit(batch.view(np.bool_), [count])
            yield converter.convert(
                measurements=measurements,
                sweep_bits=None if self.sweep is None else sweep_bits,
                append_observables=True,
            ).view(np.uint8)


def joined_rows(
    recorded: RecordedShots,
    detectors: int,
    observables: int,
    predictions: Mapping[str, Any],
    priors: Any = None,
    mechanisms: int = 0,
) -> Iterator[Bits]:
    """The rows of `recorded.batches`, then each source's predictions, then the priors' bytes.

    A source has a row for every recorded shot, or for every selected one.
    """
    sources: list[tuple[Any, str, Callable[[], Iterator[Bits]]]] = []
    for label, source in predictions.items():
        name = source_name(source, f"the predictions of {label}")
        read = partial(bit_batches, source, None, name, 0, observables, "predictions", label)
        sources.append((source, name, read))
    width = detectors + observables * (1 + len(predictions))
    if priors is not None:
        name = source_name(priors, "priors")
        sources.append((priors, name, partial(_prior_bytes, priors, name, mechanisms)))
        width += 8 * mechanisms
    numbers = shot_numbers(recorded.select)
    joined = recorded.batches(detectors, observables)
    total = None
    if sources and numbers != ALL_SHOTS and not is_stream(recorded.syndromes):
        everything = replace(recorded, select=None)
        total = sum(map(len, everything.syndrome_batches(detectors, observables)))
    for source, name, read_source in sources:
        count = None
        if total is not None and not is_stream(source):
            count = sum(map(len, read_source()))
            if count not in (total, chosen := count_selected(numbers, total)):
                raise InputError(
                    f"{name}: has {count:,} shots, but {recorded.name} has {total:,}, "
                    f"of which {chosen:,} are selected"
                )
        batches = selected(read_source(), numbers) if count in (None, total) else read_source()
        joined = side_by_side(joined, batches, (recorded.name, name), batch_rows(width))
    return joined


def _prior_bytes(source: Any, name: str, mechanisms: int) -> Iterator[Bits]:
    batches = prior_batches(source, name, mechanisms, batch_rows(8 * mechanisms))
    return (batch.view(np.uint8) for batch in batches)


def is_path(source: Any) -> bool:
    """Whether the shots are named by a path."""
    return isinstance(source, str | os.PathLike)


def is_stream(source: Any) -> bool:
    """Whether the shots can be read only once."""
    is_pipe = is_path(source) and os.path.exists(source) and not os.path.isfile(source)
    return is_pipe or hasattr(source, "read")


def source_name(source: Any, role: str) -> str:
    """The name of a file or stream, or else the `role` of an array."""
    return os.fspath(source) if is_path(source) else str(getattr(source, "name", role))


def bit_batches(
    source: Any,
    format: str | None,
    name: str,
    detectors: int,
    observables: int,
    kind: str = "detectors",
    label: str | None = None,
) -> Iterator[Bits]:
    """Rows of zeros and ones from a file, a stream or an array, as `read_shots` gives them."""
    if is_path(source) or hasattr(source, "read"):
        return read_shots(
            source, format, detectors=detectors, observables=observables, kind=kind, label=label
        )
    bits = detectors + observables
    values = as_real_array(source, name)
    shape = array_shape(ArrayHeader(values.shape, False, values.dtype), name, bits)
    shots = as_bits(values, name).reshape(shape)
    return iter(np.split(shots, range(batch_rows(bits), len(shots), batch_rows(bits))))
