"""Failure rates too small to sample: their cost, their coverage, and direct counts beside them."""

import resource
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim

import tnbp
from benchmarks.rare_exact import Tabulated, exact_rate, small_problems
from benchmarks.report import argument_parser, duration, print_markdown
from benchmarks.workloads import load_circuit
from tnbp import codes, noise
from tnbp.decoders.registry import make_decoder
from tnbp.experiments.models import problem_of
from tnbp.experiments.rare.result import FailureRate
from tnbp.experiments.rare.run import failure_rate

# The model, the decoder and the wanted relative error.
_TIMED = {
    "d7-map": ("surface 7", "map", 0.1),
    "d7-matching": ("surface 7", "matching", 0.1),
    "d11-correlated": ("surface 11", "correlated", 0.25),
    "d11-map": ("surface 11", "map", 0.25),
    "d11-bposd": ("surface 11", "bposd", 0.25),
    "gross-map": ("gross", "map", 0.3),
}
_PARTS = (*_TIMED, "coverage", "agreement")
_DIRECT_SHOTS = 200_000
_DIRECT_SECONDS = 0.3


def _model(name: str, data: Path | None) -> Any:
    if name != "gross":
        return noise.stim_circuit("rotated-surface", int(name.split()[1]), 0.001)
    if data is None:
        raise SystemExit("the gross code needs --data")
    circuit = load_circuit("gross_uniform_p0.001", data)
    return tnbp.DecodingProblem.from_circuit(circuit).one_basis()[0]


def _figure(estimate: FailureRate) -> str:
    trust = "" if estimate.reliable else " (unreliable)"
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
            estimate.populations,
            f"{estimate.decoded:,}",
            duration(estimate.seconds),
            "" if direct is None else f"{direct:.2g} s",
            f"{megabytes:.0f} MB",
        ]


def _coverage_rows(seeds: int) -> Iterator[list[object]]:
    for name, (problem, decoder) in small_problems().items():
        table = Tabulated(problem, decoder)
        exact = exact_rate(table)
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


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=list(_TIMED))
    parser.add_argument("--max-seconds", type=float, default=1200, help="for each timed part")
    parser.add_argument("--seeds", type=int, default=200, help="for the coverage")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=2)
    options = parser.parse_args()
    if options.quick:
        options.max_seconds, options.seeds = min(options.max_seconds, 2), 3
    if timed := [part for part in options.parts if part in _TIMED]:
        columns = ["Model", "Decoder", "Failures a shot", "Populations", "Decoded", "Time"]
        columns += ["Direct decoding, projected", "Peak memory so far"]
        print_markdown("Rare failures", columns, _timed_rows(timed, options))
    if "coverage" in options.parts:
        columns = ["Problem", "Decoder", "Exact", "Covered", "Unreliable", "Mean over exact"]
        print_markdown("Coverage of the 95% interval", columns, _coverage_rows(options.seeds))
    if "agreement" in options.parts:
        columns = ["Model", "Decoder", "Annealed", "Decoded", "Direct"]
        print_markdown("Beside direct counts", columns, _agreement_rows(options))


if __name__ == "__main__":
    main()
