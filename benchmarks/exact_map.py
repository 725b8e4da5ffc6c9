"""Exact MAP against Tesseract's exact A*, PyMatching and BP+OSD."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pymatching
import stim
from tesseract_decoder import tesseract

import tnbp
from benchmarks.bp_osd import Sample, Setting, run_ldpc
from benchmarks.report import (
    argument_parser,
    duration,
    geometric_mean,
    print_markdown,
    verdict,
)
from benchmarks.workloads import MAIN_WORKLOADS, load_circuit
from tnbp.decoders.result import DecodingResult
from tnbp.support.compiled.events import timed_warm

SEED = 2026
WORKLOADS = (*MAIN_WORKLOADS, "stim_surface_d7_p0.005")
WIDE_WORKLOADS = ("bicycle_72_12_6_p0.001", "bicycle_144_12_12_p0.001", "color_d9_p0.001")
MATCHING_WORKLOADS = ("stim_surface_d5_p0.001", "stim_surface_d11_p0.001")
THREAD_WORKLOADS = ("stim_surface_d5_p0.005", "surface_d7_p0.002", "color_d7_p0.001")


@dataclass(frozen=True)
class Run:
    """MAP on one thread over a workload's shots."""

    circuit: stim.Circuit
    sample: Sample
    result: DecodingResult
    seconds_per_shot: float
    proved: float


def time_a_shot(decoder: Any, syndromes: np.ndarray) -> tuple[Any, float]:
    """A decoder's answer for a batch after warm-up, and its mean time."""
    decoder.decode_batch(syndromes[:2])
    result, seconds = timed_warm(lambda: decoder.decode_batch(syndromes))
    return result, seconds / len(syndromes)


def run_map(name: str, data: Path, shots: int) -> Run:
    circuit = load_circuit(name, data)
    problem = tnbp.DecodingProblem.from_circuit(circuit)
    sampler = circuit.compile_detector_sampler(seed=SEED)
    syndromes, flips = sampler.sample(shots, separate_observables=True)
    sample = Sample(problem, syndromes.view(np.uint8), flips)
    result, seconds = time_a_shot(tnbp.MapDecoder(problem, threads=1), sample.syndromes)
    return Run(circuit, sample, result, seconds, np.mean(result.exact))


def count_failures(result: DecodingResult, flips: np.ndarray) -> int:
    return int(np.any(result.observables != flips, axis=1).sum())


def run_a_star(run: Run, seconds: float) -> tuple[float, str]:
    """A*'s mean time on as many shots as fit, and a note of them. Its weights must equal ours."""
    problem = run.sample.problem
    peer = tesseract.TesseractConfig(
        dem=problem.to_dem(),
        det_beam=65535,
        pqlimit=1_000_000,
        no_revisit_dets=False,
        det_orders=[list(range(problem.num_detectors))],
    ).compile_decoder()
    answers, start = [], time.perf_counter()
    for syndrome in run.sample.syndromes.view(np.bool_):
        answers.append((peer.decode_to_errors(syndrome), peer.low_confidence_flag))
        spent = time.perf_counter() - start
        if spent > seconds:
            break
    for shot, (errors, gave_up) in enumerate(answers):
        both_finished = not gave_up and run.result.exact[shot]
        if both_finished and abs(peer.cost_from_errors(errors) - run.result.weights[shot]) > 1e-6:
            raise AssertionError(f"MAP and A* disagree on shot {shot}")
    return spent / len(answers), f"{len(answers):,} ({sum(gave_up for _, gave_up in answers)})"


def a_star_rows(data: Path, quick: bool) -> Iterator[tuple[object, ...]]:
    ratios = []
    for name in WORKLOADS:
        run = run_map(name, data, 500 if quick else 20_000)
        peer, peer_shots = run_a_star(run, 0.3 if quick else 6)
        ratios.append(peer / run.seconds_per_shot)
        yield (
            name,
            duration(run.seconds_per_shot),
            f"{run.proved:.3%}",
            count_failures(run.result, run.sample.observables),
            duration(peer),
            peer_shots,
            f"{ratios[-1]:.0f}×",
            verdict(ratios[-1] >= 15 and run.proved >= 0.999),
        )
    mean = geometric_mean(ratios)
    yield "geometric mean", "", "", "", "", "", f"{mean:.0f}×", verdict(mean >= 50)


