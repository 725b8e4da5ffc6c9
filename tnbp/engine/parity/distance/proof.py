"""The exact distance of one model, approached from below a step at a time."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from tnbp.engine.parity.distance import dominance, narrow
from tnbp.engine.parity.distance.clusters import Deepening, cluster_graph
from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.symmetry import Symmetries
from tnbp.support.errors import TooCostlyError

_LEAST_PREPARED = 1e7  # a shorter search repays no tables
_LEAST_SWEPT = 1e9  # nor this one the planning of a sweep
_SWEEP_PREMIUM = 4  # the sweep ends the proof, where a search only gains one step


class Proof:
    """Cluster searches of rising weight, or the sweep once that is cheaper.

    Attributes:
        lower: No solution is lighter.
        solution: One of that weight, once it is found.
    """

    def __init__(self, model: DistanceModel, effort: Effort) -> None:
        self._model, self._effort = model, effort
        self._search = Deepening(cluster_graph(model))
        self._sweep_flops: float | None = None
        self._prepared_for: int | None = None  # the number of orbits
        self.lower = self._search.weight
        self.solution: np.ndarray | None = None

    @property
    def forecast(self) -> float:
        """The work of the next step."""
        return self._sweep_work() if self._prefers_sweep() else self._search.forecast

    def projection(self, upper: float) -> float:
        """The work of the last step, if the distance is `upper`."""
        if self._prefers_sweep():
            return self.forecast
        steps = max(0, upper - 1 - self._search.weight) // self._search.stride
        return self.forecast * math.exp(min(steps * math.log(self._search.growth), 200))

    def is_last_step(self, upper: float) -> bool:
        """Whether the next search decides if anything is lighter than `upper`."""
        return self._search.weight + self._search.stride >= upper

    def step(self, max_work: float, advance: Advance) -> bool:
        """Prepare, search or sweep. False if the search was cut short."""
        planning = max(_LEAST_SWEPT, narrow.PLANNING_WORK * self._model.size)
        if self._prepare():
            return True
        if self._sweep_flops is None and self._search.forecast > planning:
            self._sweep_flops = narrow.sweep_flops(self._model, self._effort.memory)
        elif self._prefers_sweep():
            self.sweep(math.inf, advance)
        elif self._search.search(self._effort, max_work, advance):
            self.lower, self.solution = max(self.lower, self._search.weight), self._search.solution
        else:
            return False
        return True

    def sweep(self, max_flops: float, advance: Advance) -> bool:
        """End the proof by the sweep. False if that takes too much."""
        if self._sweep_flops is None:
            self._sweep_flops = narrow.sweep_flops(self._model, self._effort.memory)
        if self._sweep_flops < max_flops:
            with suppress(TooCostlyError):
                self.solution = narrow.sweep_lightest(self._model, self._effort, advance)
        self._sweep_flops = math.inf
        if self.solution is not None:
            self.lower = len(self.solution)
        return self.solution is not None

    def _sweep_work(self) -> float:
        planning = narrow.PLANNING_WORK * self._model.size * self._model.logicals.shape[0]
        return planning + (math.inf if self._sweep_flops is None else self._sweep_flops)

    def _prefers_sweep(self) -> bool:
        return self._sweep_work() < _SWEEP_PREMIUM * self._search.forecast

    @cached_property
    def _symmetries(self) -> Symmetries:
        return Symmetries(self._model)

    def _prepare(self) -> bool:
        """Find symmetries and dominated pairs, as far as the next search repays it."""
        if (forecast := self._search.forecast) < _LEAST_PREPARED:
            return False
        self._symmetries.extend(forecast / 2, self._effort.stop)
        orbits, pairs = self._symmetries.orbits, dominance.count_pairs(self._model)
        count = len(np.unique(orbits))
        fits = pairs * dominance.BYTES_PER_PAIR <= self._effort.memory
        if count == self._prepared_for or (fits and pairs * dominance.WORK_PER_PAIR > forecast):
            return False
        self._prepared_for = count
        dominated = dominance.dominated_pairs(self._model, orbits) if fits else None
        # The lighter weights cost little again, and give the forecast for the new graph.
        self._search = Deepening(cluster_graph(self._model, orbits, dominated))
        return True
