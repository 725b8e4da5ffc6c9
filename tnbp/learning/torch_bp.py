"""Batched, differentiable belief propagation for decoding problems, in torch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tnbp.decoders.base import pack_syndromes
from tnbp.decoders.bp_osd.options import Method, bp_settings
from tnbp.engine.parity.beliefs.bp_kernel import IMPOSSIBLE_LLR, MIN_SUM_LIMIT
from tnbp.engine.parity.columns import mechanism_weights
from tnbp.engine.parity.shots import unpack_rows
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import as_probabilities, as_real_array
from tnbp.support.errors import InputError
from tnbp.support.extras import require

Tensor = Any


@dataclass(frozen=True, kw_only=True, eq=False)
class TorchBeliefs:
    """One row a shot, on the device of the inputs.

    Attributes:
        llrs: (shots, mechanisms) posterior log-likelihood ratios, ln(P(0)/P(1)).
        converged: True where the hard decision `llrs < 0` explains the syndrome.
    """

    llrs: Tensor
    converged: Tensor

    @property
    def probabilities(self) -> Tensor:
        """The posterior probability of each mechanism."""
        return (-self.llrs).sigmoid()


def torch_bp(
    problem: DecodingProblem,
    syndromes: Any,
    *,
    priors: Any = None,
    method: Method = "min-sum",
    scaling: float | Tensor | Literal["adaptive"] = 0.625,
    damping: float | Tensor = 0.0,
    iterations: int = 30,
    stop_early: bool = False,
) -> TorchBeliefs:
    """The parallel BP of `BpOsdDecoder`, with gradients to `priors`, `scaling` and `damping`.

    Args:
        problem: The decoding problem.
        syndromes: (shots, detectors) zeros and ones.
        priors: (mechanisms,) or (shots, mechanisms) probabilities. By default the problem's.
        method: "min-sum" or "sum-product".
        scaling: The factor on min-sum's messages, or "adaptive" for 1 - 2^-iteration.
        damping: The share of each old message that is kept.
        iterations: How many times every message is sent.
        stop_early: Keep each shot's beliefs at its first hard decision that explains the
            syndrome, as the decoder does. Otherwise every shot gets every iteration.

    Returns:
        The beliefs of each shot, on the device of the inputs.

    Raises:
        InputError: If an argument has the wrong shape or is out of range.
        ImportError: If torch is not installed.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 1, 1]], priors=0.1)
    >>> round(torch_bp(problem, [[1]], method="sum-product").llrs[0, 0].item(), 2)
    1.07
    """
    torch = require("torch")
    rule = bp_settings(method, _plain(scaling), _plain(damping), "parallel", iterations, True)
    fired = syndrome_bits(problem, syndromes)
    shape = (len(fired), problem.num_mechanisms)
    chances = as_probabilities(problem.priors if priors is None else to_numpy(priors), "priors")
    if torch.is_tensor(priors):
        prior_llrs = _log_odds(as_rows(priors, "priors", shape, like=syndromes))
    else:  # in float64 on the host, where no prior rounds to 0 or 1
        weights = np.clip(mechanism_weights(chances), -IMPOSSIBLE_LLR, IMPOSSIBLE_LLR)
        prior_llrs = as_rows(weights, "priors", shape, like=syndromes)
    graph = _Graph(problem, prior_llrs.device)
    parities = torch.as_tensor(fired, device=prior_llrs.device).long()
    signs = 1 - 2 * parities[:, graph.detectors]
    combine = _sum_product if rule.sum_product else _min_sum

    beliefs = prior_llrs.expand(len(fired), -1)
    messages = beliefs.new_zeros(signs.shape)
    converged = parities.new_zeros(len(fired), dtype=torch.bool)
    for iteration in range(1, rule.iterations + 1):
        received = (beliefs[:, graph.mechanisms] - messages).clamp(-MIN_SUM_LIMIT, MIN_SUM_LIMIT)
        sent = signs * graph.combine_others(received, combine)
        if not rule.sum_product:
            sent = sent * (1 - 2.0**-iteration if rule.adaptive else scaling)
        messages = damping * messages + (1 - damping) * sent
        updated = prior_llrs.expand(len(fired), -1).index_add(1, graph.mechanisms, messages)
        beliefs = beliefs.where(converged[:, None], updated) if stop_early else updated
        if stop_early or iteration == rule.iterations:
            chosen = (beliefs < 0)[:, graph.mechanisms].long()
            converged = (parities.index_add(1, graph.detectors, chosen) % 2 == 0).all(dim=1)
            if stop_early and converged.all():
                break
    return TorchBeliefs(llrs=beliefs, converged=converged)


def to_numpy(values: Any) -> Any:
    """A tensor's values on the host; anything else as it is. `torch.vmap` adds a first axis."""
    if not require("torch").is_tensor(values):
        return values
    from tnbp.engine.arithmetic.torch_values import read_values

    return read_values(values)


