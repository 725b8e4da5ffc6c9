"""BPQM beside the optimal and the measure-first decoders, over a range of channel angles."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product

from tnbp.codes.linear import LinearCode
from tnbp.quantum.bpqm import decoding as bpqm
from tnbp.quantum.bpqm.circuit import BpqmCircuit
from tnbp.quantum.bpqm.cloning import Cloner, OptimalCloner
from tnbp.quantum.bpqm.measured import measured_bpqm
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.optimal import success as references
from tnbp.support.errors import TooCostlyError

HELSTROM = "Helstrom"
PGM = "PGM"
MEASURE_FIRST = "measure first"

Scores = dict[str, float]  # by decoder name


@dataclass(frozen=True)
class Variant:
    """One way to run BPQM. A `graph` is for the single bit, so such a variant decodes no block."""

    name: str
    depth: int | None
    graph: str | None
    cloner: Cloner | str
    angle_bits: int | None


@dataclass(frozen=True)
class Point:
    """Success probabilities at one angle, and the standard errors of those that were sampled."""

    theta: float
    bit: Scores = field(default_factory=dict)
    block: Scores = field(default_factory=dict)
    standard_errors: Scores = field(default_factory=dict)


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


def in_pi(angle: float) -> str:
    return f"{angle / math.pi:.6g}pi"


@dataclass(frozen=True)
class Comparison:
    """The decoders to compare on one code. With `samples`, the bit is decoded by measured BPQM.

    BPQM's bit success is always given. Any other figure that is past a limit is left out, and
    `skipped` says why.
    """

    code: LinearCode
    variants: Sequence[Variant]
    bit: int = 0
    order: Sequence[int] | None = None
    block: bool = True
    samples: int | None = None
    seed: int = 0
    skipped: dict[str, str] = field(default_factory=dict)

    def at(self, theta: float) -> Point:
        """Run every decoder at this angle."""
        code, channel, point = self.code, PureStateChannel(theta), Point(theta)
        for variant in self.variants:
            self._decode_bit(variant, channel, point)
        bit_references = {
            HELSTROM: partial(references.helstrom_success, code, channel, self.bit),
            MEASURE_FIRST: partial(references.measure_first_bit_success, code, channel, self.bit),
        }
        point.bit.update(self._within_limits("bit", bit_references))
        if self.block:
            point.block.update(self._within_limits("block", self._block_decoders(channel)))
        return point

    def circuit(self, theta: float) -> BpqmCircuit:
        """The first variant's circuit: for the block if it decodes one, or else for the bit."""
        variant, channel = self.variants[0], PureStateChannel(theta)
        compile_circuit = (
            partial(bpqm.bpqm_block_circuit, order=self.order)
            if self.block and variant.graph is None
            else partial(bpqm.bpqm_bit_circuit, bit=self.bit, graph=variant.graph)
        )
        return compile_circuit(
            self.code,
            channel,
            depth=variant.depth,
            angle_bits=variant.angle_bits,
            cloner=variant.cloner,
        )

    def _decode_bit(self, variant: Variant, channel: PureStateChannel, point: Point) -> None:
        problem = (self.code, channel, self.bit, variant.depth)
        if self.samples is None:
            point.bit[variant.name] = bpqm.bpqm_bit_success(
                *problem, variant.angle_bits, cloner=variant.cloner, graph=variant.graph
            )
            return
        estimate = measured_bpqm(
            *problem,
            samples=self.samples,
            seed=self.seed,
            cloner=variant.cloner,
            graph=variant.graph,
        )
        point.bit[variant.name] = estimate.success
        point.standard_errors[variant.name] = estimate.standard_error

    def _block_decoders(self, channel: PureStateChannel) -> dict[str, Callable[[], float]]:
        block_success = partial(bpqm.bpqm_block_success, self.code, channel, self.order)
        decoders: dict[str, Callable[[], float]] = {
            each.name: partial(
                block_success, each.depth, angle_bits=each.angle_bits, cloner=each.cloner
            )
            for each in self.variants
            if each.graph is None
        }
        decoders[PGM] = partial(references.pgm_success, self.code, channel)
        decoders[MEASURE_FIRST] = partial(
            references.measure_first_block_success, self.code, channel
        )
        return decoders

    def _within_limits(self, task: str, decoders: Mapping[str, Callable[[], float]]) -> Scores:
        scores = {}
        for name, success in decoders.items():
            if f"{name} ({task})" not in self.skipped:
                try:
                    scores[name] = success()
                except TooCostlyError as error:
                    self.skipped[f"{name} ({task})"] = str(error)
        return scores
