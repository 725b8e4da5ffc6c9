"""One thread's solver: its memory, and the loop around the kernel."""

from functools import partial

import numpy as np

from tnbp.engine.parity.minimum import tuning
from tnbp.engine.parity.minimum.gaps.gaps import find_gap
from tnbp.engine.parity.minimum.lp.shot_loop import FINISH, START, advance, new_shot_loop
from tnbp.engine.parity.minimum.memory import OutOfRoomError
from tnbp.engine.parity.minimum.problem.model import load_weights, new_model
from tnbp.engine.parity.minimum.search.deepening import Deepening
from tnbp.engine.parity.minimum.search.incumbent import Incumbent
from tnbp.engine.parity.minimum.search.open_shot import BatchJob, OpenShot, Phase, SharedStructure
from tnbp.engine.parity.minimum.search.schedule import settle
from tnbp.support.compiled.pinned import pin

SMALLEST_ROOM = 1 << 10
LARGEST_ROOM = 1 << 18


class Worker:
    """Solves ranges of shots. Its memory grows as they need, which changes no answer."""

    def __init__(self, structure: SharedStructure) -> None:
        self._structure = structure
        self._effort: tuple[int, Phase] | None = None
        self._allocate(SMALLEST_ROOM)

    def _allocate(self, room: int) -> None:
        structure = self._structure
        model = new_model(structure.parts, structure.rows, 128 * room)
        self._room, self._model = room, pin(model)
        self._loop = pin(new_shot_loop(model, structure.detectors, structure.outputs, room))
        self._loaded: np.ndarray | None = None
        self._deepening: Deepening | None = None

    def shrink(self) -> None:
        """Give back the memory that only a hard shot needed."""
        if self._deepening is not None:
            self._deepening.shrink()

    def solve(self, job: BatchJob, start: int, end: int) -> list[np.ndarray]:
        """Answer a range of shots. Returns their mechanisms, in pieces."""
        chosen, is_shared = [], len(job.weights) == 1
        if self._effort != (job.budget, job.until):  # what is remembered may be out of reach now
            self._effort = job.budget, job.until
            self._model.scale["epoch"] += 1
        while start < end and not job.stop[0]:
            state = self._loop.state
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
            chosen.append(self._loop.chosen[: state["chosen"]].copy())
            start = int(state["shot"])
            if is_full and self._room < LARGEST_ROOM:
                self._allocate(4 * self._room)
            elif is_full:  # memory is part of the budget
                chosen.append(self._give_up(job, start))
                self._allocate(SMALLEST_ROOM)
                start += 1
        return chosen

    def _solve_while_there_is_room(self, job: BatchJob) -> None:
        loop, task, (numbers, flags) = self._loop, START, job.answers
        loop.state["work_limit"] = limit = self._structure.first_limit(job.budget)
        shot = OpenShot(self._structure, job, loop)
        while advance(loop, task, tuning.LEAST_GAIN, job.syndromes, numbers, flags, job.stop):
            self._settle(shot)
            if job.gaps is not None:
                job.gaps[:, loop.state["shot"]] = find_gap(shot, partial(self._settle, shot))
            task, loop.state["work_limit"] = FINISH, limit

    def _settle(self, shot: OpenShot, output: int | None = None) -> None:
        if shot.job.until > Phase.RELAXATION and (shot.job.gaps is None or shot.gap() > 0):
            if self._deepening is None:
                self._deepening = Deepening(self._loop, self._room)
            shot.count_work(settle(shot, self._deepening, output))

    def _give_up(self, job: BatchJob, shot: int) -> np.ndarray:
        """Answer a shot with no proof. Returns its mechanisms."""
        structure, weights, (numbers, flags) = self._structure, self._model.given, job.answers
        parities = np.unpackbits(job.syndromes[shot], count=structure.detectors, bitorder="little")
        incumbent = Incumbent(structure.heuristics(), parities, weights, job.budget, job.stop)
        incumbent.find_thoroughly()
        if (found := incumbent.mechanisms) is None:
            numbers[:3, shot], flags[shot, 1] = (np.inf, np.inf, 0), not job.stop[0]
            return np.zeros(0, np.int32)
        numbers[:3, shot] = weights[found].sum(), 0.0, len(found)
        flags[shot, 0], flags[shot, 2:] = True, structure.flips(found)
        return found.astype(np.int32)