def syndrome_bits(problem: DecodingProblem, syndromes: Any) -> np.ndarray:
    """Validated shots of a validated problem, as (shots, detectors) bytes."""
    if not isinstance(problem, DecodingProblem):
        raise InputError(f"expected a DecodingProblem, not {type(problem).__name__}")
    bits = to_numpy(syndromes)
    if require("torch").is_tensor(syndromes) and bits.shape != syndromes.shape:
        raise InputError("torch.vmap cannot map over syndromes: pass them as one batch")
    packed = pack_syndromes(bits, problem.num_detectors)
    return unpack_rows(packed, problem.num_detectors)


def as_rows(values: Any, name: str, shape: tuple[int, int], *, like: Any) -> Tensor:
    """A float tensor of this shape or of one row's. What is no tensor goes where `like` is."""
    torch = require("torch")
    if not torch.is_tensor(values):
        device = like.device if torch.is_tensor(like) else None
        values = torch.tensor(np.array(as_real_array(values, name), np.float32), device=device)
    if tuple(values.shape) not in (shape, shape[1:]):
        raise InputError(
            f"{name} must have shape {shape} or {shape[1:]}, not {tuple(values.shape)}"
        )
    return values if values.dtype == torch.float64 else values.float()


class _Graph:
    """The edges, in groups of detectors whose degrees round up to the same power of two."""

    def __init__(self, problem: DecodingProblem, device: Any) -> None:
        self._torch = require("torch")
        checks = problem.check_matrix
        degrees = np.diff(checks.indptr)
        widths = 2 ** np.ceil(np.log2(np.maximum(degrees, 2))).astype(np.int64)
        groups = []
        for width in np.unique(widths):
            rows, places = np.flatnonzero(widths == width)[:, np.newaxis], np.arange(width)
            # The padding points one past the last edge, where a certain zero is kept.
            groups.append(
                np.where(places < degrees[rows], checks.indptr[rows] + places, checks.nnz)
            )
        padded = np.concatenate([np.zeros(0, np.int64), *(group.ravel() for group in groups)])

        def indices(values: np.ndarray) -> Tensor:
            return self._torch.as_tensor(values.astype(np.int64), device=device)

        self.mechanisms = indices(checks.indices)
        self.detectors = indices(np.repeat(np.arange(len(degrees)), degrees))
        self._groups = [indices(group) for group in groups]
        self._places = indices(np.argsort(padded)[: checks.nnz])

    def combine_others(self, received: Tensor, combine: Callable[..., Tensor]) -> Tensor:
        """For each edge, the messages on its detector's other edges, combined."""
        padded = self._torch.nn.functional.pad(received, (0, 1), value=MIN_SUM_LIMIT)
        parts = [_leave_one_out(padded[:, group], combine).flatten(1) for group in self._groups]
        return self._torch.cat([received[:, :0], *parts], dim=1)[:, self._places]


def _leave_one_out(values: Tensor, combine: Callable[..., Tensor]) -> Tensor:
    """Up and down a binary tree over the last axis: linear work, and nothing is divided out."""
    pairs = values.unflatten(-1, (values.shape[-1] // 2, 2))
    siblings = pairs.flip(-1)
    if values.shape[-1] > 2:
        outside = _leave_one_out(combine(pairs[..., 0], pairs[..., 1]), combine)
        siblings = combine(siblings, outside[..., None])
    return siblings.flatten(-2)


def _min_sum(left: Tensor, right: Tensor) -> Tensor:
    """The smaller magnitude with the product of the signs, in a form with a gradient at zero."""
    return left.minimum(right).maximum(-left.maximum(right))


def _sum_product(left: Tensor, right: Tensor) -> Tensor:
    """The ratio of the XOR of two bits. Unlike a product of tanh it does not saturate."""
    agree, differ = (left + right).abs(), (left - right).abs()
    return _min_sum(left, right) + (-agree).exp().log1p() - (-differ).exp().log1p()


def _log_odds(chances: Tensor) -> Tensor:
    """ln((1-p)/p), finite and with a zero gradient at p = 0 and p = 1."""
    uncertain = (chances > 0) & (chances < 1)
    safe = chances.where(uncertain, 0.5)
    return ((-safe).log1p() - safe.log()).where(
        uncertain, (1 - 2 * chances.detach()) * IMPOSSIBLE_LLR
    )


def _plain(option: Any) -> Any:
    """The number in a scalar tensor, for validation."""
    values = to_numpy(option)
    return values.flat[0].item() if getattr(option, "shape", None) == () else values
