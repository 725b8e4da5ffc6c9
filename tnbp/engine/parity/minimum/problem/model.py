"""The weighted problem as the solver holds it: rows list parts, and parts list mechanisms.

The mechanisms that share a part form its group. The solver assumes that a lightest error has at
most one mechanism of each group, and `load_weights` makes that true. Let a mechanism's remainder be
the lightest mechanism that consists of its other part alone, or nothing if it has no other part.
Two mechanisms of a group flip the same rows as their two remainders. So if each is heavier than its
remainder, they are never both used. One that is not leaves the group, for a part of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from tnbp.engine.parity.minimum import tolerances
from tnbp.engine.parity.minimum.memory import NONE, counters, record
from tnbp.engine.parity.minimum.problem.parts import NO_PART, Parts
from tnbp.support.compiled.jit import kernel, kernel_step

# What a pivot reads of a part. A mechanism's reduced price is its weight less its parts' charges.
_PRICE = record(
    charge="f8",
    slope="f8",  # how fast the pivot under way raises the charge
    first="u4",  # of its `members`
    last="u4",
    safe="f4",  # no price is negative while every charge is below this
    sloped="u4",
)
_PART = record(
    value="f8",  # the sum of its mechanisms' values
    first="u4",  # of its `part_rows`
    last="u4",
    basics="i4",  # a linked list of its mechanisms in the basis
    bound="i4",  # the cut that holds its value to one, or NONE
    lightest="f4",  # of its mechanisms
    mark="i1",
    moved="i1",  # since sums of detectors were last sought around it
    chosen="i1",
)
_MEMBER = record(weight="f8", partner="u4", mechanism="u4")


class GroupedModel(NamedTuple):
    """One thread's copy of the problem, with the weights that it last loaded."""

    scale: Any  # `epoch` counts the loads; `unit` is every weight if all are equal, or else 0
    shared: np.ndarray  # (mechanisms, 2): their parts, before any leaves its group
    shared_starts: np.ndarray
    part_rows: np.ndarray
    row_sides: np.ndarray
    jitter: np.ndarray
    remainders: np.ndarray  # for each shared part, the weight of the lightest mechanism of it alone
    given: np.ndarray  # the weights
    weights: np.ndarray  # the weights with their jitter
    sides: np.ndarray  # (mechanisms, 2): their parts
    prices: np.ndarray
    parts: np.ndarray
    members: np.ndarray
    row_starts: np.ndarray
    row_parts: np.ndarray
    neighbours: np.ndarray  # beside `row_parts`: another row of the part, if it has one


def new_model(parts: Parts, rows: int, spare: int) -> GroupedModel:
    """Memory for a problem, with ``spare`` entries of ``row_parts`` for sums of detectors."""
    count, sizes = len(parts.of_mechanisms), np.diff(parts.starts)
    most_parts = len(sizes) + 2 * count
    most_entries = int(sizes[parts.of_mechanisms].sum())
    # A mechanism with two parts gets more jitter, so a tie with its remainder keeps it grouped.
    jitter = (np.random.default_rng(0).random(count) + parts.of_mechanisms.all(axis=1)) / 2
    return GroupedModel(
        scale=counters(
            "epoch", "parts", "has_pairs", lightest="f8", heaviest="f8", total="f8", unit="f8"
        ),
        shared=parts.of_mechanisms,
        shared_starts=parts.starts,
        part_rows=parts.rows,
        row_sides=parts.row_sides,
        jitter=jitter.astype(np.float32),
        remainders=np.zeros(len(sizes)),
        given=np.zeros(count),
        weights=np.zeros(count),
        sides=np.zeros((count, 2), np.uint32),
        prices=np.zeros(most_parts, _PRICE),
        parts=np.zeros(most_parts, _PART),
        members=np.zeros(2 * count, _MEMBER),
        row_starts=np.zeros(rows + 2, np.uint32),
        row_parts=np.zeros(most_entries + most_parts + spare, np.uint32),
        neighbours=np.zeros(most_entries, np.uint32),
    )


