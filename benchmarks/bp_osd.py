"""BP+OSD against the ldpc package, on one thread: ten circuits, and the toric threshold study.

ldpc gets a fixed time on each workload and decodes as many of the shots as fit. Failures are
compared on those shots. Our time is the mean over all the shots, which are never fewer.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import ldpc
import numpy as np

from benchmarks import report
from benchmarks.workloads import MAIN_WORKLOADS, load_circuit
from tnbp import codes, noise
from tnbp.decoders.bp_osd.decoder import BpOsdDecoder
from tnbp.experiments.statistics import paired_p_value
from tnbp.problems.problem import DecodingProblem
from tnbp.support.compiled.events import timed_warm

TORIC_SIZES = (9, 11, 13, 15)
TORIC_RATES = (0.08, 0.085, 0.09, 0.095, 0.1, 0.105, 0.11)
TORIC_SHOTS = 10_000
TORIC_TARGET = 10
SEED = 2005
_EDGE_SHOTS = 10**8  # our shots on a circuit, times its edges: about a second
_COLUMNS = (
    "Shots",
    "Our time a shot",
    "Our failures",
    "ldpc's shots",
    "ldpc's time a shot",
    "Failures on those: ours, ldpc's",
    "Mean weight there: ours, ldpc's",
    "Ratio",
)


class Setting(NamedTuple):
    """The options that both decoders get."""

    osd: Any
    order: int
    scaling: Any = 0.625
    iterations: int = 30


class Sample(NamedTuple):
    """Shots of a problem, with their true observables."""

    problem: DecodingProblem
    syndromes: np.ndarray
    observables: np.ndarray


class Race(NamedTuple):
    """Both decoders on a sample. Every field adds up over samples."""

    shots: int
    seconds: float
    failures: int
    peer_shots: int
    peer_seconds: float  # scaled up to all the shots
    both_failed: int
    only_we_failed: int
    only_peer_failed: int
    weight: float  # this and the next are totals over the peer's shots
    peer_weight: float

    def cells(self, target: float) -> list[str]:
        """The figures of `_COLUMNS`, and the verdict."""
        ratio = self.peer_seconds / self.seconds
        lost, won = self.only_we_failed, self.only_peer_failed
        no_worse = lost <= won or paired_p_value(lost, won) > 0.05
        return [
            f"{self.shots:,}",
            report.duration(self.seconds / self.shots),
            f"{self.failures:,}",
            f"{self.peer_shots:,}",
            report.duration(self.peer_seconds / self.shots),
            f"{self.both_failed + lost}, {self.both_failed + won}",
            f"{self.weight / self.peer_shots:.2f}, {self.peer_weight / self.peer_shots:.2f}",
            f"{ratio:.0f}×",
            report.verdict(ratio >= target and no_worse),
        ]


def run_ldpc(sample: Sample, setting: Setting, seconds: float) -> tuple[np.ndarray, float]:
    """ldpc's errors for as many shots as fit in the time, and the time spent in its `decode`."""
    decoder = ldpc.BpOsdDecoder(
        sample.problem.check_matrix,
        error_channel=sample.problem.priors.tolist(),
        bp_method="minimum_sum",
        ms_scaling_factor=0.0 if setting.scaling == "adaptive" else setting.scaling,
        max_iter=setting.iterations,
        schedule="parallel",
        osd_method="osd0" if setting.osd == "zero" else "osd_cs",
        osd_order=setting.order,
    )
    errors, start = [], time.perf_counter()
    for syndrome in sample.syndromes:
        errors.append(decoder.decode(syndrome))
        spent = time.perf_counter() - start
        if spent > seconds:
            break
    return np.array(errors), spent


