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

from tnbp.engine.parity.minimum.lp import cuts
from tnbp.engine.parity.minimum.lp.state import BOUND, FREE, Relaxation
from tnbp.engine.parity.minimum.memory import NONE, OutOfRoomError, counters, record
from tnbp.engine.parity.minimum.problem.parts import NO_PART
from tnbp.engine.parity.minimum.regions.growth import Regions
from tnbp.support.compiled.jit import kernel, kernel_step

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


class Network(NamedTuple):
    """``live`` lists the columns that may still be on, in the order of the passes."""

    state: Any
    checks: np.ndarray
    columns: np.ndarray
    edges: np.ndarray
    live: np.ndarray
    choices: np.ndarray  # one for each part
    templates: np.ndarray
    shapes: np.ndarray


def new_network(lp: Relaxation, room: int) -> Network:
    """Memory for a network over all mechanisms, if few sums cross it."""
    columns, parts = len(lp.model.weights) + len(lp.model.parts), len(lp.model.parts)
    edges = len(lp.model.witnesses) + 64 * room
    return Network(
        state=counters(
            *("checks", "columns", "edges", "live", "shapes", "work", "is_side"),
            base="f8",  # the region's share of the dual bound
            bound="f8",  # on the weight of any solution made of the live columns
        ),
        checks=np.zeros(len(lp.rows) + parts, _CHECK),
        columns=np.zeros(columns, _COLUMN),
        edges=np.zeros(edges, _EDGE),
        live=np.zeros(columns, np.int32),
        choices=np.zeros(parts, _CHOICE),
        templates=np.zeros(parts, _TEMPLATE),
        shapes=np.zeros(edges, _SHAPE),
    )


@kernel_step(inline=False)
def _add_check(net: Network, row: int, parity: int, is_sum: bool) -> int:
    check = net.checks[net.state.checks]
    check.row, check.leader, check.parity, check.is_sum = row, NONE, parity, is_sum
    net.state.checks += 1
    return int(net.state.checks) - 1


@kernel_step(inline=False)
def _add_shape(net: Network, first: int, check: int, share: float) -> None:
    """Add a share to the template that starts at ``first``."""
    place = first
    while place < net.state.shapes and net.shapes[place].check != check:
        place += 1
    if place == net.state.shapes:
        if place == len(net.shapes):
            raise OutOfRoomError
        net.shapes[place].check, net.shapes[place].share = check, 0.0
        net.state.shapes += 1
    net.shapes[place].share += share


@kernel_step(inline=False)
def _frozen_dual(lp: Relaxation, detector: int) -> float:
    if lp.holders[detector] == NONE:
        return 0.0
    frozen = lp.frozen[lp.holders[detector]]
    second = lp.model.parts[frozen.parts[1]]
    for entry in range(second.first, second.last):
        if lp.model.part_rows[entry] == detector:
            return float(frozen.duals[1])
    return float(frozen.duals[0])


@kernel_step(inline=False)
def _has_check(net: Network, template: int, check: int) -> bool:
    place, last = int(net.templates[template].first), net.templates[template].last
    while place < last and net.shapes[place].check != check:
        place += 1
    return place < last


@kernel_step(inline=False)
def _add_column(net: Network, label: int, weight: float, one: int, other: int) -> None:
    """Add a column with the edges of two templates, which share what is left of its weight."""
    state, edges = net.state, net.edges
    column, end, sharing = net.columns[state.columns], state.edges, 0
    for side in range(2):
        template = net.templates[other if side else one]
        if end + template.last - template.first > len(edges):
            raise OutOfRoomError
        for place in range(template.first, template.last):
            edge, shape = edges[end], net.shapes[place]
            if net.checks[shape.check].is_sum and _has_check(
                net, one if side else other, shape.check
            ):
                continue  # the two flips cancel
            edge.check, edge.share = shape.check, shape.share
            edge.bar = np.inf if template.is_led and place == template.first else 0.0
            weight -= shape.share
            sharing += 1 - net.checks[shape.check].is_sum
            end += 1
    # A negative remainder would let each check take it for itself, so it stays with the column.
    column.label, column.first, column.last = label, state.edges, end
    column.rebate, column.price = max(-weight, 0.0), max(weight, 0.0)
    for place in range(state.edges, end):
        if not net.checks[edges[place].check].is_sum:
            edges[place].share += column.price / sharing
    state.work += 12 * (end - state.edges)
    net.live[state.columns], state.edges = state.columns, end
    state.columns += 1


@kernel_step(inline=False)
def _swap_shapes(net: Network, place: int, other_place: int) -> None:
    one, other = net.shapes[place], net.shapes[other_place]
    one.share, other.share, one.check, other.check = other.share, one.share, other.check, one.check


