"""Rare failure rates and error budgets: their cost, their coverage, and counts beside them."""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim

import tnbp
from benchmarks.rare_channels import (
    every_kind_of_noise,
    exact_channels,
    exact_circuit_rate,
    exact_sensitivities,
)
from benchmarks.rare_exact import Tabulated, exact_rate, small_problems
from benchmarks.report import argument_parser, duration, print_markdown, timed
from benchmarks.workloads import load_circuit
from tnbp import codes, noise
from tnbp.decoders.registry import make_decoder
from tnbp.experiments.budget.run import error_budget
from tnbp.experiments.models import problem_of
from tnbp.experiments.rare.result import FailureRate
from tnbp.experiments.rare.run import failure_rate
from tnbp.problems.gates import circuit_of

# The model, the decoder and the wanted relative error.
_TIMED = {
    "colour-map": ("colour 7", "map", 0.1),
    "d7-map": ("surface 7", "map", 0.1),
    "d7-matching": ("surface 7", "matching", 0.1),
    "d11-correlated": ("surface 11", "correlated", 0.25),
    "d11-map": ("surface 11", "map", 0.25),
    "d11-bposd": ("surface 11", "bposd", 0.25),
    "gross-map": ("gross, one basis", "map", 0.3),
    "gross-fast": ("gross", "fast", 0.3),
}
_PARTS = (*_TIMED, "coverage", "agreement", "cultivation", "budget-time", "budget-coverage")
_DIRECT_SHOTS = 200_000
_DIRECT_SECONDS = 0.3


def _model(name: str, data: Path | None) -> Any:
    if name.startswith("surface"):
        return noise.stim_circuit("rotated-surface", int(name.split()[1]), 0.001)
    if data is None:
        raise SystemExit(f"the {name} circuit needs --data")
    if name == "cultivation":
        return (data / "circuits" / "cultivation_d3.stim").read_text()
    circuit = load_circuit(
        "color_d7_p0.001" if name == "colour 7" else "gross_uniform_p0.001", data
    )
    return problem_of(circuit).one_basis()[0] if name.endswith("one basis") else circuit


def _figure(estimate: FailureRate) -> str:
    trust = "" if estimate.reliable else f" (unreliable: {'; '.join(estimate.doubts)})"
    return f"{estimate.rate:.2e} ± {estimate.relative_error:.0%}{trust}"


def _direct_seconds(model: Any, decoder: str, estimate: FailureRate, threads: int) -> float:
    """What plain sampling would take for the same error, from the time of its first shots."""
    built = make_decoder(decoder, problem_of(model), threads=threads)
    shots, seconds = 64, 0.0
    while seconds < _DIRECT_SECONDS and shots < _DIRECT_SHOTS:
        shots *= 4
        scores = tnbp.compare(model, decoders={"it": built}, shots=shots).decoders
        seconds = scores["it"].seconds
    return seconds / shots / (estimate.rate * estimate.relative_error**2)


def _timed_rows(parts: list[str], options: Any) -> Iterator[list[object]]:
    for part in parts:
        name, decoder, error = _TIMED[part]
        model = _model(name, options.data)
        limits = {"max_seconds": options.max_seconds, "seed": options.seed}
        estimate = failure_rate(
            model, decoder, relative_error=error, threads=options.threads, **limits
        )
        known = estimate.populations > 1 and estimate.rate
        direct = _direct_seconds(model, decoder, estimate, options.threads) if known else None
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
        yield [
            f"{name}, p = 0.001",
            decoder + (f", guided by {estimate.guide}" if estimate.guide else ""),
            _figure(estimate),
            "{:.2e}..{:.2e}".format(*estimate.interval),
            estimate.populations or "counted",
            f"{estimate.decoded:,}",
            duration(estimate.seconds),
            "" if direct is None else f"{direct:.2g} s",
            f"{megabytes:.0f} MB",
        ]


def _coverage_rows(seeds: int) -> Iterator[list[object]]:
    for name, (problem, decoder) in small_problems().items():
        table = Tabulated(problem, decoder)
        circuit = circuit_of(problem)
        exact = exact_circuit_rate(exact_channels(circuit), table) if circuit else exact_rate(table)
        options: Any = {"relative_error": 0.2, "method": "annealing", "threads": 1}
        runs = [failure_rate(problem, table, seed=seed, **options) for seed in range(seeds)]
        covered = sum(run.reliable and run.interval[0] <= exact <= run.interval[1] for run in runs)
        ratios = np.array([run.rate / exact for run in runs])
        yield [
            name,
            decoder,
            f"{exact:.3e}",
            f"{covered} of {seeds}",
            sum(not run.reliable for run in runs),
            f"{ratios.mean():.3f} ± {ratios.std() / np.sqrt(seeds):.3f}",
        ]


def _agreement_rows(options: Any) -> Iterator[list[object]]:
    colour = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=3, after_clifford_depolarization=0.001
    )
    bicycle = noise.code_capacity(codes.code_by_name("bicycle:72"), 0.006)
    for name, model, decoder in (
        ("surface 5, p = 0.0015", noise.stim_circuit("rotated-surface", 5, 0.0015), "bposd"),
        ("colour 5, p = 0.001", colour, "map"),
        ("bicycle [[72, 12, 6]], code capacity, p = 0.006", bicycle, "bposd"),
    ):
        settings = {"seed": options.seed, "threads": options.threads}
        annealed = failure_rate(model, decoder, relative_error=0.15, method="annealing", **settings)
        shots = 1000 if options.quick else int(100 / annealed.rate)
        direct = tnbp.compare(model, decoders=[decoder], shots=shots, **settings).decoders[decoder]
        counted = f"{direct.rate:.2e} ({direct.failures} of {shots:,})"
        yield [name, decoder, _figure(annealed), f"{annealed.decoded:,}", counted]


