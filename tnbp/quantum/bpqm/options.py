"""The arguments that the pure-state decoders share, checked and resolved."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from tnbp.codes import gf2
from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm.cloning import AsymmetricCloner, Cloner, EnuCloner, OptimalCloner
from tnbp.quantum.bpqm.compiler import require_compilable
from tnbp.quantum.bpqm.graph_finding import checked_bit, checked_code, find_message_graph
from tnbp.quantum.bpqm.message_graph import MessageGraph
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError

_CLONERS = {
    "enu": EnuCloner(),
    "optimal": OptimalCloner(),
    "asymmetric": AsymmetricCloner(),
    "none": EnuCloner(),  # never called on, since the graph then repeats no bit
}


def checked_channel(channel: PureStateChannel) -> PureStateChannel:
    if not isinstance(channel, PureStateChannel):
        raise InputError(f"channel must be a PureStateChannel, not {type(channel).__name__}")
    return channel


def channel_angles(code: LinearCode, channel: PureStateChannel) -> NDArray[np.float64]:
    return checked_channel(channel).angles(checked_code(code).n)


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
) -> MessageGraph:
    """The user's graph for this bit, or else one found from the code."""
    if graph is None:
        return find_message_graph(code, bit, depth=depth, cloning=cloner != "none")
    checked_bit(code, bit)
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


def block_graphs(
    code: LinearCode,
    order: Iterable[int] | None,
    depth: int | None,
    cloner: Cloner | str,
    graphs: Mapping[int, MessageGraph | str] | None,
) -> dict[int, MessageGraph]:
    """A graph for each bit to decode, in decoding order."""
    bits = code.information_set if order is None else _checked_order(code, order)
    given = {} if graphs is None else graphs
    if not isinstance(given, Mapping) or not set(given) <= set(bits):
        raise InputError(f"graphs must map some of the decoded bits, {list(bits)}, to their graphs")
    found = {}
    for bit in bits:
        found[bit] = bit_graph(code, bit, None if bit in given else depth, cloner, given.get(bit))
        require_compilable([found[bit]])  # a long code is refused at its first graph
    return found


def _checked_order(code: LinearCode, order: Iterable[int]) -> tuple[int, ...]:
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
