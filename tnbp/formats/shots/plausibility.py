"""Noticing recorded shots that cannot be what they are said to be.

Binary formats have no structure to check, so raw measurements or another model's shots would
decode without complaint. Their detectors give them away: far more fire than the model predicts.
"""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing

import stim

from tnbp.formats.shots.files import UNNAMED_STREAM, format_of_extension, read_shots
from tnbp.formats.shots.recorded import RecordedShots, is_path, is_stream
from tnbp.formats.shots.shot_binary import Bits, WrongWidthError
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.errors import InputError

# A device may well be twice as noisy as its model. Raw measurements are further off than that.
_FACTOR = 2.0
_MARGIN = 0.02
_STANDARD_DEVIATIONS = 5


class ShotInspector:
    """Watches a recording's batches. Doubts go to `notes`, and raw measurements are refused.

    `circuit` is the one behind the problem, if it is known.
    """

    def __init__(
        self, recorded: RecordedShots, problem: DecodingProblem, circuit: stim.Circuit | None
    ) -> None:
        self.notes: list[str] = []
        self._recorded, self._detectors = recorded, problem.num_detectors
        self._expected = float(problem.detector_rates().sum()) / max(1, self._detectors)
        self._circuit = circuit if recorded.circuit is None else None

    def watch(self, batches: Iterable[Bits]) -> Iterator[Bits]:
        """The same batches, whose rows start with the detectors."""
        remaining = iter(batches)
        try:
            first = next(remaining, None)
        except WrongWidthError as error:
            fits = self._circuit is not None and error.bits == self._circuit.num_measurements
            if fits and error.source in (self._recorded.name, UNNAMED_STREAM):
                raise self._refusal("has the width of the circuit's raw measurements") from None
            raise
        except InputError:
            if self._reads_as_measurements():
                raise self._refusal("holds the circuit's raw measurements") from None
            raise
        if first is not None:
            self._judge(first[:, : self._detectors])
            yield first
            yield from remaining

    def _judge(self, syndromes: Bits) -> None:
        if self._is_plausible(syndromes):
            return
        finding = (
            f"{syndromes.mean():.1%} of the detectors fire, "
            f"where the model predicts {self._expected:.1%}"
        )
        if self._reads_as_measurements():
            raise self._refusal(f"{finding}, and it fits the circuit's raw measurements")
        causes = "raw measurements, another model's shots, or in another format"
        if self._recorded.circuit is not None:
            causes = "another circuit's measurements, or with the wrong sweep bits"
        self.notes.append(f"In {self._recorded.name}, {finding}. Are these {causes}?")

    def _is_plausible(self, syndromes: Bits) -> bool:
        if not syndromes.size:
            return True
        limit = _FACTOR * self._expected + _MARGIN
        return syndromes.mean() <= limit + _STANDARD_DEVIATIONS * math.sqrt(limit / syndromes.size)

    def _reads_as_measurements(self) -> bool:
        """Whether the file has the size of whole shots of measurements, and converts plausibly."""
        path, format = self._recorded.syndromes, self._recorded.format
        if self._circuit is None or not is_path(path) or is_stream(path):
            return False
        count = self._circuit.num_measurements
        record = {"b8": -(-count // 8), "ptb64": 8 * count}.get(format or format_of_extension(path))
        if not count or not os.path.exists(path) or os.path.getsize(path) % (record or 1):
            return False
        try:
            with closing(read_shots(path, format, detectors=count, kind="measurements")) as batches:
                first = next(batches)
        except (InputError, StopIteration):
            return False
        with warnings.catch_warnings(action="ignore"):  # about the missing sweep bits
            converted = RecordedShots.from_measurements(self._circuit, first).syndrome_batches(
                self._detectors, self._circuit.num_observables
            )
            return self._is_plausible(next(converted))

    def _refusal(self, finding: str) -> InputError:
        return advised(
            InputError,
            f"{self._recorded.name}: {finding}",
            python="read it with RecordedShots.from_measurements",
            flags="give it to --measurements, not to --in",
        )
