"""Finding sums of detectors whose cuts exclude a fractional solution.

The fractional parts fall into connected patches. Within a patch, elimination over GF(2) with the
most fractional parts first gives sums of detectors in which few of them are left. Such a patch lies
on one side. With fractional mechanisms in place of parts, patches and sums reach across the sides.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.lp import cuts, rows
from tnbp.engine.parity.minimum.lp.state import FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import lowest_one

INTEGRAL = 1e-6
_WORTH_CUTTING = 0.2  # of violation
_SUMS_PER_PATCH = 2  # in a round, and one more for every so many detectors
_DETECTORS_PER_SUM = 80
_OLD_AGE = 16  # rounds
_ROUNDS_PER_PURGE = 16
_LARGEST_PATCH = 2048  # in detectors and in parts; a larger one is left to the sweep

_COLUMN = record(fraction="f8", parts="(2,)u4")  # a part and NO_PART, or a mechanism's two
_SUM = record(score="f8", detector="i4", size="i4", odd="i1", has_pivot="i1")


class Separation(NamedTuple):
    """The memory for one patch at a time."""

    state: Any
    columns: np.ndarray  # what is fractional, patch by patch
    sums: np.ndarray  # one for each detector of the patch
    bits: np.ndarray  # a row for each sum: its fractional parts, and then its detectors
    holding: np.ndarray  # the sums that hold the column being eliminated


def new_separation(plain_rows: int, room: int) -> Separation:
    height = min(plain_rows, _LARGEST_PATCH)
    return Separation(
        state=counters("rounds", "is_across", "columns", "height", "column_words", "words"),
        columns=np.zeros(2 * room, _COLUMN),
        sums=np.zeros(plain_rows, _SUM),
        bits=np.zeros(height * (_LARGEST_PATCH // 32 + 2), np.uint64),
        holding=np.zeros(height + 1, np.int64),
    )


@kernel_step
def _fraction(value: float) -> float:
    return min(value, 1.0 - value)


@kernel_step(inline=False)
def _requeue_sums(lp: Relaxation) -> int:
    """Queue the stored sums that are violated again."""
    count = 0
    for row in range(lp.state.plain_rows, lp.state.rows):
        lp.rows[row].age = min(lp.rows[row].age + 1, _OLD_AGE)
        if rows.row_violation(lp, row) > _WORTH_CUTTING:
            rows.enqueue(lp, row)
            lp.rows[row].age = 0
            count += 1
    return count


@kernel_step(inline=False)
def _forget_old_sums(lp: Relaxation) -> None:
    """Drop the sums that have long been idle, and the lists of the others. The queue is empty."""
    state, plain = lp.state, lp.state.plain_rows
    for number in range(state.cuts):
        if lp.cuts[number].row >= plain:
            lp.rows[lp.cuts[number].row].age = 0
    kept = plain
    for row in range(plain, state.rows):
        lp.rows[row].local = kept
        kept += lp.rows[row].age < _OLD_AGE
    for number in range(state.cuts):
        if lp.cuts[number].row >= plain:
            lp.cuts[number].row = lp.rows[lp.cuts[number].row].local
    end = plain
    for row in range(plain, state.rows):
        old, new = lp.rows[row], lp.rows[lp.rows[row].local]
        if old.age < _OLD_AGE:
            start, lp.parities[old.local] = end, lp.parities[row]
            for entry in range(old.first_detector, old.last_detector):
                lp.summands[end] = lp.summands[entry]
                end += 1
            new.first_detector, new.last_detector, new.last, new.age = start, end, 0, old.age
            new.is_across = old.is_across
    state.rows, state.summands, state.entries = kept, end, lp.model.row_starts[plain] + 1
    for number in range(state.cuts):
        if lp.cuts[number].row >= plain and lp.rows[lp.cuts[number].row].last == 0:
            cuts.list_parts(lp, lp.cuts[number].row)


@kernel_step(inline=False)
def _add_columns(lp: Relaxation, patch: Separation, number: int) -> int:
    """List a part if fractional, or across the sides its mechanisms. Returns the rounded parity."""
    part, state = lp.model.parts[number], patch.state
    node, odd = int(part.basics), 0
    if not state.is_across:
        if not part.mark and _fraction(part.value) > INTEGRAL:
            column, part.mark = patch.columns[state.columns], 1
            column.fraction, column.parts[0], column.parts[1] = _fraction(part.value), number, 0
            state.columns += 1
        return int(part.value > 0.5)
    while node != NONE:
        basic = lp.basics[node >> 1]
        if not basic.mark and _fraction(basic.value) > INTEGRAL:
            column, basic.mark = patch.columns[state.columns], 1
            column.fraction = _fraction(basic.value)
            column.parts[0], column.parts[1] = basic.parts[0], basic.parts[1]
            state.columns += 1
        odd ^= basic.value > 0.5
        node = int(basic.next[node & 1])
    return odd


@kernel_step(inline=False)
def _flood(lp: Relaxation, patch: Separation, first: int) -> bool:
    """List the rest of the patch that starts at ``columns[first]``. False if nothing is new."""
    state, unseen = patch.state, 1 << patch.state.is_across
    done, height, moved, is_joined = 2 * first, 0, False, False
    while done < 2 * state.columns:
        column = patch.columns[done >> 1]
        part = lp.model.parts[column.parts[done & 1]]
        done += 1
        for entry in range(part.first, part.last):
            detector = lp.model.part_rows[entry]
            row = lp.rows[detector]
            if row.local != NONE or lp.parities[detector] == FREE:
                continue
            row.local, total = height, patch.sums[height]
            total.detector, total.size, total.has_pivot = detector, 1, 0
            total.odd = lp.parities[detector]
            height += 1
            for place in range(row.first, row.first + row.support):
                total.odd ^= _add_columns(lp, patch, lp.supports[place])
        is_joined |= column.parts[0] != NO_PART and column.parts[1] != NO_PART
        moved |= part.moved & unseen != 0
        part.moved &= ~unseen
    state.height = height
    lp.basis.used.work += 30 * height
    return moved and (is_joined or not state.is_across)


@kernel_step(inline=False)
def _write_matrix(lp: Relaxation, patch: Separation, first: int, end: int) -> None:
    """Sort the patch's columns by falling fraction, and start each sum as one detector."""
    columns, state, bits = patch.columns, patch.state, patch.bits
    for index in range(first, end):
        column, place = columns[index], index
        key, one, other = column.fraction, column.parts[0], column.parts[1]
        while place > first and columns[place - 1].fraction < key - INTEGRAL:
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
            local = int(lp.rows[lp.model.part_rows[entry]].local)
            if local != NONE:
                bits[local * words + (column_number >> 6)] |= np.uint64(1 << (column_number & 63))


