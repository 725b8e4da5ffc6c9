"""Exact samples: walk the contraction backwards, drawing each step's summed indices."""

from __future__ import annotations

import operator
from concurrent.futures import Executor
from functools import partial

import numpy as np

from tnbp.engine.arithmetic.scaled import LogTable, ScaledLog
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.execution.tape import Tape
from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import LOG, Array
from tnbp.engine.model.step import Step, strides_of
from tnbp.engine.network import Network, simplify_network
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import DEFAULT_LIMITS, Limits, check_limits, format_bytes
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import Plan
from tnbp.inference.evidence import ImpossibleEvidenceError
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.threads import resolve_threads

_BLOCK_ENTRIES = 1 << 18


def sample(
    network: Network,
    count: int = 1,
    *,
    seed: int | None = 0,
    limits: Limits = DEFAULT_LIMITS,
    executor: Executor | None = None,
) -> dict[Variable, Array]:
    """Independent exact samples given the evidence: for each variable, `count` states.

    >>> from tnbp import ParityFactor
    >>> draws = sample(Network([ParityFactor("abc", 1)]), 5, seed=1)
    >>> (draws["a"] + draws["b"] + draws["c"]) % 2
    array([1, 1, 1, 1, 1])
    """
    count = check_integer(count, "count")
    seeds = np.random.SeedSequence(None if seed is None else check_integer(seed, "seed"))
    simplified = simplify_network(network)
    dense = densify(simplified, LOG)
    needed = 8 * count * (len(dense.structure.sizes) + len(network.sizes))
    if needed > check_limits(limits).memory:
        raise TooCostlyError(
            f"{count} samples take {format_bytes(needed)}, over the memory limit of "
            f"{format_bytes(limits.memory)}: draw them in parts, each with its own seed"
        )
    plan = dense.plan(limits, keep=Keep.TABLES)
    arithmetic = ScaledLog(resolve_threads(limits.threads))
    generator = np.random.default_rng(seeds)
    counts = np.array([count])
    if plan.sliced:
        weigh = partial(_weigh_slice, arithmetic)
        logs = np.array(fold_slices(plan, dense.tensors, weigh, operator.iadd, executor))
        if logs.max() == -np.inf:
            raise ImpossibleEvidenceError
        weights = np.exp(logs - logs.max())
        chosen = generator.choice(len(weights), count, p=weights / weights.sum())
        counts = np.bincount(chosen, minlength=len(weights))
    draw = partial(_draw_from_slice, arithmetic, counts, seeds)
    parts = fold_slices(plan, dense.tensors, draw, operator.iadd, executor)
    # Slices give their samples in runs, so shuffle to make every prefix a fair sample too.
    states = generator.permutation(np.hstack(parts), axis=1) if plan.sliced else parts[0]
    return {v: np.zeros(count, np.int64) + simplified.original(v, states) for v in network.sizes}


def _weigh_slice(arithmetic: ScaledLog, plan: Plan, part: Slice) -> list[float]:
    return [float(plan.schedule.run(arithmetic, part.inputs).unscale()[0])]


def _draw_from_slice(
    arithmetic: ScaledLog, counts: Array, seeds: np.random.SeedSequence, plan: Plan, part: Slice
) -> list[Array]:
    """This slice's share of the samples, with one row an index."""
    states = np.zeros((len(plan.structure.sizes), counts[part.number]), np.int64)
    if plan.sliced and not counts[part.number]:
        return [states]
    tape = Tape(plan, arithmetic, part.inputs)
    if tape.result.unscale()[0] == -np.inf:
        raise ImpossibleEvidenceError
    for index, state in part.states.items():
        states[index] = state
    own_seeds = np.random.SeedSequence(seeds.entropy, spawn_key=[part.number])
    generator = np.random.default_rng(own_seeds)
    for number, left, right in tape.rewind():
        step = plan.schedule.steps[number]
        if step.summed:
            terms = _draw_terms(step, (left, right), states, generator.random(states.shape[1]))
            shape = [step.sizes[index] for index in step.summed]
            states[list(step.summed)] = np.unravel_index(terms, shape)
    return [states]


def _draw_terms(
    step: Step, tables: tuple[LogTable, LogTable], states: Array, uniform: Array
) -> Array:
    """For each sample, one term of the entry that it has reached, in proportion to its weight."""
    kept = states[list(step.result)]
    strides = [strides_of(layout, step.sizes) for layout in (step.result, step.left, step.right)]
    entry, *bases = (np.array([s.get(i, 0) for i in step.result], np.int64) @ kept for s in strides)
    _, first, row = np.unique(entry, return_index=True, return_inverse=True)
    offsets = [_term_offsets(step, side) for side in (1, 2)]
    terms = np.empty(len(row), np.int64)
    height = max(1, _BLOCK_ENTRIES // step.terms)
    for top in range(0, len(first), height):
        logs: Array = np.add(
            *[
                table.logarithms(base[first[top : top + height], None] + offset)
                for table, base, offset in zip(tables, bases, offsets, strict=True)
            ]
        )
        cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
        here = (row >= top) & (row < top + height)
        terms[here] = _search_rows(cumulative, row[here] - top, uniform[here])
    return terms


def _term_offsets(step: Step, side: int) -> Array:
    offsets = np.zeros(1, np.int64)
    for axis in step.summed_nest:
        offsets = (offsets[:, None] + np.arange(axis[0]) * axis[side]).reshape(-1)
    return offsets


def _search_rows(cumulative: Array, rows: Array, uniform: Array) -> Array:
    """Bisect each sample's row for the first sum past its draw, which is never a zero term."""
    target = uniform * cumulative[rows, -1]
    low, high = np.zeros_like(rows), np.full_like(rows, cumulative.shape[1] - 1)
    for _ in range((cumulative.shape[1] - 1).bit_length()):
        middle = (low + high) // 2
        past = cumulative[rows, middle] > target
        low, high = np.where(past, low, middle + 1), np.where(past, middle, high)
    return high
