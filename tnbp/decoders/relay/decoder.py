"""Relay-BP (Müller and others, arXiv:2506.01779)."""

from typing import NamedTuple

import numpy as np

from tnbp.decoders.bp_osd.batch import BeliefDecoder, Job
from tnbp.decoders.relay.legs import Relay, RelaySettings, new_relay, run_legs
from tnbp.decoders.relay.spread import Spread, finish_spread, new_spread, spread_graph
from tnbp.engine.parity.beliefs.bp_kernel import Lanes, new_lanes
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_integer, check_number
from tnbp.support.errors import InputError

MAX_LEGS = 10**6
_MAX_COUNT = 10**9


class _Workspace(NamedTuple):
    lanes: Lanes
    relay: Relay
    spread: Spread


class RelayBpDecoder(BeliefDecoder[_Workspace]):
    """Belief propagation (BP) with memory, in legs that each go on from the beliefs of the last.

    In each iteration of min-sum a mechanism's prior is (1 - gamma) times its own, plus gamma times
    its last belief. A leg ends when its hard decision explains the syndrome, and the answer is the
    lightest such error. Where no leg finds one, `feasible` and `converged` are False, and `errors`
    holds the last hard decision. It takes priors for each shot.

    The default strengths suit bicycle codes. For surface codes use `gamma0=0.65`,
    `gamma_min=-0.255` and `gamma_max=0.985`.

    Args:
        problem: what to decode.
        solutions: stop after this many legs have explained the syndrome.
        legs: the most legs after the first.
        seed: of the memory strengths. A leg has the same strengths in every shot.
        gamma0: the strength of every mechanism in the first leg, from -1 to 1.
        gamma_min: each later leg draws each mechanism's strength uniformly from here.
        gamma_max: the upper end of that range.
        first_iterations: the most that the first leg runs.
        leg_iterations: the most that each later leg runs.
        threads: how many it may use. By default all cores.

    Raises:
        InputError: for an option that is out of range.

    Plain BP is split between two equal mechanisms for ever. Unequal memories break the tie:

    >>> result = RelayBpDecoder(DecodingProblem.from_check_matrix([[1, 1]], 0.1)).decode([1])
    >>> result.errors.nnz, result.feasible.tolist()
    (1, [True])
    """

    _description = "Relay-BP"
    _full_range = 1024  # its hard shots last far longer than those of plain BP

    def __init__(
        self,
        problem: DecodingProblem,
        *,
        solutions: int = 5,
        legs: int = 300,
        seed: int = 0,
        gamma0: float = 0.125,
        gamma_min: float = -0.24,
        gamma_max: float = 0.66,
        first_iterations: int = 80,
        leg_iterations: int = 60,
        threads: int | None = None,
    ) -> None:
        super().__init__(problem, keep_llrs=False, threads=threads)
        random = np.random.default_rng(check_integer(seed, "seed"))
        self._keys = _odd_keys(random, problem.num_mechanisms)
        self._settings = RelaySettings(
            solutions=_count(solutions, "solutions"),
            first_iterations=_count(first_iterations, "first_iterations"),
            leg_iterations=_count(leg_iterations, "leg_iterations"),
            gamma0=_strength(gamma0, "gamma0"),
            gamma_min=_strength(gamma_min, "gamma_min"),
            gamma_max=_strength(gamma_max, "gamma_max"),
            leg_keys=_odd_keys(random, 1 + check_integer(legs, "legs", maximum=MAX_LEGS)),
        )
        if gamma_min > gamma_max:
            raise InputError(f"gamma_min is {gamma_min}, above the gamma_max of {gamma_max}")
        self._spread_graph = spread_graph(problem.check_matrix, self._keys)

    def _new_workspace(self) -> _Workspace:
        lanes = new_lanes(self._graph, self.problem.num_mechanisms)
        lanes.scales[:] = 1
        return _Workspace(lanes, new_relay(self._keys), new_spread(self._spread_graph))

    def _solve(self, job: Job, workspace: _Workspace) -> None:
        lanes, relay, spread = workspace
        lanes.cursor[:] = relay.legs[:] = relay.solutions[:] = 0  # an interrupted run leaves some
        busy = run_legs(self._graph, self._settings, lanes, relay, job.shots, job.stop)
        finish_spread(
            self._spread_graph, self._settings, spread, lanes, relay, job.shots, busy, job.stop
        )

    def _steps_per_shot(self) -> int:
        later = (len(self._settings.leg_keys) - 1) * self._settings.leg_iterations
        return (len(self._graph.mechanisms) + 1) * (self._settings.first_iterations + later)


def _count(value: int, name: str) -> int:
    return check_integer(value, name, minimum=1, maximum=_MAX_COUNT)


def _strength(value: float, name: str) -> float:
    """Beyond these bounds the beliefs would grow geometrically, and overflow."""
    return check_number(value, name, minimum=-1, maximum=1)


def _odd_keys(random: np.random.Generator, count: int) -> np.ndarray:
    """Multiplying by an odd word is one-to-one, so the product of two keys is uniform."""
    return random.integers(-(2**31), 2**31, count, np.int32) | np.int32(1)
