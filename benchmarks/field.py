"""Relay-BP and correlated matching against their peers, and sliding windows, on one thread.

Each decoder runs in a process of its own, whose peak memory is given. Times are processor time,
without construction and compilation.
"""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stim

import tnbp
from benchmarks import report
from benchmarks.peers import relay_peer
from benchmarks.process import run_python
from benchmarks.workloads import stim_surface
from tnbp.decoders.registry import make_decoder
from tnbp.experiments.statistics import paired_p_value

SEED = 2506
NOISE = 0.004
# For each rate: the shots that both decode, and the shots that only ours is quick enough for.
RELAY_SHOTS = {0.003: (200, 1000), 0.005: (30, 150)}
CORRELATED_SHOTS = {(3, 0.001): 1_000_000, (5, 0.005): 30_000, (11, 0.001): 10_000}
WINDOW_SHOTS = {5: 4000, 7: 3000}
_FEWEST_SHOTS = 20
_CHILD = (
    "import json, sys; from benchmarks import field; "
    "print(json.dumps(getattr(field, sys.argv[1])(*json.loads(sys.argv[2]))))"
)


def in_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    """What a function of this module returns in a fresh process, and its peak memory."""
    run = run_python("-c", _CHILD, function.__name__, json.dumps(arguments))
    return json.loads(run.stdout), f"{run.megabytes:.0f} MB"


def race(
    decode: Callable[[np.ndarray], Any], syndromes: np.ndarray, repeats: int = 1
) -> tuple[Any, float]:
    """The answers, and the least time a shot, after a warm-up."""
    decode(syndromes[:2])
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        answers = decode(syndromes)
        seconds.append(time.process_time() - start)
    return answers, min(seconds) / len(syndromes)


def sample(circuit: stim.Circuit, shots: int) -> tuple[np.ndarray, np.ndarray]:
    return circuit.compile_detector_sampler(seed=SEED).sample(shots, separate_observables=True)


def failed_shots(predictions: np.ndarray, flips: np.ndarray) -> list[int]:
    return np.flatnonzero((predictions != flips).any(axis=1)).tolist()


def paired_failures(ours: list[int], theirs: list[int]) -> str:
    lost, won = len(set(ours) - set(theirs)), len(set(theirs) - set(ours))
    return f"{len(ours)}, {len(theirs)} (p = {paired_p_value(lost, won):.2f})"


def run_relay(path: str, rate: float, sampled: int, shots: int, peer: bool) -> dict[str, Any]:
    circuit = stim.Circuit(Path(path).read_text().replace("(0.003)", f"({rate})"))
    problem, kept = tnbp.DecodingProblem.from_circuit(circuit).one_basis()
    syndromes, flips = (values[:shots] for values in sample(circuit, sampled))
    syndromes = np.ascontiguousarray(syndromes[:, kept]).view(np.uint8)
    if peer:
        theirs = relay_peer(problem.check_matrix, problem.priors)
        errors, seconds = race(theirs.decode_batch, syndromes)
    else:
        result, seconds = race(tnbp.RelayBpDecoder(problem, threads=1).decode_batch, syndromes)
        errors = result.errors.toarray()
    return {"seconds": seconds, "failed": failed_shots(errors @ problem.observables.T % 2, flips)}


def relay_rows(data: Path, scale: float) -> Iterator[list[str]]:
    path = str(data / "circuits" / "gross_uniform_p0.003.stim")
    for rate, counts in RELAY_SHOTS.items():
        shots, more = (max(_FEWEST_SHOTS, round(count * scale)) for count in counts)
        longer, _ = in_process(run_relay, path, rate, more, more, False)  # this run compiles
        ours, our_memory = in_process(run_relay, path, rate, more, shots, False)
        theirs, their_memory = in_process(run_relay, path, rate, more, shots, True)
        yield [
            str(rate),
            f"{shots:,}",
            f"{report.duration(ours['seconds'])}, {report.duration(theirs['seconds'])}",
            f"{theirs['seconds'] / ours['seconds']:.0f}×",
            paired_failures(ours["failed"], theirs["failed"]),
            f"{our_memory}, {their_memory}",
            f"{len(longer['failed'])} of {more:,}, at {report.duration(longer['seconds'])}",
        ]


def run_correlated(distance: int, rate: float, shots: int) -> dict[str, Any]:
    import pymatching

    circuit = stim_surface(distance, rate)
    syndromes, flips = sample(circuit, shots)
    ours = tnbp.MatchingDecoder(tnbp.DecodingProblem.from_circuit(circuit), correlated=True)
    theirs = pymatching.Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True), enable_correlations=True
    )
    seconds = []
    for _ in range(3):  # in turn, so that both meet the same machine
        result, our_seconds = race(ours.decode_batch, syndromes)
        expected, their_seconds = race(
            lambda some: theirs.decode_batch(some, enable_correlations=True), syndromes
        )
        seconds.append((our_seconds, their_seconds))
    return {
        "seconds": np.min(seconds, axis=0).tolist(),
        "failures": len(failed_shots(result.observables, flips)),
        "differing": len(failed_shots(result.observables, expected)),
    }


