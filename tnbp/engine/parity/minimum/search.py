"""Settling a shot that the first relaxation left open: sharing its budget among the methods.

Sweeps and tighter relaxations take turns, each with more work than before. Once a shot has proved
hard, a pruned sweep finds an error to beat. The search gives up as soon as the growth of the
sweeps shows that the budget cannot reach that error's weight.
"""

import math
from collections.abc import Callable

import numpy as np

from tnbp.engine.parity.minimum.batch import Batch, to_beat
from tnbp.engine.parity.minimum.closing import Closer, Stall

# These share out the work, and affect speed alone.
S = dict(  # noqa
    first=1e6,
    share=1.0,
    growth=3,
    hard=2,
    guess=0.5,
    hope=0.35,
    doubt=2.0,
    last=0.1,
    lp=0.5,
    relax=2e7,
    tight=1.0,
)
TRACE = []


class Search:
    """The work on one open shot.

    Args:
        batch: holds the shot's relaxation, its bounds and its best error.
        closer: sweeps over that relaxation.
        tighten: works on the relaxation until its work reaches a given total.
        guess: offers the shot a good error, for about the given work. Returns the work done.
        cheapest_guess: the least work that a guess takes.
    """

    def __init__(
        self,
        batch: Batch,
        closer: Closer,
        tighten: Callable[[int], None],
        guess: Callable[[int], int],
        cheapest_guess: int,
    ) -> None:
        self._shot, self._scale, self._used = batch.state, batch.lp.model.scale, batch.lp.basis.used
        self._closer, self._tighten, self._guess = closer, tighten, guess
        self._cheapest_guess = cheapest_guess
        self._guess_work = closer.work = 0

    def run(self, budget: int, stop: np.ndarray) -> None:
        """Work until the shot is proved, or the budget cannot do it. Then it has a good error."""
        effort = int(max(S["first"], S["share"] * self._used["work"]))
        while self._gap() > 0 and self._left(budget) > 0 and not stop[0]:
            stall = self._closer.close(effort, self._closer.work + self._left(budget), stop)
            if TRACE:
                print(
                    f"   lp {self._used['work'] / 1e6:.1f} out {self._shot['outcome']} sw {self._closer.work / 1e6:.1f} guess {self._guess_work / 1e6:.1f} lpgap {self._shot['best'] - self._shot['bound']:.2f} gap {self._gap():.2f}",
                    stall,
                )  # noqa
            if stall is None:
                break
            if not self._guess_work and self._work() > S["hard"] * self._cheapest_guess:
                self._guess_work = self._guess(int(S["guess"] * min(self._work(), budget // 4)))
            if self._is_hopeless(stall, budget):
                break
            if self._can_tighten(budget):
                more = min(int(S["tight"] * effort), self._left(budget))
                self._tighten(int(self._used["work"]) + more)
            effort = min(int(effort * S["growth"]), budget)
        if self._gap() > 0 and not stop[0]:
            self._guess(int(S["last"] * budget))

    def _gap(self) -> float:
        goal = to_beat(float(self._shot["best"]), float(self._scale["unit"]))
        return goal - float(self._shot["lower_bound"])

    def _work(self) -> int:
        return int(self._used["work"]) + self._closer.work + self._guess_work

    def _left(self, budget: int) -> int:
        return budget - self._work()

    def _can_tighten(self, budget: int) -> bool:
        return bool(self._shot["can_tighten"] and self._used["work"] < S["lp"] * budget)

    def _is_hopeless(self, stall: Stall, budget: int) -> bool:
        """Whether the last sweep would cost far too much, even after more tightening."""
        if not self._guess_work:
            return False
        gap = self._gap()
        if self._can_tighten(budget):
            gap -= S["hope"] * float(self._shot["best"] - self._shot["bound"])
        affordable = S["doubt"] * max(self._left(budget), 1) / max(stall.work, 1)
        return stall.slope * gap > math.log(affordable)
