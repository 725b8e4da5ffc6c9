"""Redundant parity checks: sums of detectors whose cuts exclude a fractional solution.

The fractional parts fall into connected components. Within one, elimination over GF(2) with the
most fractional parts first gives sums of detectors in which few of them are left. Such a component
lies on one side. With fractional mechanisms in place of parts, the sums reach across the sides.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs, tolerances, tuning
from tnbp.engine.parity.minimum.lp import cuts, rows
from tnbp.engine.parity.minimum.lp.state import FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import lowest_one

_COLUMN = record(fraction="f8", parts="(2,)u4")  # a part and NO_PART, or a mechanism's two
_SUM = record(score="f8", detector="i4", size="i4", odd="i1", has_pivot="i1")


class Separation(NamedTuple):
    """The memory for one component at a time."""

    state: Any
    columns: np.ndarray  # what is fractional, component by component
    sums: np.ndarray  # one for each detector of the component
    bits: np.ndarray  # a row for each sum: its fractional parts, and then its detectors
    holding: np.ndarray  # the sums that hold the column being eliminated


def new_separation(plain_rows: int, room: int) -> Separation:
    height = min(plain_rows, tuning.LARGEST_COMPONENT)
    return Separation(
        state=counters("rounds", "is_across", "columns", "height", "column_words", "words"),
        columns=np.zeros(2 * room, _COLUMN),
        sums=np.zeros(plain_rows, _SUM),
        bits=np.zeros(height * (tuning.LARGEST_COMPONENT // 32 + 2), np.uint64),
        holding=np.zeros(height + 1, np.int64),
    )


@kernel_step
def _fraction(value: float) -> float:
    return min(value, 1.0 - value)


@kernel_step
def _worth_cutting(lp: Relaxation) -> float:
    return max(lp.step.state.least_violation, tuning.WORTH_CUTTING)


@kernel_step(inline=False)
def _requeue_sums(lp: Relaxation) -> int:
    """Queue the stored sums that are violated again."""
    count = 0
    for row in range(lp.checks.state.plain_rows, lp.checks.state.rows):
        lp.checks.rows[row].age = min(lp.checks.rows[row].age + 1, tuning.OLDEST_SUM)
        if rows.row_violation(lp, row) > _worth_cutting(lp):
            rows.enqueue(lp, row)
            lp.checks.rows[row].age = 0
            count += 1
    return count


@kernel_step(inline=False)
def _forget_old_sums(lp: Relaxation) -> None:
    """Drop the sums that have long been idle, and the lists of the others. The queue is empty."""
    state, plain = lp.checks.state, lp.checks.state.plain_rows
    for number in range(lp.dual.state.cuts):
        if lp.dual.cuts[number].row >= plain:
            lp.checks.rows[lp.dual.cuts[number].row].age = 0
    kept = plain
    for row in range(plain, state.rows):
        lp.checks.rows[row].local = kept
        kept += lp.checks.rows[row].age < tuning.OLDEST_SUM
    for number in range(lp.dual.state.cuts):
        if lp.dual.cuts[number].row >= plain:
            lp.dual.cuts[number].row = lp.checks.rows[lp.dual.cuts[number].row].local
    end = plain
    for row in range(plain, state.rows):
        old, new = lp.checks.rows[row], lp.checks.rows[lp.checks.rows[row].local]
        if old.age < tuning.OLDEST_SUM:
            start, lp.checks.parities[old.local] = end, lp.checks.parities[row]
            for entry in range(old.first_detector, old.last_detector):
                lp.checks.summands[end] = lp.checks.summands[entry]
                end += 1
            new.first_detector, new.last_detector, new.last, new.age = start, end, 0, old.age
            new.is_across = old.is_across
    state.rows, state.summands, state.entries = kept, end, lp.model.row_starts[plain] + 1
    for number in range(lp.dual.state.cuts):
        if lp.dual.cuts[number].row >= plain and lp.checks.rows[lp.dual.cuts[number].row].last == 0:
            cuts.list_parts(lp, lp.dual.cuts[number].row)


@kernel_step(inline=False)
def _add_columns(lp: Relaxation, separation: Separation, number: int) -> int:
    """List a part if fractional, or across the sides its mechanisms. Returns the rounded parity."""
    part, state = lp.model.parts[number], separation.state
    node, odd = int(part.basics), 0
    if not state.is_across:
        if not part.mark and _fraction(part.value) > tolerances.INTEGRAL:
            column, part.mark = separation.columns[state.columns], 1
            column.fraction, column.parts[0], column.parts[1] = _fraction(part.value), number, 0
            state.columns += 1
        return int(part.value > 0.5)
    while node != NONE:
        basic = lp.primal.basics[node >> 1]
        if not basic.mark and _fraction(basic.value) > tolerances.INTEGRAL:
            column, basic.mark = separation.columns[state.columns], 1
            column.fraction = _fraction(basic.value)
            column.parts[0], column.parts[1] = basic.parts[0], basic.parts[1]
            state.columns += 1
        odd ^= basic.value > 0.5
        node = int(basic.next[node & 1])
    return odd


@kernel_step(inline=False)
def _list_component(lp: Relaxation, separation: Separation, first: int) -> bool:
    """List the rest of the component that starts at ``columns[first]``. False if nothing is new."""
    state, unseen = separation.state, 1 << separation.state.is_across
    done, height, moved, is_joined = 2 * first, 0, False, False
    while done < 2 * state.columns:
        column = separation.columns[done >> 1]
        part = lp.model.parts[column.parts[done & 1]]
        done += 1
        for entry in range(part.first, part.last):
            detector = lp.model.part_rows[entry]
            row = lp.checks.rows[detector]
            if row.local != NONE or lp.checks.parities[detector] == FREE:
                continue
            row.local, total = height, separation.sums[height]
            total.detector, total.size, total.has_pivot = detector, 1, 0
            total.odd = lp.checks.parities[detector]
            height += 1
            for place in range(row.first, row.first + row.support):
                total.odd ^= _add_columns(lp, separation, lp.primal.supports[place])
        is_joined |= column.parts[0] != NO_PART and column.parts[1] != NO_PART
        moved |= part.moved & unseen != 0
        part.moved &= ~unseen
    state.height = height
    lp.basis.used.work += costs.COMPONENT_ROW * height
    return moved and (is_joined or not state.is_across)


@kernel_step(inline=False)
def _write_matrix(lp: Relaxation, separation: Separation, first: int, end: int) -> None:
    """Sort the component's columns by falling fraction, and start each sum as one detector."""
    columns, state, bits = separation.columns, separation.state, separation.bits
    for index in range(first, end):
        column, place = columns[index], index
        key, one, other = column.fraction, column.parts[0], column.parts[1]
        while place > first and columns[place - 1].fraction < key - tolerances.INTEGRAL:
            columns[place] = columns[place - 1]
            place -= 1
        column = columns[place]
        column.fraction, column.parts[0], column.parts[1] = key, one, other
        lp.basis.used.work += index - place
    state.column_words = (end - first) // 64 + 1
    words = state.words = state.column_words + state.height // 64 + 1
    for word in range(state.height * words):
        bits[word] = 0
    for local in range(state.height):
        bits[local * words + state.column_words + (local >> 6)] = 1 << (local & 63)
    for index in range(2 * (end - first)):
        column_number = index >> 1
        record = lp.model.parts[columns[first + column_number].parts[index & 1]]
        for entry in range(record.first, record.last):
            local = int(lp.checks.rows[lp.model.part_rows[entry]].local)
            if local != NONE:
                bits[local * words + (column_number >> 6)] |= np.uint64(1 << (column_number & 63))


