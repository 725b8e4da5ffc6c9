"""The exact distance of one model, approached from below a step at a time."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from tnbp.engine.parity.distance import dominance, narrow
from tnbp.engine.parity.distance.clusters import ClusterSearch, cluster_graph
from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.enumeration import Enumeration
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.symmetry import Symmetries
from tnbp.support.errors import TooCostlyError

_LEAST_PREPARED = 1e7  # a shorter search repays no tables
_LEAST_SWEPT = 1e9  # nor this one the planning of a sweep
_ELIMINATION_WORK = 100  # for each entry of the checks, ones or not
_SWEEP_PREMIUM = 4  # the sweep ends the proof, where a search only gains one step


class Proof:
    """Each step takes the cheapest of a cluster search, an enumeration and the sweep.

    Attributes:
        lower: No solution is lighter.
        solution: One of that weight, once it is found.
    """

    def __init__(self, model: DistanceModel, effort: Effort) -> None:
        self._model, self._effort = model, effort
        self._search = ClusterSearch(cluster_graph(model))
        self._enumeration: Enumeration | None = None
        self._sweep_flops: float | None = None
        self._prepared_for: int | None = None  # the number of orbits
        self.lower = self._search.weight
        self.solution: np.ndarray | None = None

    @property
    def forecast(self) -> float:
        """The work of the next step."""
        return self._sweep_work() if self._prefers_sweep() else self._raising_work()

    def projection(self, upper: float) -> float:
        """The work of the last step, if the distance is `upper`."""
        search = self._search
        steps = max(0, upper - 1 - search.weight) // search.stride
        searching = search.forecast * math.exp(min(steps * math.log(search.growth), 200))
        return min(searching, self._enumeration_work(upper), self._sweep_work())

    def is_last_step(self, upper: float) -> bool:
        """Whether the next step decides if anything is lighter than `upper`."""
        return self.lower + self._search.stride >= upper

    def step(self, max_work: float, advance: Advance) -> bool:
        """Prepare a method, or raise the bound. False if a search was cut short."""
        if self._prepare():
            return True
        if self._prefers_sweep():
            self.sweep(math.inf, advance)
        elif self._enumeration and self._enumeration_work(self.lower + 1) < self._search.forecast:
            self._enumeration.raise_to(self.lower + 1, self._effort, advance)
            self._note(self._enumeration.lower, self._enumeration.best)
        elif self._search.search(self._effort, max_work, advance):
            self._note(self._search.weight, self._search.solution)
        else:
            return False
        return True

    def sweep(self, max_flops: float, advance: Advance) -> bool:
        """End the proof by the sweep. False if that takes too much."""
        if self._sweep_flops is None:
            self._sweep_flops = narrow.sweep_flops(self._model, self._effort.memory)
        if self._sweep_flops < max_flops:
            with suppress(TooCostlyError):
                if (found := narrow.sweep_lightest(self._model, self._effort, advance)) is not None:
                    self._note(len(found), found)
        self._sweep_flops = math.inf
        return self.solution is not None

    def _note(self, lower: int, solution: np.ndarray | None) -> None:
        self.lower = max(self.lower, lower)
        if solution is not None and len(solution) == self.lower:
            self.solution = solution

    def _enumeration_work(self, lower: float) -> float:
        return math.inf if self._enumeration is None else self._enumeration.work_to(lower)

    def _raising_work(self) -> float:
        return min(self._search.forecast, self._enumeration_work(self.lower + 1))

    def _sweep_work(self) -> float:
        planning = narrow.PLANNING_WORK * self._model.size * self._model.logicals.shape[0]
        return planning + (math.inf if self._sweep_flops is None else self._sweep_flops)

    def _prefers_sweep(self) -> bool:
        return self._sweep_work() < _SWEEP_PREMIUM * self._raising_work()

    @cached_property
    def _symmetries(self) -> Symmetries:
        return Symmetries(self._model)

    def _prepare(self) -> bool:
        """Set up one more method or table, if the next step is long enough to repay it."""
        model, forecast = self._model, self._raising_work()
        if forecast < _LEAST_PREPARED:
            return False
        eliminating = _ELIMINATION_WORK * model.checks.shape[0] * model.size
        if self._enumeration is None and forecast > eliminating and Enumeration.may_suit(model):
            self._enumeration = Enumeration(model)
            return True
        planning = max(_LEAST_SWEPT, narrow.PLANNING_WORK * model.size)
        if self._sweep_flops is None and forecast > planning:
            self._sweep_flops = narrow.sweep_flops(model, self._effort.memory)
            return True
        return forecast == self._search.forecast and self._prepare_search(forecast)

    def _prepare_search(self, forecast: float) -> bool:
        """Find symmetries and dominated pairs. True if the search starts afresh with them."""
        self._symmetries.extend(forecast / 2, self._effort.stop)
        orbits, pairs = self._symmetries.orbits, dominance.count_pairs(self._model)
        count = len(np.unique(orbits))
        fits = pairs * dominance.BYTES_PER_PAIR <= self._effort.memory
        if count == self._prepared_for or (fits and pairs * dominance.WORK_PER_PAIR > forecast):
            return False
        self._prepared_for = count
        dominated = dominance.dominated_pairs(self._model, orbits) if fits else None
        # The lighter weights cost little again, and give the forecast for the new graph.
        self._search = ClusterSearch(cluster_graph(self._model, orbits, dominated))
        return True
