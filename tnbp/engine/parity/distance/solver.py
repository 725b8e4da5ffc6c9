"""Bounds on the distance, tightened until they meet."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from tnbp.engine.parity.distance import dominance, information_sets
from tnbp.engine.parity.distance.clusters import ClusterSearch, cluster_graph
from tnbp.engine.parity.distance.cycles import shortest_cycle
from tnbp.engine.parity.distance.effort import Advance, Effort
from tnbp.engine.parity.distance.enumeration import Enumeration
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.part import Part
from tnbp.engine.parity.sectors import find_sectors
from tnbp.support.progress import progress

_PATIENCE = 0.01  # the share of its flops that a search gets before it may be judged hopeless
_LEAST_AFTERWARDS = 5e9  # the work for the greater distances, once the least is known
_MOST_WORK = 1e18  # fits a kernel's integers


class DistanceSearch:
    """The bounds on one model's distance.

    Attributes:
        witness: The columns of the lightest solution found, in rising order, or None.
    """

    def __init__(self, model: DistanceModel, effort: Effort) -> None:
        self.model, self.effort = model, effort
        self.witness: np.ndarray | None = None
        self.parts: list[Part] = []

    @property
    def upper(self) -> float:
        """The weight of the witness, or infinity."""
        return math.inf if self.witness is None else len(self.witness)

    @property
    def lower(self) -> float:
        """No solution is lighter."""
        return min(self.upper, min((part.lower for part in self.parts), default=1))

    def start(self) -> None:
        """Find the sectors, and a first witness if there is any."""
        checks, logicals = self.model.checks, self.model.logicals.tocsr()
        of_checks, of_logicals = np.split(find_sectors(self.model.stacked), [checks.shape[0]])
        parts = []
        for sector in np.unique(of_logicals):
            own = DistanceModel(checks, logicals[of_logicals == sector].tocsc())
            parts.append(Part(own, of_checks == sector, self.effort, self._keep))
        self.parts = parts  # all at once, or an interruption would leave some logicals unbounded
        for part in self.parts:
            part.start()

    def _keep(self, solution: np.ndarray) -> None:
        if len(solution) < self.upper:
            self.witness = np.sort(solution)


def tighten(
    searches: Sequence[DistanceSearch],
    effort: Effort,
    *,
    seconds: float | None = None,
    flops: float = math.inf,
    apart: bool = False,
) -> None:
    """Search until the least of the distances is known, or until a limit is reached.

    The first witnesses are found whatever the limits. With `apart`, the other distances then get
    as much work again. The bounds are true at every moment, also after a KeyboardInterrupt.
    """
    if seconds is not None:
        _compile(effort)
    began = time.monotonic()
    with progress("Distance") as show:
        for search in searches:
            search.start()
        with _deadline(effort.stop, None if seconds is None else began + seconds):
            if _tighten_least(searches, effort, flops, show) and apart:
                flops = effort.spent + max(effort.spent, _LEAST_AFTERWARDS)
                for search in searches:
                    _tighten_least([search], effort, flops, show)


def _tighten_least(
    searches: Sequence[DistanceSearch], effort: Effort, flops: float, show: Callable[..., None]
) -> bool:
    """Always work on the lowest bound. True if it meets the lightest witness."""
    parts = [part for search in searches for part in search.parts]
    while parts and not effort.stop[0]:
        part, upper = min(parts, key=lambda part: part.lower), min(s.upper for s in searches)
        if part.lower >= upper:
            return True
        left = flops - effort.spent
        if part.projection(upper) > left:
            left = _PATIENCE * flops - effort.spent  # a lighter witness may yet turn up
        advance = _step_display(show, f"Distance at least {part.lower} and at most {upper}")
        if not (
            part.step(upper, min(left, _MOST_WORK), advance)
            or (not effort.stop[0] and part.sweep(flops, advance))
        ):
            break
    return False


def _step_display(show: Callable[..., None], bounds: str) -> Advance:
    done: list[float] = []

    def advance(share: float) -> None:
        done.append(share)
        show(0, f"{bounds}; this step {sum(done):.0%}")

    show(0, bounds)
    return advance


@contextmanager
def _deadline(stop: np.ndarray, moment: float | None) -> Iterator[None]:
    if moment is None:
        yield
        return
    timer = threading.Timer(moment - time.monotonic(), stop.fill, [1])
    timer.daemon = True
    stop[0] = timer.interval <= 0
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _compile(effort: Effort) -> None:
    """Run each kernel once, so that no deadline is spent on compiling it."""
    model = DistanceModel.of(np.ones((1, 2)), np.eye(1, 2))
    scratch = Effort(effort.generator, 1, effort.memory)
    shortest_cycle(model, scratch)
    information_sets.any_solution(model, scratch)
    dominance.dominated_pairs(model, np.arange(2))
    Enumeration(model).raise_to(3, scratch, lambda _: None)
    ClusterSearch(cluster_graph(model)).search(scratch, 1, lambda _: None)