@kernel_step(inline=False)
def _add_jitter(model: GroupedModel) -> None:
    """Set the weights, their scale, and the remainders."""
    lightest, heaviest, total = np.inf, 0.0, 0.0
    for part in range(len(model.remainders)):
        model.remainders[part] = np.inf
    for mechanism in range(len(model.given)):
        weight = model.given[mechanism]
        if weight < np.inf:
            lightest, heaviest = min(lightest, weight), max(heaviest, weight)
            weight += model.jitter[mechanism] * (
                tolerances.RELATIVE_JITTER * weight + tolerances.ABSOLUTE_JITTER
            )
            total += weight
        model.weights[mechanism] = weight
        one, other = model.shared[mechanism, 0], model.shared[mechanism, 1]
        if one * other == NO_PART:
            model.remainders[one + other] = min(model.remainders[one + other], weight)
    model.remainders[NO_PART] = 0.0
    model.scale.lightest, model.scale.heaviest, model.scale.total = lightest, heaviest, total
    model.scale.unit = (
        lightest if lightest == heaviest and lightest > tolerances.SMALLEST_UNIT else 0.0
    )


@kernel_step(inline=False)
def _start_part(model: GroupedModel, shared: int) -> int:
    """Add an empty group, with the rows of a shared part."""
    number = model.scale.parts
    model.scale.parts += 1
    part, price = model.parts[number], model.prices[number]
    part.first, part.last = model.shared_starts[shared], model.shared_starts[shared + 1]
    part.basics, part.bound, part.lightest = NONE, NONE, np.inf
    price.last, price.safe = 0, np.inf
    return number


@kernel_step(inline=False)
def _form_groups(model: GroupedModel) -> None:
    """Give the possible mechanisms their parts. Each part's `last` counts its members."""
    model.scale.parts = model.scale.has_pairs = 0
    for shared in range(len(model.remainders)):
        _start_part(model, shared)
    for mechanism in range(len(model.weights)):
        weight = model.weights[mechanism]
        for side in range(2):
            part = int(model.shared[mechanism, side]) if weight < np.inf else NO_PART
            if part != NO_PART:
                if weight <= model.remainders[model.shared[mechanism, 1 - side]]:
                    part = _start_part(model, part)
                model.prices[part].last += 1
            model.sides[mechanism, side] = part


@kernel_step(inline=False)
def _list_members(model: GroupedModel) -> None:
    end = 0
    for number in range(model.scale.parts):
        price = model.prices[number]
        price.first = end
        end += price.last
        price.last = price.first
    for mechanism in range(len(model.weights)):
        weight = model.weights[mechanism]
        for side in range(2):
            number, partner = model.sides[mechanism, side], model.sides[mechanism, 1 - side]
            if number != NO_PART:
                price, part = model.prices[number], model.parts[number]
                member = model.members[price.last]
                member.weight, member.partner, member.mechanism = weight, partner, mechanism
                price.last += 1
                model.scale.has_pairs |= partner != NO_PART
                share = 1.0 if partner == NO_PART else 0.5
                price.safe = min(price.safe, share * weight * tolerances.FLOAT32_SHARE)
                part.lightest = min(part.lightest, weight)


@kernel_step(inline=False)
def _list_parts(model: GroupedModel) -> None:
    """Fill each row with the parts that have members, by a counting sort."""
    starts = model.row_starts
    for row in range(len(starts)):
        starts[row] = 0
    for number in range(model.scale.parts):
        part = model.parts[number]
        if model.prices[number].last > model.prices[number].first:
            for entry in range(part.first, part.last):
                starts[model.part_rows[entry] + 2] += 1
    for row in range(2, len(starts)):
        starts[row] += starts[row - 1]
    for number in range(model.scale.parts):
        part = model.parts[number]
        if model.prices[number].last > model.prices[number].first:
            neighbour = model.part_rows[part.last - 1]
            for entry in range(part.first, part.last):
                row = model.part_rows[entry]
                model.row_parts[starts[row + 1]] = number
                model.neighbours[starts[row + 1]] = neighbour
                starts[row + 1] += 1
                neighbour = row


@kernel(allocates=False)
def load_weights(model: GroupedModel) -> None:
    """Arrange the model for the weights in ``given``, which are not negative."""
    _add_jitter(model)
    _form_groups(model)
    _list_members(model)
    _list_parts(model)
    model.scale.epoch += 1
