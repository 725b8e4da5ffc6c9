"""From the options of ``tnbp polar`` to the study that they ask for."""

import math
from dataclasses import dataclass

from tnbp.experiments.polar.result import DecoderSweep, DesignStudy, PolarChannel, RateSweep
from tnbp.experiments.polar.run import study_design, sweep_decoder, sweep_rates
from tnbp.quantum.channels.classical import ErasureChannel
from tnbp.quantum.channels.gaussian import GaussianChannel
from tnbp.quantum.channels.pure_state import PureStateChannel
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.polar.code import check_length
from tnbp.quantum.polar.decoder import check_decoder_length
from tnbp.support.errors import InputError

_DEFAULT_DELTA, _DEFAULT_GAMMA = 0.05, 0.15
_DEFAULT_RATE, _DEFAULT_BLOCK_ERROR = 0.5, 0.1
_DEFAULT_SAMPLES = 10_000
# A Gaussian channel starts from hundreds of levels, so exact evolution ends sooner.
_LONGEST_EXACT, _LONGEST_EXACT_GAUSSIAN = 32, 2


@dataclass(frozen=True)
class PolarRequest:
    """The options that say what to compute."""

    length: int
    delta: float | None
    gamma: str | None
    angle: float | None
    photons: float | None
    flip: float | None
    erasure: float | None
    sigma: float | None
    rate: float | None
    block_error: float | None
    bound: str | None
    measure_first: bool
    samples: int | None
    exact: bool
    decode: bool
    blocks: int | None
    frozen: str | None
    sweep: int | None
    seed: int
    threads: int | None

    def run(self) -> DesignStudy | RateSweep | DecoderSweep:
        """Run the design or the sweep."""
        check_length(self.length)
        simulates = self.decode or self.blocks is not None
        is_quantum = not self.measure_first and self.erasure is None and self.sigma is None
        if simulates and is_quantum:
            check_decoder_length(self.length)
        if self.sweep is None:
            untargeted = self.rate is None and self.block_error is None
            return study_design(
                self._channel(),
                self.length,
                rate=_DEFAULT_RATE if untargeted else self.rate,
                block_error=self.block_error,
                bound=self.bound,
                measure_first=self.measure_first,
                frozen_values=self._frozen_values(),
                samples=self._samples(),
                simulate=simulates,
                blocks=self.blocks,
                seed=self.seed,
                threads=self.threads,
            )
        swept = self._delta(), self.length, self.sweep
        if not simulates:
            return sweep_rates(
                *swept,
                block_error=_DEFAULT_BLOCK_ERROR if self.block_error is None else self.block_error,
                samples=self._samples(),
                seed=self.seed,
                threads=self.threads,
            )
        if self.block_error is not None or self.samples is not None:
            raise InputError("a sweep of the decoder takes neither --block-error nor --samples")
        return sweep_decoder(*swept, blocks=self.blocks, seed=self.seed, threads=self.threads)

    def _delta(self) -> float:
        return _DEFAULT_DELTA if self.delta is None else self.delta

    def _samples(self) -> int | None:
        longest = _LONGEST_EXACT if self.sigma is None else _LONGEST_EXACT_GAUSSIAN
        if self.samples is None and not self.exact and self.length > longest:
            return _DEFAULT_SAMPLES
        return self.samples

    def _channel(self) -> PolarChannel:
        if self.erasure is not None:
            return ErasureChannel(self.erasure)
        if self.sigma is not None:
            return GaussianChannel(self.sigma)
        angle = self.angle
        if self.photons is not None:
            angle = float(PureStateChannel.from_photons(self.photons).theta)
        if angle is not None or self.flip is not None:
            return QubitChannel.from_angle(math.pi / 2 if angle is None else angle, self.flip or 0)
        if self.gamma is None:
            return QubitChannel(self._delta(), _DEFAULT_GAMMA if self.delta is None else 0)
        try:
            gamma = complex(self.gamma.replace(" ", ""))
        except ValueError:
            raise InputError(
                f"--gamma must be a number, such as 0.1 or 0.1+0.05j, not {self.gamma!r}"
            ) from None
        return QubitChannel(self._delta(), gamma if gamma.imag else gamma.real)

    def _frozen_values(self) -> int | list[int]:
        digits = "0" if self.frozen is None else self.frozen.replace(",", "").replace(" ", "")
        if not digits or set(digits) - {"0", "1"}:
            raise InputError(f"--frozen must be bits, such as 1 or 1011, not {self.frozen!r}")
        return int(digits) if len(digits) == 1 else [int(digit) for digit in digits]
