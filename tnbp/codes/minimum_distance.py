"""A code's exact distance."""

import numpy as np

from tnbp.codes.css import CssCode
from tnbp.codes.linear import LinearCode
from tnbp.codes.sectors import sector
from tnbp.engine.parity.distance.effort import Effort
from tnbp.engine.parity.distance.model import DistanceModel
from tnbp.engine.parity.distance.solver import DistanceSearch, tighten
from tnbp.engine.planning.limits import Limits, check_limits
from tnbp.support.advice import advised
from tnbp.support.checks import check_choice
from tnbp.support.errors import InputError, TooCostlyError
from tnbp.support.threads import resolve_threads

_AFFORDABLE = Limits(flops=1e12)


def distance(
    code: CssCode | LinearCode, *, errors: str | None = None, limits: Limits = _AFFORDABLE
) -> int:
    """The weight of the lightest error that passes every check and changes the encoded state.

    `tnbp.distance_bounds` gives that error too, and gives bounds where this function refuses.

    Args:
        code: A classical or a CSS code.
        errors: "x" or "z" to count only that kind, or None for both.
        limits: What the search may spend. A flop is one of its steps, of about a nanosecond.

    Returns:
        The exact distance.

    Raises:
        InputError: If the code encodes nothing.
        TooCostlyError: If the limits do not suffice. The message gives the bounds so far.

    >>> from tnbp import codes
    >>> distance(codes.hamming_code(3)), distance(codes.code_by_name("bicycle:144"))
    (3, 12)
    """
    threads = resolve_threads(check_limits(limits).threads)
    effort = Effort(np.random.default_rng(0), threads, limits.memory)
    searches = [DistanceSearch(model, effort) for model in distance_models(code, errors).values()]
    tighten(searches, effort, flops=limits.flops)
    lower, upper = min(each.lower for each in searches), min(each.upper for each in searches)
    if lower < upper:
        raise advised(
            TooCostlyError,
            f"the distance is at least {lower} and at most {upper}, and settling it would take "
            f"over {limits.flops:.3g} flops",
            python="pass limits=Limits(flops=...) to spend more, or call tnbp.distance_bounds "
            "with seconds=... for bounds and a witness",
            flags="",
        )
    return int(upper)


def distance_models(code: CssCode | LinearCode, errors: str | None) -> dict[str, DistanceModel]:
    """The checks and logicals for each kind of error that counts."""
    check_choice(errors, "errors", (None, "x", "z"))
    kinds = errors or ("xz" if isinstance(code, CssCode) else "x")
    sectors = {kind: sector(code, kind) for kind in kinds}
    if code.k == 0:
        raise InputError("a code with k = 0 encodes nothing, so it has no distance")
    return {kind: DistanceModel.of(*part) for kind, part in sectors.items()}