def race(sample: Sample, setting: Setting, peer_seconds: float) -> Race:
    """Time both decoders, leaving out their construction and our compilation."""
    problem, syndromes, truth = sample
    decoder = BpOsdDecoder(
        problem,
        scaling=setting.scaling,
        iterations=setting.iterations,
        osd=setting.osd,
        osd_order=setting.order,
        threads=1,
    )
    decoder.decode_batch(syndromes[:32])
    result, seconds = timed_warm(lambda: decoder.decode_batch(syndromes))
    errors, spent = run_ldpc(sample, setting, peer_seconds)
    count = len(errors)
    failed = (result.observables != truth).any(axis=1)
    peer_failed = (errors @ problem.observables.T % 2 != truth[:count]).any(axis=1)
    return Race(
        shots=len(syndromes),
        seconds=seconds,
        failures=int(failed.sum()),
        peer_shots=count,
        peer_seconds=spent * len(syndromes) / count,
        both_failed=int((failed[:count] & peer_failed).sum()),
        only_we_failed=int((failed[:count] & ~peer_failed).sum()),
        only_peer_failed=int((~failed[:count] & peer_failed).sum()),
        weight=float(np.asarray(result.weights)[:count].sum()),
        peer_weight=float(errors.sum(axis=0) @ np.log(1 / problem.priors - 1)),
    )


def circuit_sample(name: str, data: Path, quick: bool) -> Sample:
    circuit = load_circuit(name, data)
    problem = DecodingProblem.from_circuit(circuit)
    shots = 64 if quick else min(100_000, max(1000, _EDGE_SHOTS // problem.check_matrix.nnz))
    sampler = circuit.compile_detector_sampler(seed=SEED)
    syndromes, observables = sampler.sample(shots, separate_observables=True)
    return Sample(problem, syndromes.view(np.uint8), observables)


def toric_sample(distance: int, rate: float, shots: int) -> Sample:
    problem = noise.code_capacity(codes.toric_code(distance), rate)
    rng = np.random.default_rng([SEED, distance, round(1000 * rate)])
    errors = (rng.random((shots, problem.num_mechanisms)) < rate).view(np.uint8)
    syndromes = np.ascontiguousarray(errors @ problem.check_matrix.T % 2)
    return Sample(problem, syndromes, errors @ problem.observables.T % 2)


def toric_rows(quick: bool) -> Iterator[list[str]]:
    every: list[Race] = []
    for distance in TORIC_SIZES:
        setting = Setting("sweep", 60, "adaptive", iterations=2 * distance**2)
        shots, peer_seconds = (64, 0.01) if quick else (TORIC_SHOTS, 1.0)
        races = [race(toric_sample(distance, p, shots), setting, peer_seconds) for p in TORIC_RATES]
        every += races
        yield [f"distance {distance}", *_total(races).cells(TORIC_TARGET)]
    yield ["whole study", *_total(every).cells(TORIC_TARGET)]


def _total(races: list[Race]) -> Race:
    return Race(*(sum(field) for field in zip(*races, strict=True)))


def run(data: Path, quick: bool) -> None:
    """Print the three tables."""
    names = MAIN_WORKLOADS[:3] if quick else MAIN_WORKLOADS
    samples = {name: circuit_sample(name, data, quick) for name in names}
    for title, setting, target, peer_seconds in (
        ("BP+OSD-0", Setting("zero", 0), 5, 3.0),
        ("BP+OSD sweep of order 10", Setting("sweep", 10), 10, 6.0),
    ):
        report.print_markdown(
            f"{title} against ldpc",
            ["Workload", *_COLUMNS, f"Target: {target}×, failures no worse"],
            (
                [name, *race(sample, setting, 0.05 if quick else peer_seconds).cells(target)]
                for name, sample in samples.items()
            ),
        )
    report.print_markdown(
        "The toric study against ldpc: seven rates, sweep of order 60, 1 - 2^-t, n iterations",
        ["Code", *_COLUMNS, f"Target: {TORIC_TARGET}×, failures no worse"],
        toric_rows(quick),
    )


if __name__ == "__main__":
    arguments = report.argument_parser(__doc__).parse_args()
    run(arguments.data, arguments.quick)
