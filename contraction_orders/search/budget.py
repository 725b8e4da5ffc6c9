"""When a search stops: at a deadline, after some trials, or once planning no longer pays."""

import math
import time

from contraction_orders.tree import ContractionTree

# Without a budget, work is counted in nominal nanoseconds and never timed, so that results repeat.
_MOST_NANOSECONDS = 4e9
_SHARE_OF_RUN = 0.5


def nominal_nanoseconds(tree: ContractionTree) -> float:
    """The time to run a tree on one core with BLAS. Other semirings take longer."""
    return min(tree.flops // 8 + 2 * tree.traffic, 2**100)


class Budget:
    def __init__(self, seconds: float | None, trials: int | None) -> None:
        self.follows_cost = seconds is None and not trials
        self.timed = seconds is not None
        self.trials = math.inf if trials is None else trials
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds
        self._spent = 0.0

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def expired(self) -> bool:
        return time.monotonic() >= self._deadline

    def hold_back(self, seconds: float) -> None:
        self._deadline -= seconds

    def cancel(self) -> None:
        """Make every thread of the search stop soon."""
        self._deadline = -math.inf

    def affords(self, nanoseconds: float, best: ContractionTree) -> bool:
        """Whether to do this much more work. If so, it counts as spent."""
        if not self.follows_cost:
            return nanoseconds < 1e9 * self.seconds_left()
        allowed = min(_MOST_NANOSECONDS, _SHARE_OF_RUN * nominal_nanoseconds(best))
        if self._spent + nanoseconds > allowed:
            return False
        self.spend(nanoseconds)
        return True

    def spend(self, nanoseconds: float) -> None:
        self._spent += nanoseconds

    def part(self, share: float) -> "Budget":
        """A budget for one part of a network, with this share of the time that is left."""
        trials = None if self.trials == math.inf else int(self.trials)
        return Budget(share * self.seconds_left() if self.timed else None, trials)
