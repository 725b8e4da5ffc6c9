"""Short cycles of a check matrix: sets of columns that sum to zero, such as a code's stabilisers.

Columns and sets of columns are Python integers here, one bit a row or a column.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from tnbp.support.gf2_integers import Span, bits_of


def short_cycles(columns: Sequence[int], checks: int) -> list[int]:
    """A basis of the cycles. The first `checks` rows say which columns are neighbours."""
    local = [column & (1 << checks) - 1 for column in columns]
    first: dict[int, int] = {}
    cycles = []
    for position, column in enumerate(columns):
        if not column or first.setdefault(column, position) != position:
            cycles.append(1 << position | 1 << first.get(column, position))
    # A Y error is an X and a Z error side by side. Without those, the two kinds fall apart.
    simple, holders = [], _holders(first.values(), local)
    for position in first.values():
        column, own = columns[position], local[position]
        lowest = holders[next(bits_of(own), checks)]
        parts = (other for other in lowest if local[other] & own == local[other] != own)
        other = next((part for part in parts if columns[part] ^ column in first), None)
        if other is None:
            simple.append(position)
        else:
            cycles.append(1 << position | 1 << other | 1 << first[columns[other] ^ column])
    return _shorten([*cycles, *_closing_cycles(simple, columns, local)])


def _holders(positions: Iterable[int], sets: Sequence[int]) -> dict[int, list[int]]:
    holders = defaultdict(list)
    for position in positions:
        for bit in bits_of(sets[position]):
            holders[bit].append(position)
    return holders


def _outwards(
    starts: Iterable[int], holders: dict[int, list[int]], local: Sequence[int]
) -> Iterator[int]:
    """The columns in breadth-first order, from each start that is not yet reached."""
    seen = set()
    for start in starts:
        queue = deque([start])
        while queue:
            if (position := queue.popleft()) not in seen:
                seen.add(position)
                yield position
                for row in bits_of(local[position]):
                    queue += holders[row]


def _closing_cycles(
    positions: list[int], columns: Sequence[int], local: Sequence[int]
) -> Iterator[int]:
    """For each column that depends on earlier ones, a cycle through the nearest of those."""
    whole, earlier = Span(), list[int]()
    holders: dict[int, list[int]] = defaultdict(list)
    for position in _outwards(positions, _holders(positions, local), local):
        if whole.add(columns[position], 1 << position):
            near = Span()
            for other in _outwards(chain([position], earlier), holders, local):
                if (cycle := near.add(columns[other], 1 << other)) >> position & 1:
                    yield cycle
                    break
        earlier.append(position)
        for row in bits_of(local[position]):
            holders[row].append(position)


def _shorten(cycles: list[int]) -> list[int]:
    """Add cycles to each other while that makes one shorter."""
    shortened = True
    while shortened:
        shortened, holders = False, _holders(range(len(cycles)), cycles)
        for position, cycle in enumerate(cycles):
            for other in sorted({one for bit in bits_of(cycle) for one in holders[bit]}):
                shorter = cycles[position] ^ cycles[other]
                if 0 < shorter.bit_count() < cycles[position].bit_count():
                    cycles[position], shortened = shorter, True
    return cycles
