"""Decoding a classical code from a soft channel's log-likelihood ratios.

The signs give a hard decision, and its syndrome goes to an ordinary decoder. The size w of a ratio
is the cost of flipping its bit, which a decoder takes as the prior 1 / (1 + e^w).

Such priors underflow for large w, and equal 1/2 for tiny w. But the lightest flips do not depend
on the unit of w. So a block whose answer lies outside the range that priors resolve is decoded
again, in a unit that suits that answer.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.names import classical_code_by_name
from tnbp.decoders.base import Decoder
from tnbp.decoders.registry import DecoderLike, DecoderSpec
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_real_array
from tnbp.support.errors import InputError
from tnbp.support.progress import progress

# Sizes up to the knee reach the decoder unchanged. Larger ones are squeezed to less than 700.
_KNEE = 500.0
_SQUEEZE = 30.0
_FINEST = 1e-4  # an answer of only smaller flips is too close to a decoder's own tolerances
_COMFORTABLE = 10.0  # what a change of unit makes of the heaviest flip
_UNRESOLVED = 1e-8  # of the heaviest flip: a decoder may take smaller sizes for ties
_MOST_ATTEMPTS = 8
_ENTRIES_PER_BATCH = 2**21
_UNUSED_PRIOR = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class DecodedBlocks:
    """What `decode_llrs` found, with a row for each block.

    Attributes:
        codewords: (blocks, n) uint8. Where not `feasible`, the decoder's last guess.
        feasible: False where no codeword was found that agrees with the certain bits.
        exact: True only where the codeword is proved to be a most likely one.
        weights: the sum of the ratios' sizes over the bits where the word goes against their
            sign. Of two codewords, the lighter is the more likely.
    """

    codewords: np.ndarray
    feasible: np.ndarray
    exact: np.ndarray
    weights: np.ndarray


def decode_llrs(
    code: Any, llrs: Any, decoder: DecoderLike = "map", *, threads: int | None = None
) -> DecodedBlocks:
    """Find the codeword that was sent, from the log-likelihood ratio of each bit.

    Args:
        code: a `LinearCode`, its check matrix, or a name such as "golay:24".
        llrs: (blocks, n) values of ln P(y|0)/P(y|1), so that a positive one favours 0. An infinite
            one is certain, and 0 is an erased or punctured bit. A vector is a batch of one.
        decoder: any that takes priors for each shot, in a form that `compare` takes. "map" is what
            coding theory calls maximum-likelihood decoding.
        threads: how many the decoder may use. By default all cores.

    Returns:
        The codewords, and which of them are valid and proved.

    Raises:
        InputError: for a NaN, a wrong shape, a quantum code, or a decoder that takes no priors.
        TooCostlyError: if the code is past the decoder's limits.

    >>> result = decode_llrs("repetition:3", [[0.5, 0.5, -2.0], [0.0, 0.0, math.inf]])
    >>> result.codewords.tolist(), result.exact.tolist()
    ([[1, 1, 1], [0, 0, 0]], [True, True])
    """
    code = _as_linear_code(code)
    ratios = _checked_ratios(llrs, code.n)
    soft = _SoftDecoder(code, DecoderSpec.of(decoder), threads)
    step, parts = max(1, _ENTRIES_PER_BATCH // code.n), []
    with progress("Decoding", len(ratios)) as advance:
        for start in range(0, max(1, len(ratios)), step):
            parts.append(soft.decode(ratios[start : start + step].astype(np.float64, copy=False)))
            advance(len(parts[-1].codewords))
    fields = {name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])}
    return DecodedBlocks(**fields)


def _as_linear_code(code: Any) -> LinearCode:
    """A classical code, from itself, its name or its check matrix."""
    if isinstance(code, CssCode):
        raise InputError("a soft channel carries a classical code, and this is a quantum one")
    if isinstance(code, str):
        return classical_code_by_name(code)
    return code if isinstance(code, LinearCode) else LinearCode(code)


def _checked_ratios(llrs: Any, n: int) -> np.ndarray:
    given = as_real_array(llrs, "llrs")
    if given.dtype.kind == "b":
        raise InputError("llrs must be log-likelihood ratios, not truth values")
    ratios = given.reshape(-1, n) if given.shape in ((0,), (n,)) else given
    if ratios.ndim != 2 or ratios.shape[1] != n:
        hint = ": transpose it" if ratios.ndim == 2 and len(ratios) == n else ""
        raise InputError(f"llrs must have shape (blocks, {n}), not {given.shape}{hint}")
    if np.isnan(ratios).any():
        block, bit = np.argwhere(np.isnan(ratios))[0]
        raise InputError(f"llrs[{block}, {bit}] is NaN: give an unknown bit the ratio 0")
    return ratios


def channel_problem(code: LinearCode, *, with_message: bool) -> DecodingProblem:
    """The problem whose mechanisms flip the code's bits. Each block brings its own priors.

    The message's bits determine the codeword. As observables they serve a decoder that returns no
    errors, but finding them takes an elimination.
    """
    bits = scipy.sparse.identity(code.n, np.uint8, "csr")
    observables = bits[list(code.information_set)] if with_message else None
    return DecodingProblem.from_check_matrix(code.check_matrix, _UNUSED_PRIOR, observables)


def syndromes_of(checks: scipy.sparse.csr_matrix, words: np.ndarray) -> np.ndarray:
    """The parities of each row of bools."""
    # Sums of bytes wrap around at 256, which keeps their parity.
    return np.asarray((checks @ words.view(np.uint8).T).T & 1)


def flip_priors(ratios: np.ndarray) -> np.ndarray:
    """The chance that each hard decision is wrong: 0 only for an infinite ratio."""
    sizes = np.abs(ratios)
    if sizes.max(initial=0) > _KNEE:
        large = sizes > _KNEE
        sizes[large] = _KNEE + _SQUEEZE * np.log1p(np.log1p((sizes[large] - _KNEE) / _SQUEEZE))
    # In place, since fresh memory costs more than the arithmetic.
    odds = np.exp(sizes, out=sizes)
    odds += 1
    return np.asarray(np.reciprocal(odds, out=odds))


def _build(spec: DecoderSpec, problem: DecodingProblem, threads: int | None) -> Decoder:
    decoder = spec.build(problem, threads=threads, rebuild=True)
    if not decoder.takes_priors:
        raise InputError(
            f"{spec.label} takes no priors for each shot, so it cannot use a soft channel: "
            "choose one that does, such as map, bposd or bp"
        )
    return decoder


class _Answers(NamedTuple):
    flips: np.ndarray  # (blocks, n) bool: the bits that go against the hard decision
    feasible: np.ndarray
    exact: np.ndarray


class _SoftDecoder:
    """A decoder built for a code, which takes validated ratios."""

    def __init__(self, code: LinearCode, spec: DecoderSpec, threads: int | None) -> None:
        self._checks = code.check_matrix
        self._systematic: LinearCode | None = None
        self.decoder = _build(spec, channel_problem(code, with_message=False), threads)
        nothing = np.zeros(self._checks.shape[0], np.uint8)
        if self.decoder.decode(nothing, priors=self.decoder.problem.priors).errors is None:
            self._systematic = LinearCode(self._checks)
            self.decoder = _build(spec, channel_problem(code, with_message=True), threads)

    def decode(self, ratios: np.ndarray) -> DecodedBlocks:
        """The codewords of (blocks, n) float64 ratios."""
        hard, sizes = ratios < 0, np.abs(ratios)
        flips, feasible, exact = self._decode(hard, sizes)
        with np.errstate(over="ignore"):
            weights = np.where(flips, sizes, 0).sum(axis=1)
        return DecodedBlocks(
            codewords=(hard ^ flips).view(np.uint8), feasible=feasible, exact=exact, weights=weights
        )

    def _decode(self, hard: np.ndarray, sizes: np.ndarray) -> _Answers:
        units = _first_units(sizes)
        best, heaviest = self._attempt(hard, sizes, units)
        blocks = np.arange(len(sizes))
        for _ in range(_MOST_ATTEMPTS):
            seen = _in_units(heaviest, units)
            misfit = (heaviest > 0) & ((seen > _KNEE) | (seen < _FINEST))
            if not misfit.any():
                break
            blocks, units = blocks[misfit], heaviest[misfit]
            again, heaviest = self._attempt(hard[blocks], sizes[blocks], units)
            best.exact[blocks] = again.exact
            _keep_lighter(best, again, blocks, sizes)
        self._settle_small_ratios(hard, sizes, best)
        return best

    def _attempt(
        self, hard: np.ndarray, sizes: np.ndarray, units: np.ndarray
    ) -> tuple[_Answers, np.ndarray]:
        """The decoder's answers, and the heaviest flip of each that is feasible."""
        is_scaled = (units != _COMFORTABLE).any()
        priors = flip_priors(_in_units(sizes, units[:, np.newaxis]) if is_scaled else sizes)
        result = self.decoder.decode_batch(syndromes_of(self._checks, hard), priors=priors)
        if self._systematic is None:
            assert result.errors is not None
            flips = result.errors.toarray().astype(np.bool_)
        else:
            message = hard[:, list(self._systematic.information_set)] ^ result.observables
            flips = self._systematic.encode(message).view(np.bool_) ^ hard
        heaviest = np.where(flips, sizes, 0).max(axis=1)
        feasible = result.feasible & (heaviest < np.inf)
        # Squeezing only lowers costs, so a proof holds for an answer that flips no squeezed bit.
        exact = feasible & (_in_units(heaviest, units) <= _KNEE)
        exact &= False if result.exact is None else result.exact
        return _Answers(flips, feasible, exact), np.where(feasible, heaviest, 0)

    def _settle_small_ratios(self, hard: np.ndarray, sizes: np.ndarray, best: _Answers) -> None:
        """Let the ratios that vanish beside a flipped one break ties, and decide their own bits."""
        if not sizes.size or sizes.min() >= _UNRESOLVED * sizes.max():
            return
        heaviest = np.where(best.flips, sizes, 0).max(axis=1, keepdims=True)
        small = (sizes < _UNRESOLVED * heaviest) & best.feasible[:, np.newaxis]
        if not len(blocks := np.flatnonzero((small & (sizes > 0)).any(axis=1))):
            return
        small, hard, own, heaviest = small[blocks], hard[blocks], sizes[blocks], heaviest[blocks]
        vanishing = np.where(small, own, 0)
        raised = vanishing / vanishing.max(axis=1, keepdims=True) * (_FINEST * heaviest)
        again, _ = self._attempt(hard, np.where(small, raised, own), heaviest[:, 0])
        _keep_lighter(best, again, blocks, sizes)
        held = best.flips[blocks] & ~small
        again = self._decode(hard ^ held, np.where(small, own, np.inf))
        _keep_lighter(best, again._replace(flips=again.flips | held), blocks, sizes)
        best.exact[blocks] &= again.exact


