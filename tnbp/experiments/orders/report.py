"""A comparison of optimisers as a table and in sentences."""

import math

from tnbp.experiments.orders.result import OrderComparison
from tnbp.experiments.tables import Table

_COLUMNS = ("optimiser", "log2 flops", "log2 size", "log2 traffic", "log2 slices", "seconds")


def table(comparison: OrderComparison) -> Table:
    rows = []
    for result in comparison.results:
        if tree := result.tree:
            costs = tree.log2_flops, tree.log2_size, tree.log2_traffic, math.log2(tree.slices)
            rows.append([result.optimiser, *(f"{c:.2f}" for c in costs), f"{result.seconds:.3f}"])
    title = f"{comparison.tensors} tensors, {comparison.indices} indices"
    return Table(title, _COLUMNS, rows)


def findings(comparison: OrderComparison) -> list[str]:
    notes = [f"{result.optimiser}: {result.note}" for result in comparison.results if result.note]
    best = comparison.best
    return notes if best is None else [*notes, f"Best for {comparison.objective}: {best.optimiser}"]
