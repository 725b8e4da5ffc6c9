"""Contraction orders for a random network: opt_einsum's greedy one, and ours."""

import networkx
import opt_einsum

from contraction_orders import ContractionTree, optimize

graph = networkx.random_regular_graph(3, 120, seed=0)
inputs = [[tuple(sorted(edge)) for edge in graph.edges(node)] for node in graph]
sizes = {index: 2 for tensor in inputs for index in tensor}

path = opt_einsum.paths.greedy([frozenset(tensor) for tensor in inputs], frozenset(), sizes)
trees = {"opt_einsum": ContractionTree.from_path(inputs, [], sizes, path)}
for method in ("greedy", "min-fill", "auto"):
    trees[method] = optimize(inputs, [], sizes, method=method, trials=16)

for name, tree in trees.items():
    print(f"{name:>10}: 2^{tree.log2_flops:.1f} flops, largest tensor 2^{tree.log2_size:.0f}")
trees["auto"].save("tree.json")
