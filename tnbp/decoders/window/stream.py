"""Decoding rounds as they arrive."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import stim

from tnbp.decoders.registry import DecoderLike, DecoderSpec
from tnbp.decoders.result import DecodingResult
from tnbp.decoders.window.cutting import Cut, Window
from tnbp.decoders.window.folding import Replay, folded, replayed_windows, shorten_loops
from tnbp.decoders.window.layout import check_sizes, find_rounds, lay_out
from tnbp.decoders.window.slide import Slide
from tnbp.problems.circuit_model import model_of_circuit
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_bits
from tnbp.support.errors import InputError


class Schedule(NamedTuple):
    """The rounds and windows of an experiment, with the stretches that repeat stored once."""

    windows: list[Window]
    round_sizes: list[int]
    commit: int
    observables: int
    replays: list[Replay]  # of the windows

    @classmethod
    def of(cls, cut: Cut, commit: int, observables: int, replays: list[Replay]) -> Self:
        """The part of a cut that a stream needs."""
        return cls(cut.windows, cut.round_sizes.tolist(), commit, observables, replays)


class WindowStream:
    """Decode in sliding windows while the rounds arrive, in memory that does not grow with them.

    Push each round's detection events. Whenever a window is full it is decoded, and the flips that
    it commits come back. The answer is that of `WindowDecoder`.

    Args:
        model: a stim circuit or error model, whose outermost `repeat` blocks are never unrolled.
            A `DecodingProblem` serves too, but is unrolled already.
        decoder: what decodes a window, as for `WindowDecoder`.
        window: the rounds in a window.
        commit: the rounds that each window commits. By default half.
        rounds: the round of each detector, in place of the model's. This unrolls the model.
        threads: how many the inner decoder may use, if several shots are pushed together.
        allow_gauge_detectors: for a circuit, as in `DecodingProblem.from_circuit`.

    Attributes:
        num_rounds: the rounds of the whole experiment.
        rounds_pushed: those that have arrived.
        rounds_committed: those whose correction is final.

    Raises:
        InputError: as `WindowDecoder` does.

    >>> dem = stim.DetectorErrorModel('''
    ...     repeat 1000000000 {
    ...         error(0.1) D0 L0
    ...         error(0.01) D0 D1
    ...         detector(0) D0
    ...         shift_detectors(1) 1
    ...     }
    ...     detector(0) D0
    ... ''')
    >>> stream = WindowStream(dem, "matching", window=2, commit=1)
    >>> [stream.push(events).tolist() for events in ([1], [0], [0])]
    [[False], [True], [False]]
    """

    def __init__(
        self,
        model: stim.Circuit | stim.DetectorErrorModel | DecodingProblem,
        decoder: DecoderLike = "map",
        window: int = 10,
        commit: int | None = None,
        *,
        rounds: Any = None,
        threads: int | None = None,
        allow_gauge_detectors: bool = False,
    ) -> None:
        window, commit = check_sizes(window, commit)
        spec = DecoderSpec.of(decoder)
        problem, round_of, replays = _read_model(
            model, rounds, window, commit, allow_gauge_detectors
        )
        cut = lay_out(problem, spec, round_of, window, commit, threads).cut
        self._begin(Schedule.of(cut, commit, problem.num_observables, replays))

    @classmethod
    def _following(cls, schedule: Schedule) -> Self:
        stream = cls.__new__(cls)
        stream._begin(schedule)
        return stream

    def _begin(self, schedule: Schedule) -> None:
        self._schedule, commit = schedule, schedule.commit
        self._round_replays = [
            Replay(start * commit, length * commit, times)
            for start, length, times in schedule.replays
        ]
        replayed = sum(length * times for _, length, times in self._round_replays)
        self.num_rounds = len(schedule.round_sizes) + replayed
        self.reset()

    def reset(self) -> None:
        """Begin another shot, with the same inner decoders."""
        self.rounds_pushed = self.rounds_committed = self._windows_done = 0
        self._slide = Slide(1, self._schedule.observables)
        self._shots: tuple[int, ...] | None = None  # the leading shape of what is pushed
        self._events: list[np.ndarray] = []  # from the next window's first detector on

    @property
    def next_round_size(self) -> int:
        """The number of detectors in the next round, or 0 after the last."""
        return self._round_size(self.rounds_pushed) if self.rounds_pushed < self.num_rounds else 0

    @property
    def observables(self) -> np.ndarray:
        """The flips committed so far, in the shape that `push` returns."""
        return self._shaped(self._slide.observables.copy())

    def push(self, events: Any) -> np.ndarray:
        """Take the next round, or several, and decode the windows that this fills.

        Args:
            events: a zero or a one for each detector of those rounds, round after round, and in
                the model's order within a round. A matrix has a row for each of several shots.

        Returns:
            Whether the newly committed mechanisms flip each observable, with a row for each shot
            if `events` had. The XOR of all that is returned is the prediction.

        Raises:
            InputError: if the events do not end with a round, or go past the last one, or if the
                number of shots changes. The stream is then as it was.
        """
        bits = as_bits(events, "events")
        if bits.ndim not in (1, 2):
            raise InputError(f"events must be a vector or a matrix, not of shape {bits.shape}")
        if self._shots not in (None, bits.shape[:-1]):
            shape = (*self._shots, self.next_round_size)
            raise InputError(f"events must keep their shots, as in {shape}, not be {bits.shape}")
        self.rounds_pushed += self._count_rounds(bits.shape[-1])
        if self._shots is None:
            self._shots = bits.shape[:-1]
            self._slide = Slide(len(np.atleast_2d(bits)), self._schedule.observables)
        self._events.append(np.array(bits, ndmin=2))
        before = self._slide.observables.copy()
        self._decode_full_windows()
        return self._shaped(before ^ self._slide.observables)

    def finish(self) -> DecodingResult:
        """The answer, once every round is pushed.

        Returns:
            `observables` and `feasible`, with a row for each shot.

        Raises:
            InputError: if rounds are missing.
        """
        if self.rounds_pushed < self.num_rounds:
            raise InputError(
                f"only {self.rounds_pushed:,} of the model's {self.num_rounds:,} rounds are pushed"
            )
        self._decode_full_windows()  # a model with no detectors has a window, but no round
        slide = self._slide
        return DecodingResult(observables=slide.observables.copy(), feasible=slide.feasible.copy())

    def _round_size(self, number: int) -> int:
        return self._schedule.round_sizes[folded(number, self._round_replays)]

    def _count_rounds(self, detectors: int) -> int:
        """The rounds that the next so many detectors make."""
        number, left = self.rounds_pushed, detectors
        while left > 0 and number < self.num_rounds:
            left -= self._round_size(number)
            number += 1
        if left > 0:
            raise InputError(
                f"{left} of the {detectors} events lie past the model's {self.num_rounds:,} rounds"
            )
        if left < 0:
            size = self._round_size(number - 1)
            raise InputError(
                f"events must be whole rounds, but round {number - 1} has {size} detectors, "
                f"and got {size + left}"
            )
        return number - self.rounds_pushed

    def _decode_full_windows(self) -> None:
        schedule = self._schedule
        while (place := folded(self._windows_done, schedule.replays)) < len(schedule.windows):
            window = schedule.windows[place]
            size = window.decoder.problem.num_detectors
            if sum(part.shape[1] for part in self._events) < size:
                return
            if len(self._events) != 1:
                none = np.zeros((len(self._slide.feasible), 0), np.uint8)
                self._events = [np.hstack([none, *self._events])]
            self._slide.decode(window, self._events[0][:, :size].copy())
            self._events = [self._events[0][:, window.advance :]]
            self._windows_done += 1
            is_last = place == len(schedule.windows) - 1
            self.rounds_committed = (
                self.num_rounds if is_last else self._windows_done * schedule.commit
            )

    def _shaped(self, flips: np.ndarray) -> np.ndarray:
        return flips if self._shots else flips[0]


def _read_model(
    model: Any, rounds: Any, window: int, commit: int, allow_gauge_detectors: bool
) -> tuple[DecodingProblem, np.ndarray, list[Replay]]:
    """The problem with its long loops cut down, its rounds, and the windows to play again."""
    if isinstance(model, stim.Circuit | stim.DetectorErrorModel):
        if rounds is None:
            dem = _folded_model(model, allow_gauge_detectors)
            short, loops = shorten_loops(dem, window, commit)
            if loops:
                problem = DecodingProblem.from_dem(short)
                round_of = find_rounds(problem, window)
                found = [replayed_windows(loop, round_of, window, commit) for loop in loops]
                if len(replays := [replay for replay in found if replay]) == len(loops):
                    return problem, round_of, replays
        # The very problem of a WindowDecoder: a lone window keeps the order of its mechanisms.
        if isinstance(model, stim.Circuit):
            model = DecodingProblem.from_circuit(model, allow_gauge_detectors=allow_gauge_detectors)
        else:
            model = DecodingProblem.from_dem(model)
    if not isinstance(model, DecodingProblem):
        raise InputError(
            "a stream takes a stim circuit, a stim error model or a DecodingProblem, "
            f"not {type(model).__name__}"
        )
    return model, find_rounds(model, window, rounds), []


def _folded_model(
    model: stim.Circuit | stim.DetectorErrorModel, allow_gauge_detectors: bool
) -> stim.DetectorErrorModel:
    """Decomposed if it can be, in case the decoder is matching."""
    if isinstance(model, stim.DetectorErrorModel):
        return model
    read = partial(
        model_of_circuit, model, folded=True, allow_gauge_detectors=allow_gauge_detectors
    )
    try:
        return read(decompose=True)
    except InputError:
        return read()
