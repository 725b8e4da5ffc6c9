"""Design a polar code and simulate it, or sweep γ from 0, a BSC, up to a pure state."""

import math

import numpy as np

from tnbp.experiments.polar.result import DecoderSweep, DesignStudy, PolarChannel, RateSweep
from tnbp.quantum.channels.conversions import is_classical
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.polar.code import PolarCode
from tnbp.quantum.polar.decoder import PolarDecoder
from tnbp.quantum.polar.design import PolarDesign, design_polar_code
from tnbp.quantum.polar.evolution import polar_error_rates
from tnbp.quantum.polar.measure_first import measure_first_error_rates
from tnbp.support.progress import progress


def study_design(
    channel: PolarChannel,
    length: int,
    *,
    rate: float | None,
    block_error: float | None,
    bound: str | None,
    measure_first: bool,
    frozen_values: int | list[int],
    samples: int | None,
    simulate: bool,
    blocks: int | None,
    seed: int,
    threads: int | None,
) -> DesignStudy:
    """Design a code. A simulation runs the quantum decoder, if there is one, and the baseline."""
    found = design_polar_code(
        channel,
        length,
        rate=rate,
        block_error=block_error,
        bound=bound,
        measure_first=measure_first,
        samples=samples,
        seed=seed,
        threads=threads,
    )
    code = PolarCode(length, found.code.information_set, frozen_values=frozen_values)
    decoder = baseline = None
    if simulate and isinstance(channel, QubitChannel) and not measure_first:
        decoder = PolarDecoder(code, channel, threads=threads).error_rates(blocks=blocks, seed=seed)
    if simulate:
        baseline = measure_first_error_rates(code, channel, blocks=blocks, seed=seed)
    is_quantum = bound == "quantum" or not (measure_first or is_classical(channel))
    design = PolarDesign(code, found.error_rates)
    return DesignStudy(channel, design, measure_first, is_quantum, samples, seed, decoder, baseline)


def sweep_rates(
    delta: float,
    length: int,
    points: int,
    *,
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
    return RateSweep(
        length, delta, block_error, samples, seed, gammas, classical, quantum, classical[0]
    )


def sweep_decoder(
    delta: float, length: int, points: int, *, blocks: int | None, seed: int, threads: int | None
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
    return DecoderSweep(
        length, delta, blocks, seed, gammas, np.array(predicted), simulated, standard_errors
    )


def _gammas(delta: float, points: int) -> list[float]:
    delta = QubitChannel(delta, 0).delta
    return np.linspace(0, math.sqrt(delta * (1 - delta)), points).tolist()
