"""The arguments that the pure-state decoders share, checked and resolved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from tnbp.codes import gf2
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.cloning import AsymmetricCloner, Cloner, EnuCloner, OptimalCloner
from tnbp.quantum.bpqm.compiler import require_compilable
from tnbp.quantum.bpqm.graph_finding import (
    exact_graph,
    find_message_graph,
    follows_from_code,
)
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.bpqm.register_circuit import require_few_nodes
from tnbp.quantum.channels.arguments import checked_bit
from tnbp.support.advice import advised
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError

_CLONERS = {
    "enu": EnuCloner(),
    "optimal": OptimalCloner(),
    "asymmetric": AsymmetricCloner(),
    "none": EnuCloner(),  # never called on, since the graph then repeats no bit
}


def checked_cloner(cloner: Cloner | str) -> Cloner:
    if isinstance(cloner, Cloner):
        return cloner
    return _CLONERS[check_choice(cloner, "cloner", _CLONERS)]


def copies_are_product(graph: MessageGraph, cloner: Cloner) -> bool:
    """Whether each leaf gets an unentangled qubit of the angle that the decoder assumes."""
    return cloner.makes_product_states or len(set(graph.leaves)) == len(graph.leaves)


def bit_graph(
    code: LinearCode,
    bit: int,
    depth: int | None,
    cloner: Cloner | str,
    graph: MessageGraph | str | None,
    *,
    required: bool = False,
) -> MessageGraph | None:
    """The user's graph for this bit, or else one found from the code.

    None means that the code has cycles and no depth was given, unless a graph is `required`.
    """
    bit = checked_bit(code, bit)
    if graph is None and depth is None and not required:
        return exact_graph(code, bit, or_subtree=cloner == "none")
    if graph is None:
        return find_message_graph(code, bit, depth=depth, cloning=cloner != "none")
    if depth is not None:
        raise InputError("pass a depth or a graph, not both")
    given = graph if isinstance(graph, MessageGraph) else MessageGraph(graph)
    if max(given.leaves, default=0) >= code.n:
        raise InputError(
            f"the graph uses bit {max(given.leaves)}, but the code has bits 0 to {code.n - 1}"
        )
    if cloner == "none" and len(set(given.leaves)) < len(given.leaves):
        raise InputError('the graph repeats a bit, which needs a cloner other than "none"')
    return given


def paired_graph(
    code: LinearCode,
    bit: int,
    depth: int | None,
    cloner: Cloner | str,
    graph: MessageGraph | str | None,
) -> MessageGraph:
    """`bit_graph` for mixed states, which no cloner here can copy."""
    checked_cloner(cloner)
    tree = bit_graph(code, bit, depth, cloner, graph)
    if tree is None or len(set(tree.leaves)) < len(tree.leaves):
        raise advised(
            InputError,
            f"mixed states need a tree that uses each output once, but bit {bit} meets a cycle",
            python='pass cloner="none" to leave out the checks that close cycles',
            flags="pass --cloner none to leave out the checks that close cycles",
        )
    if graph is not None and not follows_from_code(tree, code, int(bit)):
        raise InputError(f"mixed states need a graph that holds for bit {bit} of every codeword")
    return tree


def block_graphs(
    code: LinearCode,
    bits: Sequence[int],
    depth: int | None,
    cloner: Cloner | str,
    graphs: Mapping[int, MessageGraph | str] | None,
    *,
    required: bool,
    registers: bool = False,
) -> dict[int, MessageGraph] | None:
    """A graph for each bit in decoding order, or None if `bit_graph` finds none for some bit."""
    given = {} if graphs is None else graphs
    if not isinstance(given, Mapping) or not set(given) <= set(bits):
        raise InputError(f"graphs must map some of the decoded bits, {list(bits)}, to their graphs")
    found, nodes = {}, 0
    for bit in bits:
        own_depth, needed = None if bit in given else depth, required or bool(given)
        tree = bit_graph(code, bit, own_depth, cloner, given.get(bit), required=needed)
        if tree is None:
            return None
        found[bit], nodes = tree, nodes + len(tree.leaves)
        # A long code is refused at its first graph.
        if registers:
            require_few_nodes(nodes)
        else:
            require_compilable([tree])
    return found


def checked_order(code: LinearCode, order: Iterable[int] | None) -> tuple[int, ...]:
    if order is None:
        return code.information_set
    if not isinstance(order, Iterable):
        raise InputError(f"order must be a list of bits, not {order!r}")
    bits = tuple(checked_bit(code, bit) for bit in order)
    if len(set(bits)) < len(bits):
        raise InputError(f"the order {list(bits)} lists a bit twice")
    if (rank := gf2.rank(code.generator_matrix[:, list(bits)])) < code.k:
        raise InputError(
            f"the order {list(bits)} does not determine the codeword: it has {rank} independent "
            f"bits, and the code needs {code.k}, such as {list(code.information_set)}"
        )
    return bits
