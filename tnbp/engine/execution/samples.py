"""Exact samples: walk the contraction backwards, drawing each step's summed indices."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from tnbp.engine.arithmetic.scaled import LogTable, ScaledLog
from tnbp.engine.execution.slices import Slice, fold_slices
from tnbp.engine.execution.tape import Tape
from tnbp.engine.model.barren import search_rows
from tnbp.engine.model.semirings import Array
from tnbp.engine.model.step import Step, strides_of
from tnbp.engine.planning.plan import Plan
from tnbp.engine.planning.query import EmptyRowError

_BLOCK_ENTRIES = 1 << 18


def draw_samples(
    plan: Plan,
    tensors: Sequence[Array],
    count: int,
    seeds: np.random.SeedSequence,
    threads: int,
    executor: Executor | None,
) -> Array:
    """(indices, count) states from log tables, or `EmptyRowError` if nothing has weight."""
    arithmetic = ScaledLog(threads)
    generator = np.random.default_rng(seeds)
    counts = np.array([count])
    if plan.sliced:
        weigh = partial(_weigh_slice, arithmetic)
        logs = np.array(fold_slices(plan, tensors, weigh, operator.iadd, executor))
        if logs.max() == -np.inf:
            raise EmptyRowError(0)
        weights = np.exp(logs - logs.max())
        chosen = generator.choice(len(weights), count, p=weights / weights.sum())
        counts = np.bincount(chosen, minlength=len(weights))
    draw = partial(_draw_from_slice, arithmetic, counts, seeds)
    parts = fold_slices(plan, tensors, draw, operator.iadd, executor)
    # Slices give their samples in runs, so shuffle to make every prefix a fair sample too.
    return generator.permutation(np.hstack(parts), axis=1) if plan.sliced else parts[0]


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
        raise EmptyRowError(0)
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
        del left, right  # or they would be held while the tape computes its next stretch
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
        terms[here] = search_rows(cumulative, row[here] - top, uniform[here])
    return terms


def _term_offsets(step: Step, side: int) -> Array:
    offsets = np.zeros(1, np.int64)
    for axis in step.summed_nest:
        offsets = (offsets[:, None] + np.arange(axis[0]) * axis[side]).reshape(-1)
    return offsets