@kernel_step(inline=False)
def _eliminate(separation: Separation, width: int) -> int:
    """Leave each column in one sum if possible, by adding the shortest. Returns the work."""
    bits, sums, holding = separation.bits, separation.sums, separation.holding
    height, words, work = separation.state.height, separation.state.words, 0
    for column in range(width):
        count, source = 0, NONE
        for local in range(height):
            holding[count] = local
            count += np.int64(bits[local * words + (column >> 6)]) >> (column & 63) & 1  # type: ignore[assignment]
        for index in range(count):
            total = sums[holding[index]]
            if not total.has_pivot and (source == NONE or total.size < sums[source].size):
                source = holding[index]
        work += height
        if source == NONE:
            continue
        sums[source].has_pivot = 1
        for index in range(count):
            local, word = holding[index], 0
            if local != source:
                while word < words:
                    bits[local * words + word] ^= bits[source * words + word]
                    word += 1
                sums[local].size = min(sums[local].size + sums[source].size, height)
                sums[local].odd ^= sums[source].odd
        work += count * (costs.ADDED_SUM + words)
    return work


@kernel_step(inline=False)
def _score(lp: Relaxation, separation: Separation, first: int, local: int) -> float:
    """How violated a sum is for its size, since a long one is slow to use."""
    state, distance, farthest, size = separation.state, 0.0, 0.0, 0
    for word in range(state.words):
        bits = separation.bits[local * state.words + word]
        while bits and distance < 1.0:
            if word < state.column_words:
                own = separation.columns[first + 64 * word + lowest_one(bits)].fraction
                distance, farthest = distance + own, max(farthest, own)
            else:
                size += 1
            bits &= bits - np.uint64(1)
    violation = (1.0 if separation.sums[local].odd else 2.0 * farthest) - distance
    return violation * violation / size if violation > _worth_cutting(lp) else 0.0


