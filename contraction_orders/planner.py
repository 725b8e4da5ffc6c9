"""`optimize`: the one entry to every optimiser."""

import dataclasses
import importlib
import math
import numbers
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from contraction_orders.builders import exact
from contraction_orders.builders.stages import staged_steps
from contraction_orders.hypergraph import Hypergraph, Inputs, Sizes, Step, whole_number
from contraction_orders.methods import METHODS, Method, has_metis
from contraction_orders.objectives import OBJECTIVES
from contraction_orders.search.budget import Budget
from contraction_orders.search.portfolio import Request, Search
from contraction_orders.slicing import checked_max_size
from contraction_orders.tree import ContractionTree

Choice = TypeVar("Choice")

_ALWAYS_EXACT = 5  # up to this many tensors, the exact search is as quick as any other
_FINISHING_SECONDS_PER_TENSOR = 1e-5


def optimize(
    inputs: Inputs,
    output: Iterable[Hashable],
    sizes: Sizes,
    *,
    seconds: float | None = None,
    trials: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    objective: str = "flops",
    max_size: int | None = None,
    last: Iterable[Hashable] = (),
    method: str = "auto",
    on_improve: Callable[[ContractionTree], object] | None = None,
) -> ContractionTree:
    """Find a cheap order in which to contract a network.

    Args:
        inputs: The index labels of each tensor. A label is anything hashable.
        output: The labels that stay open.
        sizes: The size of each label.
        seconds: Search for this long, not counting the compilation of the first call.
        trials: Stop after this many trials. With neither budget, effort follows the cost found.
            0 does the same with the quick heuristics alone, and compiles nothing.
        seed: Without `seconds`, the same seed gives the same tree on any number of threads.
        threads: None means all cores.
        objective: "flops"; "size", with ties broken by flops; or "traffic", which is flops plus
            32 for each entry read or written.
        max_size: Slice so that no tensor has more entries than this.
        last: Labels to eliminate after the others, such as the query of marginal MAP.
        method: "auto" for the portfolio, or one of "exact", "greedy", "min-degree", "min-fill",
            "sweep", "dissection", "subtrees" and "anneal".
        on_improve: Called on this thread with each tree that is the best so far.

    Returns:
        The best tree found.

    Raises:
        ValueError: If the network is malformed, an option is out of range, or the method "exact"
            cannot finish. The message names the index or the option.

    >>> tree = optimize(["ab", "bc", "cd"], "ad", {"a": 64, "b": 2, "c": 64, "d": 2})
    >>> tree.path, tree.log2_flops
    ([(1, 2), (0, 1)], 9.0)
    """
    graph = Hypergraph.build(inputs, output, sizes, last)
    if method == "dissection" and not has_metis():
        raise ValueError("dissection needs the package pymetis: install it, or use another method")
    request = Request(
        _choose(METHODS, method, "method"),
        _choose(OBJECTIVES, objective, "objective"),
        None if max_size is None else checked_max_size(graph, max_size),
        whole_number(seed, "seed", 0),
        _cores() if threads is None else whole_number(threads, "threads", 1),
        on_improve or _ignore,
    )
    trials = None if trials is None else whole_number(trials, "trials", 0)
    if seconds is not None:
        _check_seconds(seconds)
        if len(graph.inputs) > exact.MOST_INTERPRETED:
            _warm_up(request.method)
    budget = Budget(seconds, trials)
    budget.hold_back(_FINISHING_SECONDS_PER_TENSOR * len(graph.inputs))
    return _plan_in_stages(graph, request, budget) if graph.last else _plan(graph, request, budget)


def _plan(graph: Hypergraph, request: Request, budget: Budget) -> ContractionTree:
    count, method = len(graph.inputs), request.method
    if count <= 2:
        return _finish(graph, [(0, 1)] if count == 2 else [], request)
    if not method.opening:
        return _finish(graph, _exact_or_refuse(graph, request, budget), request)
    may_be_exact = method.exact and exact.is_within_reach(graph)
    if may_be_exact and count <= _ALWAYS_EXACT and (tree := _optimum(graph, request, budget)):
        request.report(tree)
        return tree
    search = Search(graph, request, budget)
    pays = may_be_exact and _exact_pays(count, request, budget, search.best)
    if pays and (tree := _optimum(graph, request, budget)):
        request.report(tree)
        return tree
    search.open()
    search.run_trials()
    return search.best


def _exact_pays(count: int, request: Request, budget: Budget, best: ContractionTree) -> bool:
    passes = count if request.objective.size_first else 1
    if count <= exact.MOST_INTERPRETED:
        return budget.affords(100 * 3**count * passes, best)
    # The constant stands for loading the kernels, which a timed search has done already.
    work = (2 * 3**count + 2_000 * 2**count) * passes + (0 if budget.timed else 5e7)
    return budget.trials > 0 and work < 2e9 and budget.affords(2 * work, best)


def _optimum(graph: Hypergraph, request: Request, budget: Budget) -> ContractionTree | None:
    """The best tree, unless time ran out or it would have to be sliced."""
    steps = exact.exact_steps(graph, request.objective, budget.expired)
    if steps is None:
        return None
    tree = ContractionTree(graph, tuple(steps))
    return tree if request.fits(tree) else None


def _exact_or_refuse(graph: Hypergraph, request: Request, budget: Budget) -> list[Step]:
    if not exact.is_within_reach(graph):
        raise ValueError(
            f"exact search takes at most {exact.MOST_TENSORS} tensors, whose sizes multiply to "
            f'at most 2^1000; this network has {len(graph.inputs)}. Use method="auto"'
        )
    steps = exact.exact_steps(graph, request.objective, budget.expired)
    if steps is None:
        raise ValueError("the exact search did not finish in time: allow it more seconds")
    return steps


def _plan_in_stages(graph: Hypergraph, request: Request, budget: Budget) -> ContractionTree:
    """A part cannot be sliced alone, so the whole tree is sliced afterwards."""
    part_request = dataclasses.replace(request, max_size=None, report=_ignore)

    def plan_part(part: Hypergraph, share: float) -> Sequence[Step]:
        return _plan(part, part_request, budget.part(share)).steps

    return _finish(graph, staged_steps(graph, plan_part), request)


def _finish(graph: Hypergraph, steps: Sequence[Step], request: Request) -> ContractionTree:
    tree = request.fit(ContractionTree(graph, tuple(steps)))
    request.report(tree)
    return tree


def _warm_up(method: Method) -> None:
    """Do the imports and the compilation before the clock starts."""
    importlib.import_module("contraction_orders.builders.spectral")
    has_metis()
    if method.anneal or method.subtrees or method.exact:
        from contraction_orders.kernels.workspace import load_kernels

        load_kernels()


def _choose(table: Mapping[str, Choice], name: str, role: str) -> Choice:
    if not isinstance(name, str) or name not in table:
        raise ValueError(f"{role} must be one of {', '.join(table)}, not {name!r}")
    return table[name]


def _check_seconds(seconds: Any) -> None:
    if not isinstance(seconds, numbers.Real) or not 0 <= float(seconds) < math.inf:
        raise ValueError(f"seconds must be a finite number, 0 or more, not {seconds!r}")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _ignore(tree: ContractionTree) -> None:
    pass
