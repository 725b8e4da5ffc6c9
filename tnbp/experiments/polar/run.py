"""Sweeps of a qubit channel's γ from 0, a BSC, to its largest value, a pure state."""

import math
from dataclasses import dataclass

import numpy as np

from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.polar.code import PolarCode
from tnbp.quantum.polar.decoder import PolarDecoder
from tnbp.quantum.polar.design import PolarDesign, design_polar_code
from tnbp.quantum.polar.evolution import polar_error_rates
from tnbp.support.progress import progress


@dataclass(frozen=True)
class RateSweep:
    """The rates that meet a block-error target under each bound."""

    gammas: list[float]
    union_bound_rates: list[float]
    quantum_bound_rates: list[float]
    measure_first_rate: float


@dataclass(frozen=True, eq=False)
class DecoderSweep:
    """Error rates (γ, bit), given the earlier bits, from density evolution and from the decoder."""

    gammas: list[float]
    predicted: np.ndarray
    simulated: np.ndarray
    standard_errors: np.ndarray


def sweep_rates(
    delta: float,
    length: int,
    *,
    points: int,
    block_error: float,
    samples: int | None,
    seed: int,
    threads: int | None,
) -> RateSweep:
    """Design a code at each γ. Measuring first gives the same BSC at all of them: γ = 0."""
    gammas, classical, quantum = _gammas(delta, points), [], []
    with progress("Designs", points) as advance:
        for gamma in gammas:
            design = design_polar_code(
                QubitChannel(delta, gamma),
                length,
                block_error=block_error,
                bound="classical",
                samples=samples,
                seed=seed,
                threads=threads,
            )
            cautious = PolarDesign.from_error_rates(design.error_rates, block_error=block_error)
            classical.append(design.code.rate)
            quantum.append(cautious.code.rate)
            advance()
    return RateSweep(gammas, classical, quantum, measure_first_rate=classical[0])


def sweep_decoder(
    delta: float, length: int, *, points: int, blocks: int | None, seed: int, threads: int | None
) -> DecoderSweep:
    """Run the decoder at each γ, beside exact density evolution."""
    gammas, predicted, runs = _gammas(delta, points), [], []
    with progress("Decoders", points) as advance:
        for point, gamma in enumerate(gammas):
            channel = QubitChannel(delta, gamma)
            decoder = PolarDecoder(PolarCode(length, []), channel, threads=threads)
            runs.append(decoder.synthetic_error_rates(blocks=blocks, seed=seed * points + point))
            predicted.append(polar_error_rates(channel, length))
            advance()
    simulated = np.array([run.values for run in runs])
    standard_errors = np.array([run.standard_errors for run in runs])
    return DecoderSweep(gammas, np.array(predicted), simulated, standard_errors)


def _gammas(delta: float, points: int) -> list[float]:
    delta = QubitChannel(delta, 0).delta
    return np.linspace(0, math.sqrt(delta * (1 - delta)), points).tolist()
