"""Rows of evidence as one more open index, which every step that depends on them carries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tnbp.engine.model.factors import Variable
from tnbp.engine.model.semirings import Array, Semiring
from tnbp.engine.model.simplify import Simplified
from tnbp.engine.planning.dense import densify
from tnbp.engine.planning.limits import Limits
from tnbp.engine.planning.memory import Keep
from tnbp.engine.planning.plan import Plan, make_plan
from tnbp.engine.planning.schedule import Structure

# Parts of about this size stay in cache, but a part must also repay the interpreter for each step.
_PART_BYTES = 1 << 22
_FLOPS_PER_STEP = 100_000
_FEWEST_ROWS = 4


def _cut(table: Array, states: list[Any]) -> Array:
    """A table at some states of its last axes."""
    place: Any = (..., *states)
    return np.asarray(table[place])


class BatchedNetwork:
    """A network in which some variables have a state for each row.

    Tables are cut at those states. Each such variable also gets an indicator, which serves the
    parity factors and the output, and is zero for a state that simplification has ruled out.

    Attributes:
        single: The network of one row, from which the order comes.
    """

    def __init__(
        self, network: Simplified, semiring: Semiring, batch: Mapping[Variable, Array]
    ) -> None:
        self._free, self._rows = len(network.sizes), len(next(iter(batch.values())))
        self._elements = np.concatenate(
            [semiring.full(1, x) for x in (semiring.zero, semiring.one)]
        )
        tables = list(network.tables)
        self._indicators: dict[int, tuple[Array, Array]] = {}  # its states, and each row's
        self._cuts: dict[int, tuple[Array, list[Array]]] = {}  # a table, and its last axes' states
        numbered = {}
        for variable, given in batch.items():
            layout = network.layout([variable])
            size = network.sizes[layout[0]] if layout else 1
            kept = network.states.get(variable, np.arange(size))
            self._indicators[len(tables)] = kept, given
            tables.append((layout, np.ones([size] * len(layout))))
            if layout:
                numbered[layout[0]] = np.minimum(np.searchsorted(kept, given), size - 1)
        for position, (layout, table) in enumerate(network.tables):
            if axes := [axis for axis, index in enumerate(layout) if index in numbered]:
                moved = np.moveaxis(table, axes, range(-len(axes), 0))
                states = [numbered[layout[axis]] for axis in axes]
                self._cuts[position] = np.asarray(semiring.lift(moved)), states
                rest = tuple([index for index in layout if index not in numbered])
                tables[position] = rest, _cut(moved, [0] * len(axes))
        self.single = densify(replace(network, tables=tables), semiring)

    def plan(self, single: Plan, limits: Limits, keep: Keep, itemsize: int) -> Plan:
        """The plan of one part, whose rows are the last index, in the order of one row's plan."""
        inputs, output, sizes, _ = single.structure
        varying = self._indicators.keys() | self._cuts.keys()
        if keep is Keep.TABLES:
            varying |= self._carriers(single.structure, varying)
        peak = single.footprint.peak
        wanted = max(
            _PART_BYTES // peak, _FLOPS_PER_STEP * len(single.schedule.steps) // single.flops
        )
        length = min(wanted, limits.memory // (2 * peak))
        # A short innermost axis would be worse than none.
        parts = -(-self._rows // (length if length >= _FEWEST_ROWS else 1))
        index = (len(sizes),)
        inputs = tuple(layout + index * (slot in varying) for slot, layout in enumerate(inputs))
        structure = Structure(inputs, output + index, (*sizes, -(-self._rows // parts)))
        return make_plan(structure, limits, keep=keep, itemsize=itemsize, pairs=single.tree.steps)

    def _carriers(self, structure: Structure, varying: set[int]) -> set[int]:
        """More inputs to repeat for each row, so that every marginal can be read row by row."""
        covered = {index for slot in varying for index in structure.inputs[slot]}
        carriers = set()
        for slot, layout in enumerate(structure.inputs):
            if any(index < self._free and index not in covered for index in layout):
                carriers.add(slot)
                covered.update(layout)
        return carriers

    def parts(self, plan: Plan) -> Iterator[list[Array]]:
        """The inputs of each part. The last row is repeated to fill the last part."""
        length = plan.structure.sizes[-1]
        for start in range(0, self._rows, length):
            rows = np.minimum(np.arange(start, start + length), self._rows - 1)
            inputs = list(self.single.tensors)
            for slot, (kept, given) in self._indicators.items():
                matches = (kept[:, np.newaxis] == given[rows]).astype(np.intp)
                inputs[slot] = self._elements[matches].reshape(*inputs[slot].shape, length)
            for slot, (table, states) in self._cuts.items():
                inputs[slot] = _cut(table, [own[rows] for own in states])
            for slot, layout in enumerate(plan.structure.inputs):
                if inputs[slot].ndim < len(layout):
                    shape = (*inputs[slot].shape, length)
                    inputs[slot] = np.broadcast_to(inputs[slot][..., np.newaxis], shape)
            yield inputs
