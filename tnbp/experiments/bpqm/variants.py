"""The ways to run BPQM that a study compares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from tnbp.codes.linear import LinearCode
from tnbp.experiments.bpqm.result import in_pi
from tnbp.quantum.bpqm.cloning import Cloner, OptimalCloner
from tnbp.quantum.bpqm.options import bit_graph
from tnbp.support.errors import InputError

_DEPTHS_SHOWN = (1, 2)


@dataclass(frozen=True)
class Variant:
    """One way to run BPQM. A `graph` is for the single bit, so such a variant decodes no block.

    A variant that nobody asked for is shown for comparison only, and only where it is quick.
    """

    name: str
    depth: int | None = None
    graph: str | None = None
    cloner: Cloner | str = "enu"
    angle_bits: int | None = None
    is_asked_for: bool = True


def make_variants(
    *,
    depths: Sequence[int] = (),
    graphs: Sequence[str] = (),
    cloners: Sequence[str] = (),
    decoder_angles: Sequence[float] = (),
    angle_bits: Sequence[int] = (),
) -> list[Variant]:
    """Every combination of a graph, a cloner and a register size, each named for its choices."""
    trees: list[tuple[str, int | None, str | None]] = [
        *((f"depth {depth}", depth, None) for depth in depths),
        *((f"graph {number}", None, graph) for number, graph in enumerate(graphs, 1)),
    ]
    copiers: list[tuple[str, Cloner | str]] = [
        *(("no cloning" if name == "none" else f"{name} cloner", name) for name in cloners),
        *((f"clones at {in_pi(angle)}", OptimalCloner(angle)) for angle in decoder_angles),
    ]
    registers: list[tuple[str, int | None]] = [(f"B={bits}", bits) for bits in angle_bits]
    combinations = product(
        trees or [("", None, None)], copiers or [("", "enu")], registers or [("", None)]
    )
    variants = [
        Variant(
            " ".join(filter(None, ["BPQM", tree, copier, register])), depth, graph, cloner, bits
        )
        for (tree, depth, graph), (copier, cloner), (register, bits) in combinations
    ]
    return list({variant.name: variant for variant in variants}.values())


def with_comparisons(variants: Sequence[Variant], code: LinearCode, bit: int) -> list[Variant]:
    """On a code with cycles, show optimal BPQM and unrolling side by side."""
    if bit_graph(code, bit, None, "enu", None) is not None:
        return list(variants)
    optimal = Variant("BPQM")
    if list(variants) == [optimal]:
        unrolled = (Variant(f"BPQM depth {d}", d, is_asked_for=False) for d in _DEPTHS_SHOWN)
        return [optimal, *unrolled]
    for each in variants:
        if each.depth is None and each.graph is None and each.cloner != "none":
            raise InputError(
                f"the code has cycles, so {each.name} needs them unrolled: add --depth 2"
            )
    return [Variant("BPQM", is_asked_for=False), *variants]