@kernel_step(inline=False)
def _add_leader(lp: Relaxation, net: Network, number: int, charge: float) -> None:
    """Move the last template's edges to a leader, and give it the group's check in their place.

    It keeps those that it pays to sums across the sides, since its partners may cancel them.
    """
    template, check = net.templates[number], _add_check(net, NONE, 0, False)
    net.checks[check].leader, middle = net.state.columns, int(template.last)
    _add_shape(net, template.first, check, 0.0)
    for place in range(template.last - 1, template.first - 1, -1):
        shape = net.shapes[place]
        if shape.share > 0.0 and lp.rows[net.checks[shape.check].row].is_across:
            charge -= shape.share
            middle -= 1
            _swap_shapes(net, place, middle)
    _swap_shapes(net, middle, template.last)
    net.shapes[middle].share, template.last = -charge, middle + 1
    _add_column(net, NONE, 0.0, number, 0)
    net.shapes[middle].share, template.first, template.last = charge, middle, net.state.shapes
    template.is_led = 1


@kernel_step(inline=False)
def _add_template(lp: Relaxation, net: Network, part: int, number: int, candidates: int) -> float:
    """Write down a part's shares. If it is negated and has a choice, make it a leader.

    Returns the part's charge, less that of the cuts which a side's network cannot hold.
    """
    template, record, first = net.templates[number], lp.model.parts[part], net.state.shapes
    for entry in range(record.first, record.last):
        detector = lp.model.part_rows[entry]
        if lp.parities[detector] != FREE:
            _add_shape(net, first, lp.rows[detector].local, _frozen_dual(lp, detector))
    is_negated, charge = False, lp.model.prices[part].charge
    for index in range(cuts.gather_cuts(lp, part)):
        cut = lp.cuts[lp.crossing[index]]
        if cut.dual > 0.0:
            share = cut.dual * cuts.coefficient(lp, lp.crossing[index], part)
            is_negated |= share < 0.0
            if cut.row == BOUND:
                continue
            row = lp.rows[cut.row]
            if row.is_across and net.state.is_side:
                charge -= share
                continue
            if row.local == NONE:
                row.local = _add_check(net, cut.row, lp.parities[cut.row], True)
            _add_shape(net, first, row.local, share)
    template.first, template.last, template.is_led = first, net.state.shapes, 0
    net.state.work += 40 * (template.last - first)
    if is_negated and candidates > 1:
        _add_leader(lp, net, number, charge)
    return charge


@kernel_step(inline=False)
def _add_detectors(lp: Relaxation, area: Regions, net: Network, side: int) -> None:
    """Add a check for each of the region's detectors on a side, and their cuts to the base."""
    for index in range(area.state.reached):
        number = area.reached[index]
        row = lp.rows[number]
        row.local = NONE
        if number < lp.state.plain_rows and (side == BOTH or lp.model.row_sides[number] == side):
            row.local = _add_check(net, number, lp.parities[number], False)
            net.state.base += _frozen_dual(lp, number)
            node = row.cuts
            while node != NONE:  # a cut is counted at the first detector of its row
                cut = lp.cuts[lp.links[node].item]
                own = lp.rows[cut.row]
                if lp.summands[own.first_detector] == number and (
                    side == BOTH or not own.is_across
                ):
                    net.state.base += cut.dual * cut.bound
                node = lp.links[node].next


@kernel_step(inline=False)
def _count_choices(lp: Relaxation, area: Regions, net: Network, side: int, is_new: bool) -> None:
    """Count each part's candidates that are not banned, and on one side find the cheapest."""
    model, choices = lp.model, net.choices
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
            price -= model.prices[one].charge + lp.corrections[mechanism].charge
            own.price = min(own.price, price) if own.count else price
        own.count += 1
    net.state.work += 8 * area.state.candidates


@kernel(allocates=False)
def build(lp: Relaxation, area: Regions, net: Network, side: int, is_new: bool) -> None:
    """Make the network of the open region, or of one of its sides. Leaders come first.

    Unless ``is_new``, it leaves out the parts that are banned, and a side pays only for what the
    other side has left of each price. The columns of a side start out banned.
    """
    state, model, choices = net.state, lp.model, net.choices
    state.checks = state.columns = state.edges = state.shapes = 0
    state.base, state.is_side = 0.0, side != BOTH
    _add_detectors(lp, area, net, side)
    _count_choices(lp, area, net, side, is_new)
    templates = 1  # the first is empty
    for index in range(area.state.scanned):
        part = area.scanned[index]
        choice, record = choices[part], model.parts[part]
        if part == NO_PART or (
            side != BOTH and lp.model.row_sides[model.part_rows[record.first]] != side
        ):
            continue
        if record.bound != NONE:
            state.base -= lp.cuts[record.bound].dual
        if choice.count:
            charge = _add_template(lp, net, part, templates, choice.count if side == BOTH else 1)
            if side != BOTH and net.templates[templates].last > net.templates[templates].first:
                _add_column(net, part, charge + choice.price, templates, 0)
                choice.is_banned = 1
            choice.template = templates
            templates += 1
    for index in range(area.state.candidates if side == BOTH else 0):
        mechanism = area.candidates[index]
        one, other = choices[model.sides[mechanism, 0]], choices[model.sides[mechanism, 1]]
        if not (one.is_banned or other.is_banned):
            _add_column(net, mechanism, model.weights[mechanism], one.template, other.template)
    for index in range(area.state.reached):
        lp.rows[area.reached[index]].local = NONE
    state.live = state.columns
