"""Settling a shot of few faults by enumeration, which then costs less than the relaxation.

Every error has a mechanism at each detector that is still odd. So the search picks such a detector
and tries its mechanisms, and then goes on from what each leaves. The last mechanism of an error is
looked up by its key: the XOR of a random word for each of its rows. The lightest error is proved
once no longer one can be lighter.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.engine.parity.minimum import costs, tuning
from tnbp.engine.parity.minimum.lp.state import Relaxation
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.model import GroupedModel
from tnbp.support.compiled.jit import kernel_step

_BUCKETS_PER_MECHANISM, _MOST_SPARE_BUCKETS = 16, 1 << 16
# An error in the making: its last mechanism, and the key of the detectors that it leaves odd.
_PREFIX = record(weight="f8", key="i8", mechanism="i4", length="i4")


class FaultSearch(NamedTuple):
    """The mechanisms by their keys, and one thread's scratch."""

    state: Any
    words: np.ndarray  # of each row
    keys: np.ndarray  # of each mechanism
    bucket_starts: np.ndarray  # in `by_key`, for each value of a key's lowest bits
    by_key: np.ndarray
    pending: np.ndarray  # a stack of prefixes
    path: np.ndarray  # the mechanisms of the prefix in hand
    found: np.ndarray  # those of the best error
    listed: np.ndarray  # the rows that the syndrome and the path flip
    odd: np.ndarray  # for each row, zero between uses


