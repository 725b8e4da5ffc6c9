"""The outcome of a comparison of optimisers."""

import os
from dataclasses import dataclass, field
from typing import Any

from contraction_orders import ContractionTree
from contraction_orders.methods import METHODS
from contraction_orders.objectives import OBJECTIVES
from tnbp.experiments.orders.plots import Progress, plot_progress


@dataclass
class OrderResult:
    """One optimiser's outcome. `history` has the seconds and the tree of each improvement."""

    optimiser: str
    seconds: float = 0.0
    note: str = ""
    history: list[tuple[float, ContractionTree]] = field(default_factory=list)

    @property
    def tree(self) -> ContractionTree | None:
        return self.history[-1][1] if self.history else None

    def to_dict(self) -> dict[str, Any]:
        tree = self.tree
        costs = ("log2_flops", "log2_size", "log2_traffic", "slices")
        return {
            **{cost: getattr(tree, cost, None) for cost in costs},
            "seconds": self.seconds,
            "note": self.note or None,
            "history": [[seconds, found.log2_flops] for seconds, found in self.history],
        }


@dataclass(frozen=True)
class OrderComparison:
    """The optimisers' outcomes on one network."""

    tensors: int
    indices: int
    objective: str
    results: list[OrderResult]

    @property
    def best(self) -> OrderResult | None:
        scores = {
            position: OBJECTIVES[self.objective].score(tree.flops, tree.size, tree.traffic)
            for position, result in enumerate(self.results)
            if (tree := result.tree) is not None
        }
        return self.results[min(scores, key=scores.__getitem__)] if scores else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "tensors": self.tensors,
            "indices": self.indices,
            "objective": self.objective,
            "best": self.best and self.best.optimiser,
            "optimisers": {result.optimiser: result.to_dict() for result in self.results},
        }

    def plot(self, path: str | os.PathLike[str], *, title: str = "") -> None:
        curves = [
            Progress(
                result.optimiser,
                result.optimiser in METHODS,
                [*(seconds for seconds, _ in result.history), result.seconds],
                [*(tree.log2_flops for _, tree in result.history), result.tree.log2_flops],
            )
            for result in self.results
            if result.tree is not None
        ]
        plot_progress(curves, path, title)
