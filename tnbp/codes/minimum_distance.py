"""A code's exact distance, by contraction in the min-plus semiring."""

import math
from collections.abc import Iterator
from dataclasses import replace

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.sectors import Sector, sector
from tnbp.engine.model.factors import Factor, ParityFactor
from tnbp.engine.network import Network
from tnbp.engine.planning.limits import Limits, check_limits
from tnbp.support.advice import advised, cause_of
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.progress import progress

_AFFORDABLE = Limits(flops=1e12)
# The semiring takes negative logarithms, so a bit costs 1 when it is set.
_HAMMING_WEIGHT = (1.0, math.exp(-1))


def distance(
    code: CssCode | LinearCode, *, errors: str | None = None, limits: Limits = _AFFORDABLE
) -> int:
    """The weight of the lightest error that passes every check and changes the encoded state.

    `errors` is "x" or "z" to count only that kind. The flops of `limits` are shared among the
    contractions, of which there is one for each logical operator.

    Args:
        code: A classical or a CSS code.
        errors: "x", "z", or None for both kinds.
        limits: What all the contractions together may spend.

    Returns:
        The exact distance.

    Raises:
        InputError: If the code encodes nothing.
        TooCostlyError: If the limits do not suffice.

    >>> from tnbp import codes
    >>> distance(codes.hamming_code(3)), distance(codes.toric_code(4))
    (3, 4)
    """
    check_choice(errors, "errors", (None, "x", "z"))
    kinds = errors or ("xz" if isinstance(code, CssCode) else "x")
    sectors = [sector(code, kind) for kind in kinds]
    count = code.k * len(sectors)
    if count == 0:
        raise InputError("a code with k = 0 encodes nothing, so it has no distance")
    share = replace(check_limits(limits), flops=max(1, limits.flops / count))
    lightest = code.n
    with progress("Distance", count) as advance:
        for network in (network for part in sectors for network in _logical_errors(part)):
            lightest = min(lightest, _least_weight(network, share, count))
            advance()
    return lightest


def _logical_errors(part: Sector) -> Iterator[Network]:
    """For each logical operator, the network of the undetected errors that flip it."""
    weights = [Factor((bit,), _HAMMING_WEIGHT) for bit in range(part.checks.shape[1])]
    checks = [ParityFactor(bits, 0) for bits in part.checks.tolil().rows]
    for bits in part.logicals.tolil().rows:
        yield Network([*weights, *checks, ParityFactor(bits, 1)])


def _least_weight(network: Network, limits: Limits, count: int) -> int:
    try:
        return round(float(network.contract("min-plus", limits=limits)))
    except TooCostlyError as error:
        cost = cause_of(error)
        raise advised(
            TooCostlyError,
            f"the exact distance shares its limits among {count} contractions, and {cost}",
            python="pass limits=Limits(flops=..., memory=...) to spend more",
            flags="",
        ) from error
