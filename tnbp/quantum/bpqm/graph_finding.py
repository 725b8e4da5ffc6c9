"""Message-passing graphs for a bit of a code: from its Tanner graph, or from the code itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple, TypeAlias

from tnbp.codes.linear import LinearCode
from tnbp.codes.short_words import sparse_generator
from tnbp.quantum.bpqm.message_graph import CHECK, EQUALITY, MessageGraph
from tnbp.quantum.channels.arguments import checked_bit
from tnbp.support.advice import advised
from tnbp.support.checks import check_integer
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.gf2_integers import column_numbers

MAX_UNROLLED_LEAVES = 200_000
# Longer codes are unrolled without first asking elimination whether the bit is always zero.
_MAX_ELIMINATED_BITS = 4096

# A leaf's bit, or (node, first, second), or None for a value that is known to be zero.
_Tree: TypeAlias = "int | tuple[str, _Tree, _Tree] | None"


class _Tanner(NamedTuple):
    bits_of_check: list[list[int]]
    checks_of_bit: list[list[int]]


class _Visit(NamedTuple):
    """One appearance of a bit in the computation tree."""

    bit: int
    parent_check: int
    level: int
    children: list[range]  # for each check below, the visits of its other bits


def find_message_graph(
    code: LinearCode, bit: int = 0, *, depth: int | None = None, cloning: bool = True
) -> MessageGraph:
    """A graph on which BPQM can decode this bit.

    With no `depth` the graph is exact, and BPQM on it is optimal. It is the Tanner tree, or failing
    that a series-parallel reduction of the code. A `depth` unrolls that many rounds of checks, so
    a bit may appear twice and need cloning. `cloning=False` instead leaves out each check that
    would repeat a bit, nearest checks first.

    Args:
        code: The code.
        bit: The bit at the root, counted from 0.
        depth: The rounds of checks to unroll, or None for an exact graph.
        cloning: Whether a bit may appear at several leaves.

    Returns:
        The graph. It is empty for a bit that is always zero.

    Raises:
        InputError: If an exact graph is asked for and the code has none.
        TooCostlyError: If unrolling gives over 200,000 leaves, and more than the code has bits.

    >>> code = LinearCode.from_check_matrix([[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]])
    >>> print(find_message_graph(code, 3))
    (((2 + 4) = 0) + 1) = 3
    """
    bit = checked_bit(code, bit)
    if depth is None:
        graph = exact_graph(code, bit, or_subtree=not cloning)
        if graph is None:
            raise no_graph_error(bit)
        return graph
    depth = check_integer(depth, "depth")
    if code.n <= _MAX_ELIMINATED_BITS and not code.generator_matrix[:, bit].any():
        return _flatten(None)
    tanner = _tanner(code)
    admit = (lambda bits: True) if cloning else _FirstVisits(bit)
    return _flatten(_tree_of(_unroll(tanner, bit, depth, admit)))


def follows_from_code(graph: MessageGraph, code: LinearCode, bit: int) -> bool:
    """Whether every codeword satisfies each node of the graph, and puts this bit at its root."""
    columns = column_numbers(code.generator_matrix)
    if not graph.leaves:
        return columns[bit] == 0
    root = graph.fold(
        (columns[leaf] for leaf in graph.leaves),
        check=lambda first, second: first ^ second if min(first, second) >= 0 else -1,
        equality=lambda first, second: first if first == second else -1,
    )
    return root == columns[bit]


def exact_graph(code: LinearCode, bit: int, *, or_subtree: bool) -> MessageGraph | None:
    """The graph on which messages of one qubit are optimal, if the code has one."""
    first_visits = _FirstVisits(bit)
    subtree = _tree_of(_unroll(_tanner(code), bit, code.n, first_visits))
    if not first_visits.met_cycle or subtree is None:
        return _flatten(subtree)
    reduced = _reduce_series_parallel(code, bit)
    return _flatten(subtree) if reduced is None and or_subtree else reduced


def no_graph_error(bit: int) -> InputError:
    return advised(
        InputError,
        f"the code has cycles, so bit {bit} has no exact graph for messages of one qubit",
        python="pass a depth to unroll them, such as depth=2",
        flags="unroll them with --depth 2",
    )


def _tanner(code: LinearCode) -> _Tanner:
    checks = code.check_matrix
    return _Tanner(checks.tolil().rows.tolist(), checks.T.tolil().rows.tolist())


class _FirstVisits:
    """Admits a check only if none of its bits is in the tree yet."""

    def __init__(self, root: int) -> None:
        self._seen = {root}
        self.met_cycle = False

    def __call__(self, bits: list[int]) -> bool:
        if not self._seen.isdisjoint(bits):
            self.met_cycle = True
            return False
        self._seen.update(bits)
        return True


def _unroll(
    tanner: _Tanner, root: int, depth: int, admit: Callable[[list[int]], bool]
) -> list[_Visit]:
    """The computation tree in breadth-first order."""
    limit = max(MAX_UNROLLED_LEAVES, len(tanner.checks_of_bit))
    visits = [_Visit(root, -1, 0, [])]
    for visit in visits:  # grows as it is read
        if visit.level == depth:
            break
        for check in tanner.checks_of_bit[visit.bit]:
            if check == visit.parent_check:
                continue
            others = [other for other in tanner.bits_of_check[check] if other != visit.bit]
            if admit(others):
                visit.children.append(range(len(visits), len(visits) + len(others)))
                visits.extend(_Visit(other, check, visit.level + 1, []) for other in others)
        if len(visits) > limit:
            raise TooCostlyError(
                f"unrolling to depth {depth} gives more than {limit:,} leaves, the limit: "
                f"use a depth of at most {visit.level}"
            )
    return visits


def _tree_of(visits: list[_Visit]) -> _Tree:
    """Split each node into binary ones: children in ascending order, the bit's own output last."""
    trees: list[_Tree] = [None] * len(visits)
    for index in reversed(range(len(visits))):
        from_checks = [
            _join(CHECK, (trees[child] for child in group if trees[child] is not None))
            for group in visits[index].children
        ]
        if all(tree is not None for tree in from_checks):
            trees[index] = _join(EQUALITY, [*from_checks, visits[index].bit])
    return trees[0]


