"""Ordered-statistics decoding whose candidates are scored by matrix products in torch."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from tnbp.codes import gf2
from tnbp.decoders.bp_osd.options import Search, osd_settings
from tnbp.engine.parity.beliefs import osd_kernel
from tnbp.engine.parity.columns import Presumption, mechanism_weights
from tnbp.learning.torch_bp import Tensor, as_rows, syndrome_bits, to_numpy
from tnbp.problems.problem import DecodingProblem
from tnbp.support.checks import check_entries
from tnbp.support.errors import InputError
from tnbp.support.extras import require
from tnbp.support.progress import progress

_ENTRIES_PER_PRODUCT = 2**22


@dataclass(frozen=True, kw_only=True, eq=False)
class TorchErrors:
    """One row a shot, on the device of the beliefs.

    Attributes:
        errors: (shots, mechanisms) bool, the cheapest candidate.
        costs: its cost, with a gradient to the costs of the mechanisms.
        feasible: False where no error explains the syndrome.
    """

    errors: Tensor
    costs: Tensor
    feasible: Tensor


def torch_osd(
    problem: DecodingProblem,
    syndromes: Any,
    llrs: Any,
    *,
    osd: Search = "sweep",
    osd_order: int = 10,
    costs: Any = None,
) -> TorchErrors:
    """The OSD of `BpOsdDecoder` on any beliefs. Elimination runs on the host, scoring in torch.

    Args:
        problem: The decoding problem.
        syndromes: (shots, detectors) zeros and ones.
        llrs: The beliefs ln(P(0)/P(1)) that order the mechanisms, for all shots or for each.
        osd: The search among candidates: "zero", "sweep" or "exhaustive".
        osd_order: How many mechanisms outside the basis the search combines.
        costs: The price of each mechanism, for all shots or for each. By default ln((1-p)/p).

    Returns:
        The cheapest candidate of each shot, and its cost.

    Raises:
        InputError: If an argument has the wrong shape or is not finite.
        ImportError: If torch is not installed.

    >>> problem = DecodingProblem.from_check_matrix([[1, 1, 0], [0, 1, 1]], priors=0.1)
    >>> torch_osd(problem, [[1, 1]], llrs=[[0.0, 2.0, 1.0]]).errors.tolist()
    [[False, True, False]]
    """
    torch = require("torch")
    fired = syndrome_bits(problem, syndromes)
    settings = osd_settings(problem, osd, osd_order)
    if settings is None:
        raise InputError("osd must be one of 'zero', 'exhaustive', 'sweep', not None")
    shape = (len(fired), problem.num_mechanisms)
    weights = mechanism_weights(problem.priors)
    presumption = Presumption(problem.priors)
    uncertain, presumed = np.isfinite(weights), presumption.presumed
    beliefs = as_rows(llrs, "llrs", shape, like=syndromes).expand(shape)
    given = np.where(uncertain, weights, 0) if costs is None else costs
    prices = as_rows(given, "costs", shape, like=beliefs).expand(shape)
    for name, values in (("llrs", beliefs), ("costs", prices)):
        check_entries(to_numpy(values), to_numpy(values.isfinite()), name, "finite")

    # As in the decoder, mechanisms with p > 1/2 are presumed, and OSD may undo them.
    signs = np.where(presumed, -1.0, 1.0)
    targets = fired ^ presumption.parities(problem.check_matrix)
    columns, possible = problem.check_matrix.tocsc(), np.flatnonzero(uncertain)
    errors, feasible = np.tile(presumed, (len(fired), 1)), np.zeros(len(fired), np.bool_)
    with progress("OSD", len(fired)) as advance:
        for shot, target in enumerate(targets):
            order = possible[np.argsort((to_numpy(beliefs[shot]) * signs)[possible], kind="stable")]
            augmented = scipy.sparse.hstack([columns[:, order], target[:, np.newaxis]])
            reduced, pivots = gf2.row_reduce(augmented)
            feasible[shot] = len(order) not in pivots
            if feasible[shot]:
                own = (prices[shot].detach() * prices.new_tensor(signs))[order]
                errors[shot, order] ^= _cheapest_candidate(reduced, pivots, own, settings)
            advance()
    chosen = torch.as_tensor(errors, device=beliefs.device)
    return TorchErrors(
        errors=chosen,
        costs=(prices * chosen).sum(dim=1),
        feasible=torch.as_tensor(feasible, device=beliefs.device),
    )


def _cheapest_candidate(
    reduced: np.ndarray, pivots: np.ndarray, prices: Tensor, settings: osd_kernel.OsdSettings
) -> np.ndarray:
    """The best error, from the reduced form of [columns | syndrome]."""
    outside = np.setdiff1d(np.arange(len(prices)), pivots)
    solution = reduced[:, -1]
    error = np.zeros(len(prices), np.bool_)
    # Flipping a pivot refunds its price if OSD-0 chose it.
    pivot_prices = prices[pivots] * prices.new_tensor(1.0 - 2.0 * solution)
    best = 0.0
    for columns, patterns in _candidates(outside, settings, len(pivots)):
        changes, extra = prices.new_tensor(reduced[:, columns].T), prices[columns]
        if patterns is not None:
            subsets = prices.new_tensor(patterns)
            changes, extra = subsets @ changes % 2, subsets @ extra
        cost, place = (extra + changes @ pivot_prices).min(dim=0)
        if cost < best:
            best, error[:] = cost.item(), False
            error[columns[int(place) if patterns is None else patterns[int(place)]]] = True
    error[pivots] = (solution + reduced[:, :-1][:, error].sum(axis=1)) % 2
    return error


def _candidates(
    outside: np.ndarray, settings: osd_kernel.OsdSettings, rank: int
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """Batches of columns, with a row for each subset of them to try, or None for each alone."""
    suspects = outside[: settings.order]
    places = np.arange(len(suspects))
    batch = max(1, _ENTRIES_PER_PRODUCT // (1 + rank + len(suspects)))
    if settings.search == osd_kernel.EXHAUSTIVE:
        for start in range(1, 2 ** len(suspects), batch):
            numbers = np.arange(start, min(start + batch, 2 ** len(suspects)))
            yield suspects, (numbers[:, np.newaxis] >> places & 1).astype(np.bool_)
    elif settings.search == osd_kernel.SWEEP:
        for start in range(0, len(outside), batch):
            yield outside[start : start + batch], None
        pairs = np.transpose(np.triu_indices(len(suspects), 1))
        for start in range(0, len(pairs), batch):
            yield suspects, (pairs[start : start + batch, :, np.newaxis] == places).any(axis=1)
