"""One thread's solver: its memory, and the loop around the kernel."""

from functools import partial

import numpy as np

from tnbp.engine.parity.minimum.gaps.gaps import find_gap
from tnbp.engine.parity.minimum.lp.shot_loop import FINISH, START, advance, new_batch
from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.problem.model import load_weights, new_model
from tnbp.engine.parity.minimum.search.deepening import Closer
from tnbp.engine.parity.minimum.search.open_shot import Job, OpenShot, Structure
from tnbp.engine.parity.minimum.search.schedule import Search
from tnbp.support.compiled.pinned import pin

SMALLEST_ROOM = 1 << 10
LARGEST_ROOM = 1 << 18


class Worker:
    """Solves ranges of shots. Its memory grows as they need, which changes no answer."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._effort: tuple[int, bool] | None = None
        self._allocate(SMALLEST_ROOM)

    def _allocate(self, room: int) -> None:
        parts, detectors, rows, outputs, _ = self._structure
        model = new_model(parts, rows, 128 * room)
        self._room, self._model = room, pin(model)
        self._batch = pin(new_batch(model, detectors, outputs, room))
        self._loaded: np.ndarray | None = None
        self._closer: Closer | None = None

    def shrink(self) -> None:
        """Give back the memory that only a hard shot needed."""
        if self._closer is not None:
            self._closer.sweeper.shrink()

    def solve(self, job: Job, start: int, end: int) -> list[np.ndarray]:
        """Answer a range of shots. Returns their mechanisms, in pieces."""
        chosen, is_shared = [], len(job.weights) == 1
        if self._effort != (job.budget, job.search):  # what is remembered may be out of reach now
            self._effort = job.budget, job.search
            self._model.scale["epoch"] += 1
        while start < end and not job.stop[0]:
            state = self._batch.state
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

    def _solve_while_there_is_room(self, job: Job) -> None:
        batch, task, (numbers, flags) = self._batch, START, job.answers
        batch.state["budget"] = limit = self._structure.first_limit(job.budget)
        while advance(batch, task, 0, job.syndromes, numbers, flags, job.stop):
            shot = OpenShot(self._structure, job, batch)
            self._settle(shot)
            if job.gaps is not None:
                job.gaps[:, batch.state["shot"]] = find_gap(shot, partial(self._settle, shot))
            task, batch.state["budget"] = FINISH, limit

    def _settle(self, shot: OpenShot, output: int | None = None) -> None:
        if shot.job.search and shot.gap() > 0:
            if self._closer is None:
                self._closer = Closer(self._batch, self._room)
            Search(shot, self._closer, output).run()

    def _give_up(self, job: Job, shot: int) -> np.ndarray:
        """Answer a shot by a guess alone. Returns its mechanisms."""
        structure, weights, (numbers, flags) = self._structure, self._model.given, job.answers
        parities = np.unpackbits(job.syndromes[shot], count=structure.detectors, bitorder="little")
        states = structure.guessers[0].states_for(structure.guessers[0].last_work(job.budget))
        found, _ = structure.guessers[0].guess(
            parities, weights, None, states, job.budget, job.stop
        )
        if found is None:
            numbers[:, shot], flags[shot, 1] = (np.inf, np.inf, 0), True
            return np.zeros(0, np.int32)
        numbers[:, shot] = weights[found].sum(), 0.0, len(found)
        flags[shot, 0], flags[shot, 2:] = True, structure.flips(found)
        return found.astype(np.int32)
