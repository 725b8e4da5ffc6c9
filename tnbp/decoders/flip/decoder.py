"""Small-set flip (arXiv:1504.00822), and its single-shot use on noisy syndromes."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from tnbp.codes.binary import as_binary_matrix
from tnbp.decoders.base import Decoder
from tnbp.decoders.flip.generators import find_generators
from tnbp.decoders.flip.kernel import flip_shots, tabulate_sets
from tnbp.decoders.result import DecodingResult
from tnbp.engine.parity.columns import Presumption, mechanism_weights
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError
from tnbp.support.threads import map_over_ranges, new_stop_flag


class SmallSetFlipDecoder(Decoder):
    """Flip the subset of a generator that lowers the syndrome's weight most a mechanism; repeat.

    It is made for hypergraph products of expander codes. Priors only break ties. Where no flip
    helps it stops, with `feasible` False and its flips so far in `errors`.

    Args:
        problem: what to decode.
        generators: one row a set of mechanisms, such as `hx` for X errors. By default they are
            found in the problem. A mechanism that is in none is flipped alone.
        single_shot: for `noise.phenomenological` problems. Each round is decoded once, with no
            look at later ones, and `generators` are those of one round.
        threads: how many it may use. By default all cores.

    Raises:
        InputError: if `generators` has the wrong width, or if `single_shot` is set and the problem
            is not a space-time graph.
        TooCostlyError: if a set has over 16 mechanisms, or touches over 64 detectors.

    >>> from tnbp import codes, noise
    >>> code = codes.toric_code(5)
    >>> decoder = SmallSetFlipDecoder(noise.code_capacity(code, 0.01))
    >>> decoder.decode(code.hz[:, 7].toarray().ravel()).errors.indices.tolist()
    [7]
    """

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        generators: Any = None,
        single_shot: bool = False,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, threads=threads)
        check_choice(single_shot, "single_shot", (False, True))
        self._layers, self._checks = (
            _layers_in_time(problem.check_matrix) if single_shot else (1, problem.check_matrix)
        )
        width = self._checks.shape[1]
        if generators is None:
            supports = find_generators(self._checks, problem.observables[:, :width])
        else:
            supports = _supports(generators, width)
        self._fixed = np.isin(problem.priors, (0, 1))
        self._presumption = Presumption(problem.priors)
        self._weights = np.where(self._fixed, 0, mechanism_weights(problem.priors))
        fixed_in_some_round = self._fixed[: self._layers * width].reshape(self._layers, width)
        sets = _cover(supports, np.asarray(fixed_in_some_round.any(axis=0)))
        self._sets = tabulate_sets(self._checks, sets, np.abs(self._weights[:width]))

    def _decode_packed(self, packed: np.ndarray, priors: np.ndarray | None) -> DecodingResult:
        stop = new_stop_flag()
        task = partial(self._decode_range, packed, stop)
        parts = map_over_ranges(
            task, len(packed), threads=self.threads, description="Small-set flip", stop=stop
        ) or [task(0, 0)]
        errors = sp.vstack([errors for errors, _ in parts], "csr")
        return DecodingResult(
            observables=(errors @ self.problem.observables.T).toarray() % 2 == 1,
            feasible=np.concatenate([feasible for _, feasible in parts]),
            errors=errors,
            weights=errors @ self._weights,
        )

    def _decode_range(
        self, packed: np.ndarray, stop: np.ndarray, start: int, end: int
    ) -> tuple[sp.csr_matrix, np.ndarray]:
        detectors = self.problem.num_detectors
        changes = unpack_rows(packed[start:end], detectors)
        changes ^= self._presumption.parities(self.problem.check_matrix)
        data, leftovers = [], [np.zeros((end - start, self._checks.shape[0]), np.uint8)]
        for change in np.hsplit(changes, self._layers):
            # The syndrome as measured after all earlier corrections were applied.
            syndromes = np.ascontiguousarray(change ^ leftovers[-1])
            data.append(np.zeros((end - start, self._checks.shape[1]), np.uint8))
            flip_shots(self._sets, syndromes, data[-1], stop)
            leftovers.append(syndromes)
        # What a noisy round leaves unexplained is put down to its measurements.
        flips = np.hstack(data + leftovers[1:-1])
        feasible = ~leftovers[-1].any(axis=1) & ~flips[:, self._fixed].any(axis=1)
        return sp.csr_matrix(flips ^ self._presumption.presumed), np.asarray(feasible)


def _supports(generators: Any, mechanisms: int) -> list[tuple[int, ...]]:
    matrix = as_binary_matrix(generators, "generators")
    if matrix.shape[1] != mechanisms:
        raise InputError(f"generators has {matrix.shape[1]} columns, but needs {mechanisms}")
    return [tuple(row) for row in matrix.tolil().rows]


def _cover(supports: list[tuple[int, ...]], fixed: np.ndarray) -> list[tuple[int, ...]]:
    """Sets that hold every mechanism but the impossible and the certain ones."""
    sets = [tuple(member for member in support if not fixed[member]) for support in supports]
    covered = {member for support in sets for member in support}
    return sets + [(alone,) for alone in np.flatnonzero(~fixed).tolist() if alone not in covered]


def _layers_in_time(matrix: sp.csr_matrix) -> tuple[int, sp.csr_matrix]:
    """The number of measurements in a space-time graph, and the check matrix of one of them."""
    detectors, mechanisms = matrix.shape
    # The last mechanism is a wrong outcome, which flips one check in two successive rounds.
    last = matrix[:, -1:].nonzero()[0] if mechanisms else []
    checks = int(last[1] - last[0]) if len(last) == 2 else 0
    if checks and detectors % checks == 0:
        layers, outcomes = detectors // checks, detectors - checks
        one_round = matrix[:checks, : max(mechanisms - outcomes, 0) // layers]
        timelike = sp.eye(detectors, outcomes) + sp.eye(detectors, outcomes, -checks)
        expected = sp.hstack([sp.kron(sp.identity(layers), one_round), timelike], "csr")
        if expected.shape == matrix.shape and (expected != matrix).nnz == 0:
            return layers, one_round
    raise InputError(
        "single_shot needs the space-time graph of noise.phenomenological, with at least one round"
    )
