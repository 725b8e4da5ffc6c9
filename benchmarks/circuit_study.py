"""`tnbp study`: its time against `sinter collect`, the coverage of Λ, and its memory."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sinter
import stim
from scipy import stats

from benchmarks.report import argument_parser, duration, print_markdown
from tnbp import noise
from tnbp.experiments.study.run import circuit_study

STUDY = [sys.executable, "-c", "from tnbp.cli.main import main; main()", "study"]
COLLECT = [str(Path(sys.executable).with_name("sinter")), "collect", "--quiet"]
# (distances, rates, shots): long runs, and many short ones.
SURFACE_STUDIES = (
    ((3, 5, 7, 9), (0.001, 0.003, 0.005), 500_000),
    ((3, 5, 7, 9, 11), (0.001, 0.002, 0.003, 0.004, 0.005, 0.006), 20_000),
)
# (distances, rate, rounds, shots)
REPETITION_STUDIES = (
    ((3, 5), 0.05, 1, 20_000),
    ((3, 5, 7), 0.1, 3, 10_000),
    ((3, 5, 7, 9), 0.03, 3, 20_000),
)


def repetition_circuit(distance: int, rate: float, rounds: int) -> stim.Circuit:
    """Rounds of bit flips and perfect checks, so that each round is a majority vote."""
    bits, pairs = range(distance), distance - 1
    circuit = stim.Circuit()
    for number in range(rounds):
        circuit.append("X_ERROR", bits, rate)
        circuit.append("MZZ", [bit + step for bit in range(pairs) for step in (0, 1)])
        for back in range(-pairs, 0):
            records = [back, back - pairs] if number else [back]
            circuit.append("DETECTOR", [stim.target_rec(record) for record in records])
    return circuit + stim.Circuit("M 0\nOBSERVABLE_INCLUDE(0) rec[-1]")


def majority_fails(distance: int, rate: float) -> float:
    """That circuit's exact error per round."""
    return float(stats.binom.sf(distance // 2, distance, rate))


class Finished(NamedTuple):
    output: str
    seconds: float
    processor_seconds: float
    peak_bytes: int


def run_command(*words: object) -> Finished:
    started = time.perf_counter()
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{words} failed")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Finished(output, time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak)


def write_surface(folder: str, distances: tuple[int, ...], rates: tuple[float, ...]) -> list[Path]:
    paths = []
    for distance in distances:
        for rate in rates:
            paths.append(Path(folder, f"d={distance},r={distance},p={rate:.6g}.stim"))
            noise.stim_circuit("rotated-surface", distance, rate).to_file(paths[-1])
    return paths


def speed_rows(scale: float, processes: int, repeats: int) -> Iterator[list[object]]:
    for distances, rates, shots in SURFACE_STUDIES:
        shots = math.ceil(scale * shots)
        ours, theirs = [], []
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as folder:
                paths = write_surface(folder, distances, rates)
                saves = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
                flags = f"--decoders matching --max-shots {shots} --processes {processes} --save"
                ours.append(run_command(*STUDY, *paths, *flags.split(), saves[0]))
                flags = (
                    f"--decoders pymatching --max_shots {shots} --max_errors {shots} "
                    f"--processes {processes} --metadata_func auto --save_resume_filepath"
                )
                theirs.append(run_command(*COLLECT, *flags.split(), saves[1], "--circuits", *paths))
                p_value = equal_rates(*saves)
        times = [statistics.median(run.seconds for run in runs) for runs in (ours, theirs)]
        work = [statistics.median(run.processor_seconds for run in runs) for runs in (ours, theirs)]
        yield [
            f"{len(paths)} circuits, d ≤ {distances[-1]}, {shots:,} shots",
            *map(duration, times),
            f"{times[1] / times[0]:.2f}x",
            f"{work[1] / work[0]:.2f}x",
            f"p = {p_value:.2f}",
        ]


def equal_rates(*paths: Path) -> float:
    """The p-value of a χ² test that two files have equal rates for each circuit."""
    ours, theirs = (
        {(line.json_metadata["d"], line.json_metadata["p"]): line for line in lines}
        for lines in map(sinter.read_stats_from_csv_files, paths)
    )
    tables = [
        [[line.errors, line.shots - line.errors] for line in (ours[key], theirs[key])]
        for key in theirs
        if ours[key].errors + theirs[key].errors
    ]
    total = sum(stats.chi2_contingency(table, correction=False).statistic for table in tables)
    return float(stats.chi2.sf(total, len(tables)))


def coverage_rows(seeds: int) -> Iterator[list[object]]:
    for distances, rate, rounds, shots in REPETITION_STUDIES:
        tasks = [
            sinter.Task(
                circuit=repetition_circuit(d, rate, rounds), json_metadata={"d": d, "r": rounds}
            )
            for d in distances
        ]
        logs = np.log([majority_fails(d, rate) for d in distances])
        exact = math.exp(-2 * np.polyfit(distances, logs, 1)[0])
        studies = (circuit_study(tasks, "matching", max_shots=shots, seed=s) for s in range(seeds))
        intervals = np.array([study.suppression("matching").interval for study in studies])
        covered = np.sum((intervals[:, 0] <= exact) & (exact <= intervals[:, 1]))
        yield [
            f"d = {', '.join(map(str, distances))}; p = {rate}; {shots:,} shots",
            f"{exact:.3f}",
            "{:.2f} to {:.2f}".format(*np.median(intervals, axis=0)),
            f"{covered} of {seeds}",
        ]


def memory_rows(circuits: int, decoders: str) -> Iterator[list[object]]:
    distances = (5, 7, 9, 11)
    rates = tuple(np.linspace(0.0005, 0.002, circuits // len(distances)))
    with tempfile.TemporaryDirectory() as folder:
        paths = write_surface(folder, distances, rates)
        flags = f"--decoders {decoders} --max-shots 250 --threads 1 --json".split()
        run_command(*STUDY, paths[-1], *flags)  # so that neither run compiles
        alone, together = (run_command(*STUDY, source, *flags) for source in (paths[-1], folder))
    points = len(json.loads(together.output)["points"])
    peaks = [f"{run.peak_bytes / 2**20:.0f} MiB" for run in (alone, together)]
    yield [
        f"{len(paths)} circuits, {points} points",
        *peaks,
        f"{together.peak_bytes / alone.peak_bytes:.2f}x",
    ]


def main() -> None:
    parser = argument_parser(__doc__, data=False)
    parser.add_argument("--rows", default="speed,coverage,memory", help="which tables to print")
    parser.add_argument("--scale", type=float, default=1, help="of the shots in the speed table")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--decoders", default="map,matching", help="in the memory table")
    options = parser.parse_args()
    if "speed" in options.rows:
        scale, repeats = (0.002, 1) if options.quick else (options.scale, options.repeats)
        print_markdown(
            f"Surface circuits with matching, {options.processes} processes, median of {repeats}",
            ["Study", "tnbp study", "sinter collect", "Ratio", "In processor time", "Equal rates"],
            speed_rows(scale, options.processes, repeats),
        )
    if "coverage" in options.rows:
        print_markdown(
            "Λ of repetition codes, against a line through the exact errors per round",
            ["Study", "Exact", "Median 95% interval", "Covered"],
            coverage_rows(3 if options.quick else 100),
        )
    if "memory" in options.rows:
        print_markdown(
            f"Peak memory with {options.decoders}, on surface circuits of d = 5 to 11",
            ["Study", "The largest alone", "All", "Ratio"],
            memory_rows(4 if options.quick else 200, options.decoders),
        )


if __name__ == "__main__":
    main()
