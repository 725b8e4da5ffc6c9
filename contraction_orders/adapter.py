"""The planner as opt_einsum's `optimize=` argument."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

from opt_einsum import paths

from contraction_orders.planner import optimize
from contraction_orders.tree import ContractionTree


class PathOptimizer(paths.PathOptimizer):
    """Pass this as `optimize=` in opt_einsum.

    Args:
        seconds: Search for this long.
        trials: Stop after this many trials. With neither budget, effort follows the cost found.
        seed: Without `seconds`, the same seed gives the same path.
        threads: None means all cores.
        objective: "flops", "size" or "traffic", as in `optimize`.
        method: "auto" for the portfolio, or one of the methods of `optimize`.

    Raises:
        ValueError: If an option is not one that `optimize` takes.

    >>> import numpy as np, opt_einsum
    >>> x = np.ones((2, 2))
    >>> opt_einsum.contract("ab,bc,ca->", x, x, x, optimize=PathOptimizer(trials=4)).item()
    8.0
    """

    def __init__(
        self,
        *,
        seconds: float | None = None,
        trials: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        objective: str = "flops",
        method: str = "auto",
    ) -> None:
        self._options: dict[str, Any] = {
            "seconds": seconds,
            "trials": trials,
            "seed": seed,
            "threads": threads,
            "objective": objective,
            "method": method,
        }
        optimize([], [], {}, **self._options)  # a bad option is reported here, not in a contraction

    def __call__(
        self,
        inputs: Sequence[Collection[Hashable]],
        output: Collection[Hashable],
        size_dict: Mapping[Any, int],
        memory_limit: int | None = None,
    ) -> list[tuple[int, ...]]:
        """Find a path, as opt_einsum asks for one.

        Args:
            inputs: The index labels of each tensor.
            output: The labels that stay open.
            size_dict: The size of each label.
            memory_limit: The most entries in an intermediate. Inputs and the output do not count.

        Returns:
            The path. If only tensors smaller than the output break the limit, its last step
            joins several tensors at once, as in opt_einsum's own paths.

        Raises:
            ValueError: If no tree found keeps the limit. A path cannot slice.
        """
        # opt_einsum passes sets of strings, whose order differs from one process to the next.
        terms = [sorted(term, key=repr) for term in inputs]
        sizes = {label: max(size, 1) for label, size in size_dict.items()}
        network = terms, sorted(output, key=repr), sizes
        tree = optimize(*network, **self._options)
        if memory_limit is None:
            return tree.path
        limit = max(memory_limit, *(math.prod(sizes[label] for label in term) for term in terms))
        path = _path_within(tree, sizes, limit)
        if len(path[-1]) > 2:
            tree = optimize(*network, **{**self._options, "objective": "size"})
            path = _path_within(tree, sizes, limit)
        if tree.size > max(limit, math.prod(sizes[label] for label in output)):
            raise ValueError(
                f"the smallest tree found has a tensor of {tree.size} entries, above "
                f"memory_limit={memory_limit}; optimize(..., max_size=...) can slice it"
            )
        return path


def _path_within(
    tree: ContractionTree, sizes: Mapping[Any, int], limit: int
) -> list[tuple[int, ...]]:
    """The steps of a tree whose results fit, and a last one for all that is left."""
    alive, path = list(range(len(tree.steps) + 1)), []
    made = zip(tree.steps[:-1], tree.intermediates, strict=False)
    for tensor, (pair, labels) in enumerate(made, len(alive)):
        if math.prod(sizes[label] for label in labels) <= limit and all(t in alive for t in pair):
            path.append(tuple(sorted(alive.index(operand) for operand in pair)))
            alive = [other for other in alive if other not in pair] + [tensor]
    return [*path, tuple(range(len(alive)))]
