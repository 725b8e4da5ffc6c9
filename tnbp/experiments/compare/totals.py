"""Adding batches up to a comparison."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from tnbp.experiments.compare.batch import Absence, BatchOutcome
from tnbp.experiments.compare.result import Comparison, DecoderScore, Scored
from tnbp.problems.problem import DecodingProblem
from tnbp.support.advice import advised
from tnbp.support.errors import InputError


class Totals:
    """The running totals. A decoder that is absent from one batch loses its column."""

    def __init__(
        self, problem: DecodingProblem, reference: str | None, postselected: int, scored: Scored
    ) -> None:
        self._scored = scored
        self._problem, self._reference, self._postselected = problem, reference, postselected
        self._shots = self._discards = 0
        self._scores: dict[str, DecoderScore] = {}
        self._lost: Counter[tuple[str, str]] = Counter()
        self._absent: dict[str, Absence] = {}
        self._methods: dict[str, str] = {}
        self._map_label: str | None = None

    def add(self, batch: BatchOutcome) -> None:
        """Count one more batch."""
        self._absent = batch.absent | self._absent
        self._scores = {
            label: self._scores[label] + score if self._shots else score
            for label, score in batch.scores.items()
            if label not in self._absent
        }
        if not self._scores:
            text, for_command = (
                "; ".join(f"{label}: {why[form]}" for label, why in self._absent.items())
                for form in (0, 1)
            )
            cause = "no decoder can run on this model"
            raise advised(InputError, cause, python=text, flags=for_command)
        self._shots += batch.shots
        self._discards += batch.discards
        self._lost.update(batch.lost)
        self._methods, self._map_label = batch.methods, batch.map_label

    def comparison(self, notes: Sequence[str]) -> Comparison:
        """The totals so far."""
        candidates = (self._reference, self._map_label, *self._scores)
        reference = next(label for label in candidates if label in self._scores)
        assert reference is not None
        return Comparison(
            detectors=self._problem.num_detectors,
            mechanisms=self._problem.num_mechanisms,
            observables=self._problem.num_observables,
            shots=self._shots,
            discards=self._discards,
            postselected_detectors=self._postselected,
            decoders={label: self._paired(label, reference) for label in self._scores},
            absent={label: why.text for label, why in self._absent.items()},
            absent_for_commands={label: why.command_text for label, why in self._absent.items()},
            reference=reference,
            methods={label: how for label, how in self._methods.items() if label in self._scores},
            notes=tuple(notes),
            scored=self._scored,
        )

    def _paired(self, label: str, reference: str) -> DecoderScore:
        score = self._scores[label]
        if reference != self._map_label:
            score = replace(score, heavier=None, lighter=None)
        if label == reference:
            return score
        return replace(score, lost=self._lost[label, reference], won=self._lost[reference, label])
