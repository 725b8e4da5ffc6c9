"""Minimum-weight solutions of parity checks with non-negative weights, a batch at a time."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.errors import error_matrix
from tnbp.engine.parity.minimum import batch, search
from tnbp.engine.parity.minimum.workspace import (
    LARGEST_ROOM,
    SMALLEST_ROOM,
    OutOfRoomError,
    Workspace,
    new_workspace,
)
from tnbp.support.threads import map_over_ranges, new_stop_flag

_LARGEST_IDLE_ROOM = 16 * SMALLEST_ROOM
_QUICK_WORK = 2**29  # ends too soon to need a thread of its own for Ctrl-C


class Solutions(NamedTuple):
    """Where ``settled``, the error is the lightest under the ceiling, or none is ``found``.

    Elsewhere ``lower_bounds`` holds.
    """

    errors: scipy.sparse.csr_matrix
    found: np.ndarray
    settled: np.ndarray
    lower_bounds: np.ndarray


class Solver:
    """Solves syndromes of one check matrix. Each thread borrows a workspace."""

    def __init__(self, checks: scipy.sparse.csr_matrix, threads: int) -> None:
        self._checks = checks
        self._threads = threads
        self._idle: list[tuple[Workspace, np.ndarray | None]] = []  # with the weights it holds

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}

    def solve(
        self, syndromes: np.ndarray, weights: np.ndarray, ceilings: np.ndarray, budget: int
    ) -> Solutions:
        """``syndromes`` are packed; ``weights`` has one row, or one for each shot."""
        total = len(syndromes)
        counts, settled, bounds = np.zeros(total, np.int64), np.zeros(total, bool), np.zeros(total)
        shots = batch.Shots(syndromes, ceilings, counts, settled, bounds)
        stop = new_stop_flag()

        def solve_range(start: int, end: int) -> list[np.ndarray]:
            part = batch.Shots(*(array[start:end] for array in shots))
            own_weights = weights if len(weights) == 1 else weights[start:end]
            return self._solve_range(part, own_weights, budget, stop)

        pieces = map_over_ranges(
            solve_range,
            total,
            threads=self._threads,
            description="Exact MAP",
            smallest=max(1, min(16, total // (8 * self._threads))),
            stop=stop if total * budget > _QUICK_WORK else None,
        )
        chosen = np.concatenate([np.zeros(0, np.int32), *(p for piece in pieces for p in piece)])
        errors = error_matrix(chosen, np.maximum(counts, 0), self._checks.shape[1])
        return Solutions(errors, counts >= 0, settled, bounds * (1 - search.TOLERANCE))

    def _solve_range(
        self, shots: batch.Shots, weights: np.ndarray, budget: int, stop: np.ndarray
    ) -> list[np.ndarray]:
        try:
            space, held = self._idle.pop()
        except IndexError:
            space, held = new_workspace(self._checks, SMALLEST_ROOM), None
        chosen, shot = [], 0
        while shot < len(shots.counts) and not stop[0]:
            state = space.state
            state["shot"], state["chosen"] = shot, 0
            to_load = weights[:0] if held is weights and len(weights) == 1 else weights
            try:
                batch.solve_shots(space._replace(stop=stop), shots, to_load, budget)
                held = weights
            except OutOfRoomError:
                held = None
            shot = int(state["shot"])
            chosen.append(space.chosen[: state["chosen"]].copy())
            if held is None:
                room = 4 * len(space.cuts)
                if room > LARGEST_ROOM:  # memory is part of the budget
                    shots.counts[shot], shots.lower_bounds[shot] = -1, state["lower_bound"]
                    shot, room = shot + 1, SMALLEST_ROOM
                space = new_workspace(self._checks, room)
        if len(space.cuts) <= _LARGEST_IDLE_ROOM:
            self._idle.append((space, held if len(weights) == 1 else None))
        return chosen
