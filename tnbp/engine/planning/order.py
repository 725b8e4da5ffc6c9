"""Getting an order from the planner, with an effort that fits the contraction."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, cast

from contraction_orders import ContractionTree, optimize
from tnbp.engine.model.step import Layout, volume
from tnbp.engine.planning.limits import Limits
from tnbp.engine.planning.schedule import Structure

Pairs = tuple[tuple[int, int], ...]

# Reading or writing an entry takes about as long as this many flops in a matrix product.
_FLOPS_PER_ENTRY = 16
# Costs below which the next stage of the search takes longer than it can save.
_CHEAP_PER_TENSOR = 500_000
_WORTH_A_TRIAL = 2**29
_WORTH_A_SEARCH = 2**33
# How many times over the flop limit an order may be, and the next stage still rescue it.
_TRIAL_GAIN = 2**25
_SEARCH_GAIN = 2**6
_GAIN_OVER_A_SWEEP = 2**12
_SMALLEST_REORDERED = 64


class Hint(NamedTuple):
    """An elimination order to try first. If `complete`, it was chosen for the whole network."""

    order: Layout
    complete: bool


def _arguments(structure: Structure) -> tuple[tuple[Layout, ...], Layout, dict[int, int]]:
    inputs, output, sizes, _ = structure
    return inputs, output, {index: sizes[index] for layout in inputs for index in layout}


def given_tree(structure: Structure, pairs: Pairs) -> ContractionTree:
    """The tree with these steps."""
    return ContractionTree.from_steps(*_arguments(structure), pairs, last=structure.last)


def _cost(tree: ContractionTree) -> int:
    return tree.flops + _FLOPS_PER_ENTRY * tree.traffic


def quick_flops(structure: Structure, limits: Limits, hint: Hint | None) -> int:
    """The flops of the better of the hint and the planner's quickest heuristics."""
    network = _arguments(structure)
    trees = [optimize(*network, threads=limits.threads, trials=0)]
    if hint:
        trees.append(ContractionTree.from_elimination_order(*network, hint.order))
    return min(tree.flops for tree in trees)


def find_tree(
    structure: Structure, limits: Limits, hint: Hint | None, size: int
) -> ContractionTree:
    """Search in stages, and stop once the order is cheap or hopeless.

    Tables should have at most `size` entries.
    """
    tensors = len(structure.inputs)
    if tensors <= 2:
        return given_tree(structure, ((0, 1),) * (tensors // 2))
    network, last = _arguments(structure), structure.last
    search = partial(optimize, *network, threads=limits.threads, last=last)

    def best_of(*trees: ContractionTree) -> ContractionTree:
        # Among orders past the limit, the fewest flops is the figure to report.
        return min(trees, key=lambda tree: (max(tree.flops, limits.flops), _cost(tree)))

    seconds, cheap = limits.planning_seconds, _CHEAP_PER_TENSOR * tensors
    if hint:
        best = ContractionTree.from_elimination_order(*network, hint.order, last=last)
        if hint.complete and seconds is None and best.flops > limits.flops * _GAIN_OVER_A_SWEEP:
            return best
        if _cost(best) > cheap:
            best = best_of(best, search(trials=0))
    else:
        best = search(trials=0)
    if seconds is None:
        if _cost(best) < max(cheap, _WORTH_A_TRIAL) or best.flops > limits.flops * _TRIAL_GAIN:
            return best
        best = best_of(best, search(trials=1), search(trials=1, objective="traffic"))
        fits = best.size <= size and best.flops <= limits.flops
        if (fits and _cost(best) < _WORTH_A_SEARCH) or best.flops > limits.flops * _SEARCH_GAIN:
            return best
    # Saving memory traffic takes several times the flops, which must fit under the limit.
    objective = "traffic" if best.flops * _FLOPS_PER_ENTRY < limits.flops else "flops"
    searched = search(seconds=seconds, objective=objective, max_size=size)
    if best.size > size and _cost(best) < _cost(searched):
        best = best.slice(size)
    return best_of(searched, best) if best.size <= size else searched


def thrifty_steps(tree: ContractionTree, sizes: tuple[int, ...]) -> Pairs:
    """The same tree depth first, starting each time with the branch that needs more memory."""
    if tree.size < _SMALLEST_REORDERED:
        return tree.steps
    leaves = len(tree.steps) + 1
    held, peak, children = [0] * leaves, [0] * leaves, []
    for pair, indices in zip(tree.steps, tree.intermediates, strict=True):
        first, second = sorted(pair, key=lambda tensor: held[tensor] - peak[tensor])
        held.append(volume(cast(Layout, indices), sizes))
        peak.append(max(peak[first], held[first] + max(peak[second], held[second] + held[-1])))
        children.append((first, second))
    backwards, stack = [], [len(held) - 1]
    while stack:
        if (tensor := stack.pop()) >= leaves:
            backwards.append(tensor)
            stack += children[tensor - leaves]
    number = {tensor: len(held) - 1 - at for at, tensor in enumerate(backwards)}
    pairs = [children[tensor - leaves] for tensor in reversed(backwards)]
    return tuple([(number.get(x, x), number.get(y, y)) for x, y in pairs])
