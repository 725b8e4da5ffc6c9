"""Dynamic programming over subsets, in loops that run interpreted or compiled."""

import math
from typing import Any


def sum_over_subsets(values: Any) -> None:
    """Replace each entry by the sum over the subsets of its position."""
    bit = 1
    while bit < len(values):
        for subset in range(len(values)):
            if subset & bit:
                values[subset] += values[subset ^ bit]
        bit *= 2


def find_splits(
    touched: Any, shrink: Any, extra: Any, cost: Any, split: Any, start: int, end: int
) -> None:
    """Fill `cost` and `split` for the subsets from `start` to `end`.

    `shrink` is 1 / summed, and `extra` is what a subset's result costs beyond its flops.
    """
    for subset in range(start, end):
        rest = subset & (subset - 1)
        best = math.inf if rest else 0.0
        part = rest
        while part:
            other = subset ^ part
            trial = cost[part] + cost[other] + touched[subset] * shrink[part] * shrink[other]
            if trial < best:
                best = trial
                split[subset] = part
            part = (part - 1) & rest
        cost[subset] = best + extra[subset] if rest else 0.0
