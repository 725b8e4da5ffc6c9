"""The classical baseline: measure each output, then decode by successive cancellation."""

from typing import NamedTuple

import numpy as np

from tnbp.quantum.channels.classical import BscMixture
from tnbp.quantum.channels.conversions import Channel, measured
from tnbp.quantum.polar.code import PolarCode, check_polar_code
from tnbp.quantum.polar.rates import DecoderErrorRates, check_blocks, too_costly_exactly
from tnbp.support.checks import check_integer
from tnbp.support.progress import progress

_LOG2_EXACT_OUTPUTS = 24
_OUTPUTS_AT_ONCE = 2**20
_CERTAIN = 1e4  # a log-likelihood ratio that stands for infinity
_ROUNDING = 1e-10


class _Paths(NamedTuple):
    """The decisions on a range of inputs. An exact tie splits a received word into two paths."""

    sources: np.ndarray  # the received word that each path comes from
    shares: np.ndarray  # of that word's probability
    inputs: np.ndarray
    words: np.ndarray  # the polar transform of the inputs


def measure_first_error_rates(
    code: PolarCode, channel: Channel, *, blocks: int | None = None, seed: int = 0
) -> DecoderErrorRates:
    """Simulate a receiver that measures each output, and then decodes classically.

    Each output is measured in its Helstrom basis. The decoder is successive cancellation, and a
    fair coin breaks ties. This is the baseline for `PolarDecoder.error_rates`.

    Args:
        code: The polar code.
        channel: Any symmetric channel, classical or quantum.
        blocks: The number of blocks to sample, at any length. None sums over every received word.
        seed: The random seed.

    Returns:
        The error rates of each message bit and of the block.

    Raises:
        InputError: If an argument is wrong.
        TooCostlyError: If there are too many received words for an exact sum.

    >>> from tnbp.quantum import QubitChannel
    >>> rates = measure_first_error_rates(PolarCode(4, [3]), QubitChannel(0.05, 0.15))
    >>> round(rates.block_error, 5)
    0.00725
    """
    is_free = np.isin(np.arange(check_polar_code(code).n), code.information_set)
    ratios, chances = _outputs(measured(channel))
    random = np.random.default_rng([check_integer(seed, "seed"), 3])
    # With fair ties every codeword fares alike, so the all-zero one is sent.
    if blocks is None:
        _require_room(code.n * np.log2(len(ratios)) + np.log2(code.n))
        received = np.arange(len(ratios) ** code.n)[:, None] // len(ratios) ** np.arange(code.n)
        received %= len(ratios)
        paths = _decode(ratios[received], is_free, None)
        weights = chances[received].prod(axis=1)[paths.sources] * paths.shares
        rates = np.minimum(weights @ _mistakes(paths, is_free), 1)
        return DecoderErrorRates(rates[:-1], float(rates[-1]), None)
    blocks, step = check_blocks(blocks), max(1, _OUTPUTS_AT_ONCE // code.n)
    counts = np.zeros(code.k + 1)
    with progress("Measuring first", blocks) as advance:
        for start in range(0, blocks, step):
            sampled = random.choice(ratios, (min(step, blocks - start), code.n), p=chances)
            counts += _mistakes(_decode(sampled, is_free, random), is_free).sum(axis=0)
            advance(len(sampled))
    return DecoderErrorRates(counts[:-1] / blocks, float(counts[-1] / blocks), blocks)


def _outputs(channel: BscMixture) -> tuple[np.ndarray, np.ndarray]:
    """Each log-likelihood ratio that a zero can arrive as, and its probability."""
    flips, weights = channel.flips, channel.weights
    with np.errstate(divide="ignore"):
        right = np.clip(np.log1p(-flips) - np.log(flips), -_CERTAIN, _CERTAIN)
    ratios, groups = np.unique(np.concatenate([right, -right]), return_inverse=True)
    chances = np.bincount(groups, np.concatenate([weights * (1 - flips), weights * flips]))
    return ratios[chances > 0], chances[chances > 0]


def _require_room(log2_outputs: float) -> None:
    if log2_outputs > _LOG2_EXACT_OUTPUTS:
        raise too_costly_exactly(
            f"2^{log2_outputs:.0f} numbers, past the limit of 2^{_LOG2_EXACT_OUTPUTS}"
        )


def _mistakes(paths: _Paths, is_free: np.ndarray) -> np.ndarray:
    wrong = paths.inputs[:, is_free]
    return np.column_stack([wrong, wrong.any(axis=1)])


def _decode(
    ratios: np.ndarray, is_free: np.ndarray, random: np.random.Generator | None, length: int = 0
) -> _Paths:
    """Decode a part of a code of this `length`. With no `random`, ties are taken both ways."""
    rows, length = np.arange(len(ratios)), length or len(is_free)
    if not is_free.any():
        zeros = np.zeros(ratios.shape, np.bool_)
        return _Paths(rows, np.ones(len(rows)), zeros, zeros)
    if len(is_free) == 1:
        tied = ratios[:, 0] == 0
        if random is not None:
            bits = np.where(tied, random.random(len(rows)) < 0.5, ratios[:, 0] < 0)
            return _Paths(rows, np.ones(len(rows)), bits[:, None], bits[:, None])
        sources = np.concatenate([rows, rows[tied]])
        _require_room(np.log2(len(sources) * length))
        bits = np.concatenate([ratios[:, 0] < 0, tied[tied]])
        return _Paths(sources, 1 - tied[sources] / 2, bits[:, None], bits[:, None])
    even, odd, half = ratios[:, 0::2], ratios[:, 1::2], len(is_free) // 2
    first = _decode(_through_check(even, odd), is_free[:half], random, length)
    even, odd = np.where(first.words, -1, 1) * even[first.sources], odd[first.sources]
    total = np.where(np.abs(even + odd) > _ROUNDING * np.abs(odd), even + odd, 0)
    second = _decode(total, is_free[half:], random, length)
    first = _Paths(*(field[second.sources] for field in first))
    words = np.stack([first.words ^ second.words, second.words], axis=2).reshape(-1, 2 * half)
    inputs = np.hstack([first.inputs, second.inputs])
    return _Paths(first.sources, first.shares * second.shares, inputs, words)


def _through_check(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """2 artanh(tanh(a/2) tanh(b/2)), in a form that keeps its digits for small and large ratios."""
    low, high = np.sort(np.abs([first, second]), axis=0)
    size = low + np.log1p(np.exp(-low - high)) - np.log1p(np.exp(low - high))
    small = low < 1
    size[small] = 2 * np.arctanh(np.tanh(low[small] / 2) * np.tanh(high[small] / 2))
    return np.sign(first) * np.sign(second) * size
