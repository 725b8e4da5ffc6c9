"""Maximum likelihood: the pruned sweep, its confidence, and `ml` against MAP and Relay-BP.

Run: python -m benchmarks.ml [--data DIR] [--parts PART ...]
The part "exact" runs only on request. Compression has its own benchmark, `benchmarks.compressed`.
"""

import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tnbp
from benchmarks import ml_exact
from benchmarks.peers import relay_peer
from benchmarks.report import argument_parser, duration, print_markdown, timed
from benchmarks.workloads import load_circuit, stim_surface
from tnbp import DecodingProblem, DecodingResult, MapDecoder, MlDecoder
from tnbp.experiments.statistics import paired_p_value
from tnbp.problems.noise import code_capacity

Rows = Iterator[Sequence[object]]

_PEER_SHOTS = 50


class Options(NamedTuple):
    data: Path | None
    quick: bool
    seed: int

    def shots(self, full: int) -> int:
        return max(full // 50, 20) if self.quick else full


class Sample(NamedTuple):
    problem: DecodingProblem
    syndromes: np.ndarray
    flips: np.ndarray


class Run(NamedTuple):
    result: DecodingResult
    failed: np.ndarray
    seconds: float  # a shot
    peak: str


def sample(problem: DecodingProblem, shots: int, seed: int) -> Sample:
    syndromes, flips, _ = problem.to_dem().compile_sampler(seed=seed).sample(shots)
    return Sample(problem, syndromes, flips)


def run(decoder: tnbp.Decoder, workload: Sample) -> Run:
    """Memory is traced on the first shots, after they have compiled what is needed."""
    decoder.decode_batch(workload.syndromes[:4])
    tracemalloc.start()
    decoder.decode_batch(workload.syndromes[:4])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result, seconds = timed(partial(decoder.decode_batch, workload.syndromes))
    failed = (result.observables != workload.flips).any(axis=1)
    return Run(result, failed, seconds / len(failed), f"{peak / 1e6:.1f} MB")


def paired(ours: np.ndarray, theirs: np.ndarray) -> str:
    won, lost = int((theirs & ~ours).sum()), int((ours & ~theirs).sum())
    return f"{won}, {lost} (p = {paired_p_value(lost, won):.2g})"


def states_rows(options: Options) -> Rows:
    for distance, noise, shots in ((5, 0.005, 20_000), (7, 0.007, 2000)):
        problem = DecodingProblem.from_circuit(stim_surface(distance, noise))
        workload = sample(problem, options.shots(shots), options.seed)
        name, reference = f"stim surface d={distance}, p={noise}", None
        for max_states in (None, 16, 64, 256):
            build = partial(MlDecoder, max_states=max_states) if max_states else MapDecoder
            ours = run(build(problem, threads=1), workload)
            versus = "" if reference is None else paired(ours.failed, reference)
            reference = ours.failed if reference is None else reference
            label = f"max_states={max_states}" if max_states else "MAP"
            failures = f"{ours.failed.sum()} of {len(ours.failed):,}"
            yield name, label, failures, versus, duration(ours.seconds), ours.peak


def _hard_problems(data: Path | None) -> Iterator[tuple[str, DecodingProblem, int]]:
    for name, code in (
        ("rotated d=11", tnbp.codes.rotated_surface_code(11)),
        ("rotated d=25", tnbp.codes.rotated_surface_code(25)),
        ("planar d=13", tnbp.codes.surface_code(13)),
    ):
        yield f"{name}, 15% depolarising", code_capacity(code, 0.15, errors="depolarizing"), 200
    for distance, shots in ((5, 3000), (9, 300)):
        problem = DecodingProblem.from_circuit(stim_surface(distance, 0.01))
        yield f"stim surface d={distance}, p=0.01", problem, shots
    if data is None:
        return
    name = "bicycle_72_12_6_p0.003"
    yield name, DecodingProblem.from_circuit(load_circuit(name, data)), 150
    colour = DecodingProblem.from_circuit(load_circuit("color_d7_p0.001", data))
    yield "color_d7_p0.001, priors × 3", colour.with_priors(3 * colour.priors), 300


def map_rows(options: Options) -> Rows:
    for name, problem, shots in _hard_problems(options.data):
        workload = sample(problem, options.shots(shots), options.seed)
        decoder = MlDecoder(problem, max_states="auto", threads=1)
        ours, theirs = run(decoder, workload), run(MapDecoder(problem, threads=1), workload)
        yield (
            name,
            decoder.method,
            f"{ours.failed.sum()}, {theirs.failed.sum()} of {len(ours.failed):,}",
            paired(ours.failed, theirs.failed),
            f"{duration(ours.seconds)}, {duration(theirs.seconds)}",
        )


def gross_rows(options: Options) -> Rows:
    """The peer takes about a second a shot. So it is timed on the first shots, and our own
    implementation of the same algorithm gives the failures on all.
    """
    if options.data is None:
        yield "needs --data", "", "", "", ""
        return
    circuit = load_circuit("gross_uniform_p0.005", options.data)
    problem = DecodingProblem.from_circuit(circuit).one_basis()[0]
    workload = sample(problem, options.shots(2000), options.seed)
    peer = relay_peer(problem.check_matrix, problem.priors)
    first = workload.syndromes[: 2 if options.quick else _PEER_SHOTS].astype(np.uint8)
    errors, seconds = timed(partial(peer.decode_batch, first))
    flips = (problem.observables @ errors.T).T % 2
    failed, seconds = (flips != workload.flips[: len(first)]).any(axis=1), seconds / len(first)
    yield "relay-bp", f"{failed.sum()} of {len(first)}", duration(seconds), "", ""
    decoders = {
        "RelayBpDecoder": tnbp.RelayBpDecoder(problem, threads=1),
        "max_states=2048": MlDecoder(problem, max_states=2048, threads=1),
    }
    for name, decoder in decoders.items():
        ours = run(decoder, workload)
        failures = f"{ours.failed.sum()} of {len(ours.failed):,}"
        yield name, failures, duration(ours.seconds), f"{seconds / ours.seconds:.1f}×", ours.peak


def confidence_rows(options: Options) -> Rows:
    problem = DecodingProblem.from_circuit(stim_surface(5, 0.008, 25))
    workload = sample(problem, options.shots(20_000), options.seed)
    result, failed, _, _ = run(MlDecoder(problem, max_states="auto", threads=1), workload)
    assert result.confidence is not None
    for least, most in ((0, 1), (0, 0.7), (0.7, 0.9), (0.9, 0.99), (0.99, 0.999), (0.999, 1)):
        shots = (least < result.confidence) & (result.confidence <= most)
        if shots.any():
            means = result.confidence[shots].mean(), 1 - failed[shots].mean()
            yield f"{least} to {most}", f"{shots.sum():,}", *(f"{mean:.4f}" for mean in means)


_TABLES: dict[str, tuple[str, list[str], Callable[[Options], Rows]]] = {
    "states": (
        "The pruned sweep as its states grow",
        ["Circuit", "Decoder", "Failures", "Won, lost against MAP", "A shot", "Peak memory"],
        states_rows,
    ),
    "map": (
        "`ml` against `map`",
        ["Problem", "Method", "Failures of each", "Won, lost", "A shot of each"],
        map_rows,
    ),
    "gross": (
        "The gross code in one basis, p=0.005",
        ["Decoder", "Failures", "A shot", "Speed against relay-bp", "Peak memory"],
        gross_rows,
    ),
    "confidence": (
        "Confidence of `ml`: stim surface d=5, 25 rounds, p=0.008",
        ["Confidence", "Shots", "Mean confidence", "Share right"],
        confidence_rows,
    ),
}


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--parts", nargs="+", choices=[*_TABLES, "exact"], default=list(_TABLES))
    arguments = parser.parse_args()
    if "exact" in arguments.parts:  # first, so that the peak memory of the process is its own
        ml_exact.print_tables(arguments.quick, arguments.seed)
    options = Options(arguments.data, arguments.quick, arguments.seed)
    for part, (title, columns, rows) in _TABLES.items():
        if part in arguments.parts:
            print_markdown(title, columns, rows(options))


if __name__ == "__main__":
    main()