def _join(node: str, trees: Iterable[_Tree]) -> _Tree:
    parts = list(trees)
    return reduce(lambda first, second: (node, first, second), parts) if parts else None


def _flatten(tree: _Tree) -> MessageGraph:
    backwards: list[int | str] = []
    pending = [tree]
    while pending:
        top = pending.pop()
        if isinstance(top, tuple):
            backwards.append(top[0])
            pending += top[1:]
        elif top is not None:
            backwards.append(top)
    return MessageGraph._from_postfix(reversed(backwards))


class _Edge(NamedTuple):
    """A subtree, seen from the rest of the code as one bit with these matrix columns."""

    tree: _Tree
    generator: int
    checks: int


def _reduce_series_parallel(code: LinearCode, bit: int) -> MessageGraph | None:
    """Join bits that are always equal, or that no check tells apart, until one stands for `bit`.

    The root acts as one more bit, tied to `bit` by a check of its own, and is never joined.
    """
    generators = column_numbers(sparse_generator(code))
    if generators[bit] == 0:
        return _flatten(None)
    # Binary digit 0 of a column is the root's own check.
    checks = [column << 1 for column in column_numbers(code.check_matrix)]
    checks[bit] |= 1
    by_generator: dict[int, _Edge] = {}
    by_checks: dict[int, _Edge] = {}
    for position in [*range(bit), *range(bit + 1, code.n), bit]:
        edge = _Edge(position, generators[position], checks[position])
        if edge.generator and edge.checks:
            _insert_edge(edge, by_generator, by_checks)
    last = by_checks.get(1)
    return None if last is None else _flatten(last.tree)


def _insert_edge(edge: _Edge, by_generator: dict[int, _Edge], by_checks: dict[int, _Edge]) -> None:
    """Join the edge to its twin for as long as it has one, then file it."""
    while twin := by_generator.get(edge.generator) or by_checks.get(edge.checks):
        del by_generator[twin.generator], by_checks[twin.checks]
        if twin.generator == edge.generator:
            edge = _Edge(
                (EQUALITY, twin.tree, edge.tree), edge.generator, twin.checks ^ edge.checks
            )
        else:
            edge = _Edge(
                (CHECK, twin.tree, edge.tree), twin.generator ^ edge.generator, edge.checks
            )
        if not edge.checks:
            return  # a whole part of the code that says nothing about the root
    by_generator[edge.generator] = by_checks[edge.checks] = edge
