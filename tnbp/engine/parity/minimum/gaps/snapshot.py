"""Going back to an earlier state of a shot's relaxation."""

import numpy as np

from tnbp.engine.parity.minimum.lp.shot_loop import ShotLoop


class Snapshot:
    """A copy of all that pivots and sums of detectors change."""

    def __init__(self, loop: ShotLoop) -> None:
        self._basis = loop.lp.basis
        self._saved = [(memory, memory.copy()) for memory in _memory_in_use(loop)]

    def restore(self) -> None:
        """Put the relaxation back. It may be done again and again."""
        basis = self._basis
        basis.inverse[: basis.used["inverse"]] = 0.0
        basis.masks[: basis.used["masks"]] = 0
        for memory, saved in self._saved:
            memory[...] = saved


def _memory_in_use(loop: ShotLoop) -> list[np.ndarray]:
    lp, basis, model = loop.lp, loop.lp.basis, loop.lp.model
    checks, primal, dual, presolve, cross = lp.checks, lp.primal, lp.dual, lp.presolve, lp.cross
    used, parts = basis.used, model.scale["parts"]
    pieces = checks, primal, dual, presolve, cross, lp.step, lp.bounds, loop.separation
    arrays = [
        *(used.base, *(piece.state.base for piece in pieces)),
        *(model.prices[:parts], model.parts[:parts], model.members, lp.bounds.charges[:parts]),
        model.row_parts[model.row_starts[-2] : checks.state["entries"]],
        *(checks.parities, checks.rows, checks.summands[: checks.state["summands"]], checks.queue),
        *(primal.basics, primal.supports, primal.negatives[: primal.state["negatives"]]),
        *(dual.cuts, dual.links[: dual.state["links"]]),
        *(presolve.fixed[: presolve.state["fixed"]], presolve.fixed_by),
        *(cross.corrections, cross.corrected[: cross.state["corrected"]]),
        *(basis.lines, basis.clusters[: used["clusters"]], basis.free_clusters),
        *(slots[: used["slots"]] for slots in basis.slots),
        *(basis.inverse[: used["inverse"]], basis.masks[: used["masks"]]),
    ]
    return [array.view(np.uint8) for array in arrays]  # numpy copies structures field by field
