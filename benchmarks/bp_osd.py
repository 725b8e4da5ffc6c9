"""BP+OSD against the ldpc package, on one thread: ten circuits, and the toric threshold study.

ldpc gets a fixed time on each workload and decodes as many of the shots as fit. Failures are
compared on those shots. Our time is the mean over all the shots, which are never fewer.
`--parts` and `--workloads` select some rows, and `--alone` leaves ldpc out. Only public names
are used, so another version of tnbp can be timed by putting it first on the path.
"""

import copy
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import ldpc
import numpy as np

from benchmarks import report
from benchmarks.workloads import MAIN_WORKLOADS, load_circuit
from tnbp import BpOsdDecoder, DecodingProblem, codes, noise

TORIC_SIZES = (9, 11, 13, 15)
TORIC_RATES = (0.08, 0.085, 0.09, 0.095, 0.1, 0.105, 0.11)
TORIC_SHOTS = 10_000
SEED = 2005
PARTS = ("zero", "sweep", "toric")
_FEWEST_PEER_SHOTS = 20
_MEMORY_SHOTS = 256
_EDGE_SHOTS = 10**8  # our shots on a circuit, times its edges: about a second
_COLUMNS = (
    "Shots",
    "Our time a shot",
    "Our failures",
    "Our peak memory",
    "ldpc's shots",
    "ldpc's time a shot",
    "Failures on those: ours, ldpc's",
    "Mean weight there: ours, ldpc's",
    "Ratio",
)
_OWN_COLUMNS = 4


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
    """Both decoders on a sample. Every field but `peak_bytes` adds up over samples."""

    shots: int
    seconds: float
    failures: int
    peak_bytes: int
    peer_shots: int = 0
    peer_seconds: float = 0  # scaled up to all the shots
    both_failed: int = 0
    only_we_failed: int = 0
    only_peer_failed: int = 0
    weight: float = 0  # this and the next are totals over the peer's shots
    peer_weight: float = 0

    def cells(self) -> list[str]:
        """The figures of `_COLUMNS`: only our own if the peer did not run."""
        own = [
            f"{self.shots:,}",
            report.duration(self.seconds / self.shots),
            f"{self.failures:,}",
            f"{self.peak_bytes / 1e6:.1f} MB",
        ]
        if not self.peer_shots:
            return own
        enough = self.peer_shots >= _FEWEST_PEER_SHOTS
        return [
            *own,
            f"{self.peer_shots:,}",
            report.duration(self.peer_seconds / self.shots),
            f"{self.both_failed + self.only_we_failed}, {self.both_failed + self.only_peer_failed}",
            f"{self.weight / self.peer_shots:.2f}, {self.peer_weight / self.peer_shots:.2f}",
            f"{self.peer_seconds / self.seconds:.0f}×" if enough else "too few shots",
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
    """Time both decoders, leaving out their construction and our compilation.

    The peak memory is what our decoder allocates for a batch of 256 shots.
    """
    problem, syndromes, truth = sample
    decoder = BpOsdDecoder(
        problem,
        scaling=setting.scaling,
        iterations=setting.iterations,
        osd=setting.osd,
        osd_order=setting.order,
        threads=1,
    )
    decoder.decode_batch(syndromes[:_MEMORY_SHOTS])  # enough to reach OSD, and so compile it
    result, seconds = report.timed(lambda: decoder.decode_batch(syndromes))
    unused = copy.copy(decoder)  # a copy has no workspace yet
    tracemalloc.start()
    unused.decode_batch(syndromes[:_MEMORY_SHOTS])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    failed = (result.observables != truth).any(axis=1)
    own = Race(len(syndromes), seconds, int(failed.sum()), peak_bytes)
    if not peer_seconds:
        return own
    errors, spent = run_ldpc(sample, setting, peer_seconds)
    count = len(errors)
    peer_failed = (errors @ problem.observables.T % 2 != truth[:count]).any(axis=1)
    return own._replace(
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


def toric_rows(quick: bool, alone: bool) -> Iterator[list[str]]:
    every: list[Race] = []
    for distance in TORIC_SIZES:
        setting = Setting("sweep", 60, "adaptive", iterations=2 * distance**2)
        shots, peer_seconds = (64, 0.01) if quick else (TORIC_SHOTS, 1.0)
        samples = (toric_sample(distance, rate, shots) for rate in TORIC_RATES)
        races = [race(sample, setting, 0 if alone else peer_seconds) for sample in samples]
        every += races
        yield [f"distance {distance}", *_total(races).cells()]
    yield ["whole study", *_total(every).cells()]


def _total(races: list[Race]) -> Race:
    total = Race(*(sum(field) for field in zip(*races, strict=True)))
    return total._replace(peak_bytes=max(one.peak_bytes for one in races))


def run(
    data: Path,
    quick: bool,
    parts: Sequence[str] = PARTS,
    workloads: Sequence[str] | None = None,
    alone: bool = False,
) -> None:
    """Print a table for each part."""
    names = workloads or (MAIN_WORKLOADS[:3] if quick else MAIN_WORKLOADS)
    columns, against = (_COLUMNS[:_OWN_COLUMNS], "") if alone else (_COLUMNS, " against ldpc")
    for title, setting, seconds in (
        ("BP+OSD-0", Setting("zero", 0), 3.0),
        ("BP+OSD sweep of order 10", Setting("sweep", 10), 6.0),
    ):
        if setting.osd in parts:
            peer_seconds = 0 if alone else 0.05 if quick else seconds
            rows = (
                [name, *race(circuit_sample(name, data, quick), setting, peer_seconds).cells()]
                for name in names
            )
            report.print_markdown(title + against, ["Workload", *columns], rows)
    if "toric" in parts:
        report.print_markdown(
            f"The toric study{against}: seven rates, sweep of order 60, 1 - 2^-t, n iterations",
            ["Code", *columns],
            toric_rows(quick, alone),
        )


if __name__ == "__main__":
    parser = report.argument_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--workloads", nargs="+", metavar="NAME", help="such as color_d5_p0.001")
    parser.add_argument("--alone", action="store_true", help="time only our decoder")
    arguments = parser.parse_args()
    run(arguments.data, arguments.quick, arguments.parts, arguments.workloads, arguments.alone)
