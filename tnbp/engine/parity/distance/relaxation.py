"""A model whose checks are sums of another's, and the way back from its solutions.

A solution of the other model is one here too, and no heavier. So any sums give a lower bound on
the distance, however they were guessed.
"""

import numpy as np
import scipy.sparse as sp

from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.sectors import group_equal_columns


class SummedModel:
    """The model of some sums of checks, with its empty and repeated columns left out.

    Args:
        source: The other model.
        sums: For each of its checks, the number of the sum that it goes into, or -1.
    """

    def __init__(self, source: DistanceModel, sums: np.ndarray) -> None:
        self._source = source
        kept = np.flatnonzero(sums >= 0)
        shape = sums.max(initial=-1) + 1, len(sums)
        adding = sp.csc_matrix((np.ones(len(kept), np.uint8), (sums[kept], kept)), shape)
        summed = DistanceModel.of(adding @ source.checks, source.logicals)
        filled = np.flatnonzero(np.diff(summed.stacked.indptr))
        # Of the columns that became equal, the lightest is the likeliest to fire nothing else.
        filled = filled[np.argsort(source.weights[filled], kind="stable")]
        self._origins = np.sort(filled[group_equal_columns(summed.stacked[:, filled])[1]])
        self.model = summed.restricted(self._origins)

    def lift(self, solution: np.ndarray) -> np.ndarray | None:
        """The columns of the source behind a solution, if they are a solution there."""
        lifted = self._origins[solution]
        return lifted if self._source.is_solution(lifted) else None
