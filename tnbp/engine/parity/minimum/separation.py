"""Finding sums of detectors whose cuts exclude a fractional solution.

The fractional parts fall into connected patches. Within a patch, elimination over GF(2) with the
most fractional parts first gives sums of detectors in which few of them are left.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import cuts, rows
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError, counters, record
from tnbp.engine.parity.minimum.parts import NO_PART
from tnbp.engine.parity.minimum.relaxation import CLOSED, FREE, Relaxation
from tnbp.support.compiled.jit import kernel_step
from tnbp.support.compiled.simd import lowest_one

INTEGRAL = 1e-6
_WORTH_CUTTING = 0.02  # of violation
_SUMS_PER_PATCH = 4  # in a round, and one more for every so many detectors
_DETECTORS_PER_SUM = 40
_OLD_AGE = 16  # rounds
_LARGEST_PATCH = 2048  # in detectors and in parts; a larger one is left to the sweep

_SUM = record(score="f8", detector="i4", size="i4", odd="i1", has_pivot="i1")


class Separation(NamedTuple):
    """The memory for one patch at a time."""

    state: Any
    columns: np.ndarray  # the fractional parts, patch by patch
    fractions: np.ndarray  # beside `columns`
    sums: np.ndarray  # one for each detector of the patch
    bits: np.ndarray  # a row for each sum: its fractional parts, and then its detectors
    holding: np.ndarray  # the sums that hold the column being eliminated


def new_separation(plain_rows: int, room: int) -> Separation:
    height = min(plain_rows, _LARGEST_PATCH)
    return Separation(
        state=counters("rounds", "height", "column_words", "words"),
        columns=np.zeros(2 * room, np.uint32),
        fractions=np.zeros(2 * room),
        sums=np.zeros(plain_rows, _SUM),
        bits=np.zeros(height * (_LARGEST_PATCH // 32 + 2), np.uint64),
        holding=np.zeros(height + 1, np.int64),
    )


@kernel_step(inline=False)
def fraction(lp: Relaxation, part: int) -> float:
    value = lp.model.parts[part].value
    return min(value, 1.0 - value)


@kernel_step(inline=False)
def requeue_sums(lp: Relaxation) -> int:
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
def forget_old_sums(lp: Relaxation) -> None:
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
    state.rows, state.summands, state.entries = kept, end, lp.model.row_starts[plain] + 1
    for number in range(state.cuts):
        if lp.cuts[number].row >= plain and lp.rows[lp.cuts[number].row].last == 0:
            cuts.list_parts(lp, lp.cuts[number].row)


@kernel_step(inline=False)
def _flood(lp: Relaxation, patch: Separation, seed: int, first: int) -> tuple[int, bool]:
    """List a seed's patch from ``columns[first]`` on. Returns its end, and whether it has moved."""
    columns, parts = patch.columns, lp.model.parts
    columns[first], parts[seed].mark = seed, 1
    done, end, height, moved = first, first + 1, 0, False
    while done < end:
        part = parts[columns[done]]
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
                other = parts[lp.supports[place]]
                total.odd ^= other.value > 0.5
                if not other.mark and fraction(lp, lp.supports[place]) > INTEGRAL:
                    columns[end], other.mark = lp.supports[place], 1
                    end += 1
        moved |= part.moved != 0
        part.moved = 0
    patch.state.height = height
    lp.basis.used.work += 30 * height
    return end, moved


@kernel_step(inline=False)
def _write_matrix(lp: Relaxation, patch: Separation, first: int, end: int) -> None:
    """Sort the patch's parts by falling fraction, and start each sum as one detector."""
    columns, keys, state, bits = patch.columns, patch.fractions, patch.state, patch.bits
    for index in range(first, end):
        part = columns[index]
        key, place = fraction(lp, part), index
        while place > first and keys[place - 1] < key - INTEGRAL:
            columns[place], keys[place] = columns[place - 1], keys[place - 1]
            place -= 1
        columns[place], keys[place] = part, key
        lp.basis.used.work += index - place
    state.column_words = (end - first) // 64 + 1
    words = state.words = state.column_words + state.height // 64 + 1
    for word in range(state.height * words):
        bits[word] = 0
    for local in range(state.height):
        bits[local * words + state.column_words + (local >> 6)] = 1 << (local & 63)
    for column in range(end - first):
        record = lp.model.parts[columns[first + column]]
        for entry in range(record.first, record.last):
            local = int(lp.rows[lp.model.part_rows[entry]].local)
            if local != NONE:
                bits[local * words + (column >> 6)] |= np.uint64(1 << (column & 63))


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
                own = patch.fractions[first + 64 * word + lowest_one(bits)]
                distance, farthest = distance + own, max(farthest, own)
            else:
                size += 1
            bits &= bits - np.uint64(1)
    violation = (1.0 if patch.sums[local].odd else 2.0 * farthest) - distance
    return violation * violation / size if violation > _WORTH_CUTTING else 0.0


@kernel_step(inline=False)
def _store_sum(lp: Relaxation, patch: Separation, local: int) -> None:
    state, shape = lp.state, patch.state
    if state.rows == len(lp.rows) or state.summands + shape.height > len(lp.summands):
        raise OutOfRoomError
    row, parity = lp.rows[state.rows], 0
    row.first_detector, row.first, row.last, row.age = state.summands, 0, 0, 0
    for word in range(shape.words - shape.column_words):
        bits = patch.bits[local * shape.words + shape.column_words + word]
        while bits:
            detector = patch.sums[64 * word + lowest_one(bits)].detector
            bits &= bits - np.uint64(1)
            lp.summands[state.summands] = detector
            state.summands += 1
            parity ^= lp.parities[detector]
    row.last_detector, lp.parities[state.rows] = state.summands, parity
    rows.enqueue(lp, state.rows)
    state.rows += 1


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
def add_sums(lp: Relaxation, patch: Separation) -> int:
    """Queue new violated sums for each patch that has moved. Returns how many."""
    before, end = lp.state.rows, 0
    for index in range(2 * lp.state.basics):
        basic = lp.basics[index >> 1]
        seed = basic.parts[index & 1] if basic.mechanism != CLOSED else NO_PART
        if lp.model.parts[seed].mark or fraction(lp, seed) <= INTEGRAL:
            continue
        first = end
        end, moved = _flood(lp, patch, seed, first)
        if moved and patch.state.height and max(patch.state.height, end - first) <= _LARGEST_PATCH:
            _write_matrix(lp, patch, first, end)
            lp.basis.used.work += _eliminate(patch, end - first)
            _store_best_sums(lp, patch, first)
        for local in range(patch.state.height):
            lp.rows[patch.sums[local].detector].local = NONE
    for index in range(end):
        lp.model.parts[patch.columns[index]].mark = 0
    lp.basis.used.work += 6 * lp.state.basics
    return lp.state.rows - before
