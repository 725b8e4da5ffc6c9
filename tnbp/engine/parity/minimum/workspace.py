"""One thread's memory for solving shots. Between shots it holds no cut, and every value is zero."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.support.compiled.simd import aligned_zeros
from tnbp.support.gf2_kernel import Basis, new_basis

NONE = -1
SMALLEST_ROOM = 1 << 10
LARGEST_ROOM = 1 << 18
MEMO_DETECTORS = 8
MEMO_MECHANISMS = 5
_MEMO_ENTRIES = 1 << 13
_MOST_DETECTORS_TO_SUM = 1024


class OutOfRoomError(Exception):
    """A shot outgrew the workspace. The caller makes a larger one and solves the shot again."""


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# The weight less the duals that charge it, and scratch for how fast a pivot lowers that.
_PRICE = _record(reduced="f8", slope="f8")
_MECHANISM = _record(
    value="f8",
    cluster="i4",  # NONE unless it is basic
    slot="i4",
    position="i4",  # in the support, or NONE
    mark="i1",
    suspect="i1",
)
# A detector, or a sum of detectors. Both ranges are in `entries`.
_ROW = _record(
    first_detector="u4",
    last_detector="u4",
    first="u4",  # of its mechanisms, once `listed`
    last="u4",
    support="i4",  # detectors only: linked lists of mechanisms and of cuts
    cuts="i4",
    local="i4",  # scratch: its number within a smaller problem, or NONE
    age="i4",
    parity="i1",
    queued="i1",
    touched="i1",
    listed="i1",
)
# The mechanisms of `row`, with those in the linked list `flipped` negated, sum to `bound` or more.
_CUT = _record(
    dual="f8", row="i4", flipped="i4", bound="i4", cluster="i4", slot="i4", mark="i4", check="i4"
)
_LINK = _record(item="i4", next="i4")
_CLUSTER = _record(matrix="i8", slots="i4", size="i4", capacity="i4")
_SLOT = _record(mechanism="i4", cut="i4")
_SUM = _record(distance="f8", farthest="f8", score="f8", size="i4", odd="i1")
# A parity factor of the sweep. `even` and `odd` are the cheapest shares that give it that parity.
_CHECK = _record(
    even="f8",
    odd="f8",
    taken="f8",
    total="f8",
    share="f8",
    detector="i4",  # NONE for a sum
    first="i4",
    degree="i4",
    pending="i4",
    bit="i4",
    parity="i1",
    inverted="i1",
)
# What a state pays at one check for leaving a mechanism off or on, by the check's residual.
_EDGE = _record(
    off_even="f8", off_odd="f8", on_even="f8", on_odd="f8", mask="u8", word="i4", check="i4"
)
_REACH = _record(distance="f8", queued="i1")
_TWO_PRICES = _record(first="f8", second="f8")
_COLUMN = _record(rebate="f8", mechanism="i4", first="i4", last="i4")
_CHILD = _record(cost="f8", parent="i4", trail="i4")
_MEMO = _record(
    epoch="i8",
    fired="i2",
    solution="i2",
    detectors=f"({MEMO_DETECTORS},)i4",
    mechanisms=f"({MEMO_MECHANISMS},)i4",
)
_STATE = _record(
    # The weights in use
    epoch="i8",  # how often they were loaded
    lightest="f8",
    heaviest="f8",
    total="f8",
    unit="f8",  # every weight, if all are equal; otherwise 0
    # The shot
    best="f8",
    lower_bound="f8",
    objective="f8",
    deficit="f8",  # bounds the negative reduced prices that rounding left outside the support
    work="i8",
    rounds="i8",
    groups="i8",  # separate places in which the solution was last found fractional
    flip="i8",  # see `row_violation`
    # How much of each array is in use
    **dict.fromkeys(
        (
            *("detectors", "rows", "fixed_entries", "entries", "cuts", "links", "clusters"),
            *("slots", "inverse", "support", "touched", "suspects", "members", "fired"),
            *("solution", "checks", "columns", "words", "states", "trails", "hash_bits"),
        ),
        "i8",
    ),
    free_cut="i8",
    free_link="i8",
    queue_head="i8",
    queue_tail="i8",
    # The batch
    shot="i8",
    chosen="i8",
)


class Workspace(NamedTuple):
    state: Any
    stop: np.ndarray
    # The problem
    column_starts: np.ndarray
    column_detectors: np.ndarray
    jitter: np.ndarray
    weights: np.ndarray
    fired: np.ndarray
    solution: np.ndarray
    chosen: np.ndarray
    memo: np.ndarray
    # The relaxation
    prices: np.ndarray
    mechanisms: np.ndarray
    rows: np.ndarray
    entries: np.ndarray
    cuts: np.ndarray
    links: np.ndarray
    support: np.ndarray
    touched: np.ndarray
    suspects: np.ndarray
    queue: np.ndarray
    # Its basis
    clusters: np.ndarray
    slots: np.ndarray
    inverse: np.ndarray
    dual_ray: np.ndarray
    primal_ray: np.ndarray
    # Scratch lists: two of mechanisms, one of cuts or rows, and a number for each of `moved`
    members: np.ndarray
    moved: np.ndarray
    found: np.ndarray
    slopes: np.ndarray
    # Finding sums of detectors
    elimination: Basis
    local_starts: np.ndarray
    local_rows: np.ndarray
    local_detectors: np.ndarray
    sums: np.ndarray
    # The sweep
    reaches: np.ndarray
    cheapest: np.ndarray
    checks: np.ndarray
    open_checks: np.ndarray
    urgencies: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    free_bits: np.ndarray
    keys: np.ndarray
    buckets: np.ndarray
    costs: np.ndarray
    heads: np.ndarray
    children: np.ndarray
    trails: np.ndarray


def _new_rows(checks: scipy.sparse.csr_matrix, room: int) -> tuple[np.ndarray, np.ndarray]:
    detectors, mechanisms = checks.shape
    rows = np.zeros(detectors + room, _ROW)
    rows["support"] = rows["cuts"] = rows["local"] = NONE
    plain = rows[:detectors]
    plain["first"], plain["last"], plain["listed"] = checks.indptr[:-1], checks.indptr[1:], 1
    plain["first_detector"] = checks.nnz + np.arange(detectors)
    plain["last_detector"] = plain["first_detector"] + 1
    entries = np.zeros(checks.nnz + detectors + mechanisms + 128 * room, np.uint32)
    entries[: checks.nnz] = checks.indices
    entries[checks.nnz : checks.nnz + detectors] = np.arange(detectors)
    return rows, entries


def new_workspace(checks: scipy.sparse.csr_matrix, room: int) -> Workspace:
    """Memory in proportion to the problem and to ``room``. Most of it is never touched."""
    detectors, count = checks.shape
    by_column = checks.tocsc()
    state = np.zeros(1, _STATE)[0]
    state["detectors"] = state["rows"] = detectors
    state["entries"] = state["fixed_entries"] = checks.nnz + detectors
    state["free_cut"] = state["free_link"] = NONE
    mechanisms = np.zeros(count, _MECHANISM)
    mechanisms["cluster"] = mechanisms["position"] = NONE
    rows, entries = _new_rows(checks, room)
    summed = min(detectors, _MOST_DETECTORS_TO_SUM)
    states = 32 * room
    return Workspace(
        state=state,
        stop=np.zeros(1, np.uint8),
        column_starts=by_column.indptr.astype(np.uint32),
        column_detectors=by_column.indices.astype(np.uint32),
        jitter=np.random.default_rng(0).random(count, np.float32),
        weights=np.zeros(count),
        fired=np.zeros(detectors, np.int32),
        solution=np.zeros(count, np.int32),
        chosen=np.zeros(count + 256 * SMALLEST_ROOM, np.int32),
        memo=np.zeros(_MEMO_ENTRIES, _MEMO),
        prices=np.zeros(count, _PRICE),
        mechanisms=mechanisms,
        rows=rows,
        entries=entries,
        cuts=np.zeros(room, _CUT),
        links=np.zeros(32 * room, _LINK),
        support=np.zeros(count, np.int32),
        touched=np.zeros(detectors, np.int32),
        suspects=np.zeros(count, np.int32),
        queue=np.zeros(1 << len(rows).bit_length(), np.int32),
        clusters=np.zeros(room, _CLUSTER),
        slots=np.zeros(16 * room, _SLOT),
        inverse=np.zeros(256 * room),
        dual_ray=np.zeros(room),
        primal_ray=np.zeros(room),
        members=np.zeros(count, np.int32),
        moved=np.zeros(count + 1, np.uint32),
        found=np.zeros(room, np.int32),
        slopes=np.zeros(count + 1),
        elimination=new_basis(summed),
        local_starts=np.zeros(count + 1, np.uint32),
        local_rows=np.zeros(checks.nnz, np.uint32),
        local_detectors=np.zeros(detectors, np.int32),
        sums=np.zeros(summed, _SUM),
        reaches=np.full(detectors, np.array((np.inf, 0), _REACH)),
        cheapest=np.full(2 * detectors, np.inf).view(_TWO_PRICES),
        checks=np.zeros(len(rows), _CHECK),
        open_checks=np.zeros(detectors, np.int32),
        urgencies=np.zeros(detectors, np.float32),
        columns=np.zeros(count, _COLUMN),
        edges=np.zeros(checks.nnz + 16 * room, _EDGE),
        free_bits=np.zeros(len(rows), np.int32),
        keys=aligned_zeros((4 * states,), np.uint64),
        buckets=np.zeros(8 * states, np.int32),
        costs=aligned_zeros((states,), np.float64),
        heads=np.zeros(states, np.int32),
        children=np.zeros(states, _CHILD),
        trails=np.zeros(4 * states, _LINK),
    )
