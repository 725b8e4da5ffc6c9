"""A network as a networkx graph, and as a picture."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import networkx as nx

from tnbp.engine.model.factors import Factor, ParityFactor, Variable
from tnbp.support.checks import check_integer
from tnbp.support.errors import TooCostlyError
from tnbp.support.plotting import figure, plain

_MOST_NODES = 3000
_MOST_LABELS = 60
_STYLES = {
    "variable": ("o", "#cfe2f3"),
    "observed variable": ("o", "#f6b26b"),
    "factor": ("s", "#555555"),
    "parity factor": ("P", "#b03030"),
}


def factor_graph(
    factors: Sequence[Factor | ParityFactor],
    sizes: Mapping[Variable, int],
    evidence: Mapping[Variable, int],
) -> nx.Graph:
    """The bipartite graph. Variables carry `size` and `observed`, and factors `factor`."""
    graph = nx.Graph()
    for variable, size in sizes.items():
        observed = evidence.get(variable)
        graph.add_node(("variable", variable), bipartite=0, size=size, observed=observed)
    for position, factor in enumerate(factors):
        node = ("factor", position)
        graph.add_node(node, bipartite=1, factor=factor)
        graph.add_edges_from((node, ("variable", variable)) for variable in factor.variables)
    return graph


def draw_factor_graph(graph: nx.Graph, path: str | os.PathLike[str], seed: int) -> None:
    """Variables as circles, dense factors as squares and parity factors as crosses."""
    if len(graph) > _MOST_NODES:
        raise TooCostlyError(
            f"the factor graph has {len(graph)} nodes, and a drawing takes {_MOST_NODES}: "
            "draw a part of to_networkx()"
        )
    variables = [node for node in graph if node[0] == "variable"]
    area = min(260, 12_000 / max(1, len(graph)))
    with figure(path, size=(7, 6)) as canvas:
        places = _layout(graph, check_integer(seed, "seed", maximum=2**32 - 1))
        axes = canvas.subplots()
        axes.set_axis_off()
        nx.draw_networkx_edges(graph, places, ax=axes, edge_color="#999999", width=0.6)
        for kind, (marker, colour) in _STYLES.items():
            points = [places[node] for node, data in graph.nodes.items() if _kind(data) == kind]
            if points:
                size = area if marker == "o" else area / 3
                x, y = zip(*points, strict=True)
                axes.scatter(x, y, s=size, marker=marker, c=colour, label=kind, zorder=2)
        if len(variables) <= _MOST_LABELS:
            for node in variables:
                axes.annotate(plain(node[1]), places[node], ha="center", va="center", size=8)
        if graph:
            scale = (80 / area) ** 0.5
            canvas.legend(loc="outside lower center", ncols=len(_STYLES), markerscale=scale)


def _layout(graph: nx.Graph, seed: int) -> Mapping[object, tuple[float, float]]:
    """Distances in the graph where that is affordable, which unfolds grids; else springs."""
    if 2 < len(graph) <= 500 and nx.is_connected(graph):
        return dict(nx.kamada_kawai_layout(graph))
    return dict(nx.spring_layout(graph, seed=seed))


def _kind(data: Mapping[str, object]) -> str:
    if "factor" in data:
        return "parity factor" if isinstance(data["factor"], ParityFactor) else "factor"
    return "variable" if data["observed"] is None else "observed variable"
