"""Orders in which some indices are eliminated last, as marginal MAP needs."""

from collections.abc import Callable, Sequence

from contraction_orders.builders.sweep import reachable
from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.paths import extend_steps


def staged_steps(
    graph: Hypergraph, plan: Callable[[Hypergraph, float], Sequence[Step]]
) -> list[Step]:
    """Contract each group of tensors that ordinary indices connect, and then the groups' results.

    `plan` is given a part, and its share of the tensors that are still to be planned.
    """
    kept = graph.last.union(graph.output)
    holders = [[] if i in kept else tensors for i, tensors in enumerate(graph.holders())]
    groups, seen = [], set()
    for tensor in range(len(graph.inputs)):
        if tensor not in seen:
            groups.append(reachable(graph, holders, tensor))
            seen.update(groups[-1])
    steps: list[Step] = []
    results, terms = [], []
    left = len(graph.inputs) + len(groups)
    # Small groups first, so that the time that they do not use goes to the large ones.
    for group in sorted(map(sorted, groups), key=len):
        inputs = [graph.inputs[tensor] for tensor in group]
        terms.append(sorted({index for term in inputs for index in term} & kept))
        part_steps = plan(graph.part(inputs, terms[-1]), len(group) / left) if group[1:] else ()
        results.append(extend_steps(steps, len(graph.inputs), group, part_steps))
        left -= len(group)
    extend_steps(steps, len(graph.inputs), results, plan(graph.part(terms, graph.output), 1.0))
    return steps
