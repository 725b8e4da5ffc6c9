"""Moves of fault patterns under post-selection, which nearly every single change would break.

A pattern's probability is multiplied by exp(-penalty) for each post-selected detector that it
fires, and `HARD` leaves only the kept shots. The moves are Metropolis-Hastings steps:

- A fault is added or removed. Half of the additions are next to a fired detector, which lets a
  chain of faults grow until it closes, as in the worm algorithm.
- One fault splits into two that flip the same things together, or two merge. A pair that flips
  nothing may appear or vanish. These change no detector, and so still work under `HARD`.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tnbp.experiments.rare.channels import INDEPENDENT
from tnbp.experiments.rare.faults import NONE, Faults, trimmed
from tnbp.experiments.rare.weighted_choice import WeightedGroups, choose
from tnbp.support.compiled.jit import kernel, kernel_step

HARD = 1000.0

_STEPS = 512
# How the steps that change no detector divide.
_SPLIT, _MERGE, _PAIR = 0.4, 0.5, 0.1


class _Structure(NamedTuple):
    """What each fault flips. Faults of one kind flip the same things."""

    row_starts: np.ndarray  # fault j flips rows[row_starts[j]:row_starts[j + 1]] of the effects
    rows: np.ndarray
    is_postselected: np.ndarray  # by row
    quiet: np.ndarray  # the post-selected rows that fire with no fault
    channels: np.ndarray
    kinds: np.ndarray
    hashes: np.ndarray  # by kind, ascending: the XOR of a random number for each of its rows


class _Proposals(NamedTuple):
    """The faults by their rates at one scale."""

    anywhere: WeightedGroups  # a single group
    at_row: WeightedGroups
    of_kind: WeightedGroups


class _Shot(NamedTuple):
    faults: np.ndarray
    fired: np.ndarray  # the post-selected rows that fire, in any order
    places: np.ndarray  # by row: its place in `fired`, or -1
    sizes: np.ndarray  # of `faults` and of `fired`


class PostselectedMoves:
    """Reversible moves for the faults of a model with post-selected detectors."""

    def __init__(self, faults: Faults) -> None:
        self._faults, effects = faults, faults.effects
        possible = np.flatnonzero(faults.rates)
        numbers = np.random.default_rng(0).integers(1, 2**63, effects.shape[0])
        flipped = effects[:, possible]
        own = np.bitwise_xor.reduceat(numbers[flipped.indices], flipped.indptr[:-1])
        hashes, kinds = np.unique(own, return_inverse=True)
        kind_of = np.zeros(len(faults.rates), np.int64)
        kind_of[possible] = kinds
        is_postselected = np.isin(np.arange(effects.shape[0]), faults.postselected)
        quiet = (effects @ faults.presumed.astype(np.int64) & 1).astype(np.bool_)
        self._structure = _Structure(
            effects.indptr.astype(np.int64),
            effects.indices.astype(np.int64),
            is_postselected,
            np.flatnonzero(quiet & is_postselected),
            faults.channels.astype(np.int64),
            kind_of,
            hashes,
        )

        def grouped(groups: np.ndarray, members: np.ndarray, count: int) -> scipy.sparse.csr_matrix:
            entries = np.ones(len(members), np.bool_), (groups, members)
            return scipy.sparse.csr_matrix(entries, (count, len(faults.rates)))

        by_row = flipped.tocoo()
        self._groups = (
            grouped(np.zeros_like(possible), possible, 1),
            grouped(by_row.row, possible[by_row.col], effects.shape[0]),
            grouped(kinds, possible, len(hashes)),
        )

    def move(
        self,
        patterns: np.ndarray,
        changes: float,
        scale: float,
        penalty: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The patterns after many steps, of which about `changes` try to add or remove a fault."""
        rates = self._faults.rates_at(scale)
        proposals = _Proposals(*(WeightedGroups.of(groups, rates) for groups in self._groups))
        numbers = rng.random((len(patterns), _STEPS, 5))
        share = min(changes / _STEPS, 0.75)
        return trimmed(_walk(patterns, self._structure, proposals, share, float(penalty), numbers))


@kernel_step
def _flip_row(shot: _Shot, row: int) -> None:
    place = shot.places[row]
    if place < 0:
        shot.places[row], shot.fired[shot.sizes[1]] = shot.sizes[1], row
        shot.sizes[1] += 1
    else:
        shot.sizes[1] -= 1
        last = shot.fired[shot.sizes[1]]
        shot.fired[place], shot.places[last] = last, place
        shot.places[row] = -1


@kernel_step
def _flip_rows(shot: _Shot, model: _Structure, fault: int) -> None:
    for place in range(model.row_starts[fault], model.row_starts[fault + 1]):
        if model.is_postselected[model.rows[place]]:
            _flip_row(shot, model.rows[place])