@kernel_step(inline=False)
def _store_sum(lp: Relaxation, separation: Separation, local: int) -> None:
    shape = separation.state
    row = rows.open_sum(lp, shape.height)
    for word in range(shape.words - shape.column_words):
        bits = separation.bits[local * shape.words + shape.column_words + word]
        while bits:
            rows.add_summand(lp, row, separation.sums[64 * word + lowest_one(bits)].detector)
            bits &= bits - np.uint64(1)


@kernel_step(inline=False)
def _store_best_sums(lp: Relaxation, separation: Separation, first: int) -> None:
    sums, height = separation.sums, separation.state.height
    for local in range(height):
        sums[local].score = _score(lp, separation, first, local)
    for _ in range(tuning.SUMS_PER_COMPONENT + height // tuning.DETECTORS_PER_SUM):
        best = 0
        for local in range(height):
            if sums[local].score > sums[best].score:
                best = local
        if sums[best].score > 0.0:
            sums[best].score = 0.0
            _store_sum(lp, separation, best)
    lp.basis.used.work += costs.SCORED_SUM * height


@kernel_step(inline=False)
def _add_sums(lp: Relaxation, separation: Separation, is_across: int) -> int:
    """Queue new violated sums for each component that has moved. Returns how many."""
    before, state = lp.checks.state.rows, separation.state
    state.is_across, state.columns = is_across, 0
    for index in range(2 * lp.primal.state.basics):
        basic, first = lp.primal.basics[index >> 1], state.columns
        if _fraction(basic.value) <= tolerances.INTEGRAL or basic.parts[index & 1] == NO_PART:
            continue
        _add_columns(lp, separation, basic.parts[index & 1])
        if state.columns == first:
            continue
        is_new = _list_component(lp, separation, first)
        if (
            is_new
            and state.height
            and max(state.height, state.columns - first) <= tuning.LARGEST_COMPONENT
        ):
            _write_matrix(lp, separation, first, state.columns)
            lp.basis.used.work += _eliminate(separation, state.columns - first)
            _store_best_sums(lp, separation, first)
        for local in range(state.height):
            lp.checks.rows[separation.sums[local].detector].local = NONE
    for index in range(state.columns):
        lp.model.parts[separation.columns[index].parts[0]].mark = 0
    for number in range(lp.primal.state.basics):
        lp.primal.basics[number].mark = 0
    lp.basis.used.work += costs.SEPARATED_BASIC * lp.primal.state.basics
    return lp.checks.state.rows - before


@kernel_step(inline=False)
def queue_sums(lp: Relaxation, separation: Separation) -> int:
    """Start a round, with violated sums both old and new. Returns how many."""
    separation.state.rounds += 1
    if separation.state.rounds % tuning.ROUNDS_PER_PURGE == 0:
        _forget_old_sums(lp)
    queued = _requeue_sums(lp)
    for is_across in range(1 if queued else 0, 1 + lp.model.scale.has_pairs):
        queued += _add_sums(lp, separation, is_across)
    return queued
