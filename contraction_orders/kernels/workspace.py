"""One tree under refinement, with the arrays that the kernels work in."""

import functools
import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from contraction_orders.compiled.bitsets import FIELD_MASK, WORDS
from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.kernels import subtrees
from contraction_orders.kernels.anneal import QUANTILE_BITS, Tables, Window, anneal
from contraction_orders.kernels.survey import Goal, Survey, take_survey
from contraction_orders.slicing import Slicer

_MOST_LEGS = 2**24  # over all nodes of a tree; a wider one is not refined
_WINDOW_STEPS = 512
_MOST_WORDS = 128
_MOST_LEVELS = 24


class Workspace:
    """The graph must be a `Simplified.core`: no index may be summed within a single input."""

    def __init__(
        self, graph: Hypergraph, steps: Sequence[Step], sliced: Collection[int], seed: int
    ) -> None:
        self._graph = graph
        self._inputs = len(graph.inputs)
        self._children = np.zeros((2 * self._inputs - 1, 2), np.int32)
        self._children[self._inputs :] = steps
        self._weights = np.array(graph.log_sizes())
        self.sliced = np.zeros(len(graph.sizes), bool)
        self.sliced[list(sliced)] = True
        self._state = np.array([seed], np.uint64)
        self._survey = _new_survey(graph)
        self._subtree = _new_subtree(len(self._children))
        peak = take_survey(self._survey, self._children, self._weights)
        self.usable = peak < math.inf
        self.first_log_size = float(self._survey.log_size.max())  # without slices
        if self.usable:
            self._tables = _new_tables(self._weights, peak)
            self._window = _new_window(self._survey, self._tables.levels)

    def anneal(self, goal: Goal, temperatures: np.ndarray) -> None:
        tables = self._tables._replace(levels=self._tables.levels * ~self.sliced)
        scratch = (self._survey, self._window, tables, self._state)
        anneal(self._children, self._slice_weights(), goal, temperatures, *scratch)

    def reoptimise(self, goal: Goal) -> None:
        scratch = (self._survey, self._subtree, self._state)
        subtrees.reoptimise(self._children, self._slice_weights(), goal, *scratch)

    def measure(self, write_weight: float) -> tuple[float, float]:
        """The log2 of the weighted work of all slices, and of the largest tensor."""
        peak = take_survey(self._survey, self._children, self._slice_weights())
        if peak == math.inf:
            return peak, peak
        flops, sizes = self._survey.log_flops, self._survey.log_size
        work = np.exp2(flops[self._inputs :] - peak).sum()
        work += write_weight * np.exp2(sizes[self._inputs :] - peak).sum()
        return peak + math.log2(work) + self._weights[self.sliced].sum(), sizes.max()

    def slicer(self) -> Slicer:
        """For the tree as it was last measured. It changes `sliced` in place."""
        survey = self._survey
        stored = np.concatenate([np.arange(self._inputs), survey.order[::-1]])
        tensors = np.repeat(stored, np.diff(survey.spans[stored]).ravel())
        indices = survey.legs[: len(tensors)]
        return Slicer(self._graph, tensors, indices, survey.parent, self.sliced)

    def steps(self) -> np.ndarray:
        """The steps of the tree as it was last measured."""
        order = self._survey.order[::-1]
        names = np.arange(len(self._children))
        names[order] = np.arange(self._inputs, len(names))
        return names[self._children[order]]

    def _slice_weights(self) -> np.ndarray:
        return self._weights * ~self.sliced


@functools.cache
def load_kernels() -> None:
    """Compile the kernels, or read them from numba's cache."""
    triangle = Hypergraph.build(["ab", "bc", "ca"], "", dict.fromkeys("abc", 2))
    workspace = Workspace(triangle, [(0, 1), (2, 3)], (), 0)
    goal = Goal(0.0, math.inf, 0.0)
    workspace.anneal(goal, np.zeros(1))
    workspace.reoptimise(goal)
    # Those two are loaded apart from their caller, for the exact search of a whole network.
    table = np.zeros(1)
    subtrees.sum_over_subsets(table)
    subtrees.find_splits(table, table, table, table, np.zeros(1, np.int64), 0, 0)


def _new_survey(graph: Hypergraph) -> Survey:
    inputs, indices = len(graph.inputs), len(graph.sizes)
    nodes = 2 * inputs - 1
    pins = np.fromiter(itertools.chain.from_iterable(graph.inputs), np.int32)
    spans = np.zeros((nodes, 2), np.int64)
    spans[:inputs, 1] = np.cumsum([len(term) for term in graph.inputs])
    spans[1:inputs, 0] = spans[: inputs - 1, 1]
    # Memory is committed only as far as a tree fills these.
    legs, counts = np.empty((2, len(pins) + min(inputs * indices, _MOST_LEGS)), np.int32)
    legs[: len(pins)], counts[: len(pins)] = pins, 1
    needed = np.bincount(pins, minlength=indices).astype(np.int32)
    needed[list(graph.output)] += 1
    return Survey(
        spans,
        legs,
        counts,
        needed,
        tally=np.zeros(indices, np.int32),
        order=np.zeros(inputs - 1, np.int32),
        parent=np.zeros(nodes, np.int32),
        log_flops=np.zeros(nodes),
        log_size=np.zeros(nodes),
    )


def _new_subtree(nodes: int) -> subtrees.Subtree:
    steps, operands, subsets = np.zeros((3, subtrees.OPERANDS), np.int64)
    within, shrink, touched, extra, cost = np.zeros((5, 2**subtrees.OPERANDS))
    taken, split = np.zeros(nodes, bool), np.zeros(len(cost), np.int64)
    return subtrees.Subtree(
        steps, operands, subsets, taken, within, shrink, touched, extra, cost, split
    )


def _new_tables(weights: np.ndarray, peak: float) -> Tables:
    distinct = np.unique(weights)
    largest = float(weights.max(initial=1))
    highest_level = FIELD_MASK // (64 * _MOST_WORDS)
    unit = largest if len(distinct) <= 1 else max(1 / 16, largest / highest_level)
    while len(np.unique(np.rint(distinct / unit))) > _MOST_LEVELS:
        unit *= 1.5
    levels = np.maximum(np.rint(weights / unit), 1).astype(np.int64)
    flops, result = np.zeros((2, int((1.5 * peak + 64) / unit) + 1))
    return Tables(levels, unit, flops, result, np.zeros(2**QUANTILE_BITS))


def _new_window(survey: Survey, levels: np.ndarray) -> Window:
    """A bitset has room for a few of the widest tensors, and a part-filled word for each size."""
    widest = int(np.diff(survey.spans).max())
    words = min(4 * widest, len(levels)) // 64 + len(np.unique(levels))
    words = min(_MOST_WORDS, WORDS * max(1, -(-words // WORDS)))
    slots = 2 * _WINDOW_STEPS + 1
    sets = np.zeros(slots * words + WORDS, np.int64)
    return Window(
        sets=sets[-sets.ctypes.data % 64 // 8 :],  # each block on one cache line
        links=np.zeros((slots, 4), np.uint16),
        energy=np.zeros((_WINDOW_STEPS, 2)),
        node=np.zeros(slots, np.int32),
        slot=np.full(len(survey.parent), -1, np.int32),
        bit=np.full(len(levels), -1, np.int32),
        owner=np.zeros(64 * words, np.int32),
        word_level=np.zeros(words, np.int64),
        word_fill=np.zeros(words, np.int64),
        rim=np.zeros(slots + 2, np.int32),
    )
