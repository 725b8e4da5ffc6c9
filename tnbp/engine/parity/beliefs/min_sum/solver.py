"""Light errors for a batch of syndromes, from runs of min-sum over groups that are then fused."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.beliefs.min_sum.fusion import new_fusion
from tnbp.engine.parity.beliefs.min_sum.graph import group_graph
from tnbp.engine.parity.beliefs.min_sum.messages import UNIT, Disorder
from tnbp.engine.parity.beliefs.min_sum.runs import (
    ATTEMPT,
    MinSumMemory,
    RunList,
    RunSettings,
    fuse_attempts,
    new_memory,
    propagate,
)
from tnbp.engine.parity.minimum.problem.parts import Parts, split_into_parts
from tnbp.support.threads import new_stop_flag

# Memory makes hard shots converge, but it also holds a run to its first guess.
PERSISTENT = Disorder(noise=UNIT // 3, memory=6500, spread=16000, period=6)
_ORDINARY_WEIGHT = 3.0
_UNCOUNTED = np.zeros(0, np.int64)


class Attempts(NamedTuple):
    """One row for each shot, or for each run."""

    errors: scipy.sparse.csr_matrix
    solved: np.ndarray  # the error explains the required rows. Otherwise it is only close.
    iterations: np.ndarray


class ShotBatch(NamedTuple):
    """Shots in the form that runs take: see `in_typical_weights`."""

    syndromes: np.ndarray  # a row of little-endian bytes for each shot, with zero padding bits
    weights: np.ndarray  # (1 or shots, columns)
    stop: np.ndarray  # a flag that ends a call early, with meaningless results


def in_typical_weights(weights: np.ndarray) -> np.ndarray:
    """Rows of weights that are not negative, each in units of a likely mechanism's weight.

    Min-sum does not depend on the unit, but its fixed-point numbers and its noise need one.
    """
    finite = np.where(weights < np.inf, weights, 0.0)
    mean = finite.sum(axis=1) / np.maximum(np.count_nonzero(finite, axis=1), 1)
    shares = finite * np.exp(-np.minimum(finite, 700.0))
    typical = (shares * finite).sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-305)
    # Weights near zero, as of erasures, must not push the others out of range.
    typical = np.maximum(typical, np.clip(mean, 1e-9, _ORDINARY_WEIGHT))
    # Coarse steps hide the rounding, which differs between processors.
    mantissas, exponents = np.frexp(typical)
    unit = np.ldexp(np.rint(16 * mantissas) / 16, exponents)
    return np.ascontiguousarray(weights / unit[:, np.newaxis], np.float32)


class GroupedMinSum:
    """Belief propagation in the min-plus semiring. It proves nothing, and validates nothing.

    A shot's answer depends on neither the other shots nor the width of the processor's vectors.
    A call runs on one thread and releases the GIL. Threads may share it, and it pickles.

    Args:
        checks: (rows, columns) matrix of ones.
        parts: those of `checks` with any further rows below it, such as observables.
        seed: for the order of the rows and the noise of the runs.
    """

    def __init__(
        self, checks: scipy.sparse.csr_matrix, parts: Parts | None = None, *, seed: int = 0
    ) -> None:
        parts = split_into_parts(checks) if parts is None else parts
        self._checks, self._seed = checks.tocsc(), seed
        self._graph = group_graph(parts, checks.shape[0], seed)
        self._first_side = parts.row_sides[: checks.shape[0]] == 0
        self._idle: dict[bool, list[MinSumMemory]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": {}}

    @property
    def is_graphlike(self) -> bool:
        """Whether no group has more than two rows. Shortest paths then finish every run."""
        return self._graph.is_graphlike

    @cached_property
    def _seeds(self) -> np.ndarray:
        return 2 * np.random.default_rng([self._seed, 1]).permutation(1 << 15) + 1

    def lightest(
        self,
        syndromes: np.ndarray,
        weights: np.ndarray,
        *,
        runs: int = 4,
        iterations: int = 60,
        first_run: int = 0,
        known: scipy.sparse.csr_matrix | None = None,
        usage: np.ndarray = _UNCOUNTED,
        stop: np.ndarray | None = None,
    ) -> Attempts:
        """For each shot a light error, which explains every row where it is `solved`.

        Args:
            syndromes: a row of little-endian bytes for each shot, with zero padding bits.
            weights: (1 or shots, columns), none negative. Infinity is never on.
            runs: how many to fuse for each shot. 16 or 32 at once cost no more than one.
            iterations: after which a run gives up.
            first_run: the number of the first run. Runs with other numbers have other noise.
            known: (shots, columns) errors to improve on. The result is no heavier than one that
                explains its shot.
            usage: from `new_usage`. The runs of all shots add to it.
            stop: a flag that ends the call early, with meaningless results.
        """
        flag = new_stop_flag() if stop is None else stop
        batch = ShotBatch(syndromes, in_typical_weights(np.atleast_2d(weights)), flag)
        shots, numbers = np.arange(len(syndromes)), range(first_run, first_run + runs)
        found = self.run(batch, shots, numbers, RunSettings(iterations, 2, PERSISTENT), usage)
        return self.fuse(batch, shots, found, known, whole=True)

    def new_usage(self) -> np.ndarray:
        """For each group, a count of the iterations in which a run has it on."""
        return np.zeros(len(self._graph.salts), np.int64)

    def by_side(self, usage: np.ndarray) -> list[np.ndarray]:
        """The counts of each side's groups, in the order of their parts."""
        return np.split(usage, self._graph.group_ends[:2])[1:]

    def run(
        self,
        batch: ShotBatch,
        shots: np.ndarray,
        numbers: range,
        settings: RunSettings,
        usage: np.ndarray = _UNCOUNTED,
    ) -> Attempts:
        """The runs with these ``numbers`` on some shots, each shot's side by side, for `fuse`.

        A run is `solved` if its groups explain the required rows, although its mechanisms may not.
        """
        runs = self._run_list(batch, shots, numbers)
        attempts = np.zeros(len(shots) * len(numbers), ATTEMPT)
        own_weights = len(batch.weights) > 1
        idle = self._idle.setdefault(own_weights, [])
        try:
            memory = idle.pop()
        except IndexError:
            memory = new_memory(self._graph, own_weights)
        pool = propagate(self._graph, settings, runs, memory, attempts, usage, batch.stop)
        idle.append(memory)
        if batch.stop[0]:
            attempts[:] = 0
        return self._gather(pool, attempts)

    def fuse(
        self,
        batch: ShotBatch,
        shots: np.ndarray,
        found: Attempts,
        known: scipy.sparse.csr_matrix | None,
        *,
        whole: bool,
    ) -> Attempts:
        """One attempt for each shot, from those of its runs and any ``known`` error.

        Unless ``whole``, only the rows of side 0 are required.
        """
        errors, count = found.errors, len(shots)
        if not count:
            return found
        if known is not None:
            order = np.column_stack(
                [np.arange(count), count + np.arange(errors.shape[0]).reshape(count, -1)]
            )
            errors = scipy.sparse.vstack([known, errors], "csr")[order.ravel()]
        longest = int(np.diff(errors.indptr[:: errors.shape[0] // count]).max())
        fusion = new_fusion(self._checks, self._first_side | whole, longest)
        pool, fused = errors.indices.astype(np.uint32), np.zeros(count, ATTEMPT)
        starts = errors.indptr.astype(np.int64)
        fuse_attempts(self._run_list(batch, shots, range(1)), fusion, starts, pool, fused)
        fused["iterations"] = found.iterations.reshape(count, -1).sum(axis=1)
        return self._gather(pool, fused)

    def _run_list(self, batch: ShotBatch, shots: np.ndarray, numbers: range) -> RunList:
        seeds = self._seeds.take(numbers, mode="wrap")
        syndromes = np.require(batch.syndromes, np.uint8, ["C", "W"])
        return RunList(syndromes, batch.weights, shots.astype(np.int64), seeds)

    def _gather(self, pool: np.ndarray, attempts: np.ndarray) -> Attempts:
        counts = attempts["count"]
        starts = np.append(0, np.cumsum(counts))
        places = np.repeat(attempts["first"] - starts[:-1], counts) + np.arange(starts[-1])
        entries = np.ones(len(places), np.uint8), pool[places].view(np.int32), starts
        errors = scipy.sparse.csr_matrix(entries, (len(attempts), self._checks.shape[1]))
        return Attempts(errors, attempts["solved"].copy(), attempts["iterations"].copy())
