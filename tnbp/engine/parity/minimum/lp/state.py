"""The memory of the linear relaxation. Between shots it holds no cut, and every value is zero."""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.lp.basis import Basis, new_basis
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.model import Model

FREE = 2  # the parity of a row that constrains nothing, such as an observable
BOUND = -2  # in place of a cut's row: the cut holds one part to a value of one
CLOSED = -1  # in place of a cut's row, or of a basic's mechanism: the record is free

# A detector, or a sum of detectors.
_ROW = record(
    first="u4",  # of its parts in the model's `row_parts`, once `listed`
    last="u4",
    first_detector="u4",  # in `summands`
    last_detector="u4",
    support="i4",  # detectors only: how many of its parts have a mechanism in the basis
    cuts="i4",  # detectors only: a linked list of the cuts whose rows include it
    local="i4",  # its number within a smaller problem, or NONE
    age="i2",  # sums only: the rounds since one of its cuts was tight
    queued="i1",
    touched="i1",
    is_across="i1",  # a sum of detectors from both sides
)
# The parts of `row`, with those in the linked list `flipped` negated, sum to `bound` or more.
# The list `paired` corrects the coefficients of single mechanisms: see `pairs`.
_CUT = record(dual="f8", row="i4", flipped="i4", paired="i4", bound="i4", mark="i4")
_BASIC = record(
    value="f8",
    norm="f4",  # of its row of the inverse, squared; 0 until needed
    mechanism="i4",
    parts="(2,)i4",
    next="(2,)i4",  # in the list of each part
    suspect="i1",
    mark="i1",
)
_CORRECTION = record(charge="f8", slope="f8", is_tilted="i1", is_corrected="i1")
_LINK = record(item="i4", next="i4")
# A mechanism that alone explains its detectors, each of which has a dual of `duals[side]`.
_FROZEN = record(duals="(2,)f8", parts="(2,)i4", mechanism="i4")


class Relaxation(NamedTuple):
    """Cuts and basic mechanisms have the numbers of their lines in the basis."""

    model: Model
    basis: Basis
    state: Any
    parities: np.ndarray  # of each row: 0, 1 or FREE
    fired: np.ndarray
    rows: np.ndarray
    summands: np.ndarray
    supports: np.ndarray  # laid out as `row_parts`: each detector's parts with a basic mechanism
    cuts: np.ndarray
    basics: np.ndarray
    links: np.ndarray
    frozen: np.ndarray
    holders: np.ndarray  # of each detector: its entry in `frozen`, or NONE
    ceilings: np.ndarray  # of each part's charge, if `has_ceilings`
    corrections: np.ndarray  # one for each mechanism
    # Lists, whose lengths are in `state`
    queue: np.ndarray  # a ring of the rows to check
    touched: np.ndarray  # the detectors whose parts may have a charge
    suspects: np.ndarray  # the basics that may be negative
    members: np.ndarray  # the support of the row last checked
    member_values: np.ndarray  # theirs, less the mechanisms that the row meets twice
    tilted: np.ndarray  # the mechanisms whose correction the pivot moves
    corrected: np.ndarray  # those that any pivot has
    sloped: np.ndarray  # the parts whose charge the pivot moves
    rising: np.ndarray  # those of them that need a closer look
    crossing: np.ndarray  # the cuts in which a part appears


def new_relaxation(model: Model, detectors: int, room: int) -> Relaxation:
    """Memory in proportion to the problem and to ``room``. Rows past ``detectors`` are free."""
    plain = len(model.row_starts) - 2
    state = counters(
        *("epoch", "plain_rows", "rows", "entries", "summands", "cuts", "basics", "links"),
        *("frozen", "fired", "touched", "suspects", "members", "sloped", "tilted", "corrected"),
        *("queue_head", "queue_tail", "free_cut", "free_basic", "free_link"),
        *("flip", "is_across"),  # see `row_violation`
        "doubtful",  # rounding may have left a price below zero
        "has_ceilings",
        objective="f8",
    )
    state["plain_rows"] = state["rows"] = state["summands"] = plain
    state["free_cut"] = state["free_basic"] = state["free_link"] = NONE
    rows = np.zeros(plain + room, _ROW)
    rows["cuts"] = rows["local"] = NONE
    rows["first_detector"][:plain] = np.arange(plain)
    rows["last_detector"][:plain] = np.arange(plain) + 1
    summands = np.zeros(plain + 16 * room, np.uint32)
    summands[:plain] = np.arange(plain)
    parities = np.zeros(len(rows), np.int8)
    parities[detectors:plain] = FREE
    return Relaxation(
        model=model,
        basis=new_basis(room),
        state=state,
        parities=parities,
        fired=np.zeros(plain, np.int32),
        rows=rows,
        summands=summands,
        supports=np.zeros(len(model.witnesses), np.uint32),
        cuts=np.zeros(room, _CUT),
        basics=np.zeros(room, _BASIC),
        links=np.zeros(32 * room, _LINK),
        frozen=np.zeros(plain, _FROZEN),
        holders=np.full(plain, NONE, np.int32),
        ceilings=np.zeros(len(model.parts)),
        rising=np.zeros(len(model.parts) + 1, np.uint32),
        queue=np.zeros(1 << len(rows).bit_length(), np.int32),
        touched=np.zeros(plain, np.int32),
        suspects=np.zeros(room, np.int32),
        members=np.zeros(2 * room + 1, np.uint32),
        member_values=np.zeros(2 * room + 1),
        corrections=np.zeros(len(model.weights), _CORRECTION),
        tilted=np.zeros(len(model.weights) + 1, np.int32),
        corrected=np.zeros(len(model.weights) + 1, np.int32),
        sloped=np.zeros(len(model.parts) + 1, np.uint32),
        crossing=np.zeros(room + 1, np.int32),
    )
