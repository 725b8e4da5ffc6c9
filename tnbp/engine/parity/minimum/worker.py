"""One thread's solver: its memory, and the loop around the kernel."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum import batch as kernel
from tnbp.engine.parity.minimum.batch import FINISH, ROUNDING, START, TIGHTEN, Answers, to_beat
from tnbp.engine.parity.minimum.closing import Closer
from tnbp.engine.parity.minimum.guessing import Guesser
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError
from tnbp.engine.parity.minimum.model import TOLERANCE, load_weights, new_model
from tnbp.engine.parity.minimum.parts import Parts
from tnbp.engine.parity.minimum.relaxation import FREE
from tnbp.engine.parity.minimum.search import S, Search
from tnbp.engine.parity.minimum.snapshot import Snapshot
from tnbp.support.compiled.pinned import pin

SMALLEST_ROOM = 1 << 10
LARGEST_ROOM = 1 << 18


class Structure(NamedTuple):
    """What all threads share. With gaps, the outputs follow the detectors as rows of ``parts``."""

    parts: Parts
    detectors: int
    rows: int
    outputs: scipy.sparse.csc_matrix
    guessers: list[Guesser]  # for the detectors alone, and then with each output that is a row


class Job(NamedTuple):
    """A batch of shots, with room for its answers."""

    syndromes: np.ndarray
    weights: np.ndarray  # one row for all shots, or one for each
    budget: int
    stop: np.ndarray
    answers: Answers
    gap_cap: float
    gaps: np.ndarray | None  # (2, shots): each gap, and whether it is proved


class Worker:
    """Solves ranges of shots. Its memory grows as they need, which changes no answer."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._allocate(SMALLEST_ROOM)

    def _allocate(self, room: int) -> None:
        parts, detectors, rows, outputs, _ = self._structure
        model = new_model(parts, rows, 128 * room)
        self._room, self._model = room, pin(model)
        self._batch = pin(kernel.new_batch(model, detectors, outputs, room))
        self._loaded: np.ndarray | None = None
        vars(self).pop("_closer", None)

    @cached_property
    def _closer(self) -> Closer:
        return Closer(self._batch, self._room)

    def shrink(self) -> None:
        """Give back the memory that only a hard shot needed."""
        if "_closer" in vars(self):
            self._closer.shrink()

    def solve(self, job: Job, start: int, end: int) -> list[np.ndarray]:
        """Answer a range of shots. Returns their mechanisms, in pieces."""
        chosen = []
        while start < end and not job.stop[0]:
            state, is_shared = self._batch.state, len(job.weights) == 1
            if self._loaded is not job.weights:
                self._model.given[:] = job.weights[0 if is_shared else start]
                load_weights(self._model)
                self._loaded = job.weights if is_shared else None
            state["shot"], state["end"] = start, end if is_shared else start + 1
            state["chosen"], state["hold"] = 0, job.gaps is not None
            try:
                self._solve_while_there_is_room(job)
                is_full = False
            except OutOfRoomError:
                is_full = True
            chosen.append(self._batch.chosen[: state["chosen"]].copy())
            start = int(state["shot"])
            if is_full and self._room < LARGEST_ROOM:
                self._allocate(4 * self._room)
            elif is_full:  # memory is part of the budget
                chosen.append(self._give_up(job, start))
                self._allocate(SMALLEST_ROOM)
                start += 1
        return chosen

    def _advance(self, job: Job, task: int, work_limit: int, patience: int = 0) -> bool:
        self._batch.state["budget"] = work_limit
        numbers, flags = job.answers
        return kernel.advance(self._batch, task, patience, job.syndromes, numbers, flags, job.stop)

    def _solve_while_there_is_room(self, job: Job) -> None:
        task, first_limit = START, self._first_limit(job)
        while self._advance(job, task, first_limit):
            self._search(job, 0, self._batch.lp.parities[: self._structure.detectors])
            if job.gaps is not None:
                job.gaps[:, self._batch.state["shot"]] = self._find_gap(job)
            task = FINISH

    def _first_limit(self, job: Job) -> int:
        return min(job.budget // 2, int(max(S["relax"], S["rows"] * self._structure.rows)))

    def _is_proved(self) -> bool:
        state = self._batch.state
        return bool(state["lower_bound"] >= to_beat(state["best"], self._model.scale["unit"]))

    def _search(self, job: Job, guesser: int, parities: np.ndarray) -> None:
        if not self._is_proved():
            own, tighten = self._structure.guessers[guesser], partial(self._tighten, job)
            guess = partial(self._guess, job, own, parities, [0])
            search = Search(self._batch, self._closer, tighten, guess, own.work_of(0))
            search.run(job.budget, job.stop)

    def _tighten(self, job: Job, work_limit: int) -> None:
        # The last round of sums is given time to end, since a solved relaxation sweeps best.
        spent = int(self._batch.lp.basis.used["work"])
        self._advance(job, TIGHTEN, work_limit, (spent + work_limit) // 2)

    def _guess(
        self, job: Job, guesser: Guesser, parities: np.ndarray, widest: list[int], work: int
    ) -> int:
        """Offer the open shot an error, unless a sweep as wide has done so. Returns the work."""
        state, solution, states = self._batch.state, self._batch.solution, guesser.states_for(work)
        if states < 2 * widest[0]:
            return 0
        widest[0] = states
        known = None if state["solution"] == NONE else solution[: state["solution"]]
        found = guesser.guess(parities, self._model.given, known, states, job.stop)
        if found is None:
            state["lower_bound"] = np.inf
        elif (weight := self._model.weights[found].sum()) < state["best"]:
            state["best"], state["solution"], solution[: len(found)] = weight, len(found), found
        return guesser.work_of(states)

    def _give_up(self, job: Job, shot: int) -> np.ndarray:
        """Answer a shot by a guess alone. Returns its mechanisms."""
        guesser, weights = self._structure.guessers[0], self._model.given
        parities = np.unpackbits(job.syndromes[shot], bitorder="little")[
            : self._structure.detectors
        ]
        states = guesser.states_for(int(S["last"] * job.budget))
        found = guesser.guess(parities, weights, None, states, job.stop)
        numbers, flags = job.answers
        if found is None:
            numbers[:, shot], flags[shot, 1] = (np.inf, np.inf, 0), True
            return np.zeros(0, np.int32)
        numbers[:, shot] = weights[found].sum(), 0.0, len(found)
        flags[shot, 0], flags[shot, 2:] = True, self._flips(found)
        return found.astype(np.int32)

    def _flips(self, mechanisms: np.ndarray) -> np.ndarray:
        outputs = self._structure.outputs
        firsts, lasts = outputs.indptr[mechanisms], outputs.indptr[mechanisms + 1]
        flips = np.zeros(outputs.shape[0], np.int8)
        for index in np.flatnonzero(lasts > firsts):
            flips[outputs.indices[firsts[index] : lasts[index]]] ^= 1
        return flips

    def _find_gap(self, job: Job) -> tuple[float, bool]:
        """The open shot's gap, and whether it is proved.

        Another class differs in some output. Each in turn is required to, by one more row on top
        of the shot's relaxation, whose cuts and duals all stay valid. The lightest rival so far is
        the error to beat for the outputs after it.
        """
        batch, detectors, scale = self._batch, self._structure.detectors, self._model.scale
        state, lp = batch.state, batch.lp
        if state["solution"] == NONE:
            return 0.0, False
        own, is_proved, unit = float(state["best"]), self._is_proved(), float(scale["unit"])
        solution = batch.solution[: state["solution"]].copy()
        bound, snapshot = float(state["lower_bound"]), None
        capped = min(own + job.gap_cap, 1.01 * float(scale["total"]) + 1.0)
        rival = ceiling = np.ceil(capped / unit - ROUNDING) * unit if unit else capped
        unproved = np.inf
        for output, flip in enumerate(self._flips(solution)):
            if snapshot is not None:
                snapshot.restore()
            elif self._structure.rows > detectors + 1:
                snapshot = Snapshot(batch)
            row = detectors + output
            lp.parities[row], lp.basis.used["work"] = 1 - flip, 1
            _enqueue(batch, row)
            state["best"], state["lower_bound"], state["solution"] = rival, bound, NONE
            self._advance(job, TIGHTEN, self._first_limit(job), int(S["gap"]))
            self._search(job, 1 + output, np.append(lp.parities[:detectors], lp.parities[row]))
            lp.parities[row], rival = FREE, float(state["best"])
            if not self._is_proved():
                unproved = min(unproved, float(state["lower_bound"]) * (1 - TOLERANCE))
        state["best"], state["lower_bound"], state["solution"] = own, bound, len(solution)
        batch.solution[: len(solution)] = solution
        floor = min(rival, unproved)
        gap = job.gap_cap if floor >= ceiling else min(max(floor - own, 0.0), job.gap_cap)
        return gap, is_proved and unproved >= rival


S["gap"], S["rows"] = 2e7, 5e3


def _enqueue(batch: kernel.Batch, row: int) -> None:
    lp = batch.lp
    if not lp.rows[row]["queued"]:
        lp.rows[row]["queued"] = 1
        lp.queue[lp.state["queue_tail"] % len(lp.queue)] = row
        lp.state["queue_tail"] += 1
