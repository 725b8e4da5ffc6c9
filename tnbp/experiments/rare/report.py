"""Estimates of small failure rates as a table and in sentences."""

import math

from tnbp.experiments.rare.result import FailureRate, FailureRates, LightFailure
from tnbp.experiments.tables import Table
from tnbp.support.timing import duration

_COLUMNS = ["decoder", "rate", "error", "95% interval", "method", "decoded", "time"]


def table(rates: FailureRates) -> Table:
    """The headings, and a row for each decoder."""
    rows = [[label, *_cells(estimate)] for label, estimate in rates.decoders.items()]
    return Table(None, _COLUMNS, rows + [[label, "absent", *[""] * 5] for label in rates.absent])


def _cells(estimate: FailureRate) -> list[str]:
    error = f"±{100 * estimate.relative_error:.2g}%" if estimate.relative_error < 1 else ""
    return [
        _scientific(estimate.rate),
        error if estimate.reliable else "unreliable",
        "..".join(map(_scientific, estimate.interval)),
        estimate.method,
        f"{estimate.decoded:,}",
        duration(estimate.seconds),
    ]


def _scientific(value: float) -> str:
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def findings(rates: FailureRates, *, interrupted: bool = False) -> list[str]:
    """How each figure came about, and everything that qualifies it."""
    sentences = []
    for label, estimate in rates.decoders.items():
        sentences.append(f"{label}: {_origin(estimate)}.")
        if estimate.doubts:
            sentences.append(
                f"{label} is unreliable: {'; '.join(estimate.doubts)}. "
                "Its interval is only what the direct shots prove."
            )
        if not (estimate.reached or interrupted):
            sentences.append(
                f"{label} stopped short of --relative-error: raise --max-shots or --max-seconds."
            )
    return sentences + [f"{label} is absent: {why}" for label, why in rates.absent.items()]


def _origin(estimate: FailureRate) -> str:
    if estimate.method == "direct":
        own = estimate.counts[0] if estimate.counts else None
        counted = f"{own.failures:,} of {own.shots:,} shots failed" if own else "no shot finished"
        why = ", which is cheaper than annealing here" if estimate.reached else ""
        return f"sampled directly{why}; {counted}"
    if not estimate.populations:
        return "a rough figure from the first, small population"
    start = (estimate.guide_curve or estimate.curve)[-1].scale
    guide = "" if estimate.guide is None else f", guided by {estimate.guide}"
    populations = f"{estimate.populations:,} population{'s' * (estimate.populations != 1)}"
    return f"{populations} annealed from {start:.3g} times the noise{guide}"


def lightest_failure(label: str, failure: LightFailure) -> list[str]:
    """An error that a decoder fails on, what the decoder made of it, and its lines in the model."""
    mechanisms = ",".join(map(str, failure.mechanisms)) or "none"
    lines = [
        f"Lightest failure of {label}: mechanisms {mechanisms}, of weight {failure.weight:.2f}."
    ]
    lines += [f"  line {source.line}: {source.text}" for source in failure.lines]
    if (chosen := failure.correction_weight) is not None and math.isfinite(chosen):
        tied = math.isclose(chosen, failure.weight, abs_tol=1e-6)
        kind = "an equally" if tied else "a less" if chosen > failure.weight else "a more"
        lines.append(f"  It chose {kind} likely error, of weight {chosen:.2f}.")
    if failure.corrected_by:
        lines.append(f"  Decoded correctly by {', '.join(failure.corrected_by)}.")
    return lines