@kernel_step(inline=False)
def _toggle(shot: _Shot, model: _Structure, fault: int) -> None:
    """Flip the detectors by which the shot differs with and without one more fault."""
    first = NONE
    if model.channels[fault] != INDEPENDENT:
        for slot in range(shot.sizes[0]):
            other = shot.faults[slot]
            if model.channels[other] == model.channels[fault] and (first == NONE or other < first):
                first = other
    if first == NONE or fault < first:
        _flip_rows(shot, model, fault)
        if first != NONE:
            _flip_rows(shot, model, first)


@kernel_step
def _add(shot: _Shot, model: _Structure, fault: int) -> None:
    _toggle(shot, model, fault)
    shot.faults[shot.sizes[0]] = fault
    shot.sizes[0] += 1


@kernel_step
def _remove(shot: _Shot, model: _Structure, slot: int) -> None:
    fault = shot.faults[slot]
    shot.sizes[0] -= 1
    shot.faults[slot] = shot.faults[shot.sizes[0]]
    _toggle(shot, model, fault)


@kernel_step
def _birth_density(shot: _Shot, model: _Structure, proposals: _Proposals, fault: int) -> float:
    """The probability that this fault is the one proposed for adding, over its rate."""
    anywhere = 1 / proposals.anywhere.totals[0]
    if shot.sizes[1] == 0:
        return anywhere
    directed = 0.0
    for place in range(model.row_starts[fault], model.row_starts[fault + 1]):
        if shot.places[model.rows[place]] >= 0:
            directed += 1 / proposals.at_row.totals[model.rows[place]]
    return (anywhere + directed / shot.sizes[1]) / 2


@kernel_step(inline=False)
def _try_birth(
    shot: _Shot, model: _Structure, proposals: _Proposals, penalty: float, random: np.ndarray
) -> None:
    fired = shot.sizes[1]
    if fired and random[1] < 0.5:
        row = shot.fired[int(2 * random[1] * fired)]
        if proposals.at_row.totals[row] == 0:
            return
        fault = choose(proposals.at_row, row, random[2])
    else:
        fault = choose(proposals.anywhere, 0, random[2])
    density = _birth_density(shot, model, proposals, fault)
    _add(shot, model, fault)
    if random[4] * shot.sizes[0] * density >= math.exp(penalty * (fired - shot.sizes[1])):
        _remove(shot, model, shot.sizes[0] - 1)


@kernel_step(inline=False)
def _try_death(
    shot: _Shot, model: _Structure, proposals: _Proposals, penalty: float, random: np.ndarray
) -> None:
    size, fired = shot.sizes[0], shot.sizes[1]
    if size == 0:
        return
    slot = int(random[1] * size)
    fault = shot.faults[slot]
    _remove(shot, model, slot)
    density = _birth_density(shot, model, proposals, fault)
    if random[4] >= size * density * math.exp(penalty * (fired - shot.sizes[1])):
        _add(shot, model, fault)


