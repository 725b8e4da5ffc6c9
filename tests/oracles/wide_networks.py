"""Random networks with many cycles, which are small enough for the plain contraction."""

import numpy as np

from tnbp import Factor, Network, ParityFactor


def tangled_network(seed, *, variables=12, factors=26):
    """Mixed sizes and orders, with evidence and parities. The seed picks the zeros and the ties."""
    rng = np.random.default_rng(seed)
    sizes = {f"v{v}": int(rng.choice([1, 2, 2, 2, 2, 3, 4])) for v in range(variables)}
    labels, zeros, kind = list(sizes), rng.choice([0, 0.03, 0.12]), rng.integers(4)
    made = []
    for _ in range(rng.integers(factors // 2, factors + 1)):
        scope = [
            labels[v] for v in rng.permutation(variables)[: rng.choice([0, 1, 2, 2, 2, 2, 3, 3, 4])]
        ]
        shape = [sizes[v] for v in scope]
        logs = [
            rng.normal(size=shape),
            rng.integers(0, 3, shape),
            rng.normal(0, 60, shape),
            np.log(rng.integers(1, 4, shape)),
        ][kind]
        made.append(Factor(scope, np.exp(logs) * (rng.random(shape) >= zeros * (len(scope) > 1))))
    bits = [v for v in labels if sizes[v] == 2]
    if bits and rng.random() < 0.3:
        made.append(ParityFactor(rng.permutation(bits)[: rng.integers(1, 7)], int(rng.integers(2))))
    seen = [labels[v] for v in rng.permutation(variables)[: rng.integers(3)]]
    return Network(made, sizes, evidence={v: int(rng.integers(sizes[v])) for v in seen})


def pairwise_network(seed, *, bits=14):
    """An Ising model, a cut or a QUBO on a random graph, at any scale, with some fields."""
    rng = np.random.default_rng(seed)
    labels, kind, scale = [(v, "s") for v in range(bits)], seed % 4, rng.choice([1e-3, 1, 30])
    made = [
        Factor([v], np.exp(scale * rng.normal(size=2)))
        for v in labels
        if rng.random() < seed % 3 / 2
    ]
    for _ in range(rng.integers(bits // 2, 3 * bits)):
        logs = [
            rng.choice([-1, 1]) * np.array([[1, -1], [-1, 1]]),
            rng.random() * np.array([[0, 1], [1, 0]]),
            rng.normal() * np.array([[0, 0], [0, 1]]),
            np.where(rng.random((2, 2)) < 0.08, -np.inf, rng.normal(size=(2, 2))),
        ][kind]
        pair = [labels[v] for v in rng.permutation(bits)[:2]]
        made.append(Factor(pair, rng.uniform(0.1, 9) * np.exp(scale * logs)))
    return Network(made, dict.fromkeys(labels, 2))


def spin_glass(side, seed=0, *, coupling=None, field=0.0, torus=False):
    """Couplings of ±1, or uniform up to `coupling`, on a square lattice."""
    rng, agree = np.random.default_rng(seed), np.array([[1, -1], [-1, 1]])
    sites = [(r, c) for r in range(side) for c in range(side)]
    made = [Factor([site], np.exp(rng.uniform(-field, field) * agree[0])) for site in sites]
    for r, c in sites:
        for other in ((r + 1, c), (r, c + 1)):
            if torus or max(other) < side:
                strength = (
                    rng.choice([-1, 1]) if coupling is None else rng.uniform(-coupling, coupling)
                )
                made.append(
                    Factor([(r, c), (other[0] % side, other[1] % side)], np.exp(strength * agree))
                )
    return Network(made)


def log_weight(network, assignment):
    """The logarithm of an assignment's product of factors, from the definition."""
    total = 0.0 if all(assignment[v] == s for v, s in network.evidence.items()) else -np.inf
    for factor in network.factors:
        states = tuple(assignment[v] for v in factor.variables)
        is_parity = isinstance(factor, ParityFactor)
        weight = float(sum(states) % 2 == factor.parity) if is_parity else factor.table[states]
        total += np.log(weight) if weight else -np.inf
    return total
