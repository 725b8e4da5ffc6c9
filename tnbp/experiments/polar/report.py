"""The studies of polar codes as tables and sentences."""

import numpy as np

from tnbp.experiments.polar.result import DecoderSweep, DesignStudy, RateSweep
from tnbp.experiments.tables import Table
from tnbp.quantum.polar.rates import DecoderErrorRates

_LISTED_CHANNELS = 32


def channel_table(study: DesignStudy, *, list_all: bool) -> Table:
    """A row for each synthetic channel, or of a long code for those nearest to the cut."""
    code, rates, title = study.design.code, study.design.error_rates, study.title
    positions, values = np.arange(code.n), rates.values
    if code.n > _LISTED_CHANNELS and not list_all:
        title += "\nThe worst information channels and the best frozen ones; --all lists all."
        used, frozen = (p[np.argsort(values[p])] for p in (code.information_set, code.frozen_set))
        positions = np.concatenate([used[-5:], frozen[:5]])
    roles = dict(zip(code.frozen_set, (f"frozen to {v}" for v in code.frozen_values), strict=True))
    columns = {
        "channel": [str(position) for position in positions],
        "use": [roles.get(position, "information") for position in positions],
        "error rate": [f"{value:.6g}" for value in values[positions]],
    }
    if not rates.exact:
        columns["standard error"] = [f"{error:.2g}" for error in rates.standard_errors[positions]]
    for name, run in _simulated(study).items():
        cells = map(_estimate, run.bit_errors, run.bit_standard_errors)
        by_position = dict(zip(code.information_set, cells, strict=True))
        columns[f"{name} bit error"] = [by_position.get(position, "") for position in positions]
    return Table(title, list(columns), list(zip(*columns.values(), strict=True)))


def summary(study: DesignStudy) -> str:
    """The figures of the whole code, one a line."""
    design, samples = study.design, f"{study.samples} samples, seed {study.seed}"
    lines = {
        "density evolution": "exact" if design.error_rates.exact else samples,
        "rate": f"{design.code.rate:.6g}",
        "Holevo capacity": f"{study.channel.holevo_capacity:.6g}",
        "measure-first capacity": f"{study.channel.measure_first_capacity:.6g}",
        "union bound": _estimate(design.union_bound, design.union_bound_standard_error),
    }
    if study.shows_quantum_bound:
        lines["quantum union bound"] = _estimate(
            design.quantum_union_bound, 4 * design.union_bound_standard_error
        )
    for name, run in _simulated(study).items():
        source = "exact" if run.exact else f"{run.blocks} blocks"
        estimate = _estimate(run.block_error, run.block_standard_error)
        lines[f"{name} block error"] = f"{estimate} ({source})"
    width = max(map(len, lines)) + 2
    return "\n".join(f"{name:<{width}}{value}" for name, value in lines.items())


def rate_table(sweep: RateSweep) -> Table:
    rows = zip(sweep.gammas, sweep.union_bound_rates, sweep.quantum_bound_rates, strict=True)
    return Table(
        sweep.title + (f", {sweep.samples} samples" if sweep.samples else ""),
        ["gamma", "union bound", "quantum bound", "measure first"],
        [[f"{cell:.4f}" for cell in (*row, sweep.measure_first_rate)] for row in rows],
    )


def decoder_table(sweep: DecoderSweep) -> Table:
    rows = [
        [
            f"{sweep.gammas[point]:.4f}",
            bit,
            f"{sweep.predicted[point, bit]:.6g}",
            _estimate(sweep.simulated[point, bit], sweep.standard_errors[point, bit]),
        ]
        for point in range(len(sweep.gammas))
        for bit in range(sweep.length)
    ]
    return Table(sweep.title, ["gamma", "bit", "density evolution", "decoder"], rows)


def _simulated(study: DesignStudy) -> dict[str, DecoderErrorRates]:
    runs = {"decoder's": study.decoder, "measure-first": study.baseline}
    return {name: run for name, run in runs.items() if run is not None}


def _estimate(value: float, standard_error: float) -> str:
    uncertain = standard_error > 1e-12 * value
    return f"{value:.4g} +- {standard_error:.2g}" if uncertain else f"{value:.6g}"