def correlated_rows(_data: Path, scale: float) -> Iterator[list[str]]:
    for (distance, rate), count in CORRELATED_SHOTS.items():
        shots = round(count * scale)
        found, memory = in_process(run_correlated, distance, rate, shots)
        ours, theirs = found["seconds"]
        yield [
            f"d={distance}, p={rate}",
            f"{shots:,}",
            f"{report.duration(ours)}, {report.duration(theirs)}",
            f"{ours / theirs:.2f}×",
            f"{found['failures']:,}",
            str(found["differing"]),
            memory,
        ]


def run_memory(name: str, distance: int, rounds: int, shots: int, windows: bool) -> dict[str, Any]:
    circuit = stim_surface(distance, NOISE, rounds)
    problem = tnbp.DecodingProblem.from_circuit(circuit)
    syndromes, flips = sample(circuit, shots)
    start = time.process_time()
    if windows:
        decoder = tnbp.WindowDecoder(problem, name, 2 * distance, distance, threads=1)
    else:
        decoder = make_decoder(name, problem, threads=1)
    building = time.process_time() - start
    result, seconds = race(decoder.decode_batch, syndromes)
    return {
        "seconds": seconds,
        "building": building,
        "failed": failed_shots(result.observables, flips),
    }


def window_rows(_data: Path, scale: float) -> Iterator[list[str]]:
    for distance, count in WINDOW_SHOTS.items():
        shots = max(_FEWEST_SHOTS, round(count * scale))
        (ours, our_memory), (whole, whole_memory) = (
            in_process(run_memory, "map", distance, 100, shots, windows)
            for windows in (True, False)
        )
        yield [
            str(distance),
            f"{shots:,}",
            paired_failures(ours["failed"], whole["failed"]),
            f"{report.duration(ours['seconds'])}, {report.duration(whole['seconds'])}",
            f"{our_memory}, {whole_memory}",
        ]


def length_rows(_data: Path, scale: float) -> Iterator[list[str]]:
    shots, shortest = max(_FEWEST_SHOTS, round(200 * scale)), None
    for rounds in (100, 1000):
        found, memory = in_process(run_memory, "bposd", 5, rounds, shots, True)
        shortest = shortest or found["seconds"]
        yield [
            f"{rounds:,}",
            f"{shots:,}",
            report.duration(found["seconds"]),
            f"{found['seconds'] / shortest:.1f}×",
            report.duration(found["building"]),
            str(len(found["failed"])),
            memory,
        ]


def run_stream(path: str, rounds: int) -> list[float]:
    """The time of each push that decodes a window. The file has a byte for each event."""
    stream = tnbp.WindowStream(stim_surface(5, NOISE, rounds), "map", 10, 5, threads=1)
    seconds = np.zeros(stream.num_rounds // 5)
    with open(path, "rb") as file:
        while size := stream.next_round_size:
            events, committed = np.frombuffer(file.read(size), np.uint8), stream.rounds_committed
            start = time.process_time()
            stream.push(events)
            if stream.rounds_committed > committed:
                seconds[committed // 5] = time.process_time() - start
    assert stream.finish().feasible.all()
    seconds = seconds[seconds > 0]
    return [len(seconds), *np.quantile(seconds, [0.5, 0.99])]


def stream_rows(_data: Path, scale: float) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events")
        for number, count in enumerate((10_000, 100_000)):
            rounds = max(100, round(count * scale))
            sample(stim_surface(5, NOISE, rounds), 1)[0].tofile(path)
            for _ in range(1 if number else 2):  # compiling would raise the first peak
                (windows, median, slow), memory = in_process(run_stream, str(path), rounds)
            yield [f"{rounds:,}", f"{windows:,}", *map(report.duration, (median, slow)), memory]


PARTS = {
    "relay": (
        "Relay-BP against relay-bp, on the gross code in one basis",
        [
            "p",
            "Shots",
            "Time a shot: ours, theirs",
            "Speed-up",
            "Failures: ours, theirs",
            "Peak memory: ours, theirs",
            "Our failures on more shots",
        ],
        relay_rows,
    ),
    "correlated": (
        "Correlated matching against PyMatching called directly, on stim's surface code",
        [
            "Circuit",
            "Shots",
            "Time a shot: ours, direct",
            "Ratio",
            "Failures",
            "Predictions that differ",
            "Peak memory of both",
        ],
        correlated_rows,
    ),
    "windows": (
        f"MAP in windows of 2d rounds committing d, against the whole: 100 rounds, p={NOISE}",
        [
            "d",
            "Shots",
            "Failures: windows, whole",
            "Time a shot: windows, whole",
            "Peak memory: windows, whole",
        ],
        window_rows,
    ),
    "length": (
        f"BP+OSD in windows of 10 rounds committing 5: d=5, p={NOISE}",
        ["Rounds", "Shots", "Time a shot", "Ratio", "Set-up", "Failures", "Peak memory"],
        length_rows,
    ),
    "stream": (
        f"Streaming one shot through MAP in windows of 10 rounds committing 5: d=5, p={NOISE}",
        ["Rounds", "Windows", "Median time a window", "99th percentile", "Peak memory"],
        stream_rows,
    ),
}


if __name__ == "__main__":
    parser = report.argument_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on shots and rounds")
    arguments = parser.parse_args()
    for part in arguments.parts:
        title, columns, rows = PARTS[part]
        scale = 0.02 if arguments.quick else arguments.scale
        report.print_markdown(title, columns, rows(arguments.data, scale))