def _cultivation_rows(options: Any) -> Iterator[list[object]]:
    settings = {"postselect": "all", "seed": options.seed, "threads": options.threads}
    for factor, shots in (1, 0), (5, 10_000 if options.quick else 20_000_000):
        text = _model("cultivation", options.data)
        circuit = stim.Circuit(text.replace("(0.001)", f"({factor / 1000})"))
        limits = {"method": "annealing", "max_seconds": options.max_seconds}
        estimate, counted = failure_rate(circuit, "map", **limits, **settings), ""
        if shots:
            score = tnbp.compare(circuit, decoders="map", shots=shots, **settings).decoders["map"]
            counted = f"{score.rate:.2e} ({score.failures} of {score.shots:,})"
        kept = f"{estimate.kept_share:.1%}"
        yield [factor / 1000, kept, _figure(estimate), duration(estimate.seconds), counted]


def _budget_time_rows(options: Any) -> Iterator[list[object]]:
    circuit = _model("surface 7", None)
    settings = {"relative_error": options.budget_error, "max_seconds": options.max_seconds}
    settings |= {"seed": options.seed, "threads": options.threads}
    error_budget(
        noise.stim_circuit("rotated-surface", 3, 0.001), method="annealing", max_shots=10**5
    )
    alone, alone_seconds = timed(lambda: failure_rate(circuit, "map", **settings))
    yield ["failure_rate", _figure(alone), f"{alone.decoded:,}", duration(alone_seconds), ""]
    budget, seconds = timed(lambda: error_budget(circuit, "map", **settings))
    rate, ratio = budget.failure_rate, f"{seconds / alone_seconds:.2f}"
    yield ["error_budget", _figure(rate), f"{rate.decoded:,}", duration(seconds), ratio]


def _budget_coverage_rows(seeds: int) -> Iterator[list[object]]:
    for name, circuit, method in (
        ("every kind of noise, p = 0.03", every_kind_of_noise(0.03), "direct"),
        ("every kind of noise, p = 0.0001", every_kind_of_noise(0.0001), "annealing"),
        ("repetition 5, p = 0.03", _memory("repetition", 5, 0.03), "direct"),
        ("repetition 5, p = 0.001", _memory("repetition", 5, 0.001), "annealing"),
        ("surface 3, p = 0.0002", _memory("rotated-surface", 3, 0.0002), "annealing"),
    ):
        table, channels = Tabulated(problem_of(circuit), "bposd"), exact_channels(circuit)
        for by in "gate", "qubit":
            exact = exact_sensitivities(channels, table, by)
            options: Any = {"by": by, "relative_error": 0.1, "method": method, "threads": 1}
            runs = [error_budget(circuit, table, seed=seed, **options) for seed in range(seeds)]
            covered = [
                sum(run.intervals[group][0] <= value <= run.intervals[group][1] for run in runs)
                for group, value in exact.items()
            ]
            share = f"{np.mean(covered) / seeds:.1%}"
            yield [name, method, by, len(exact), share, f"{min(covered)} of {seeds}"]


def _memory(family: str, distance: int, rate: float) -> stim.Circuit:
    return noise.stim_circuit(family, distance, rate, rounds=2)


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=list(_TIMED))
    parser.add_argument("--max-seconds", type=float, default=1200, help="for each timed part")
    parser.add_argument("--seeds", type=int, default=200, help="for the coverage")
    parser.add_argument("--budget-error", type=float, default=0.1, help="for the budget's time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    if options.quick:
        options.max_seconds, options.seeds = min(options.max_seconds, 2), 3
    if parts := [part for part in options.parts if part in _TIMED]:
        columns = ["Model", "Decoder", "Failures a shot", "95% interval", "Populations", "Decoded"]
        columns += ["Time", "Direct decoding, projected", "Peak memory so far"]
        print_markdown("Rare failures", columns, _timed_rows(parts, options))
    if "coverage" in options.parts:
        columns = ["Problem", "Decoder", "Exact", "Covered", "Unreliable", "Mean over exact"]
        print_markdown("Coverage of the 95% interval", columns, _coverage_rows(options.seeds))
    if "agreement" in options.parts:
        columns = ["Model", "Decoder", "Annealed", "Decoded", "Direct"]
        print_markdown("Beside direct counts", columns, _agreement_rows(options))
    if "cultivation" in options.parts:
        columns = ["p", "Kept", "Failures a kept shot", "Time", "Counted"]
        print_markdown(
            "Cultivation, all detectors post-selected", columns, _cultivation_rows(options)
        )
    if "budget-time" in options.parts:
        columns = ["Function", "Failures a shot", "Decoded", "Time", "Ratio"]
        print_markdown("The budget of surface d = 7, with MAP", columns, _budget_time_rows(options))
    if "budget-coverage" in options.parts:
        columns = ["Circuit", "Method", "By", "Groups", "Covered", "The worst group"]
        print_markdown("Coverage of sensitivities", columns, _budget_coverage_rows(options.seeds))


if __name__ == "__main__":
    main()
