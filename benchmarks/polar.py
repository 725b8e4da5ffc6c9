"""Paired-measurement nodes against batched eigh, polar design, and the polar decoder."""

import functools
import resource
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp import quantum
from tnbp.quantum.density.evolution import SampledEvolution
from tnbp.quantum.density.rules import PairedRule

CHANNEL = quantum.QubitChannel(0.05, 0.15)
SAMPLES = 10_000
X, Z = np.array([[0.0, 1.0], [1.0, 0.0]]), np.diag([1.0, -1.0])
PARTS = ("nodes", "design", "decoder", "thresholds")
Row = list[str]


def population_pairs() -> tuple[np.ndarray, np.ndarray]:
    """The pairs that meet at a node in the middle of a polar design."""
    rule = PairedRule()
    evolution = SampledEvolution(rule, SAMPLES, [0])
    density = evolution.start([CHANNEL])
    for node in [rule.check, rule.bit] * 3:
        density = evolution.combine(node, density, density)
    first, second = evolution.pair(density, density)
    return first[0], second[0]


def joint_differences(first: np.ndarray, second: np.ndarray, name: str) -> np.ndarray:
    """W(0) - W(1) of each pair's combined channel."""

    def outputs(atoms: np.ndarray) -> np.ndarray:
        contrast, coherence = atoms[:, 1, None, None], atoms[:, 2, None, None]
        return np.stack([np.eye(2) + coherence * X + sign * contrast * Z for sign in (1, -1)]) / 2

    inputs = Z if name == "bit" else (np.eye(2) - X) / 2
    return np.einsum("xy,xkab,ykcd->kacbd", inputs, outputs(first), outputs(second)).reshape(
        -1, 4, 4
    )


def mean_seconds(work: Callable[[], object], seconds: float) -> float:
    work()
    calls, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        work()
        calls += 1
    return elapsed / calls


def node_rows(seconds: float) -> Iterator[Row]:
    rule, pairs = PairedRule(), population_pairs()
    for name, node in (("check", rule.check), ("bit", rule.bit)):
        matrices, outcomes = joint_differences(*pairs, name), node(*pairs)
        ours = mean_seconds(functools.partial(node, *pairs), seconds) / SAMPLES
        peer = mean_seconds(functools.partial(np.linalg.eigh, matrices), seconds) / SAMPLES
        # An outcome's probability times its contrast is an eigenvalue.
        weights = (pairs[0][:, 0] * pairs[1][:, 0])[:, None]
        values = np.sort((outcomes[:, 0] * outcomes[:, 1]).reshape(-1, 2) / weights)
        gap = np.abs(values - np.linalg.eigvalsh(matrices)[:, 2:]).max()
        yield [name, duration(ours), duration(peer), f"{gap:.0e}", f"{peer / ours:.0f}×"]


def design(length: int, samples: int, threads: int | None) -> quantum.PolarDesign:
    return quantum.design_polar_code(
        CHANNEL, length, block_error=0.1, samples=samples, threads=threads
    )


def design_rows(quick: bool) -> Iterator[Row]:
    samples, longest = (400, 4096) if quick else (SAMPLES, 65_536)
    design(8, samples, 1)
    for length, threads in ((1024, 1), (longest // 16, None), (longest, None)):
        found, seconds = timed(functools.partial(design, length, samples, threads))
        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
        work = [f"{length:,}", f"{samples:,}", str(threads or "all")]
        yield [*work, f"{found.code.rate:.3f}", duration(seconds), f"{peak:.0f} MB"]


def decoder_rows(quick: bool) -> Iterator[Row]:
    def run(code: quantum.PolarCode, blocks: int | None) -> quantum.DecoderErrorRates:
        return quantum.PolarDecoder(code, CHANNEL, threads=1).error_rates(blocks=blocks)

    short = quantum.PolarCode(8, [3, 5, 6, 7], frozen_values=1)
    long = quantum.design_polar_code(CHANNEL, 16, rate=0.5).code
    run(short, 10)
    for code, blocks in ((short, 1000), (short, None), (long, 4 if quick else 100)):
        rates, seconds = timed(functools.partial(run, code, blocks))
        work = "exact" if blocks is None else f"{blocks:,} blocks"
        error = f"{rates.block_error:.4f} ± {rates.block_standard_error:.4f}"
        baseline = quantum.measure_first_error_rates(code, CHANNEL).block_error
        yield [f"({code.n}, {code.k}), {work}", error, f"{baseline:.4f}", duration(seconds)]


def threshold_rows(quick: bool) -> Iterator[Row]:
    families = quantum.ChannelFamily
    cases = (
        ("erasure", families.erasure(), 0.4294),
        ("BSC", families.bsc(), 0.084),
        ("Gaussian", families.gaussian(), 0.881),
        ("pure state", families.pure_state(), 0.759),
    )
    for name, family, published in cases:
        search = functools.partial(quantum.find_threshold, samples=400 if quick else SAMPLES)
        found, seconds = timed(functools.partial(search, quantum.Ensemble(3, 6), family))
        figure = f"{found.value:.4f} ± {found.standard_error:.4f}"
        yield [name, figure, str(published), duration(seconds)]


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    quick = arguments.quick
    tables = {
        "nodes": (
            "Node updates against numpy.linalg.eigh alone, one thread",
            ["Node", "tnbp", "eigh", "Largest difference", "Ratio"],
            node_rows(0.05 if quick else 0.5),
        ),
        "design": (
            "Polar design at (δ, γ) = (0.05, 0.15), block error 0.1",
            ["Length", "Samples", "Threads", "Rate", "Time", "Peak memory of the process"],
            design_rows(quick),
        ),
        "decoder": (
            "The polar decoder, one thread",
            ["Code", "Block error", "Measuring first", "Time"],
            decoder_rows(quick),
        ),
        "thresholds": (
            "Thresholds of the (3,6) ensemble, one thread",
            ["Channel", "Threshold", "Published", "Time"],
            threshold_rows(quick),
        ),
    }
    for part in arguments.parts:
        print_markdown(*tables[part])


if __name__ == "__main__":
    main()
