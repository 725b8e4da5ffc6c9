"""The memory of the linear relaxation. Between shots it holds no cut, and every value is zero."""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum.lp.basis import Basis, new_basis
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.model import GroupedModel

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
# The list `paired` corrects the coefficients of single mechanisms: see `cross_sector`.
_CUT = record(dual="f8", row="i4", flipped="i4", paired="i4", bound="i4", mark="i4")
_BASIC = record(
    value="f8",
    norm="f4",  # of its row of the inverse, squared; 0 until needed
    mechanism="i4",
    parts="(2,)i4",
    next="(2,)i4",  # in the list of each part
    is_listed="i1",  # in `negatives`
    mark="i1",
)
_CORRECTION = record(charge="f8", slope="f8", is_moving="i1", is_corrected="i1")
_LINK = record(item="i4", next="i4")
# A mechanism that alone explains its detectors, each of which has a dual of `duals[side]`.
_FIXED = record(duals="(2,)f8", parts="(2,)i4", mechanism="i4")


class CheckRows(NamedTuple):
    """The detectors and their sums. `rows` writes them, and `shot_loop` the syndrome."""

    state: Any
    parities: np.ndarray  # of each row: 0, 1 or FREE
    fired: np.ndarray
    rows: np.ndarray
    summands: np.ndarray
    queue: np.ndarray  # a ring of the rows to check
    touched: np.ndarray  # the detectors whose parts may have a charge


class PrimalSolution(NamedTuple):
    """The basic mechanisms and their values, which `rows` writes."""

    state: Any
    basics: np.ndarray
    supports: np.ndarray  # laid out as `row_parts`: each detector's parts with a basic mechanism
    negatives: np.ndarray  # the basics that may be negative


class DualSolution(NamedTuple):
    """The tight cuts, which `cuts` writes, and their duals, which `pivot` moves."""

    state: Any
    cuts: np.ndarray
    links: np.ndarray
    crossing: np.ndarray  # the cuts in which a part appears


class ViolatedCut(NamedTuple):
    """What `rows.row_violation` last found."""

    state: Any
    members: np.ndarray  # the row's parts in use
    values: np.ndarray  # theirs, less the mechanisms that the row meets twice


class DualStep(NamedTuple):
    """The scratch and the totals of `pivot`. Between pivots, others borrow ``sloped``."""

    state: Any
    sloped: np.ndarray  # the parts whose charge the pivot moves
    rising: np.ndarray  # those of them whose members it must price


class FixedMechanisms(NamedTuple):
    """What `presolve` has taken out of the simplex method's hands."""

    state: Any
    fixed: np.ndarray
    fixed_by: np.ndarray  # of each detector: its entry in `fixed`, or NONE


class ChargeBounds(NamedTuple):
    """Written by `price_bounds`, and valid if ``state.are_set``."""

    state: Any
    charges: np.ndarray  # one for each part


class CrossSectorCharges(NamedTuple):
    """Written by `cross_sector`."""

    state: Any
    corrections: np.ndarray  # one for each mechanism
    moving: np.ndarray  # the mechanisms whose correction the pivot moves
    corrected: np.ndarray  # those that any pivot has moved


class Relaxation(NamedTuple):
    """Cuts and basic mechanisms have the numbers of their lines in the basis.

    Each piece's ``state`` holds the lengths of its lists, under their names.
    """

    model: GroupedModel
    basis: Basis
    checks: CheckRows
    primal: PrimalSolution
    dual: DualSolution
    violated: ViolatedCut
    step: DualStep
    presolve: FixedMechanisms
    bounds: ChargeBounds
    cross: CrossSectorCharges


def _new_rows(plain: int, detectors: int, room: int) -> CheckRows:
    state = counters(
        *("epoch", "plain_rows", "rows", "entries", "summands", "fired", "touched"),
        *("queue_head", "queue_tail"),
    )
    state["plain_rows"] = state["rows"] = state["summands"] = plain
    rows = np.zeros(plain + room, _ROW)
    rows["cuts"] = rows["local"] = NONE
    rows["first_detector"][:plain] = np.arange(plain)
    rows["last_detector"][:plain] = np.arange(plain) + 1
    summands = np.zeros(plain + 16 * room, np.uint32)
    summands[:plain] = np.arange(plain)
    parities = np.zeros(len(rows), np.int8)
    parities[detectors:plain] = FREE
    return CheckRows(
        state=state,
        parities=parities,
        fired=np.zeros(plain, np.int32),
        rows=rows,
        summands=summands,
        queue=np.zeros(1 << len(rows).bit_length(), np.int32),
        touched=np.zeros(plain, np.int32),
    )


def new_relaxation(model: GroupedModel, detectors: int, room: int) -> Relaxation:
    """Memory in proportion to the problem and to ``room``. Rows past ``detectors`` are free."""
    plain, parts, mechanisms = len(model.row_starts) - 2, len(model.parts), len(model.weights)
    lp = Relaxation(
        model=model,
        basis=new_basis(room),
        checks=_new_rows(plain, detectors, room),
        primal=PrimalSolution(
            state=counters("basics", "negatives", "free_basic"),
            basics=np.zeros(room, _BASIC),
            supports=np.zeros(len(model.neighbours), np.uint32),
            negatives=np.zeros(room, np.int32),
        ),
        dual=DualSolution(
            state=counters("cuts", "links", "free_cut", "free_link"),
            cuts=np.zeros(room, _CUT),
            links=np.zeros(32 * room, _LINK),
            crossing=np.zeros(room + 1, np.int32),
        ),
        violated=ViolatedCut(
            state=counters("members", "flip", "is_across"),
            members=np.zeros(2 * room + 1, np.uint32),
            values=np.zeros(2 * room + 1),
        ),
        step=DualStep(
            state=counters(
                "sloped",
                "doubtful",  # rounding may have left a price below zero
                objective="f8",
                gain="f8",  # what pivots have added to it in this turn
                least_violation="f8",  # that is worth a pivot for now
            ),
            sloped=np.zeros(parts + 1, np.uint32),
            rising=np.zeros(parts + 1, np.uint32),
        ),
        presolve=FixedMechanisms(
            state=counters("fixed"),
            fixed=np.zeros(plain, _FIXED),
            fixed_by=np.full(plain, NONE, np.int32),
        ),
        bounds=ChargeBounds(state=counters("are_set"), charges=np.zeros(parts)),
        cross=CrossSectorCharges(
            state=counters("moving", "corrected"),
            corrections=np.zeros(mechanisms, _CORRECTION),
            moving=np.zeros(mechanisms + 1, np.int32),
            corrected=np.zeros(mechanisms + 1, np.int32),
        ),
    )
    lp.primal.state["free_basic"] = lp.dual.state["free_cut"] = lp.dual.state["free_link"] = NONE
    return lp
