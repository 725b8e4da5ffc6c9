"""Nested dissection of the graph that joins two indices when a tensor has both, by METIS."""

import random

import numpy as np
import pymetis
from scipy import sparse

from contraction_orders.builders.spectral import incidence_matrix
from contraction_orders.hypergraph import Hypergraph, Step
from contraction_orders.pool import Pool


def dissection_steps(graph: Hypergraph, rng: random.Random) -> list[Step]:
    """Eliminate each separator after the two sides that it separates."""
    summed = np.setdiff1d(np.arange(len(graph.sizes)), graph.output)
    incidence = incidence_matrix(graph)[:, summed]
    joined = sparse.triu(incidence.T @ incidence, 1)
    if not joined.nnz:
        return Pool(graph).eliminate(summed.tolist())
    adjacency = sparse.csr_array(joined + joined.T)
    log_sizes = np.array(graph.log_sizes())[summed]
    integers = pymetis.zero_copy_dtype()
    order, _ = pymetis.nested_dissection(
        pymetis.CSRAdjacency(adjacency.indptr.astype(integers), adjacency.indices.astype(integers)),
        vweights=np.rint(4 * log_sizes).astype(integers) if np.ptp(log_sizes) else None,
        options=pymetis.Options(seed=rng.getrandbits(30), ufactor=rng.randrange(100, 800)),
    )
    return Pool(graph).eliminate(summed[np.asarray(order)].tolist())
