"""The tree along which BPQM merges the outputs of any code, and what each merge has to do.

A message is a set of code bits whose columns of the generator matrix are independent: qubit j holds
the coefficient of column j. When two messages merge, each column that has become a sum of others
is a `Dependency`, and its qubit leaves the message.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from contraction_orders import optimize
from tnbp.support.gf2_integers import Span, bits_of

Pairs = Sequence[tuple[int, int]]


class Dependency(NamedTuple):
    """Column `bit` is the sum of the columns `others`. It is then entangled with `controls`."""

    bit: int
    others: tuple[int, ...]
    controls: tuple[int, ...]


def control_patterns(dependencies: Sequence[Dependency]) -> int:
    """The number of rotation angles in the circuit, which its gates are proportional to."""
    return sum(2 ** len(dependency.controls) for dependency in dependencies)


@lru_cache(maxsize=16)
def plan_merges(
    generator: tuple[int, ...], checks: tuple[int, ...], preferred: tuple[int, ...]
) -> tuple[Dependency, ...]:
    """The dependencies in the order of the cheapest tree.

    `generator` and `checks` hold each matrix's columns as integers. The qubits left at the root are
    the earliest independent ones of `preferred`, which lists every bit.
    """
    places = {bit: place for place, bit in enumerate(preferred)}
    found = (tuple(_merge(generator, pairs, places)) for pairs in _trees(generator, checks))
    return min(found, key=control_patterns)


def _trees(generator: Sequence[int], checks: Sequence[int]) -> Iterator[Pairs]:
    """The planner's trees for the code's two networks, each also with one bit added at a time.

    In the dual network the rows of the generator stay open, and in the Tanner network the checks
    are summed. Neither sees that merging two large messages costs the product of their sizes.
    """
    for columns, stay_open in ((generator, True), (checks, False)):
        inputs = [list(bits_of(column)) for column in columns]
        sizes = {row: 2 for rows in inputs for row in rows}
        output = list(sizes) if stay_open else []
        for method in ("greedy", "sweep"):
            pairs = optimize(inputs, output, sizes, trials=0, method=method, threads=1).steps
            yield pairs
            yield _one_at_a_time(pairs)


def _one_at_a_time(pairs: Pairs) -> Pairs:
    """The leaves from left to right, with the larger branch of each node on the left."""
    leaves = [[leaf] for leaf in range(len(pairs) + 1)]
    for pair in pairs:
        larger, smaller = sorted((leaves[child] for child in pair), key=len, reverse=True)
        leaves.append(larger + smaller)
    first, *rest = leaves[-1]
    return [(len(pairs) + step if step else first, leaf) for step, leaf in enumerate(rest)]


def _merge(generator: Sequence[int], pairs: Pairs, places: dict[int, int]) -> Iterator[Dependency]:
    messages = [[bit] if column else [] for bit, column in enumerate(generator)]
    entangled = {bit: {bit} for bit in range(len(generator))}
    for first, second in pairs:
        bits = sorted(messages[first] + messages[second], key=places.__getitem__)
        kept, sums = _eliminate(generator, bits)
        messages.append(kept)
        for bit, others in sums:
            group = entangled[bit].union(*(entangled[other] for other in others)) - {bit}
            entangled.update(dict.fromkeys(group, group))
            yield Dependency(bit, others, tuple(sorted(group)))


def _eliminate(
    generator: Sequence[int], bits: Sequence[int]
) -> tuple[list[int], list[tuple[int, tuple[int, ...]]]]:
    """The earliest independent bits, and each other bit with those of them that add up to it."""
    span, kept, sums = Span(), [], []
    for bit in bits:
        if cycle := span.add(generator[bit], 1 << bit):
            sums.append((bit, tuple(bits_of(cycle ^ 1 << bit))))
        else:
            kept.append(bit)
    return kept, sums
