"""The greedy loop of small-set flip."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from tnbp.support.advice import advised
from tnbp.support.compiled.jit import kernel
from tnbp.support.errors import TooCostlyError

MAX_SET_SIZE = 16
MAX_SET_DETECTORS = 64
# Less than any difference between two gains a mechanism, so that priors only break ties.
_MAX_PENALTY = 0.5 / MAX_SET_SIZE**2
_UNTRIED = -1


class FlipSets(NamedTuple):
    """Three ragged tables. Bit i of a member's mask stands for the set's i-th detector."""

    member_starts: np.ndarray
    members: np.ndarray
    masks: np.ndarray
    detector_starts: np.ndarray
    detectors: np.ndarray
    set_starts: np.ndarray  # by detector
    sets: np.ndarray
    penalties: np.ndarray  # by mechanism: 0 for the likeliest


class _Ranking(NamedTuple):
    """Each set's best subset, with a tournament tree whose root names the best set of all.

    Trying all subsets is dear, so a set holds only a bound on its score until it reaches the root.
    """

    scores: np.ndarray
    subsets: np.ndarray  # _UNTRIED where the score is a bound
    winners: np.ndarray
    stale: np.ndarray  # the sets to score again, each marked in `is_stale`
    is_stale: np.ndarray
    flipped: np.ndarray  # scratch: the detectors that each subset of one set flips


def tabulate_sets(
    checks: sp.csr_matrix, supports: Sequence[Sequence[int]], costs: np.ndarray
) -> FlipSets:
    """The kernel's tables, for sets of columns of `checks`. Ties go to the lower finite `costs`."""
    columns = checks.T.tolil().rows
    touched = [sorted({d for member in support for d in columns[member]}) for support in supports]
    masks = []
    for support, detectors in zip(supports, touched, strict=True):
        if len(support) > MAX_SET_SIZE or len(detectors) > MAX_SET_DETECTORS:
            raise advised(
                TooCostlyError,
                f"small-set flip would try the 2^{len(support)} subsets of a set on "
                f"{len(detectors)} detectors; the limits are 2^{MAX_SET_SIZE} and "
                f"{MAX_SET_DETECTORS}",
                python="use BpOsdDecoder",
                flags="use the decoder bposd",
            )
        masks += [sum(1 << detectors.index(d) for d in columns[member]) for member in support]
    sets_of: list[list[int]] = [[] for _ in range(checks.shape[0])]
    for index, detectors in enumerate(touched):
        for detector in detectors:
            sets_of[detector].append(index)
    excess = costs - costs.min(initial=np.inf)
    return FlipSets(
        *_ragged(supports),
        np.array(masks, np.uint64),
        *_ragged(touched),
        *_ragged(sets_of),
        _MAX_PENALTY * excess / (1 + excess),
    )


def _ragged(rows: Sequence[Sequence[int]]) -> tuple[np.ndarray, np.ndarray]:
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int64)
    return starts, np.array([entry for row in rows for entry in row], np.int64)


def flip_shots(sets: FlipSets, syndromes: np.ndarray, errors: np.ndarray, stop: np.ndarray) -> None:
    """Toggle `errors` and `syndromes`, both a row a shot, until no flip lowers a row's weight."""
    count = len(sets.member_starts) - 1
    leaves = 1 << count.bit_length()
    # Every score starts at zero, as a finished shot leaves it, so each node's first leaf wins.
    levels = range(leaves.bit_length())
    winners = np.concatenate([[0], *(np.arange(0, leaves, leaves >> level) for level in levels)])
    ranking = _Ranking(
        np.zeros(leaves),
        np.zeros(leaves, np.int64),
        winners,
        np.empty(count, np.int64),
        np.zeros(count, np.uint8),
        np.zeros(1 << np.diff(sets.member_starts).max(initial=0), np.uint64),
    )
    _flip_shots(sets, ranking, syndromes, errors, stop)


@kernel
def _flip_shots(
    sets: FlipSets, ranking: _Ranking, syndromes: np.ndarray, errors: np.ndarray, stop: np.ndarray
) -> None:
    for shot in range(len(syndromes)):
        syndrome = syndromes[shot]
        stale = np.int64(0)
        for detector in range(len(syndrome)):
            if syndrome[detector]:
                stale = _mark_stale(sets, ranking, detector, stale)
        while stale and not stop[0]:
            for index in ranking.stale[:stale]:
                ranking.is_stale[index] = 0
                _bound_set(sets, ranking, index, syndrome)
            while ranking.subsets[ranking.winners[1]] == _UNTRIED and not stop[0]:
                _score_set(sets, ranking, ranking.winners[1], syndrome)
            stale = _flip_best(sets, ranking, syndrome, errors[shot])


