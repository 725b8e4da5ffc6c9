"""Routing a sweep from the network's structure alone, with no coordinates.

The planner gives a direction, and a horizon moves along it. The sweep passes along the boundary
from left to right, and absorbs the factors that it touches within the horizon. New variables go
next to those that they will soon share a factor with. On a planar network that keeps each factor's
variables side by side. Where they are not, sites are swapped, which costs time and accuracy.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from math import prod

from contraction_orders.builders.spectral import spectral_line
from contraction_orders.hypergraph import Hypergraph
from tnbp.engine.compressed.line import Line, Scope
from tnbp.support.errors import TooCostlyError

# A variable of so few factors is summed as they are applied, and never reaches the boundary.
_INNER_FACTORS = 3
_BUNDLE_STATES = 256
_BLOCK_STATES = 64  # past this, sites in between are swapped out of the way and not merged
_NEIGHBOURS = 3  # on each side of the block, which a new site's place depends on
_SECOND_HAND = 0.2  # the pull between variables that only have a neighbour in common
_DIRECTIONS = 6
_SITES_PER_SWAP = 0.25  # how sweeps are compared: a longer boundary and swaps both lose accuracy


def route_sweep(
    scopes: Sequence[Scope],
    sizes: Sequence[int],
    output: Sequence[int],
    most_swaps: float,
    backwards: bool = False,
) -> Line:
    """The best of a few sweeps, which ends with the variables of `output` as its block.

    With `backwards` it is that sweep's order in reverse.

    Raises:
        TooCostlyError: If a factor is too large, or every sweep needs over `most_swaps` swaps.
    """
    bundles = _bundle(scopes, sizes)
    lines: dict[Line, list[int]] = {}
    failures = []
    # One unlucky placing twists the boundary for the rest of a sweep, so another may do far better.
    for order in _directions(bundles):
        allowed = min([most_swaps, *(line.swaps + line.longest for line in lines)])
        try:
            lines[_Router(bundles, order, sizes, output, allowed).sweep()] = order
        except TooCostlyError as error:
            failures.append(error)
        if len(lines) + len(failures) >= 2 and any(line.swaps == 0 for line in lines):
            break
    if not lines:
        raise failures[0]
    best = min(lines, key=lambda line: line.longest + _SITES_PER_SWAP * line.swaps)
    if backwards:
        return _Router(bundles, lines[best][::-1], sizes, output, most_swaps).sweep()
    return best


def _members(bundle: Sequence[Scope]) -> set[int]:
    return {variable for scope in bundle for variable in scope.variables}


def _directions(bundles: list[list[Scope]]) -> Iterator[list[int]]:
    """Orders of the bundles, each along a direction in which the network's cuts are short."""
    inputs = [sorted(_members(bundle)) for bundle in bundles]
    graph = Hypergraph.build(inputs, (), {v: 2 for term in inputs for v in term})
    for seed in range(_DIRECTIONS):
        order = spectral_line(graph, random.Random(seed), lambda: False)
        yield order[:: -1 if seed % 2 else 1]


def _bundle(scopes: Sequence[Scope], sizes: Sequence[int]) -> list[list[Scope]]:
    """Groups of factors that are applied together."""
    holders: list[list[int]] = [[] for _ in sizes]
    for position, scope in enumerate(scopes):
        for variable in scope.variables:
            holders[variable].append(position)

    def states(positions: Iterable[int]) -> int:
        return prod(sizes[v] for v in {v for one in positions for v in scopes[one].variables})

    bundle_of: list[tuple[int, ...]] = [(position,) for position in range(len(scopes))]
    for group in sorted((own for own in holders if len(own) <= _INNER_FACTORS), key=states):
        joined = tuple(sorted({one for position in group for one in bundle_of[position]}))
        if states(joined) <= _BUNDLE_STATES:
            for position in joined:
                bundle_of[position] = joined
    return [[scopes[one] for one in bundle] for bundle in dict.fromkeys(bundle_of)] or [[]]


