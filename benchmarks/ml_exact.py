"""The exact sweep: on wide tables, and against cotengra on narrow ones."""

import resource
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks.ml_peer import HadamardNetwork
from benchmarks.report import duration, print_markdown, timed
from benchmarks.workloads import stim_surface
from tnbp import DecodingProblem, MlDecoder

Rows = Iterator[Sequence[object]]


def surface_shots(
    distance: int, rounds: int, noise: float, shots: int, seed: int
) -> tuple[DecodingProblem, np.ndarray, np.ndarray]:
    circuit = stim_surface(distance, noise, rounds)
    sampler = circuit.compile_detector_sampler(seed=seed)
    syndromes, flips = sampler.sample(shots, separate_observables=True)
    return DecodingProblem.from_circuit(circuit), syndromes, flips


def seconds_a_shot(decode: Callable[[np.ndarray], object], syndromes: np.ndarray) -> float:
    """The best of three runs."""
    return min(timed(partial(decode, syndromes))[1] for _ in range(3)) / len(syndromes)


def wide_rows(quick: bool, seed: int) -> Rows:
    """Runs first, so that the peak memory of the process is its own."""
    rounds = 2 if quick else 5
    problem, syndromes, _ = surface_shots(5, rounds, 0.005, 1, seed)
    MlDecoder(surface_shots(3, 3, 0.005, 0, seed)[0]).decode(np.zeros(24))  # compiles
    decoder, planning = timed(lambda: MlDecoder(problem, threads=1))
    _, seconds = timed(lambda: decoder.decode_batch(syndromes))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    yield (
        f"d=5, {rounds} rounds",
        f"2^{decoder.width}",
        duration(planning),
        duration(seconds),
        f"{peak / 1e9:.2f} GB",
    )


def narrow_rows(quick: bool, seed: int) -> Rows:
    """The peer's time does not depend on the shots, so it runs on the first 1,024."""
    shots = 1024 if quick else 10_240
    for rounds, noise in (
        [(3, 0.005)] if quick else [(3, 0.001), (3, 0.005), (25, 0.001), (25, 0.005)]
    ):
        problem, syndromes, _ = surface_shots(3, rounds, noise, shots, seed)
        decoder, first = MlDecoder(problem, class_probabilities=True, threads=1), syndromes[:1024]
        logs = decoder.decode_batch(first).class_log_probabilities
        assert logs is not None
        contenders = dict(HadamardNetwork(problem).contenders(first, 1 if quick else 6))
        times = {name: seconds_a_shot(run, first) for name, run in contenders.items()}
        ours, best = (
            seconds_a_shot(decoder.decode_batch, syndromes),
            min(times, key=times.__getitem__),
        )
        yield (
            f"{rounds} rounds, p={noise}",
            f"{shots:,}",
            duration(ours),
            f"{duration(times[best])} ({best})",
            f"{times[best] / ours:.1f}×",
            f"{max(times.values()) / ours:.0f}×",
            f"{np.abs(contenders[best](first) - np.exp(logs[:, 1])).max():.0e}",
        )


def print_tables(quick: bool, seed: int) -> None:
    print_markdown(
        "Exact ML on wide tables: stim surface, p=0.005",
        ["Circuit", "States", "Planning", "One shot", "Peak memory"],
        wide_rows(quick, seed),
    )
    peer = ["cotengra on its fastest tree", "Ratio", "On its slowest", "Largest difference"]
    print_markdown(
        "Exact ML against cotengra: stim surface, d=3, time a shot",
        ["Circuit", "Shots", "tnbp", *peer],
        narrow_rows(quick, seed),
    )
