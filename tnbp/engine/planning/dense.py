"""A simplified network as dense tensors alone, ready to plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tnbp.engine.model.factors import parity_table
from tnbp.engine.model.semirings import Array, Semiring
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.model.step import Layout
from tnbp.engine.planning.chains import expand_parities
from tnbp.engine.planning.limits import Limits, check_limits
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.order import Hint
from tnbp.engine.planning.plan import Plan, make_plan
from tnbp.engine.planning.schedule import Structure


@dataclass(frozen=True)
class DenseNetwork:
    """Tensors of a semiring's elements. Indices past the free variables are running parities."""

    structure: Structure
    tensors: list[Array]
    sweep: Hint | None  # follows the parity chains, if there are any

    def plan(
        self, limits: Limits, output: Layout = (), *, keep: Keep = Keep.NOTHING, itemsize: int = 8
    ) -> Plan:
        """A plan that leaves `output` open."""
        structure = self.structure._replace(output=output)
        check_limits(limits)
        return make_plan(structure, limits, keep=keep, itemsize=itemsize, hint=self.sweep)


def densify(network: Simplified, semiring: Semiring, last: Layout = ()) -> DenseNetwork:
    """Lift the tables into a semiring and expand the parity factors. `last` is marginal MAP's."""
    chains = expand_parities(network.parities, len(network.sizes), last)
    sizes = (*network.sizes, *[2] * chains.added)
    zero_and_one = np.concatenate([semiring.full(1, x) for x in (semiring.zero, semiring.one)])
    kinds = [(len(layout), parity) for layout, parity in chains.links]
    lifted = {
        kind: zero_and_one[parity_table(*kind).ravel()].reshape((2,) * kind[0])
        for kind in set(kinds)
    }
    inputs = [layout for layout, _ in network.tables] + [layout for layout, _ in chains.links]
    tensors = [np.asarray(semiring.lift(table)) for _, table in network.tables]
    tensors += [lifted[kind] for kind in kinds]
    for unused in sorted(set(range(len(sizes))).difference(*inputs)):
        inputs.append((unused,))
        tensors.append(semiring.full(sizes[unused], semiring.one))
    structure = Structure(tuple(inputs), (), sizes, last + chains.determined)
    only_parities = not last and all(len(layout) <= 1 for layout, _ in network.tables)
    sweep = Hint(chains.sweep, only_parities) if chains.sweep else None
    return DenseNetwork(structure, tensors, sweep)
