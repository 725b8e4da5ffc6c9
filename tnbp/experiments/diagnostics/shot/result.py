"""What the inspection of one shot returns."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tnbp.experiments.diagnostics.shot import plots, report
from tnbp.experiments.tables import as_text
from tnbp.problems.gates import Fault
from tnbp.problems.origin import Source


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """An error that explains the shot.

    Attributes:
        mechanisms: Their numbers, in rising order.
        weight: The sum of ln((1-p)/p) over them. The lighter error is the more probable.
        proved: Whether no error of its class is lighter, by proof.
    """

    mechanisms: list[int]
    weight: float
    proved: bool


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """What a mechanism does, and where it comes from.

    Attributes:
        prior: Its probability.
        detectors: Those that it flips.
        observables: Likewise.
        faults: The faults of gates that make it, likeliest first. Only a circuit has any.
        sources: The lines that make it, if the model is an error model.
    """

    prior: float
    detectors: list[int]
    observables: list[int]
    faults: list[Fault]
    sources: list[Source]


@dataclass(frozen=True, kw_only=True, eq=False)
class ShotInspection:
    """One shot and a decoder's answer to it. It prints as tables.

    Attributes:
        decoder: The decoder's label.
        fired: The detectors that fired.
        true_flips: The observables that really flipped, or None if that is not known.
        predicted_flips: Those that the decoder predicts, or None if it found no valid error.
        failed: Whether the two differ, or None if the truth is not known.
        chosen: The decoder's error, with its `mechanisms`, their `weight`, and whether it is
            `proved` the lightest of its class. None if there is none.
        decoder_gave_error: False if the decoder only predicts flips. `chosen` is then the best
            error of the class that it predicts.
        true_class: Likewise the best error that has the true flips. None unless the shot failed
            and the model has such an error.
        mechanisms: For each number in those errors: its `prior`, the `detectors` and `observables`
            that it flips, and the `faults` of gates or the `sources` in the error model behind it.
        rounds: The round of each of the model's detectors, or None if the model shows no time.
        rounds_guessed: True if no coordinate is time. Any rounds are then the blocks of detectors
            in which the model repeats.
        places: (detectors, k) coordinates of the detectors without the time. k may be 0.
    """

    decoder: str
    fired: list[int]
    true_flips: list[int] | None
    predicted_flips: list[int] | None
    failed: bool | None
    chosen: Candidate | None
    decoder_gave_error: bool
    true_class: Candidate | None
    mechanisms: dict[int, Mechanism]
    rounds: np.ndarray | None
    rounds_guessed: bool
    places: np.ndarray

    def __str__(self) -> str:
        return as_text(report.page(self.to_dict()))

    def to_dict(self) -> dict[str, Any]:
        """The findings as plain values.

        Returns:
            What `tnbp inspect --shot N --json` prints. Each fired detector has its round and
            place, and each mechanism says which of the two errors hold it.
        """
        return {
            "decoder": self.decoder,
            "failed": self.failed,
            "true_flips": self.true_flips,
            "predicted_flips": self.predicted_flips,
            "fired": [self._describe_detector(detector) for detector in self.fired],
            "rounds_guessed": self.rounds_guessed,
            "chosen": self.chosen and asdict(self.chosen),
            "decoder_gave_error": self.decoder_gave_error,
            "true_class": self.true_class and asdict(self.true_class),
            "mechanisms": [self._describe_mechanism(number) for number in self.mechanisms],
        }

    def plot(self, path: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Draw the fired detectors in space and time, with both errors and their gates.

        Args:
            path: A .png, .pdf or .svg file.
            title: Text above the plot.

        Raises:
            InputError: If the file has another ending or cannot be written.
        """
        plots.plot_shot(path, self.to_dict(), self.rounds, self.places, title)

    def _describe_detector(self, detector: int) -> dict[str, Any]:
        place = self.places[detector]
        return {
            "detector": detector,
            "round": None if self.rounds is None else int(self.rounds[detector]),
            "place": place[np.isfinite(place)].tolist(),
        }

    def _describe_mechanism(self, number: int) -> dict[str, Any]:
        mechanism = self.mechanisms[number]
        return {
            "mechanism": number,
            "in_chosen": self.chosen is not None and number in self.chosen.mechanisms,
            "in_true_class": self.true_class is not None and number in self.true_class.mechanisms,
            **vars(mechanism),
            "faults": [{**fault._asdict(), "text": str(fault)} for fault in mechanism.faults],
            "sources": [{**source._asdict(), "tag": source.tag} for source in mechanism.sources],
        }