class _Router:
    def __init__(
        self,
        bundles: list[list[Scope]],
        order: list[int],
        sizes: Sequence[int],
        output: Sequence[int],
        most_swaps: float,
    ) -> None:
        self._bundles, self._output, self._most_swaps = bundles, output, most_swaps
        self._order, self._line = order, Line(sizes)
        self._members = [_members(bundle) for bundle in bundles]
        self._waiting: list[set[int]] = [set() for _ in sizes]  # the bundles left to a variable
        for bundle, members in enumerate(self._members):
            for variable in members:
                self._waiting[variable].add(bundle)
        self._absorbed: set[int] = set()

    def sweep(self) -> Line:
        line = self._line
        for bundle in self._bundles_in_turn():
            self._absorb(bundle)
        line.cover(0, len(line.variables))
        line.apply([], self._output)
        return line

    def _bundles_in_turn(self) -> Iterator[int]:
        rank = {bundle: place for place, bundle in enumerate(self._order)}
        for horizon, first in enumerate(self._order):
            if first not in self._absorbed:  # of a part that is joined to no earlier one
                yield first
            while due := [v for v in self._line.variables if self._waiting[v]]:
                done = len(self._absorbed)
                for variable in due:
                    while ready := [one for one in self._waiting[variable] if rank[one] <= horizon]:
                        yield min(ready, key=self._reach)
                if len(self._absorbed) == done:
                    horizon += len(due)

    def _places(self, bundle: int) -> list[int]:
        members = self._members[bundle]
        return [place for place, variable in enumerate(self._line.variables) if variable in members]

    def _reach(self, bundle: int) -> tuple[int, int, int]:
        places = self._places(bundle)
        return places[-1], places[0], bundle

    def _absorb(self, bundle: int) -> None:
        line, members = self._line, self._members[bundle]
        self._gather(bundle)
        taken = {bundle}
        within = members.union(line.block)
        for variable in members:  # whatever else fits the block comes free
            taken |= {other for other in self._waiting[variable] if self._members[other] <= within}
        for one in taken:
            for variable in self._members[one]:
                self._waiting[variable].discard(one)
        self._absorbed |= taken
        staying = [v for v in line.block if self._stays(v)]
        arriving = sorted(v for v in members.difference(line.block) if self._stays(v))
        factors = [scope for one in sorted(taken) for scope in self._bundles[one]]
        line.apply(factors, self._arrange(staying, arriving))

    def _stays(self, variable: int) -> bool:
        return bool(self._waiting[variable]) or variable in self._output

    def _gather(self, bundle: int) -> None:
        """Put the block on a bundle's variables, and swap them closer if they are far apart."""
        line = self._line
        while places := self._places(bundle):
            span = line.variables[places[0] : places[-1] + 1]
            if len(span) == len(places) or line.states(span) <= _BLOCK_STATES:
                line.cover(places[0], places[-1] + 1)
                return
            gap = max(range(1, len(places)), key=lambda k: places[k] - places[k - 1])
            rightwards = 2 * gap <= len(places)  # the side with fewer variables travels
            for traveller in reversed(range(gap)) if rightwards else range(gap, len(places)):
                self._carry(bundle, traveller, rightwards)
            if line.swaps > self._most_swaps:
                raise TooCostlyError("the network is far from planar, so it does not compress")
        line.cover(line.high, line.high)

    def _carry(self, bundle: int, traveller: int, rightwards: bool) -> None:
        """Swap one of a bundle's variables along until it meets the next."""
        places = self._places(bundle)
        if rightwards:
            crossed = range(places[traveller], places[traveller + 1] - 1)
        else:
            crossed = range(places[traveller] - 1, places[traveller - 1], -1)
        for place in crossed:
            self._line.swap(place)

    def _arrange(self, staying: list[int], arriving: list[int]) -> list[int]:
        """The block's new order, in which variables that will soon meet stand close."""
        line = self._line
        left = line.variables[max(0, line.low - _NEIGHBOURS) : line.low]
        right = line.variables[line.high : line.high + _NEIGHBOURS]
        partners = {
            variable: set().union(*(self._members[one] for one in self._waiting[variable]))
            for variable in (*left, *staying, *arriving, *right)
        }
        pulls = [
            (one, other, 1.0 if other in partners[one] else _SECOND_HAND)
            for one, other in combinations(partners, 2)
            if not partners[one].isdisjoint(partners[other])
        ]

        def stretch(block: list[int]) -> float:
            place = {variable: at for at, variable in enumerate((*left, *block, *right))}
            return sum(
                pull * abs(place[one] - place[other])
                for one, other, pull in pulls
                if one in place and other in place
            )

        block = staying
        for variable in (*arriving, *staying, *arriving) if arriving else ():
            rest = [other for other in block if other != variable]
            moves = ([*rest[:at], variable, *rest[at:]] for at in range(len(rest) + 1))
            block = min([block, *moves] if variable in block else moves, key=stretch)
        return block
