"""An ensemble's thresholds as a table."""

import math

from tnbp.experiments.ensemble.result import EnsembleStudy
from tnbp.experiments.tables import Table
from tnbp.quantum.density.threshold import EnsembleThreshold

_LABELS = {
    "erasure": "erasure (probability)",
    "bsc": "BSC (flip probability)",
    "gaussian": "Gaussian (sigma)",
    "pure": "pure state (angle)",
    "photons": "optical BPSK (photons)",
}


def threshold_table(study: EnsembleStudy) -> Table:
    rows = [[_LABELS[name], *_cells(found)] for name, found in study.thresholds.items()]
    rows += [
        [f"angle {angle:.4f} (flip probability)", *_cells(found)]
        for angle, found in study.curve.items()
    ]
    return Table(
        f"{study.ensemble!r}, design rate {study.ensemble.rate:.4g}, {study.rule}",
        ["channel", "threshold", "standard error", "capacity limit"],
        rows,
    )


def _cells(found: EnsembleThreshold) -> list[str]:
    def number(value: float) -> str:
        return "none" if math.isnan(value) else f"{value:.5f}"

    error = "exact" if found.exact else number(found.standard_error)
    return [number(found.value), error, number(found.capacity_limit)]