@kernel(inline="always")
def _mark_stale(sets: FlipSets, ranking: _Ranking, detector: int, stale: np.int64) -> np.int64:
    for position in range(sets.set_starts[detector], sets.set_starts[detector + 1]):
        index = sets.sets[position]
        if not ranking.is_stale[index]:
            ranking.is_stale[index] = 1
            ranking.stale[stale] = index
            stale += 1
    return stale


@kernel(inline="always")
def _fired_detectors(sets: FlipSets, index: int, syndrome: np.ndarray) -> np.uint64:
    fired = np.uint64(0)
    first = sets.detector_starts[index]
    for bit in range(sets.detector_starts[index + 1] - first):
        fired |= np.uint64(syndrome[sets.detectors[first + bit]]) << np.uint64(bit)
    return fired


@kernel(inline="always")
def _bound_set(sets: FlipSets, ranking: _Ranking, index: int, syndrome: np.ndarray) -> None:
    """No subset gains more a mechanism than the most fired detectors that one member touches."""
    fired, bound = _fired_detectors(sets, index, syndrome), 0
    for member in range(sets.member_starts[index], sets.member_starts[index + 1]):
        bound = max(bound, _count_ones(fired & sets.masks[member]))
    _rank(ranking, index, bound, _UNTRIED if bound else 0)


@kernel(inline="always")
def _score_set(sets: FlipSets, ranking: _Ranking, index: int, syndrome: np.ndarray) -> None:
    """Find the subset that lowers the syndrome's weight most for each mechanism flipped."""
    fired = _fired_detectors(sets, index, syndrome)
    weight = _count_ones(fired)
    best_score, best_subset = 0.0, 0
    first = sets.member_starts[index]
    for member in range(sets.member_starts[index + 1] - first):
        for smaller in range(1 << member):
            subset = smaller | 1 << member
            flipped = ranking.flipped[smaller] ^ sets.masks[first + member]
            ranking.flipped[subset] = flipped
            gain = weight - _count_ones(fired ^ flipped)
            size = _count_ones(np.uint64(subset))
            if gain > 0 and gain >= best_score * size:
                score = (gain - _penalty(sets, first, subset)) / size
                if score > best_score:
                    best_score, best_subset = score, subset
    _rank(ranking, index, best_score, best_subset)


@kernel(inline="always")
def _penalty(sets: FlipSets, first: int, subset: int) -> float:
    penalty = 0.0
    while subset:
        penalty += (subset & 1) * sets.penalties[sets.members[first]]
        first, subset = first + 1, subset >> 1
    return penalty


@kernel(inline="always")
def _rank(ranking: _Ranking, index: int, score: float, subset: int) -> None:
    """Set a leaf, and replay the tournament above it. Of equal scores the lowest set wins."""
    node = (len(ranking.scores) + index) // 2 if ranking.scores[index] != score else 0
    ranking.scores[index], ranking.subsets[index] = score, subset
    while node:
        left, right = ranking.winners[2 * node], ranking.winners[2 * node + 1]
        ranking.winners[node] = right if ranking.scores[right] > ranking.scores[left] else left
        node //= 2


@kernel(inline="always")
def _flip_best(
    sets: FlipSets, ranking: _Ranking, syndrome: np.ndarray, error: np.ndarray
) -> np.int64:
    """Apply the best subset, if any helps. Returns the number of sets that it made stale."""
    index, stale = ranking.winners[1], np.int64(0)
    if ranking.scores[index] == 0:
        return stale
    flipped = np.uint64(0)
    first = sets.member_starts[index]
    for member in range(sets.member_starts[index + 1] - first):
        if ranking.subsets[index] >> member & 1:
            error[sets.members[first + member]] ^= 1
            flipped ^= sets.masks[first + member]
    first = sets.detector_starts[index]
    for bit in range(sets.detector_starts[index + 1] - first):
        if flipped >> np.uint64(bit) & np.uint64(1):
            syndrome[sets.detectors[first + bit]] ^= 1
            stale = _mark_stale(sets, ranking, sets.detectors[first + bit], stale)
    return stale


@kernel
def _count_ones(word: np.uint64) -> int:
    # LLVM turns this loop into one instruction.
    count = 0
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count
