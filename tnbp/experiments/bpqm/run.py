"""BPQM beside the optimal and the measure-first decoders, over a range of channel angles."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from tnbp.codes.linear import LinearCode
from tnbp.experiments.bpqm.result import HELSTROM, MEASURE_FIRST, PGM, BpqmStudy, Point, Scores
from tnbp.experiments.bpqm.variants import Variant
from tnbp.quantum.bpqm import decoding as bpqm
from tnbp.quantum.bpqm.circuit import BpqmCircuit, GateCounts
from tnbp.quantum.bpqm.measured import measured_bpqm
from tnbp.quantum.bpqm.simulation import require_simulable
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.optimal import success as references
from tnbp.support.advice import command_text
from tnbp.support.errors import TooCostlyError

# A block circuit past this cost takes seconds at each angle, so it waits for all other figures.
_SLOW = 2**34
_COST_A_SECOND = 1e10


class SlowBlock(NamedTuple):
    """A variant whose block circuit takes long to run."""

    variant: Variant
    qubits: int
    cost: int

    def __str__(self) -> str:
        return (
            f"its circuit on {self.qubits} qubits takes {self.cost:.0e} operations an angle, "
            f"roughly {self.cost / _COST_A_SECOND:.0f} s"
        )


@dataclass
class Comparison:
    """The decoders to compare on one code. With `samples`, the bit is decoded by measured BPQM.

    The bit's success is always given for a variant that was asked for. Any other figure that is
    past a limit is left out, and `skipped` says why. With a `flip` the outputs are mixed states.
    """

    code: LinearCode
    variants: Sequence[Variant]
    bit: int = 0
    order: Sequence[int] | None = None
    block: bool = True
    flip: float = 0.0
    samples: int | None = None
    seed: int = 0
    registers: bool = False
    skipped: dict[str, str] = field(default_factory=dict)
    slow: list[SlowBlock] = field(default_factory=list)

    def at(self, theta: float) -> Point:
        """Run every decoder at this angle, but for the slow blocks."""
        code, pure = self.code, PureStateChannel(theta)
        point = Point(theta, float(pure.photons))
        channel = QubitChannel.from_angle(theta, self.flip) if self.flip else pure
        for variant in self.variants:
            decode = partial(self._bit_success, variant, channel, point.standard_errors)
            if variant.is_asked_for:
                point.bit[variant.name] = decode()
            else:
                point.bit.update(self._within_limits("bit", {variant.name: decode}))
        bit_references = {HELSTROM: partial(references.helstrom_success, code, pure, self.bit)}
        if isinstance(channel, QubitChannel):
            # Measured first, mixed states give the same bits as some pure state does.
            pure, bit_references = PureStateChannel(math.asin(1 - 2 * channel.helstrom_error)), {}
        bit_references[MEASURE_FIRST] = partial(
            references.measure_first_bit_success, code, pure, self.bit
        )
        point.bit.update(self._within_limits("bit", bit_references))
        if self.block:
            point.block.update(self._within_limits("block", self._block_decoders(pure)))
        return point

    def set_slow_blocks_aside(self, theta: float) -> None:
        """Fill `slow`. A circuit's cost is the same at every angle."""
        for variant in self.variants if self.block else ():
            if variant.graph is not None or self.code.k == 1:
                continue  # it decodes no block, or needs no circuit for it
            try:
                require_simulable(self.code.k)
                circuit = self._block_circuit(variant, PureStateChannel(theta))
                block = SlowBlock(variant, circuit.qubits, circuit.cost())
            except TooCostlyError as error:
                self.skipped[f"{variant.name} (block)"] = command_text(error)
                continue
            if block.cost > _SLOW and variant.depth is not None and not variant.is_asked_for:
                advice = f"{block}: pass --depth {variant.depth} to run it"
                self.skipped[f"{variant.name} (block)"] = advice
            elif block.cost > _SLOW:
                self.slow.append(block)

    def with_block(self, point: Point, variant: Variant) -> Point:
        """The point with a slow block filled in."""
        scores = point.block | {
            variant.name: self._block_success(variant, PureStateChannel(point.theta))
        }
        names = [*(each.name for each in self.variants), PGM, MEASURE_FIRST]
        return replace(point, block={name: scores[name] for name in names if name in scores})

    def circuit(self, variant: Variant, theta: float) -> BpqmCircuit:
        """The variant's circuit: for the block if it decodes one, or else for the bit."""
        channel = PureStateChannel(theta)
        if self.block and variant.graph is None:
            return self._block_circuit(variant, channel, registers=self.registers)
        return bpqm.bpqm_bit_circuit(
            self.code,
            channel,
            self.bit,
            variant.depth,
            angle_bits=variant.angle_bits,
            cloner=variant.cloner,
            graph=variant.graph,
            registers=self.registers,
        )

    def gate_counts(self, theta: float) -> dict[str, GateCounts]:
        """The size of the circuit of each variant that was asked for."""
        asked_for = (variant for variant in self.variants if variant.is_asked_for)
        return {variant.name: self.circuit(variant, theta).gate_counts() for variant in asked_for}

    def study(
        self, points: Sequence[Point], gates: Mapping[str, GateCounts], *, by_photons: bool
    ) -> BpqmStudy:
        """The result so far."""
        sizes, skipped = (self.code.n, self.code.k), dict(self.skipped)
        return BpqmStudy(*sizes, self.bit, self.flip, by_photons, tuple(points), skipped, gates)

    def _bit_success(
        self, variant: Variant, channel: PureStateChannel | QubitChannel, standard_errors: Scores
    ) -> float:
        problem = (self.code, channel, self.bit, variant.depth)
        if self.samples is None:
            return bpqm.bpqm_bit_success(
                *problem, variant.angle_bits, cloner=variant.cloner, graph=variant.graph
            )
        estimate = measured_bpqm(
            *problem,
            samples=self.samples,
            seed=self.seed,
            cloner=variant.cloner,
            graph=variant.graph,
        )
        standard_errors[variant.name] = estimate.standard_error
        return estimate.success

    def _block_circuit(
        self, variant: Variant, channel: PureStateChannel, *, registers: bool = False
    ) -> BpqmCircuit:
        problem = (self.code, channel, self.order, variant.depth)
        return bpqm.bpqm_block_circuit(
            *problem, angle_bits=variant.angle_bits, cloner=variant.cloner, registers=registers
        )

    def _block_success(self, variant: Variant, channel: PureStateChannel) -> float:
        problem = (self.code, channel, self.order, variant.depth)
        return bpqm.bpqm_block_success(
            *problem, angle_bits=variant.angle_bits, cloner=variant.cloner
        )

    def _block_decoders(self, channel: PureStateChannel) -> dict[str, Callable[[], float]]:
        waiting = [block.variant for block in self.slow]
        decoders: dict[str, Callable[[], float]] = {
            each.name: partial(self._block_success, each, channel)
            for each in self.variants
            if each.graph is None and each not in waiting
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
                    self.skipped[f"{name} ({task})"] = command_text(error)
        return scores