def new_fault_search(model: GroupedModel) -> FaultSearch:
    rows, count = len(model.row_sides), len(model.weights)
    words = np.random.default_rng(0).integers(2**63, size=rows)
    running = np.bitwise_xor.accumulate(np.append(0, words[model.part_rows]))
    of_parts = running[model.shared_starts[1:]] ^ running[model.shared_starts[:-1]]
    keys = of_parts[model.shared[:, 0]] ^ of_parts[model.shared[:, 1]]
    size = 1 << min(_BUCKETS_PER_MECHANISM * count, count + _MOST_SPARE_BUCKETS).bit_length()
    places = keys % size, np.arange(count)
    buckets = scipy.sparse.csr_matrix((np.ones(count, np.int8), places), (size, count))
    state = counters("widest", "work_limit", "found", best="f8")
    state["widest"] = np.diff(model.shared_starts)[model.shared].sum(axis=1).max(initial=1)
    state["work_limit"] = tuning.ENUMERATION_WORK
    return FaultSearch(
        state=state,
        words=words,
        keys=keys,
        bucket_starts=buckets.indptr.astype(np.uint32),
        by_key=buckets.indices.astype(np.uint32),
        pending=np.zeros(tuning.ENUMERATION_WORK // costs.EXTENDED_PREFIX + 2, _PREFIX),
        path=np.zeros(tuning.LONGEST_ENUMERATED, np.int32),
        found=np.zeros(tuning.LONGEST_ENUMERATED, np.int32),
        listed=np.zeros(2 * tuning.LONGEST_ENUMERATED * int(state["widest"]), np.uint32),
        odd=np.zeros(rows, np.int8),
    )


@kernel_step(inline=False)
def _odd_rows(
    lp: Relaxation, search: FaultSearch, mechanisms: np.ndarray, length: int
) -> tuple[int, int]:
    """How many detectors some mechanisms leave odd, and the one of them with the fewest parts."""
    model, listed, end = lp.model, search.listed, lp.checks.state.fired
    for index in range(end):
        listed[index] = lp.checks.fired[index]
    for index in range(2 * length):
        part = model.parts[model.sides[mechanisms[index >> 1], index & 1]]
        for entry in range(part.first, part.last):
            listed[end] = model.part_rows[entry]
            end += 1
    for index in range(end):
        search.odd[listed[index]] ^= 1
    count, chosen, fewest = 0, NONE, len(model.parts)
    for index in range(end):
        row = int(listed[index])
        size = int(model.row_starts[row + 1] - model.row_starts[row])
        is_better = (search.odd[row] == 1) & (size < fewest)
        chosen, fewest = (row, size) if is_better else (chosen, fewest)
        count += search.odd[row]
        search.odd[row] = 0
    return count, chosen


@kernel_step(inline=False)
def _complete(lp: Relaxation, search: FaultSearch, weight: float, key: int, length: int) -> None:
    """Keep the path as the best error, if it is one as it stands or with one more mechanism."""
    state, bucket = search.state, key & len(search.bucket_starts) - 2
    last, total = NONE, weight if key == 0 else np.inf
    for place in range(search.bucket_starts[bucket], search.bucket_starts[bucket + 1]):
        mechanism = int(search.by_key[place])
        if search.keys[mechanism] == key and weight + lp.model.weights[mechanism] < total:
            last, total = mechanism, weight + lp.model.weights[mechanism]
    if total < state.best:
        for index in range(length):
            search.found[index] = search.path[index]
        search.found[length], state.best, state.found = last, total, length + (last != NONE)


@kernel_step(inline=False)
def _search(lp: Relaxation, search: FaultSearch, longest: int, work_limit: int) -> bool:
    """Try all errors of up to ``longest`` mechanisms, two at least. False if the work runs out."""
    model, state, used, pending = lp.model, search.state, lp.basis.used, search.pending
    starts, keys, lightest = search.bucket_starts, search.keys, lp.model.scale.lightest
    mask, root, waiting = len(starts) - 2, pending[0], 1
    root.weight, root.key, root.length = 0.0, 0, 0
    for index in range(lp.checks.state.fired):
        root.key ^= search.words[lp.checks.fired[index]]
    while waiting:
        waiting -= 1
        before, key, length = pending[waiting].weight, pending[waiting].key, pending[waiting].length
        search.path[max(length - 1, 0)] = pending[waiting].mechanism
        odd, row = _odd_rows(lp, search, search.path, length)
        needed = (odd + state.widest - 1) // state.widest
        if not odd or length + needed > longest or before + needed * lightest >= state.best:
            continue
        for edge in range(model.row_starts[row], model.row_starts[row + 1]):
            price = model.prices[model.row_parts[edge]]
            for place in range(price.first, price.last):
                member = model.members[place]
                weight, rest = before + member.weight, key ^ keys[member.mechanism]
                bucket = rest & mask
                is_known = starts[bucket] != starts[bucket + 1]
                if (is_known & (weight + lightest < state.best)) | (rest == 0):
                    search.path[length] = member.mechanism
                    _complete(lp, search, weight, rest, length + 1)
                if length + 3 <= longest and weight + 2 * lightest < state.best:
                    used.work += costs.EXTENDED_PREFIX
                    if used.work > work_limit:
                        return False
                    longer, waiting = pending[waiting], waiting + 1
                    longer.weight, longer.key, longer.length = weight, rest, length + 1
                    longer.mechanism = member.mechanism
            used.work += costs.ENUMERATED_MEMBER * (price.last - price.first)
        if used.work > work_limit:
            return False
    return True


@kernel_step(inline=False)
def enumerate_errors(lp: Relaxation, search: FaultSearch, best: float, work_limit: int) -> bool:
    """Whether ``found`` now holds the lightest error, and it is below ``best``."""
    state, lightest = search.state, lp.model.scale.lightest
    work_limit = min(work_limit, state.work_limit)
    state.best, state.found = best, NONE
    if lp.checks.state.fired > 2 * state.widest or not _search(lp, search, 2, work_limit):
        return False
    if state.found == NONE or state.best > (tuning.LONGEST_ENUMERATED + 1) * lightest:
        return False
    if state.best > 3 * lightest and not _search(lp, search, len(search.path), work_limit):
        return False
    return _odd_rows(lp, search, search.found, state.found)[0] == 0  # or two keys have collided