@kernel_step(inline=False)
def _eliminate(patch: Separation, width: int) -> int:
    """Leave each column in one sum if possible, by adding the shortest. Returns the work."""
    bits, sums, holding = patch.bits, patch.sums, patch.holding
    height, words, work = patch.state.height, patch.state.words, 0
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
        work += count * (4 + words)
    return work


@kernel_step(inline=False)
def _score(lp: Relaxation, patch: Separation, first: int, local: int) -> float:
    """How violated a sum is for its size, since a long one is slow to use."""
    state, distance, farthest, size = patch.state, 0.0, 0.0, 0
    for word in range(state.words):
        bits = patch.bits[local * state.words + word]
        while bits and distance < 1.0:
            if word < state.column_words:
                own = patch.columns[first + 64 * word + lowest_one(bits)].fraction
                distance, farthest = distance + own, max(farthest, own)
            else:
                size += 1
            bits &= bits - np.uint64(1)
    violation = (1.0 if patch.sums[local].odd else 2.0 * farthest) - distance
    return violation * violation / size if violation > _WORTH_CUTTING else 0.0


@kernel_step(inline=False)
def _store_sum(lp: Relaxation, patch: Separation, local: int) -> None:
    shape = patch.state
    row = rows.open_sum(lp, shape.height)
    for word in range(shape.words - shape.column_words):
        bits = patch.bits[local * shape.words + shape.column_words + word]
        while bits:
            rows.add_summand(lp, row, patch.sums[64 * word + lowest_one(bits)].detector)
            bits &= bits - np.uint64(1)


@kernel_step(inline=False)
def _store_best_sums(lp: Relaxation, patch: Separation, first: int) -> None:
    sums, height = patch.sums, patch.state.height
    for local in range(height):
        sums[local].score = _score(lp, patch, first, local)
    for _ in range(_SUMS_PER_PATCH + height // _DETECTORS_PER_SUM):
        best = 0
        for local in range(height):
            if sums[local].score > sums[best].score:
                best = local
        if sums[best].score > 0.0:
            sums[best].score = 0.0
            _store_sum(lp, patch, best)
    lp.basis.used.work += 20 * height


@kernel_step(inline=False)
def _add_sums(lp: Relaxation, patch: Separation, is_across: int) -> int:
    """Queue new violated sums for each patch that has moved. Returns how many."""
    before, state = lp.state.rows, patch.state
    state.is_across, state.columns = is_across, 0
    for index in range(2 * lp.state.basics):
        basic, first = lp.basics[index >> 1], state.columns
        if _fraction(basic.value) <= INTEGRAL or basic.parts[index & 1] == NO_PART:
            continue
        _add_columns(lp, patch, basic.parts[index & 1])
        if state.columns == first:
            continue
        is_new = _flood(lp, patch, first)
        if is_new and state.height and max(state.height, state.columns - first) <= _LARGEST_PATCH:
            _write_matrix(lp, patch, first, state.columns)
            lp.basis.used.work += _eliminate(patch, state.columns - first)
            _store_best_sums(lp, patch, first)
        for local in range(state.height):
            lp.rows[patch.sums[local].detector].local = NONE
    for index in range(state.columns):
        lp.model.parts[patch.columns[index].parts[0]].mark = 0
    for number in range(lp.state.basics):
        lp.basics[number].mark = 0
    lp.basis.used.work += 6 * lp.state.basics
    return lp.state.rows - before


@kernel_step(inline=False)
def queue_sums(lp: Relaxation, patch: Separation) -> int:
    """Start a round, with violated sums both old and new. Returns how many."""
    patch.state.rounds += 1
    if patch.state.rounds % _ROUNDS_PER_PURGE == 0:
        _forget_old_sums(lp)
    queued = _requeue_sums(lp)
    for is_across in range(1 if queued else 0, 2):
        queued += _add_sums(lp, patch, is_across)
    return queued
