"""Published failure rates, not measured here, and the figure that sets ours beside them."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker

from tnbp.experiments.statistics import binomial_interval
from tnbp.support.plotting import figure

# Failures a shot on the gross code, with uniform noise and 12 rounds, by p. The sources are
# github.com/astra-decoders/gari-nms, github.com/mg551-duke/p-bit_quantum_decoder,
# github.com/ionq-publications/PriorTiltDecoder and github.com/aleverrier/frontier.
GROSS = {
    "GARI, 24 members": {0.001: 9.0e-8, 0.003: 6.9e-5, 0.004: 7.3e-4, 0.005: 6.3e-3},
    "Annealed Gibbs sampling": {0.003: 2.5e-5, 0.004: 5.5e-4, 0.005: 7.7e-3},
    "Relay-BP": {0.003: 7.1e-5},
    "Frontier, one basis": {0.003: 1.2e-4, 0.004: 1.7e-3, 0.005: 1.4e-2},
}
# With a long beam: benchmarking/sparsify_errors in github.com/quantumlib/tesseract-decoder.
TESSERACT = {
    "surface_d5_p0.001": 5.28e-4,
    "surface_d5_p0.002": 4.65e-3,
    "surface_d7_p0.001": 8.20e-5,
    "surface_d7_p0.002": 1.55e-3,
    "surface_d11_p0.001": 1.24e-6,
    "surface_d11_p0.002": 1.75e-4,
    "color_d5_p0.001": 1.82e-3,
    "color_d7_p0.001": 3.56e-4,
    "color_d9_p0.001": 5.89e-5,
    "color_d9_p0.002": 2.85e-3,
    "bicycle_72_12_6_p0.001": 4.86e-4,
    "bicycle_144_12_12_p0.001": 4.43e-7,
    "bicycle_144_12_12_p0.002": 6.43e-5,
}
# Slow peers fail often enough here to be measured.
RACED, _RACED_TITLE = "stim_surface_d5_p0.008", "Surface code, d = 5, p = 0.008"
_LABELS = {
    "fast": "tnbp fast",
    "map": "tnbp map (exact)",
    "correlated": "PyMatching, correlated",
    "relay": "Relay-BP",
    "tesseract": "Tesseract (beam heuristic)",
}
_GROSS_PREFIX = "gross_uniform_p"
_OURS = "tab:red"
_LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "ncols": 2, "fontsize": 8}


def _rate_and_bars(run: dict[str, Any]) -> tuple[float, float, float]:
    rate = len(run["failed"]) / run["shots"]
    low, high = binomial_interval(len(run["failed"]), run["shots"])
    return rate, rate - low, high - rate


def _draw_gross(axes: Any, results: dict[str, Any]) -> None:
    ours = {
        float(name.removeprefix(_GROSS_PREFIX)): runs["fast"]
        for name, runs in sorted(results.items())
        if name.startswith(_GROSS_PREFIX) and "fast" in runs
    }
    counted = [(noise, *_rate_and_bars(run)) for noise, run in ours.items() if run["failed"]]
    noises, rates, *bars = np.reshape(counted, (-1, 4)).T
    handles = [axes.errorbar(noises, rates, bars, fmt="o-", color=_OURS, label="tnbp fast")]
    for noise, run in ours.items():
        if not run["failed"]:
            limit, label = _rate_and_bars(run)[2], f"tnbp fast: none in {run['shots']:,} shots"
            style = {"uplims": True, "fmt": "_", "ms": 12, "color": _OURS, "label": label}
            handles.append(axes.errorbar([noise], [limit], [0.8 * limit], **style))
    for (name, points), marker, shade in zip(GROSS.items(), "s^Dv", "0129", strict=True):
        style = {"marker": marker, "mfc": "none", "color": f"C{shade}", "lw": 1, "ls": "--"}
        handles += axes.plot(
            list(points), list(points.values()), **style, label=f"{name} (published)"
        )
    axes.set(xscale="log", yscale="log", xlabel="Physical error rate p")
    axes.set(title="Gross code, 12 rounds")
    axes.xaxis.set_major_locator(ticker.MultipleLocator(0.001))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.legend(handles=handles, **_LEGEND_BELOW)


def _draw_race(axes: Any, runs: dict[str, Any]) -> None:
    for (decoder, label), marker, shade in zip(_LABELS.items(), "osv^D", "34725", strict=True):
        if run := runs.get(decoder):
            rate, below, above = _rate_and_bars(run)
            style = {"fmt": marker, "color": f"C{shade}", "label": label}
            axes.errorbar([run["seconds"]], [rate], [[below], [above]], **style)
    axes.set(xscale="log", xlabel="Seconds a shot, on one core", title=_RACED_TITLE)
    axes.set_ylim(bottom=0)
    axes.legend(**_LEGEND_BELOW)


def draw(results: dict[str, Any], path: Path) -> None:
    """Failures against noise on the gross code, and against time on the circuit `RACED`."""
    if RACED not in results:
        raise SystemExit(f"the figure needs the row {RACED}")
    with figure(path, size=(10, 4.6)) as canvas:
        left, right = canvas.subplots(1, 2)
        _draw_gross(left, results)
        _draw_race(right, results[RACED])
        for axes in (left, right):
            axes.set_ylabel("Failures a shot, with 95% intervals")