def wide_rows(data: Path, quick: bool) -> Iterator[tuple[object, ...]]:
    for name in WIDE_WORKLOADS:
        run = run_map(name, data, 50 if quick else 3_000)
        a_star, a_star_shots = run_a_star(run, 0.1 if quick else 20)
        errors, spent = run_ldpc(run.sample, Setting("sweep", 10), 0.1 if quick else 6)
        own = tnbp.BpOsdDecoder(run.sample.problem, threads=1)
        _, own_sweep = time_a_shot(own, run.sample.syndromes[:320])
        ratios = [peer / run.seconds_per_shot for peer in (a_star, spent / len(errors), own_sweep)]
        yield (
            name,
            duration(run.seconds_per_shot),
            f"{run.proved:.2%}",
            f"{ratios[0]:.0f}× on {a_star_shots}",
            f"{ratios[1]:.0f}× on {len(errors)}",
            f"{ratios[2]:.1f}×",
            verdict(run.proved >= 0.995 and ratios[0] >= 100 and ratios[1] >= 20),
        )


def matching_rows(data: Path, quick: bool) -> Iterator[tuple[object, ...]]:
    for name in MATCHING_WORKLOADS:
        run = run_map(name, data, 2_000 if quick else 200_000)
        peer = pymatching.Matching(run.circuit.detector_error_model(decompose_errors=True))
        _, seconds = time_a_shot(peer, run.sample.syndromes)
        ratio = run.seconds_per_shot / seconds
        times = duration(run.seconds_per_shot), duration(seconds)
        yield name, *times, f"{ratio:.1f}×", verdict(ratio <= 5)


def product_rows(data: Path, quick: bool) -> Iterator[tuple[object, ...]]:
    seed = tnbp.read_matrix(data / "codes" / "mkmn_16_4_6.txt")
    code = tnbp.codes.hypergraph_product(seed, seed)
    for noise, shots in ((0.05, 20 if quick else 1_000), (0.07, 3 if quick else 200)):
        problem = tnbp.DecodingProblem.from_check_matrix(code.hz, noise, code.lz)
        errors = (np.random.default_rng(SEED).random((shots, code.n)) < noise).astype(np.uint8)
        syndromes, flips = errors @ problem.check_matrix.T % 2, errors @ problem.observables.T % 2
        sweeps = (
            tnbp.BpOsdDecoder(problem),
            tnbp.BpOsdDecoder(problem, scaling="adaptive", iterations=code.n, osd_order=60),
        )
        others = [count_failures(sweep.decode_batch(syndromes), flips) for sweep in sweeps]
        result, seconds = time_a_shot(tnbp.MapDecoder(problem, threads=1), syndromes)
        proved, failures = np.mean(result.exact), count_failures(result, flips)
        met = verdict(proved >= 0.95 if noise == 0.05 else failures <= min(others))
        yield noise, shots, duration(seconds), f"{proved:.1%}", failures, *others, met


def thread_rows(data: Path, quick: bool) -> Iterator[tuple[object, ...]]:
    for name in THREAD_WORKLOADS:
        run = run_map(name, data, 500 if quick else 30_000)
        problem, syndromes, _ = run.sample
        _, two = time_a_shot(tnbp.MapDecoder(problem, threads=2), syndromes)
        sweeps = [tnbp.BpOsdDecoder(problem, threads=threads) for threads in (1, 2)]
        one_sweep, two_sweep = (time_a_shot(sweep, syndromes)[1] for sweep in sweeps)
        speedups = run.seconds_per_shot / two, one_sweep / two_sweep
        yield name, *(f"{speedup:.2f}×" for speedup in speedups), verdict(min(speedups) >= 1.7)


def run(data: Path, quick: bool) -> None:
    print_markdown(
        "MAP against exact A* (target: 15× and 99.9% proved on each, 50× as the geometric mean)",
        ["Workload", "MAP", "Proved", "Failures", "A*", "A* shots (gave up)", "Ratio", "Target"],
        a_star_rows(data, quick),
    )
    print_markdown(
        "MAP on wide codes (target: 99.5% proved, 100× A*, 20× ldpc's sweep)",
        ["Workload", "MAP", "Proved", "A*, shots (gave up)", "ldpc sweep", "Our sweep", "Target"],
        wide_rows(data, quick),
    )
    print_markdown(
        "MAP against PyMatching (target: within 5× of its time)",
        ["Workload", "MAP", "PyMatching", "MAP's time over PyMatching's", "Target"],
        matching_rows(data, quick),
    )
    print_markdown(
        "MAP on the [[400,16,6]] product (target: 95% proved at 0.05; no more failures at 0.07)",
        ["p", "Shots", "MAP", "Proved", "MAP failures", "Sweep 10", "Sweep 60", "Target"],
        product_rows(data, quick),
    )
    print_markdown(
        "Two threads against one (target: 1.7×)",
        ["Workload", "MAP", "BP+OSD", "Target"],
        thread_rows(data, quick),
    )


if __name__ == "__main__":
    arguments = argument_parser(__doc__).parse_args()
    run(arguments.data, arguments.quick)