@kernel_step
def _kind_of_sum(model: _Structure, one: int, other: int) -> int:
    """The kind that flips what two faults flip together, or `NONE`."""
    wanted = model.hashes[model.kinds[one]] ^ model.hashes[model.kinds[other]]
    low, high = 0, len(model.hashes) - 1
    while low < high:
        middle = (low + high) >> 1
        if model.hashes[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low if model.hashes[low] == wanted else NONE


@kernel_step
def _split_ratio(proposals: _Proposals, row: int, whole: int, second: int, size: int) -> float:
    """Hastings' ratio for splitting a fault of the kind `whole`, to leave `size` faults.

    One part flips the whole's first row, and the other has the kind `second`.
    """
    kinds = proposals.of_kind.totals
    return 2 * _MERGE / _SPLIT * proposals.at_row.totals[row] * kinds[second] / kinds[whole] / size


@kernel_step
def _pair_ratio(proposals: _Proposals, kind: int, size: int) -> float:
    """Hastings' ratio for adding two faults of one kind, to leave `size` faults."""
    rates = proposals.anywhere.totals[0] * proposals.of_kind.totals[kind]
    return _MERGE / _PAIR * rates / (size * (size - 1))


@kernel_step(inline=False)
def _try_exchange(
    shot: _Shot,
    model: _Structure,
    slots: tuple[int, int],
    added: tuple[int, int],
    penalty: float,
    threshold: float,
) -> None:
    """Remove the faults in some slots, the later first, and add others. Either may be `NONE`.

    Only a disjoint channel with two outcomes at once can make that change a detector. It is undone
    unless the penalty's factor is above the threshold.
    """
    fired = shot.sizes[1]
    removed = shot.faults[max(slots[0], 0)], shot.faults[max(slots[1], 0)]
    for side in range(2):
        if slots[side] != NONE:
            _remove(shot, model, slots[side])
    for side in range(2):
        if added[side] != NONE:
            _add(shot, model, added[side])
    if threshold >= math.exp(penalty * (fired - shot.sizes[1])):
        for side in range(2):
            if added[side] != NONE:
                _remove(shot, model, shot.sizes[0] - 1)
        for side in range(2):
            if slots[side] != NONE:
                _add(shot, model, removed[side])


@kernel_step(inline=False)
def _try_split(
    shot: _Shot, model: _Structure, proposals: _Proposals, penalty: float, random: np.ndarray
) -> None:
    size = shot.sizes[0]
    if size == 0:
        return
    slot = int(random[1] * size)
    whole = shot.faults[slot]
    row = model.rows[model.row_starts[whole]]
    first = choose(proposals.at_row, row, random[2])
    kind = _kind_of_sum(model, whole, first)
    if kind == NONE:
        return
    ratio = _split_ratio(proposals, row, model.kinds[whole], kind, size + 1)
    if random[4] < ratio:
        parts = first, choose(proposals.of_kind, kind, random[3])
        _try_exchange(shot, model, (slot, NONE), parts, penalty, random[4] / min(ratio, 1))


@kernel_step(inline=False)
def _try_merge(
    shot: _Shot, model: _Structure, proposals: _Proposals, penalty: float, random: np.ndarray
) -> None:
    size = shot.sizes[0]
    if size < 2:
        return
    slot, other_slot = int(random[1] * size), int(random[2] * (size - 1))
    other_slot += other_slot >= slot
    one, other = shot.faults[slot], shot.faults[other_slot]
    whole = NONE
    if model.kinds[one] == model.kinds[other]:
        ratio = 1 / _pair_ratio(proposals, model.kinds[one], size)
    else:
        kind = _kind_of_sum(model, one, other)
        if kind == NONE:
            return
        whole = choose(proposals.of_kind, kind, random[3])
        row, second = model.rows[model.row_starts[whole]], one
        for place in range(model.row_starts[one], model.row_starts[one + 1]):
            if model.rows[place] == row:
                second = other
        ratio = 1 / _split_ratio(proposals, row, kind, model.kinds[second], size)
    if random[4] < ratio:
        slots = max(slot, other_slot), min(slot, other_slot)
        added = whole, NONE
        _try_exchange(shot, model, slots, added, penalty, random[4] / min(ratio, 1))


@kernel_step(inline=False)
def _try_pair(
    shot: _Shot, model: _Structure, proposals: _Proposals, penalty: float, random: np.ndarray
) -> None:
    one = choose(proposals.anywhere, 0, random[1])
    ratio = _pair_ratio(proposals, model.kinds[one], shot.sizes[0] + 2)
    if random[4] < ratio:
        pair = one, choose(proposals.of_kind, model.kinds[one], random[2])
        _try_exchange(shot, model, (NONE, NONE), pair, penalty, random[4] / min(ratio, 1))


@kernel
def _walk(
    patterns: np.ndarray,
    model: _Structure,
    proposals: _Proposals,
    share: float,
    penalty: float,
    numbers: np.ndarray,
) -> np.ndarray:
    """`numbers[pattern, step]` has one for the kind of step, three to propose and one to accept."""
    steps, rows = numbers.shape[1], len(model.is_postselected)
    moved = np.full((len(patterns), patterns.shape[1] + 2 * steps), NONE, np.int32)
    faults = np.full(moved.shape[1], NONE, np.int64)
    shot = _Shot(faults, np.zeros(rows, np.int64), np.full(rows, -1), np.zeros(2, np.int64))
    for pattern in range(len(patterns)):
        shot.sizes[0] = 0
        while shot.sizes[1]:
            _flip_row(shot, shot.fired[0])
        for row in model.quiet:
            _flip_row(shot, row)
        for fault in patterns[pattern]:
            if fault != NONE:
                _add(shot, model, fault)
        for step in range(steps):
            random = numbers[pattern, step]
            neutral = (random[0] - share) / (1 - share)
            if random[0] < share / 2:
                _try_birth(shot, model, proposals, penalty, random)
            elif random[0] < share:
                _try_death(shot, model, proposals, penalty, random)
            elif neutral < _SPLIT:
                _try_split(shot, model, proposals, penalty, random)
            elif neutral < _SPLIT + _MERGE:
                _try_merge(shot, model, proposals, penalty, random)
            else:
                _try_pair(shot, model, proposals, penalty, random)
        for slot in range(shot.sizes[0]):
            moved[pattern, slot] = faults[slot]
    return moved
