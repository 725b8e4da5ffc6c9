"""What every method of maximum likelihood answers, and how the decoder calls one."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Predictions(NamedTuple):
    """One row a shot. Rows that are not ``feasible`` hold anything."""

    observables: np.ndarray
    feasible: np.ndarray
    exact: np.ndarray
    confidence: np.ndarray
    class_logs: np.ndarray  # log posteriors on request, otherwise without columns
    log_total: np.ndarray  # ln P(syndrome), as far as the method kept it
    discarded: np.ndarray  # by compression


class Method(ABC):
    """A front to one strategy of the engine.

    Attributes:
        description: what it does, for tables.
        width: log2 of the largest table if the method is exact, and otherwise None.
        most_threads: how many calls fit in memory at once.
        shots_per_call: how many it takes to use the vector lanes.
    """

    description: str
    width: int | None = None
    most_threads = 1 << 12
    shots_per_call = 1

    def arrange(self, packed: np.ndarray) -> np.ndarray:
        """The order in which ``weigh`` needs distinct bit-packed shots without own priors."""
        return np.arange(len(packed))

    def for_own_priors(self) -> "Method":
        """The method that takes priors in ``weigh``, with whatever that needs planned."""
        return self

    @abstractmethod
    def weigh(
        self, syndromes: np.ndarray, priors: np.ndarray | None, all_classes: bool, stop: np.ndarray
    ) -> Predictions:
        """Weigh the classes on this thread. ``priors`` has one row, or one for each shot."""


def class_numbers(observables: np.ndarray) -> np.ndarray:
    """Flips along the last axis as numbers, with observable k as bit k."""
    return observables @ (1 << np.arange(observables.shape[-1]))
