"""The parity network of a region, with each weight split into shares as the duals charge it.

A column is a candidate mechanism, and a check is a detector or a sum of detectors. A column has an
edge to each of its checks, with a share of its weight. Any split is correct, since an error pays
all shares of its mechanisms. A good one makes the checks' cheapest shares add up to a high bound.

A cut that negates a part would pay for each of its mechanisms, though only one can be on. Such a
part therefore leads its group: it is a column of weight zero that flips the detectors, and a check
of the group then lets exactly one mechanism follow it.

A side's network is a relaxation of that: it has the rows of one side, and a column for each part,
at the price of its cheapest mechanism. It is far cheaper to sweep, and the parts that none of its
solutions use are banned from the whole.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import costs
from tnbp.engine.parity.minimum.lp import cuts
from tnbp.engine.parity.minimum.lp.state import BOUND, FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError, counters, record
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.engine.parity.minimum.regions.growth import Regions
from tnbp.support.compiled.jit import kernel_step

BOTH = 2  # in place of a side

_CHOICE = record(
    price="f8",  # of its cheapest candidate, once its side has been built
    count="i4",  # of its candidates
    template="i4",
    is_banned="i1",  # no solution under the threshold has this part
)
_CHECK = record(
    even="f8",  # the cheapest shares, among the columns passed, that leave it even
    odd="f8",
    row="i4",  # NONE for the check of a group
    leader="i4",  # of a group: its column
    parity="i1",
    is_sum="i1",
)
_COLUMN = record(
    rebate="f8",  # the part of its weight, negated, that no edge has yet
    price="f8",  # how much it raises the bound by being on
    label="i4",  # its mechanism, or in a side its part; NONE for a leader
    first="i4",  # of its edges
    last="i4",
)
_EDGE = record(
    share="f8",
    even="f8",  # those of its check, as the last pass reached this column
    odd="f8",
    bar="f4",  # infinite if it can only make its check even, and otherwise zero
    check="i4",
)
# The edges that a part gives its mechanisms, as a range in `shapes`.
_TEMPLATE = record(first="i4", last="i4", is_led="i1")
_SHAPE = record(share="f8", check="i4")


class Subproblem(NamedTuple):
    """``live`` lists the columns that may still be on, in the order of the passes."""

    state: Any
    checks: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    live: np.ndarray
    choices: np.ndarray  # one for each part
    templates: np.ndarray
    shapes: np.ndarray


def new_subproblem(lp: Relaxation, room: int) -> Subproblem:
    """Memory for a network over all mechanisms, if few sums cross it."""
    columns, parts = len(lp.model.weights) + len(lp.model.parts), len(lp.model.parts)
    edges = len(lp.model.neighbours) + 64 * room
    return Subproblem(
        state=counters(
            *("checks", "columns", "edges", "live", "shapes", "work", "is_side"),
            base="f8",  # the region's share of the dual bound
            bound="f8",  # on the weight of any solution made of the live columns
        ),
        checks=np.zeros(len(lp.checks.rows) + parts, _CHECK),
        columns=np.zeros(columns, _COLUMN),
        edges=np.zeros(edges, _EDGE),
        live=np.zeros(columns, np.int32),
        choices=np.zeros(parts, _CHOICE),
        templates=np.zeros(parts, _TEMPLATE),
        shapes=np.zeros(edges, _SHAPE),
    )


@kernel_step(inline=False)
def _add_check(sub: Subproblem, row: int, parity: int, is_sum: bool) -> int:
    check = sub.checks[sub.state.checks]
    check.row, check.leader, check.parity, check.is_sum = row, NONE, parity, is_sum
    sub.state.checks += 1
    return int(sub.state.checks) - 1


@kernel_step(inline=False)
def _add_shape(sub: Subproblem, first: int, check: int, share: float) -> None:
    """Add a share to the template that starts at ``first``."""
    place = first
    while place < sub.state.shapes and sub.shapes[place].check != check:
        place += 1
    if place == sub.state.shapes:
        if place == len(sub.shapes):
            raise OutOfRoomError
        sub.shapes[place].check, sub.shapes[place].share = check, 0.0
        sub.state.shapes += 1
    sub.shapes[place].share += share


@kernel_step(inline=False)
def _fixed_dual(lp: Relaxation, detector: int) -> float:
    if lp.presolve.fixed_by[detector] == NONE:
        return 0.0
    fixed = lp.presolve.fixed[lp.presolve.fixed_by[detector]]
    second = lp.model.parts[fixed.parts[1]]
    for entry in range(second.first, second.last):
        if lp.model.part_rows[entry] == detector:
            return float(fixed.duals[1])
    return float(fixed.duals[0])


@kernel_step(inline=False)
def _has_check(sub: Subproblem, template: int, check: int) -> bool:
    place, last = int(sub.templates[template].first), sub.templates[template].last
    while place < last and sub.shapes[place].check != check:
        place += 1
    return place < last


@kernel_step(inline=False)
def _add_column(sub: Subproblem, label: int, weight: float, one: int, other: int) -> None:
    """Add a column with the edges of two templates, which share what is left of its weight."""
    state, edges = sub.state, sub.edges
    column, end, sharing = sub.columns[state.columns], state.edges, 0
    for side in range(2):
        template = sub.templates[other if side else one]
        if end + template.last - template.first > len(edges):
            raise OutOfRoomError
        for place in range(template.first, template.last):
            edge, shape = edges[end], sub.shapes[place]
            if sub.checks[shape.check].is_sum and _has_check(
                sub, one if side else other, shape.check
            ):
                continue  # the two flips cancel
            edge.check, edge.share = shape.check, shape.share
            edge.bar = np.inf if template.is_led and place == template.first else 0.0
            weight -= shape.share
            sharing += 1 - sub.checks[shape.check].is_sum
            end += 1
    # A negative remainder would let each check take it for itself, so it stays with the column.
    column.label, column.first, column.last = label, state.edges, end
    column.rebate, column.price = max(-weight, 0.0), max(weight, 0.0)
    for place in range(state.edges, end):
        if not sub.checks[edges[place].check].is_sum:
            edges[place].share += column.price / sharing
    state.work += costs.BUILT_EDGE * (end - state.edges)
    sub.live[state.columns], state.edges = state.columns, end
    state.columns += 1


@kernel_step(inline=False)
def _swap_shapes(sub: Subproblem, place: int, other_place: int) -> None:
    one, other = sub.shapes[place], sub.shapes[other_place]
    one.share, other.share, one.check, other.check = other.share, one.share, other.check, one.check


@kernel_step(inline=False)
def _add_leader(lp: Relaxation, sub: Subproblem, number: int, charge: float) -> None:
    """Move the last template's edges to a leader, and give it the group's check in their place.

    It keeps those that it pays to sums across the sides, since its partners may cancel them.
    """
    template, check = sub.templates[number], _add_check(sub, NONE, 0, False)
    sub.checks[check].leader, middle = sub.state.columns, int(template.last)
    _add_shape(sub, template.first, check, 0.0)
    for place in range(template.last - 1, template.first - 1, -1):
        shape = sub.shapes[place]
        if shape.share > 0.0 and lp.checks.rows[sub.checks[shape.check].row].is_across:
            charge -= shape.share
            middle -= 1
            _swap_shapes(sub, place, middle)
    _swap_shapes(sub, middle, template.last)
    sub.shapes[middle].share, template.last = -charge, middle + 1
    _add_column(sub, NONE, 0.0, number, 0)
    sub.shapes[middle].share, template.first, template.last = charge, middle, sub.state.shapes
    template.is_led = 1


@kernel_step(inline=False)
def _add_template(
    lp: Relaxation, sub: Subproblem, part: int, number: int, candidates: int
) -> float:
    """Write down a part's shares. If it is negated and has a choice, make it a leader.

    Returns the part's charge, less that of the cuts which a side's network cannot hold.
    """
    template, record, first = sub.templates[number], lp.model.parts[part], sub.state.shapes
    for entry in range(record.first, record.last):
        detector = lp.model.part_rows[entry]
        if lp.checks.parities[detector] != FREE:
            _add_shape(sub, first, lp.checks.rows[detector].local, _fixed_dual(lp, detector))
    is_negated, charge = False, lp.model.prices[part].charge
    for index in range(cuts.gather_cuts(lp, part)):
        cut = lp.dual.cuts[lp.dual.crossing[index]]
        if cut.dual > 0.0:
            share = cut.dual * cuts.coefficient(lp, lp.dual.crossing[index], part)
            is_negated |= share < 0.0
            if cut.row == BOUND:
                continue
            row = lp.checks.rows[cut.row]
            if row.is_across and sub.state.is_side:
                charge -= share
                continue
            if row.local == NONE:
                row.local = _add_check(sub, cut.row, lp.checks.parities[cut.row], True)
            _add_shape(sub, first, row.local, share)
    template.first, template.last, template.is_led = first, sub.state.shapes, 0
    sub.state.work += costs.TEMPLATE_EDGE * (template.last - first)
    if is_negated and candidates > 1:
        _add_leader(lp, sub, number, charge)
    return charge


@kernel_step(inline=False)
def _add_detectors(lp: Relaxation, area: Regions, sub: Subproblem, side: int) -> None:
    """Add a check for each of the region's detectors on a side, and their cuts to the base."""
    for index in range(area.state.reached):
        number = area.reached[index]
        row = lp.checks.rows[number]
        row.local = NONE
        if number < lp.checks.state.plain_rows and (
            side == BOTH or lp.model.row_sides[number] == side
        ):
            row.local = _add_check(sub, number, lp.checks.parities[number], False)
            sub.state.base += _fixed_dual(lp, number)
            node = row.cuts
            while node != NONE:  # a cut is counted at the first detector of its row
                cut = lp.dual.cuts[lp.dual.links[node].item]
                own = lp.checks.rows[cut.row]
                if lp.checks.summands[own.first_detector] == number and (
                    side == BOTH or not own.is_across
                ):
                    sub.state.base += cut.dual * cut.bound
                node = lp.dual.links[node].next


