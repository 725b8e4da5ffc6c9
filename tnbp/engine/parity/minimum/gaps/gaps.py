"""By how much the best error of another logical class is heavier.

Another class differs in some output. Each in turn is required to, by one more row on top of the
shot's relaxation, whose cuts and duals all stay valid. The lightest rival so far is the error to
beat for the outputs after it.
"""

from collections.abc import Callable

import numpy as np

from tnbp.engine.parity.minimum import tolerances, tuning
from tnbp.engine.parity.minimum.gaps.nested_cuts import require_parity
from tnbp.engine.parity.minimum.gaps.snapshot import Snapshot
from tnbp.engine.parity.minimum.lp.state import FREE
from tnbp.engine.parity.minimum.memory import NONE
from tnbp.engine.parity.minimum.search.open_shot import OpenShot


def find_gap(shot: OpenShot, settle: Callable[[int], None]) -> tuple[float, bool]:
    """A shot's gap, and whether it is proved. ``settle`` searches with an output required."""
    loop, structure, cap = shot.loop, shot.structure, shot.job.gap_cap
    state, lp = loop.state, loop.lp
    if state["solution"] == NONE:
        return 0.0, False
    own, bound, is_proved = float(state["best"]), float(state["lower_bound"]), shot.gap() <= 0
    solution = loop.solution[: state["solution"]].copy()
    highest = min(own + cap, 1.01 * float(lp.model.scale["total"]) + 1.0)
    if unit := float(lp.model.scale["unit"]):
        highest = np.ceil(highest * (1 - 2 * tolerances.TIE) / unit) * unit  # less its jitter
    rival, unproved, limit = highest, np.inf, structure.first_limit(shot.job.budget)
    snapshot = Snapshot(loop) if structure.rows > structure.detectors + 1 else None
    for output, flip in enumerate(structure.flips(solution)):
        shot.count_work(lp.basis.used["work"])
        if output and snapshot is not None:
            snapshot.restore()
        row, lp.basis.used["work"] = structure.detectors + output, 1
        # On a graph, nested cuts make the relaxation quick. Elsewhere sweeps are, so they go first.
        margin = max(rival - bound, 0.0) if structure.is_graph else 0.0
        require_parity(loop, row, 1 - int(flip), margin)
        state["best"], state["lower_bound"], state["solution"] = rival, bound, NONE
        shot.tighten(limit if structure.is_graph else 0, tuning.GAP_GAIN)
        settle(output)
        lp.checks.parities[row], rival = FREE, float(state["best"])
        if shot.gap() > 0:
            unproved = min(unproved, float(state["lower_bound"]) * (1 - tolerances.TIE))
    state["best"], state["lower_bound"], state["solution"] = own, bound, len(solution)
    loop.solution[: len(solution)] = solution
    floor = min(rival, unproved)
    gap = cap if floor >= highest else min(max(floor - own, 0.0), cap)
    return gap, is_proved and unproved >= rival
