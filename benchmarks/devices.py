"""Fitting and decoding the shots of Google's Sycamore processor, beside its own decoder.

No shot is decoded with priors that were fitted to it: each half of the shots, even or odd, is
decoded with the model of the other half. One setting serves every experiment.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

from benchmarks.process import TNBP, Process, run_python
from benchmarks.report import argument_parser, duration, print_markdown, timed
from tnbp import DecodingProblem, MlDecoder, fit_priors, noise
from tnbp.experiments.statistics import paired_p_value
from tnbp.formats.models import read_dem

Rows = Iterator[tuple[object, ...]]

FIT_STATES = 128
DECODE_STATES = 256
HALVES = ("even", "odd")
QUICK_SHOTS = 300
PARTS = ("accuracy", "speed", "planted")


class Half(NamedTuple):
    """The even or the odd shots of an experiment, with the model that Google estimated on them."""

    model: Path
    syndromes: np.ndarray
    flips: np.ndarray
    published_failures: np.ndarray


def read_problem(path: Path) -> DecodingProblem:
    return DecodingProblem.from_dem(read_dem(path))


def read_half(folder: Path, half: str, shots: int | None) -> Half:
    first = HALVES.index(half)
    model = folder / f"pij_from_{half}_for_{HALVES[1 - first]}.dem"
    syndromes = stim.read_shot_data_file(
        path=folder / "detection_events.b8",
        format="b8",
        num_detectors=read_dem(model).num_detectors,
    )
    flips, published = (
        stim.read_shot_data_file(
            path=folder / f"obs_flips_{name}.01", format="01", num_observables=1
        )
        for name in ("actual", "predicted_by_tensor_network_contraction")
    )
    columns = syndromes, flips, (published != flips).any(axis=1)
    return Half(model, *(column[first::2][:shots] for column in columns))


def failures(
    problem: DecodingProblem, syndromes: np.ndarray, flips: np.ndarray, threads: int | None
) -> np.ndarray:
    decoder = MlDecoder(problem, max_states=DECODE_STATES, threads=threads)
    return (decoder.decode_batch(syndromes).observables != flips).any(axis=1)


def model_path(options: argparse.Namespace, folder: Path, half: str) -> Path:
    return options.models / f"{folder.name}_from_{half}{'_quick' * options.quick}.dem"


def fit_by_command(
    options: argparse.Namespace, folder: Path, half: str, threads: int | None
) -> Process:
    """Run `tnbp fit` on one half, as a user would, in a process of its own."""
    first = HALVES.index(half)
    return run_python(
        *TNBP,
        "fit",
        *("--dem", folder / f"pij_from_{half}_for_{HALVES[1 - first]}.dem"),
        *("--in", folder / "detection_events.b8", "--obs-in", folder / "obs_flips_actual.01"),
        *("--select", f"{first}:{2 * QUICK_SHOTS if options.quick else ''}:2"),
        *("--max-states", FIT_STATES, "--tie-rounds", "--seed", options.seed),
        *(() if threads is None else ("--threads", threads)),
        *("--out", model_path(options, folder, half), "--json"),
    )


def fitted_problem(options: argparse.Namespace, folder: Path, half: str) -> DecodingProblem:
    if not model_path(options, folder, half).exists():
        fit_by_command(options, folder, half, options.threads)
    return read_problem(model_path(options, folder, half))


def paired(ours: np.ndarray, theirs: np.ndarray) -> tuple[str, ...]:
    """Both counts, the change, the shots that only one side got right, and their test."""
    won, lost = int((theirs & ~ours).sum()), int((ours & ~theirs).sum())
    change = f"{ours.sum() / theirs.sum() - 1:+.1%}" if theirs.any() else ""
    counts = f"{theirs.sum():,}", f"{ours.sum():,}"
    return *counts, change, f"{won:,}, {lost:,}", f"{paired_p_value(lost, won):.2g}"


def accuracy_rows(options: argparse.Namespace) -> Rows:
    root = options.data / "sycamore"
    for name in options.experiments or sorted(
        path.parent.name for path in root.glob("*/*events.b8")
    ):
        shots = QUICK_SHOTS if options.quick else None
        even, odd = (read_half(root / name, half, shots) for half in HALVES)
        published = np.concatenate([odd.published_failures, even.published_failures])
        for priors in "Google's", "fitted":
            ours = []
            for half, training, test in ("even", even, odd), ("odd", odd, even):
                if priors == "fitted":
                    problem = fitted_problem(options, root / name, half)
                else:
                    problem = read_problem(training.model)
                ours.append(failures(problem, test.syndromes, test.flips, options.threads))
            yield name, f"{len(published):,}", priors, *paired(np.concatenate(ours), published)


def speed_rows(options: argparse.Namespace) -> Rows:
    folder = options.data / "sycamore" / "d5_r05"
    shots = read_half(folder, "odd", 64)
    fit_priors(read_problem(shots.model), shots.syndromes, max_states=FIT_STATES)  # compiles
    run = fit_by_command(options, folder, "odd", 2)
    report = json.loads(run.stdout)
    gain = report["held_out"]["after"] - report["held_out"]["before"]
    outcome = f"{report['passes']} passes; held-out ln P rose by {gain:.3f} a shot"
    work = f"`tnbp fit` on {report['shots']:,} shots of d5_r05, two threads"
    yield work, duration(run.seconds), f"{run.megabytes:.0f} MB", outcome

    folder = options.data / "sycamore" / "d5_r25"
    training, test = (
        read_half(folder, half, QUICK_SHOTS if options.quick else None) for half in ("odd", "even")
    )
    problem = read_problem(training.model)
    failures(problem, test.syndromes[:16], test.flips[:16], 1)  # compiles
    ours, seconds = timed(lambda: failures(problem, test.syndromes, test.flips, 1))
    outcome = f"{ours.sum():,} failures; the tensor network has {test.published_failures.sum():,}"
    work = f"Decoding {len(ours):,} shots of d5_r25 with Google's priors, one thread"
    yield work, f"{duration(seconds / len(ours))} a shot", "", outcome


def planted_rows(options: argparse.Namespace) -> Rows:
    """Each prior of the start is twice or half the circuit's."""
    circuit = noise.stim_circuit("rotated-surface", 5, 0.005)
    truth = DecodingProblem.from_circuit(circuit)
    factors = np.random.default_rng(options.seed).choice([0.5, 2], truth.num_mechanisms)
    start = truth.with_priors(truth.priors * factors)
    sampler = circuit.compile_detector_sampler(seed=options.seed)
    training = sampler.sample(QUICK_SHOTS if options.quick else 100_000)
    test = sampler.sample(QUICK_SHOTS if options.quick else 200_000, separate_observables=True)
    best = failures(truth, *test, options.threads)
    for name, tie_rounds in ("start", None), ("fitted", True), ("fitted, rounds not tied", False):
        problem = start
        if tie_rounds is not None:
            settings = {"max_states": FIT_STATES, "seed": options.seed, "threads": options.threads}
            problem = fit_priors(start, training, tie_rounds=tie_rounds, **settings)
        error = np.median(np.abs(problem.priors / truth.priors - 1))
        ours = failures(problem, *test, options.threads)
        yield name, f"{len(training):,}, {len(best):,}", f"{error:.1%}", *paired(ours, best)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--experiments", nargs="+", help="folders of sycamore/, for accuracy")
    parser.add_argument(
        "--models", type=Path, help="a folder that keeps the fitted models for reuse"
    )
    parser.add_argument("--threads", type=int, help="for the parts that are not timed")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    comparison = ["Change", "Won, lost", "p"]
    tables = {
        "speed": (speed_rows, "Sycamore: time", ["Work", "Time", "Peak memory", "Outcome"]),
        "accuracy": (
            accuracy_rows,
            f"Sycamore: failures of ML with {DECODE_STATES} states",
            ["Experiment", "Shots", "Priors", "Google's tensor network", "ML", *comparison],
        ),
        "planted": (
            planted_rows,
            "Planted priors: failures of ML on stim surface, d=5, p=0.005",
            ["Priors", "Shots to fit, test", "Median error", "True priors", "These", *comparison],
        ),
    }
    with tempfile.TemporaryDirectory() as scratch:
        options.models = options.models or Path(scratch)
        options.models.mkdir(parents=True, exist_ok=True)
        for part, (rows, title, columns) in tables.items():
            if part in options.parts:
                print_markdown(title, columns, rows(options))


if __name__ == "__main__":
    main()
