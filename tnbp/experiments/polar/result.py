"""What the studies of polar codes found: a design, or a sweep over γ."""

import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tnbp.experiments.polar import plots
from tnbp.quantum.channels.classical import ErasureChannel
from tnbp.quantum.channels.gaussian import GaussianChannel
from tnbp.quantum.channels.symmetric import QubitChannel
from tnbp.quantum.polar.design import PolarDesign
from tnbp.quantum.polar.rates import DecoderErrorRates

PolarChannel = QubitChannel | ErasureChannel | GaussianChannel

_CHANNEL_FIGURES = ("helstrom_error", "holevo_capacity", "measure_first_capacity")
_DECODER_FIGURES = (
    *("exact", "blocks", "block_error", "block_standard_error"),
    *("bit_errors", "bit_standard_errors"),
)


@dataclass(frozen=True, eq=False)
class DesignStudy:
    """A design, and if they were simulated the quantum `decoder` and the classical `baseline`."""

    channel: PolarChannel
    design: PolarDesign
    measure_first: bool
    shows_quantum_bound: bool
    samples: int | None
    seed: int
    decoder: DecoderErrorRates | None
    baseline: DecoderErrorRates | None

    @property
    def title(self) -> str:
        code, measured = self.design.code, ", measured first" * self.measure_first
        return f"({code.n}, {code.k}) polar code for {self._described()[0]}{measured}"

    def to_dict(self) -> dict[str, Any]:
        """The study as plain values, for JSON."""
        design, code, rates = self.design, self.design.code, self.design.error_rates
        figures = {name: getattr(self.channel, name) for name in _CHANNEL_FIGURES}
        simulated = {"decoder": self.decoder, "measure_first_decoder": self.baseline}
        return {
            "channel": self._described()[1] | figures,
            "measure_first": self.measure_first,
            "length": code.n,
            "information_bits": code.k,
            "rate": code.rate,
            "exact": rates.exact,
            "samples": None if rates.exact else self.samples,
            "seed": self.seed,
            "union_bound": design.union_bound,
            "union_bound_standard_error": design.union_bound_standard_error,
            "quantum_union_bound": design.quantum_union_bound,
            **{
                key: run and {name: _plain(getattr(run, name)) for name in _DECODER_FIGURES}
                for key, run in simulated.items()
            },
            "information_set": code.information_set.tolist(),
            "frozen_values": code.frozen_values.tolist(),
            "error_rates": rates.values.tolist(),
            "standard_errors": rates.standard_errors.tolist(),
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """The synthetic channels' error rates in decoding order, and sorted."""
        rates, used = self.design.error_rates.values, self.design.code.information_set
        plots.plot_design(path, rates, used, self.title)

    def _described(self) -> tuple[str, dict[str, float]]:
        channel = self.channel
        if isinstance(channel, ErasureChannel):
            return f"erasure probability {channel.probability:g}", {"erasure": channel.probability}
        if isinstance(channel, GaussianChannel):
            return f"Gaussian noise of sigma = {channel.sigma:g}", {"sigma": channel.sigma}
        delta, gamma = channel.delta, channel.gamma
        parameters = {"delta": delta, "gamma": gamma.real, "gamma_imaginary": gamma.imag}
        return f"delta = {delta:g}, gamma = {gamma:g}", parameters


@dataclass(frozen=True)
class RateSweep:
    """The rates that meet a block-error target under each bound."""

    length: int
    delta: float
    block_error: float
    samples: int | None
    seed: int
    gammas: list[float]
    union_bound_rates: list[float]
    quantum_bound_rates: list[float]
    measure_first_rate: float

    @property
    def title(self) -> str:
        return (
            f"Rates at length {self.length}, delta = {self.delta:g}, "
            f"block error {self.block_error:g}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The sweep as plain values, for JSON."""
        return asdict(self)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """The rates against γ."""
        rates = self.union_bound_rates, self.quantum_bound_rates, self.measure_first_rate
        plots.plot_rate_sweep(path, self.gammas, *rates, self.title)


@dataclass(frozen=True, eq=False)
class DecoderSweep:
    """Error rates (γ, bit), given the earlier bits, from density evolution and from the decoder."""

    length: int
    delta: float
    blocks: int | None
    seed: int
    gammas: list[float]
    predicted: np.ndarray
    simulated: np.ndarray
    standard_errors: np.ndarray

    @property
    def title(self) -> str:
        source = "exact" if self.blocks is None else f"{self.blocks} blocks"
        return f"Length {self.length}, delta = {self.delta:g}, decoder: {source}"

    def to_dict(self) -> dict[str, Any]:
        """The sweep as plain values, for JSON."""
        return {name: _plain(value) for name, value in asdict(self).items()}

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Each bit's error rate against γ."""
        rates = self.predicted, self.simulated, self.standard_errors
        plots.plot_decoder_sweep(path, self.gammas, *rates, self.title)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value
