"""Going back to an earlier state of a shot's relaxation."""

import numpy as np

from tnbp.engine.parity.minimum.lp.shot_loop import Batch


class Snapshot:
    """A copy of all that pivots and sums of detectors change."""

    def __init__(self, batch: Batch) -> None:
        self._basis = batch.lp.basis
        self._saved = [(memory, memory.copy()) for memory in _memory_in_use(batch)]

    def restore(self) -> None:
        """Put the relaxation back. It may be done again and again."""
        basis = self._basis
        basis.inverse[: basis.used["inverse"]] = 0.0
        basis.masks[: basis.used["masks"]] = 0
        for memory, saved in self._saved:
            memory[...] = saved


def _memory_in_use(batch: Batch) -> list[np.ndarray]:
    lp, basis, model = batch.lp, batch.lp.basis, batch.lp.model
    state, used, parts = lp.state, basis.used, model.scale["parts"]
    arrays = [
        *(state.base, used.base, batch.separation.state.base),
        *(model.prices[:parts], model.parts[:parts], lp.ceilings[:parts]),
        model.row_parts[model.row_starts[-2] : state["entries"]],
        *(lp.parities, lp.rows, lp.summands[: state["summands"]], lp.supports),
        *(lp.cuts, lp.basics, lp.links[: state["links"]], lp.frozen[: state["frozen"]]),
        *(model.members, lp.corrections, lp.corrected[: state["corrected"]]),
        *(lp.holders, lp.queue, lp.suspects[: state["suspects"]]),
        *(basis.lines, basis.clusters[: used["clusters"]], basis.free_clusters),
        *(slots[: used["slots"]] for slots in basis.slots),
        *(basis.inverse[: used["inverse"]], basis.masks[: used["masks"]]),
    ]
    return [array.view(np.uint8) for array in arrays]  # numpy copies structures field by field