@kernel_step(inline=False)
def _count_choices(lp: Relaxation, area: Regions, sub: Subproblem, side: int, is_new: bool) -> None:
    """Count each part's candidates that are not banned, and on one side find the cheapest."""
    model, choices = lp.model, sub.choices
    for index in range(area.state.scanned):
        choice = choices[area.scanned[index]]
        choice.count = 0
        if is_new:
            choice.price, choice.is_banned = 0.0, 0
    for index in range(area.state.candidates):
        mechanism = area.candidates[index]
        one, other = model.sides[mechanism, side & 1], model.sides[mechanism, 1 - (side & 1)]
        own, partner = choices[one], choices[other]
        if own.is_banned or partner.is_banned:
            continue
        if side == BOTH:
            partner.count += 1
        elif one != NO_PART:
            price = model.weights[mechanism] - model.prices[other].charge - partner.price
            price -= model.prices[one].charge + lp.cross.corrections[mechanism].charge
            own.price = min(own.price, price) if own.count else price
        own.count += 1
    sub.state.work += costs.COUNTED_CANDIDATE * area.state.candidates


@kernel_step(inline=False)
def build(lp: Relaxation, area: Regions, sub: Subproblem, side: int, is_new: bool) -> None:
    """Make the network of the open region, or of one of its sides. Leaders come first.

    Unless ``is_new``, it leaves out the parts that are banned, and a side pays only for what the
    other side has left of each price. The columns of a side start out banned.
    """
    state, model, choices = sub.state, lp.model, sub.choices
    state.checks = state.columns = state.edges = state.shapes = 0
    state.base, state.is_side = 0.0, side != BOTH
    _add_detectors(lp, area, sub, side)
    _count_choices(lp, area, sub, side, is_new)
    templates = 1  # the first is empty
    for index in range(area.state.scanned):
        part = area.scanned[index]
        choice, record = choices[part], model.parts[part]
        if part == NO_PART or (
            side != BOTH and lp.model.row_sides[model.part_rows[record.first]] != side
        ):
            continue
        if record.bound != NONE:
            state.base -= lp.dual.cuts[record.bound].dual
        if choice.count:
            charge = _add_template(lp, sub, part, templates, choice.count if side == BOTH else 1)
            if side != BOTH and sub.templates[templates].last > sub.templates[templates].first:
                _add_column(sub, part, charge + choice.price, templates, 0)
                choice.is_banned = 1
            choice.template = templates
            templates += 1
    for index in range(area.state.candidates if side == BOTH else 0):
        mechanism = area.candidates[index]
        one, other = choices[model.sides[mechanism, 0]], choices[model.sides[mechanism, 1]]
        if not (one.is_banned or other.is_banned):
            _add_column(sub, mechanism, model.weights[mechanism], one.template, other.template)
    for index in range(area.state.reached):
        lp.checks.rows[area.reached[index]].local = NONE
    state.live = state.columns