def _first_units(sizes: np.ndarray) -> np.ndarray:
    """For each block, the size that the decoder is to see as `_COMFORTABLE`.

    Sum-product depends on the unit, so it changes only where nearly all sizes are out of range.
    """
    units = np.full(len(sizes), _COMFORTABLE)
    largest = sizes.max(axis=1)
    blocks = np.flatnonzero((largest > _KNEE) | (largest < _FINEST))
    rising = np.sort(sizes[blocks], axis=1)
    erased, finite = (rising == 0).sum(axis=1), np.isfinite(rising).sum(axis=1)
    blocks, rising, erased, finite = (a[erased < finite] for a in (blocks, rising, erased, finite))
    rows = np.arange(len(blocks))
    low, high = rising[rows, erased + (finite - erased) // 10], rising[rows, finite - 1]
    is_large = (low > _KNEE / _COMFORTABLE) & (high > _KNEE)
    units[blocks] = np.select([is_large, high < _FINEST], [low, high], _COMFORTABLE)
    return units


def _in_units(sizes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """No finite size becomes a certainty."""
    with np.errstate(over="ignore"):
        seen = np.minimum(sizes / units * _COMFORTABLE, np.finfo(np.float64).max)
    return np.where(sizes < np.inf, seen, np.inf)


def _keep_lighter(best: _Answers, again: _Answers, blocks: np.ndarray, sizes: np.ndarray) -> None:
    """Weights are compared without rounding, so that small sizes decide where large ones cancel."""
    differs = again.feasible & (again.flips != best.flips[blocks]).any(axis=1)
    for block, flips in zip(blocks[differs], again.flips[differs], strict=True):
        changed = flips != best.flips[block]
        terms = np.where(flips, sizes[block], -sizes[block])[changed]
        may_overflow = np.abs(terms).max() > 1e290
        if math.fsum(terms * 2.0**-40 if may_overflow else terms) < 0:
            best.flips[block] = flips
